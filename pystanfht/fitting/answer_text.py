"""The answer in plain words, for the report and the print-out alike."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from ..data.events import Events
from ..errors import listed
from ..labels import ratio_text, short_number
from ..posterior.posterior import MAX_R_HAT, Posterior
from ..posterior.prediction.misfit import CHECK_NAMES, OPENING, missed_checks
from ..standard.rates import Rates
from ..standard.rivals import worth_text
from .answer import Answer

# An arm's count is missed if few replicates reach it, and it is off by this share as well.
TAIL, LEAST_MISS = 0.025, 0.1


class Verdict(NamedTuple):
    # "good", "care" or "bad".
    grade: str
    heading: str
    reason: str

    def __str__(self) -> str:
        return f"{self.heading} {self.reason}"


def headlines(answer: Answer) -> list[tuple[str, str]]:
    """For each arm but the reference: our ratio, and the negative binomial's."""
    arms, lines = answer.arms, []
    for position, row in answer.ratios.iterrows():
        ours = f"There are too few events to compare {arms.label(position)} with {arms.label(0)}."
        if not math.isnan(row["median"]):
            days = round(row["days"], 1) or row["days"]
            ours = (
                f"With {arms.label(position)}, the event rate over {days:g} days is "
                f"{ratio_text(row['median'])} times that with {arms.label(0)} (95% interval "
                f"{ratio_text(row['hdi_low'])} to {ratio_text(row['hdi_high'])})."
            )
        standard = f"Negative binomial regression gives {standard_ratio(answer.crude, position)}"
        if answer.adjusted:
            adjusted = standard_ratio(answer.adjusted, position)
            standard += f", or {adjusted} adjusted for the same covariates"
        lines.append((ours, f"{standard}."))
    return lines


def scope_lines(events: Events) -> list[str]:
    """What was counted, where that is not simply every event in the file."""
    losses = [_loss(own) for own in events.dropped]
    lines = [f"The analysis leaves out {_joined(losses)}."] if losses else []
    if events.once_a_day:
        lines.append(
            "Each day with an event counts once, so the counts and rates are of such days."
        )
    return lines


def _loss(loss: dict[str, Any]) -> str:
    count, what = (loss["subjects"], "subject") if loss["subjects"] else (loss["rows"], "row")
    return f"{count:,} {what}{'s' * (count != 1)} with {loss['reason']}"


def standard_ratio(rates: Rates, position: int) -> str:
    ratio, low, high = rates.table.loc[position, ["rate_ratio", "ci_low", "ci_high"]]
    if math.isnan(low):
        return "no ratio"
    return f"{ratio_text(ratio)} ({ratio_text(low)} to {ratio_text(high)})"


def standard_doubts(answer: Answer) -> list[str]:
    analyses = filter(None, (answer.crude, answer.adjusted))
    return list(dict.fromkeys(doubt for own in analyses for doubt in own.doubts))


def arm_table(answer: Answer) -> pd.DataFrame:
    """As text, with a row for each arm."""
    crude, predicted = answer.crude.table, answer.replicates.totals
    columns = {
        "Subjects": crude["subjects"].map("{:,}".format),
        "Patient-years": crude["years"].map("{:,.1f}".format),
        "Events a year": crude["crude_rate"].map(short_number),
        "Events": crude["events"].map("{:,}".format),
        "Predicted (95%)": [
            "{median:,.0f} ({hdi_low:,.0f} to {hdi_high:,.0f})".format(**row)
            for _, row in predicted.iterrows()
        ],
    }
    return pd.DataFrame(columns).set_axis([answer.arms.label(i) for i in crude.index])


def verdict(fit: Posterior, doubts: list[str], answer: Answer | None) -> Verdict:
    if faults := list(_faults(fit, doubts, answer)):
        advice = ""
        if answer and answer.crude.table["ci_low"].notna().any():
            advice = " Prefer the negative binomial's ratio."
        return Verdict("bad", "Do not rely on this fit.", f"{_sentence(faults)}{advice}")
    if cautions := list(_cautions(fit, doubts, answer)):
        return Verdict("care", "Read this fit with care.", _sentence(cautions))
    reason = "The chains converged, and trials simulated from it resemble this one."
    return Verdict("good", "This fit can be trusted.", reason)


def judgement(
    fit: Posterior, doubts: list[str], answer: Answer | None, rivals: pd.DataFrame
) -> tuple[Verdict, str]:
    """Whether the fit can be trusted, and whether the model adds to the standard ones."""
    given = verdict(fit, doubts, answer)
    return given, worth_text(rivals, is_unreliable=given.grade == "bad")


def _faults(fit: Posterior, doubts: list[str], answer: Answer | None) -> Iterator[str]:
    if (worst := fit.varying["r_hat"].max()) > MAX_R_HAT:
        yield f"the chains did not converge (R-hat {worst:.3f})"
    if "mean_count" in _missed(fit, doubts):
        row = fit.checks.set_index("check").loc["mean_count"]
        yield (
            f"it predicts {short_number(row['median'])} events a subject where the trial had "
            f"{short_number(row['observed'])}"
        )
        return
    if answer:
        own = answer.replicates.totals
        scale = own[["median", "observed"]].max(axis=1)
        is_far = (own["median"] - own["observed"]).abs() > LEAST_MISS * scale
        if len(missed := own["arm"][is_far & (own["tail"] < TAIL)]):
            yield f"it misses the number of events with {listed(map(answer.arms.label, missed))}"


def _cautions(fit: Posterior, doubts: list[str], answer: Answer | None) -> Iterator[str]:
    if missed := _missed(fit, doubts):
        yield f"it does not reproduce {' or '.join(CHECK_NAMES[name] for name in missed[:2])}"
    if others := sum(not doubt.startswith(OPENING) for doubt in doubts):
        yield f"it gave {others} {'other ' * bool(missed)}warning(s)"
    if fit.events.warnings:
        yield f"reading the data gave {len(fit.events.warnings)} warning(s)"
    if not answer:
        return
    if not answer.crude.table["events"].all():
        yield "an arm has no events, so its ratio rests on the priors"
    ours, theirs = answer.ratios, (answer.adjusted or answer.crude).table[1:]
    is_apart = (ours["median"] < theirs["ci_low"]) | (ours["median"] > theirs["ci_high"])
    is_apart |= (theirs["rate_ratio"] < ours["hdi_low"]) | (theirs["rate_ratio"] > ours["hdi_high"])
    if is_apart.any():
        yield "its ratio disagrees with the negative binomial's"


def _missed(fit: Posterior, doubts: list[str]) -> list[str]:
    is_misfit = any(doubt.startswith(OPENING) for doubt in doubts)
    return list(missed_checks(fit.checks)) if is_misfit else []


def _joined(clauses: list[str]) -> str:
    return ", and ".join(filter(None, [", ".join(clauses[:-1]), clauses[-1]]))


def _sentence(clauses: list[str]) -> str:
    text = _joined(clauses)
    return f"{text[0].upper()}{text[1:]}."


def answer_lines(answer: Answer) -> list[str]:
    sentences = [sentence for pair in headlines(answer) for sentence in pair]
    notes = [f"Note: {doubt}" for doubt in standard_doubts(answer)]
    return [*sentences, "", arm_table(answer).to_string(), "", *notes]
