"""Diagnostics in plain words."""

import pandas as pd

from ..errors import subjects_named
from ..fitting.fit import Fit
from ..fitting.printing import correction_sentences
from ..integration.thresholds import MAX_R_HAT, MIN_ESS
from ..labels import parameter_label
from ..posterior.checks.misfit import CHECK_NAMES
from ..posterior.stationarity import LEVEL


def sampler_findings(fit: Fit) -> dict[str, str]:
    summary = fit.posterior.varying
    chains = fit.diagnostics()
    worst = summary.loc[summary["r_hat"].idxmax()]
    ess = summary[["ess_bulk", "ess_tail"]].min().min()
    diverged = fit.posterior.divergences
    failed = (~chains["hw_stationary"]).sum()
    late = (chains["hw_discarded"] > 0).sum()
    integration = fit.info["integration"]
    loo = fit.loo()
    flagged = loo["id"][loo["flagged"]]
    return {
        "Do the chains agree?": f"{_answer(worst['r_hat'] <= MAX_R_HAT)} The largest R-hat is "
        f"{worst['r_hat']:.3f}, for {parameter_label(worst)}. It should be at most {MAX_R_HAT}.",
        "Are there enough draws?": f"{_answer(ess >= MIN_ESS)} The least precise estimate rests on "
        f"the equivalent of {ess:,.0f} independent draws. It should be at least {MIN_ESS}.",
        "Did the sampler run smoothly?": f"{_answer(not diverged)} {diverged} draws diverged.",
        "Had the chains settled?": f"{_answer(failed <= LEVEL * len(chains))} The "
        f"Heidelberger\u2013Welch test was run {len(chains)} times, once for each parameter and "
        f"chain. It passed {len(chains) - late} chains whole, passed {late - failed} after "
        f"discarding their start, and failed {failed}. Up to one in twenty may fail by chance.",
        "Were the frailties integrated accurately?": f"{_answer(integration['passed'])} Against a "
        f"larger, independent rule, the error of the total log-likelihood has SD "
        f"{integration['error_sd']:.3f}. That moves no estimate by more than about as many "
        + " ".join(["posterior SDs.", *correction_sentences(fit.posterior)]),
        "Is cross-validation reliable?": f"{_answer(flagged.empty)} The largest Pareto k is "
        f"{loo['pareto_k'].max():.2f}."
        + (f" It is too high for {subjects_named(flagged)}." if len(flagged) else ""),
    }


def predictive_finding(checks: pd.DataFrame) -> str:
    """Among some 80 statistics a few always leave their intervals, so only extremes count."""
    extreme = checks[(checks["p_value"] == 0) | (checks["p_value"] == 1)]["check"].unique()
    text = "No statistic of the trial lies beyond all of its replicates."
    if len(extreme):
        text = (
            "The model does not fully reproduce "
            + "; ".join(CHECK_NAMES[name] for name in extreme)
            + ". Somewhere in each, the trial lies beyond all of its replicates. The fit warns "
            "only if the difference is large as well."
        )
    if share := checks["capped"].iloc[0]:
        text += (
            f" In {share:.0%} of the replicates some subject had far more events than any real "
            "one, and was cut off."
        )
    return text


def _answer(is_good: bool) -> str:
    return "Yes." if is_good else "No."
