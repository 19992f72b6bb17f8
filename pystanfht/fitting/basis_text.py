"""What an answer rests on: the events that were seen, and how the rest were imputed."""

import pandas as pd

from ..labels import joined, short_number
from ..posterior.arms.effects import SPREAD
from .answer import Answer, Inquiry, period_text


def basis_text(answer: Answer) -> str:
    """What our ratio rests on, and what it leaves out."""
    sentences = [_basis(answer)]
    if answer.blocks and len(answer.blocks.starts) > 1:
        sentences.append(
            f"Counts and risks are over those {answer.blocks.days:.4g} days of wear alone, and say "
            "nothing of the time between them."
        )
    elif answer.blocks:
        sentences.append(f"Counts and risks are over those {answer.blocks.days:.4g} days alone.")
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
    percentage = "under 1%" if share < 0.005 else f"{share:.0%}"
    time = f"{percentage} of the subjects' time in that period"
    if not answer.is_anchored:
        unseen = f" Nobody observed {time}." if answer.is_mostly_unobserved else ""
        return f"Our ratio comes from the model alone.{unseen}"
    sentences = ["Our ratio is anchored: it counts the events that were seen"]
    if answer.arms.split:
        sentences[0] += " with each arm, and compares subjects with themselves where they can be."
        sentences.append("It is for subjects who would keep one arm throughout.")
    elif share:
        sentences[0] += f", and imputes the rest, as {time} was not observed."
        sentences.append(imputation_sentence(answer.by_regression))
    else:
        sentences[0] += ", and every subject was observed for the whole period."
    if answer.adjusted:
        adjuster = "A gamma-frailty regression" if answer.by_regression else "The model"
        subject = "It also" if share and not answer.arms.split else adjuster
        sentences.append(f"{subject} adjusts the ratio for the other covariates.")
    if answer.is_mostly_unobserved and not answer.arms.split:
        sentences.append("The period runs beyond most follow-up, so this answer is mostly imputed.")
    return " ".join(sentences)


def imputation_sentence(by_regression: bool) -> str:
    imputer = "A gamma-frailty regression" if by_regression else "The hitting-time model"
    return f"{imputer} imputes them, from each subject's covariates and own events."


def overall_lines(inquiry: Inquiry) -> list[str]:
    """The answer of a trial without arms."""
    effects = inquiry.overall()
    if effects is None or effects["median"].isna().any():
        return []
    rows = effects[effects["days"] == effects["days"].max()]
    rate, risk, *of_deaths = (row for _, row in rows.iterrows())

    def figure(row: pd.Series, start: str = "", unit: str = "") -> str:
        middle, low, high = (short_number(row[f"{start}{name}"]) for name in SPREAD)
        return f"{middle}{unit} ({'95% interval ' if unit else ''}{low} to {high})"

    unit = " events a patient-year alive" if of_deaths else " events a patient-year"
    period = period_text(rate["days"], inquiry.blocks)
    opening = period[0].upper() + period[1:]
    if inquiry.fit.model.link_dropout and not inquiry.by_regression:
        opening = f"Had nobody dropped out: {period}"
    basis = "they count the events that were seen."
    if rate["unobserved"]:
        basis = (
            f"they count the events that were seen, and impute the rest, as "
            f"{rate['unobserved']:.0%} of the subjects' time was not observed. "
            f"{imputation_sentence(inquiry.by_regression)}"
        )
    lines = [
        f"{opening}, there were {figure(rate, unit=unit)}, and {risk['median']:.0%} of the "
        f"subjects had an event ({risk['hdi_low']:.0%} to {risk['hdi_high']:.0%}).",
        f"These figures are anchored: {basis}",
    ]
    if pd.notna(rate["model_median"]):
        lines[1] += f" The model alone gives a rate of {figure(rate, 'model_')}."
    if of_deaths:
        count, years = map(figure, of_deaths)
        lines.append(
            f"With death competing, the mean count is {count}, and the mean years alive are "
            f"{years}."
        )
    return lines
