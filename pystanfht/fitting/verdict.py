"""Whether the comparison of arms can be relied on, and whether the model's own forecasts can."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from ..doubts import About, kind_of
from ..errors import listed, option
from ..integration.thresholds import MAX_R_HAT
from ..labels import joined, short_number
from ..posterior.checks import misfit
from ..posterior.posterior import Posterior
from ..standard.paired import is_cross_over
from ..standard.rivals import clearly_better_rival, worth_text
from .answer import Answer

# The share of an arm's events that the model drew. Under the first its faults hardly matter, and
# over the second they decide the answer.
SOME_IMPUTED, MUCH_IMPUTED = 0.1, 1 / 3
FEW_SUBJECTS, FEW_EVENTS = 10, 5
# The other kinds of doubt are judged below, or do not bear on the forecasts.
CLAUSES = {
    About.SAMPLER: "the sampler had trouble",
    About.INTEGRATION: "the frailties were not integrated accurately",
    About.IDENTIFICATION: "the data say little about some parameters",
    About.PRIOR: "a prior holds an intercept",
    About.FIRST_GAP: "the other first gap fits better",
    About.FORMULA: "a formula may not mean what it seems to",
    About.OTHER: "the fit gave a warning",
}
# The gaps' shape moves events about, but hardly changes how many the model draws.
OF_SHAPE = ("gap_at_most", "same_day_share")
NO_COMPARISON = (
    "{}, so its elpd cannot be set beside the standard frailty models'. The comparison with them "
    "is withheld."
)
SAME_CLOCK = " The standard models were given this fit's changes of rate with time."


class Verdict(NamedTuple):
    # "good", "care" or "bad".
    grade: str
    heading: str
    reason: str

    def __str__(self) -> str:
        return f"{self.heading} {self.reason}"


class Judgement(NamedTuple):
    # On the comparison of arms, if there is one, and then on the model.
    verdicts: list[Verdict]
    # Whether the model adds to the standard ones.
    worth: str


class Findings(NamedTuple):
    """What is wrong with the model, as clauses."""

    faults: list[str]
    cautions: list[str]
    # Those of the cautions that could move a number of events.
    on_counts: list[str]


def judgement(
    fit: Posterior, doubts: list[str], answer: Answer | None, rivals: pd.DataFrame
) -> Judgement:
    findings = _findings(fit, doubts, answer)
    on_model = _on_model(fit, findings, clearly_better_rival(rivals))
    if fit.other_data:
        worth = NO_COMPARISON.format(fit.other_data)
    else:
        worth = worth_text(rivals, is_unreliable=on_model.grade == "bad")
        if fit.model.has_clock:
            worth += SAME_CLOCK
    verdicts = [_on_comparison(fit, findings, answer), on_model] if answer else [on_model]
    return Judgement(verdicts, worth)


def _on_model(fit: Posterior, findings: Findings, better_rival: str | None) -> Verdict:
    what = "the model's forecasts"
    if fit.model.component_count > 1:
        what += " and hidden groups"
    if fit.no_replicates:
        clauses = ["the edited Stan program cannot simulate the trial", *findings.faults]
        return Verdict("bad", "The model's forecasts are withheld.", _sentence(clauses))
    if findings.faults:
        return Verdict("bad", f"Do not rely on {what}.", _sentence(findings.faults))
    cautions = [*findings.cautions, *_reading(fit)]
    if better_rival:
        cautions.append(f"a {better_rival} model predicts clearly better")
    if cautions:
        return Verdict("care", f"Read {what} with care.", _sentence(cautions))
    reason = "The chains converged, and trials simulated from the fit resemble this one."
    return Verdict("good", f"{what.capitalize()} can be trusted.", reason)


def _on_comparison(fit: Posterior, findings: Findings, answer: Answer) -> Verdict:
    if answer.is_anchored:
        faults, cautions = _anchored(fit, findings, answer)
    else:
        faults, cautions = _modelled(findings)
    advice = ""
    could_anchor = not (answer.is_mostly_unobserved or (fit.withholds and answer.arms.split))
    if not answer.is_anchored and (faults or cautions) and could_anchor:
        advice = f" To rest it on the events that were seen, give {option('anchored', True)}."
    elif answer.is_anchored and faults:
        advice = f" A shorter period rests more on the data: give {option('days')}."
    if faults:
        return Verdict("bad", "Do not rely on the comparison of arms.", _sentence(faults) + advice)
    if cautions := [*cautions, *_reading(fit), *_thin_or_disputed(answer)]:
        return Verdict(
            "care", "Read the comparison of arms with care.", _sentence(cautions) + advice
        )
    reason = "It comes from the model, which reproduces each arm's events."
    if answer.is_anchored:
        reason = "It rests on the events that were seen."
    return Verdict("good", "The comparison of arms can be relied on.", reason)


def _modelled(findings: Findings) -> tuple[list[str], list[str]]:
    faults, cautions = [], []
    if findings.faults:
        faults.append("it comes from the model alone, whose forecasts fail")
    if findings.on_counts:
        cautions.append("it comes from the model alone, whose forecasts are in doubt")
    return faults, cautions


def _anchored(fit: Posterior, findings: Findings, answer: Answer) -> tuple[list[str], list[str]]:
    """The model's faults count by how much of the answer it supplied, if it did the imputing.

    Otherwise the share of the events follows that of the time, which chance cannot move.
    """
    is_doubted = bool(findings.faults or findings.on_counts) and not answer.by_regression
    shares = answer.rates["imputed" if is_doubted else "unobserved"].fillna(0)
    share, arm = shares.max(), answer.arms.label(shares.idxmax())
    supplied = f"{share:.0%} of the time with {arm} is imputed"
    if is_doubted:
        state = "fail" if findings.faults else "are in doubt"
        supplied = (
            f"the model, whose forecasts {state}, supplies {share:.0%} of the events with {arm}"
        )
    is_much = share > MUCH_IMPUTED or answer.is_mostly_unobserved
    if is_doubted and findings.faults and is_much:
        return [supplied], []
    cautions = []
    if is_much or (share >= SOME_IMPUTED and is_doubted):
        cautions.append(supplied)
    elif _worst_r_hat(fit) > MAX_R_HAT and (share or answer.adjusted) and not answer.by_regression:
        cautions.append("the chains did not converge")
    if informative := [arm for arm in answer.informative_leaving if shares[arm] >= SOME_IMPUTED]:
        labels = listed(map(answer.arms.label, informative))
        cautions.append(
            f"subjects' own events foretold who left with {labels}, so drop-out may not be missing "
            "at random"
        )
    elif (
        share >= SOME_IMPUTED and not fit.no_replicates and misfit.is_follow_up_related(fit.checks)
    ):
        cautions.append("subjects' rates were related to how long they were followed")
    if answer.has_link and share >= SOME_IMPUTED:
        cautions.append("it depends on the link for drop-out, which the data cannot confirm")
    return [], cautions


def _thin_or_disputed(answer: Answer) -> Iterator[str]:
    crude = answer.crude.table
    if not crude["events"].all():
        consequence = "" if answer.is_anchored else ", so its ratio rests on the priors"
        yield f"an arm has no events{consequence}"
    elif answer.is_anchored and crude["events"].min() < FEW_EVENTS:
        yield f"an arm has fewer than {FEW_EVENTS} events"
    if answer.is_anchored and len(small := crude.index[crude["subjects"] < FEW_SUBJECTS]):
        yield f"fewer than {FEW_SUBJECTS} subjects have {listed(map(answer.arms.label, small))}"
    if answer.arms.split and not is_cross_over(answer.arms.split.events, answer.arms.codes):
        yield "this is no cross-over, so the ratio can reflect when and why subjects changed arms"
    standard = answer.adjusted or answer.crude
    name = "the negative binomial's" if standard.method == "nb" else "the standard one"
    if answer.competing and not answer.adjusted:
        standard, name = answer.competing["while-alive"], "the standard one while alive"
    ours, theirs = answer.ratios, standard.table[1:]
    is_apart = (ours["median"] < theirs["ci_low"]) | (ours["median"] > theirs["ci_high"])
    is_apart |= (theirs["rate_ratio"] < ours["hdi_low"]) | (theirs["rate_ratio"] > ours["hdi_high"])
    if is_apart.any():
        yield f"its ratio disagrees with {name}"


def _findings(fit: Posterior, doubts: list[str], answer: Answer | None) -> Findings:
    missed = {} if fit.no_replicates else misfit.missed_checks(fit.checks)
    # For each check, the arms in which it is missed.
    in_arms = {}
    if answer and answer.replicates:
        for name, positions in misfit.missed_in_arms(answer.replicates.checks).items():
            in_arms[name] = listed(map(answer.arms.label, positions))
    faults = []
    if (worst := _worst_r_hat(fit)) > MAX_R_HAT:
        faults.append(f"the chains did not converge (R-hat {worst:.3f})")
    if (row := missed.get("mean_count")) is not None:
        faults.append(
            f"the model predicts {short_number(row['median'])} events a subject where the trial "
            f"had {short_number(row['observed'])}"
        )
    elif "events" in in_arms:
        faults.append(f"the model misses the number of events with {in_arms['events']}")
    misses = {name: misfit.CHECK_NAMES[name] for name in missed}
    for name, arms in in_arms.items():
        if name != "events" and name not in missed:
            misses[name] = f"{misfit.CHECK_NAMES[name]} with {arms}"
    kinds = set(map(kind_of, doubts))
    cautions = [clause for kind, clause in CLAUSES.items() if kind in kinds]
    if not (fit.follows_formulas or fit.withholds):
        cautions.append("its predictions leave out the edit to the Stan program")
    on_counts = list(cautions)
    if misses:
        clause = f"the model does not reproduce {' or '.join([*misses.values()][:2])}"
        cautions.insert(0, clause)
        if any(name not in OF_SHAPE for name in misses):
            on_counts.append(clause)
    return Findings(faults, cautions, on_counts)


def _worst_r_hat(fit: Posterior) -> float:
    return fit.varying["r_hat"].max()


def _reading(fit: Posterior) -> list[str]:
    count = len(fit.events.warnings)
    if not count:
        return []
    return [f"reading the data gave {count} warning{'s' if count > 1 else ''}"]


def _sentence(clauses: list[str]) -> str:
    text = joined(clauses)
    return f"{text[0].upper()}{text[1:]}."
