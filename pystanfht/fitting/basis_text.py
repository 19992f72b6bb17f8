"""What an answer rests on: the events that were seen, and how the rest were imputed."""

import pandas as pd

from ..labels import joined, short_number
from ..posterior.prediction.effects import SPREAD
from .answer import Answer


def basis_text(answer: Answer) -> str:
    """What our ratio rests on, and what it leaves out."""
    sentences = [_basis(answer)]
    if answer.has_link:
        sentences.append("Drop-out is linked to each subject's own event rate.")
    elif "dropout" in answer.leavers:
        sentences.append("Drop-out is taken to be missing at random.")
    if answer.arms.period:
        sentences.append("This is a cross-over, so every ratio allows for its periods.")
    if changing := [name for name in answer.changing if name != answer.arms.period]:
        sentences.append(
            f"As the ratio is adjusted for later changes of {joined(changing)}, it leaves "
            "out any effect that works through them."
        )
    if answer.arms.is_assumed:
        sentences.append(answer.arms.reference_note())
    return " ".join(sentences)


def _basis(answer: Answer) -> str:
    share = answer.unobserved
    time = f"{'under 1%' if share < 0.005 else f'{share:.0%}'} of the subjects' time in that period"
    if not answer.is_anchored:
        text = "Our ratio comes from the model alone."
        text += f" Nobody observed {time}." * answer.is_mostly_unobserved
    elif answer.arms.split:
        return (
            "The first ratio is anchored: it counts the events that were seen with each arm, and "
            "compares subjects with themselves where they had several. It is for subjects who "
            "would keep one arm throughout."
            + " The model adjusts it for the other covariates."
            * bool(answer.adjusted)
        )
    elif share:
        text = (
            "The first ratio is anchored: it counts the events that were seen, and the model "
            f"fills in the rest, as {time} was not observed."
        )
    else:
        text = (
            "The first ratio is anchored: it counts the events that were seen, and every subject "
            "was observed for the whole period."
        )
    if answer.is_anchored and answer.adjusted:
        text += " The model also adjusts it for the covariates."
    if answer.is_anchored and answer.is_mostly_unobserved:
        text += " The period runs beyond most follow-up, so this answer is mostly the model's."
    return text


def overall_lines(effects: pd.DataFrame | None, has_link: bool) -> list[str]:
    """The answer of a trial without arms."""
    if effects is None or effects["median"].isna().any():
        return []
    rate, risk, *of_deaths = (row for _, row in effects.iterrows())

    def figure(row: pd.Series, start: str = "", words: str = "") -> str:
        middle, low, high = (short_number(row[f"{start}{name}"]) for name in SPREAD)
        return f"{middle}{words} ({'95% interval ' * bool(words)}{low} to {high})"

    unit = " events a patient-year" + " alive" * bool(of_deaths)
    days = round(rate["days"], 1) or rate["days"]
    lines = [
        f"{'Had nobody dropped out: over' if has_link else 'Over'} {days:g} days, there "
        f"were {figure(rate, words=unit)}, and {risk['median']:.0%} of the subjects had an event "
        f"({risk['hdi_low']:.0%} to {risk['hdi_high']:.0%}).",
        f"These figures are anchored: they count the events that were seen, and the model fills "
        f"in the {rate['unobserved']:.0%} of the subjects' time that was not observed. The model "
        f"alone gives a rate of {figure(rate, 'model_')}.",
    ]
    if of_deaths:
        count, years = map(figure, of_deaths)
        lines.append(
            f"With death competing, the mean count is {count}, and the mean years alive are "
            f"{years}."
        )
    return lines
