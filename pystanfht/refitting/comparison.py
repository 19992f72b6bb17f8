"""Compare fits of the same data by DIC, LPML and PSIS-LOO."""

import inspect
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..data.events import Events
from ..data.reading import EventSource, as_events
from ..definition.problem import Problem
from ..definition.text import model_name
from ..errors import EngineError, FitWarning, InputError, check_count, listed, option
from ..fitting.fit import Fit
from ..model import Model
from ..progress import ProgressBar
from ..sampling.engines import has_embedded
from ..sampling.engines.toolchain import is_installed

# By name: a model, and its initial values.
Refits = dict[str, tuple[Model, dict[str, Any]]]


def compare(fits: Mapping[str, Fit], *, prior_draws: int | None = None) -> pd.DataFrame:
    """A row per fit, the lowest DIC first. Fits whose criteria are in `doubt` come last.

    Each _diff is a difference from the best fit by that criterion, among those not in doubt. Their
    standard errors (_se) come from the variation between subjects; _mcse is Monte Carlo error.
    `prior_draws` adds the paper's estimates, as in `Fit.criteria`.
    """
    if not isinstance(fits, Mapping) or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise InputError("compare takes fits by name, as in {'full': fit, 'single': other}.")
    if len(fits) < 2:
        raise InputError("compare needs at least two fits.")
    first, *rest = fits
    if others := [name for name in rest if not _same_events(fits[name].events, fits[first].events)]:
        raise InputError(
            f"Criteria compare only fits of the same events, and those of {listed(others)} "
            f"differ from those of {first}."
        )
    if others := [name for name in rest if _leavers(fits[name]) != _leavers(fits[first])]:
        raise InputError(
            f"{listed(others)} and {first} do not model the same deaths and drop-outs, so their "
            "criteria are of different data. Compare their checks and their effects instead."
        )
    for message in _ranking_doubts(fits):
        warnings.warn(message, FitWarning, stacklevel=2)

    table = pd.DataFrame(
        {name: fit.criteria(prior_draws=prior_draws) for name, fit in fits.items()}
    ).T
    contenders = table[table["reliable"] == table["reliable"].max()]
    for criterion, share, best in [
        ("dic", "dic", contenders["dic"].idxmin()),
        ("lpml", "log_cpo", contenders["lpml"].idxmax()),
        ("elpd_loo", "elpd_loo", contenders["elpd_loo"].idxmax()),
    ]:
        best_by_subject = fits[best].posterior.pointwise(share)
        by_subject = np.array([fit.posterior.pointwise(share) for fit in fits.values()])
        differences = by_subject - best_by_subject
        table[f"{criterion}_diff"] = differences.sum(axis=1)
        table[f"{criterion}_diff_se"] = differences.std(axis=1, ddof=1) * np.sqrt(
            differences.shape[1]
        )
    table["structure"] = [fit.model.structure for fit in fits.values()]
    suffixes = ("", "_diff", "_diff_se", "_mcse")
    columns = [
        "structure",
        *(f"dic{suffix}" for suffix in suffixes),
        "p_d",
        *(f"lpml{suffix}" for suffix in suffixes),
    ]
    columns += ["elpd_loo", "elpd_loo_diff", "elpd_loo_diff_se", "p_loo", "loo_flagged"]
    table["description"] = [model_name(fit.model) for fit in fits.values()]
    columns.append("description")
    if prior_draws:
        columns += ["paper_dic", "paper_lpml"]
    table["doubt"] = [fit.posterior.criteria_doubt for fit in fits.values()]
    ranked = table.sort_values(["reliable", "dic"], ascending=[False, True])
    return ranked[[*columns, "doubt"]].rename_axis("model")


def _ranking_doubts(fits: Mapping[str, Fit]) -> Iterator[str]:
    if doubtful := [name for name, fit in fits.items() if fit.warnings]:
        yield f"There are warnings on {listed(doubtful)}; read them before trusting the ranking."
    if unsound := [
        f"{name}: {fit.posterior.criteria_doubt}"
        for name, fit in fits.items()
        if fit.posterior.criteria_doubt
    ]:
        outcome = "Such a fit is put last, whatever its DIC."
        if len(unsound) == len(fits):
            outcome = "That is every fit, so their order is no ranking."
        yield f"These criteria cannot be trusted ({'; '.join(unsound)}). {outcome}"
    edited = [name for name, fit in fits.items() if not fit.posterior.follows_formulas]
    if 0 < len(edited) < len(fits):
        yield (
            f"An edited program changes the likelihood in {listed(edited)}. The ranking holds only "
            "if its log_lik is still the whole probability of the same events, and of nothing else."
        )
    if len({fit.model.sparse for fit in fits.values()}) > 1:
        yield "A sparse mixture's DIC is defined differently. Compare it by LOO or LPML."


def compare_components(
    model: Model, events: EventSource, up_to: int = 3, **options: Any
) -> tuple[pd.DataFrame, dict[str, Fit]]:
    """Fit the model with 1 to `up_to` components. It returns `compare`'s table, and the fits.

    They are named K1, K2 and so on; structure="auto" counts as CS-C-FV. `options` are those of
    `Model.fit`.
    """
    check_count("up_to", up_to, 2)
    if not isinstance(model, Model):
        raise InputError(f"compare_components takes a Model first; got {type(model).__name__}.")
    if model.sparse or model.structure == "CS-N" or model.components or options.get("inits"):
        raise InputError(
            f"To compare numbers of components, give {option('up_to')} and a mixture's structure, "
            f"without {option('components')}, {option('sparse', True)} or {option('inits')}."
        )
    models = {f"K{count}": model.with_components(count) for count in range(1, up_to + 1)}
    data = as_events(events)
    for candidate in models.values():
        Problem(candidate, data)  # any refusal comes before the first fit
    options.pop("inits", None)
    fits = fit_each({name: (candidate, {}) for name, candidate in models.items()}, data, options)
    if len(fits) < 2:
        raise EngineError("Too few of the fits ran to compare them. The warnings give the causes.")
    return compare(fits), fits


def refit_options(fit: Fit, caller: str, given: dict[str, Any], advice: str = "") -> dict[str, Any]:
    """For `Model.fit`: those given, over the fit's own settings, engine, cores and seed."""
    if unknown := set(given) - (set(inspect.signature(Model.fit).parameters) - {"inits"}):
        raise InputError(f"{caller} cannot take {listed(sorted(unknown))}.{advice}")
    inherited = ["chains", "draws", "method", "seed", *fit.info.get("requested", [])]
    # A fit may have come from a machine that has CmdStan to one that has not.
    is_available = is_installed() if fit.engine == "cmdstan" else has_embedded()
    engine = fit.engine if is_available else "auto"
    usual = {name: fit.info[name] for name in inherited} | {"cores": fit.info.get("cores")}
    return usual | {"engine": engine} | given


def fit_each(refits: Refits, events: Events, options: dict[str, Any]) -> dict[str, Fit]:
    """Their warnings are left in the fits. One that fails does not cost the others."""
    fits: dict[str, Fit] = {}
    for number, (name, (model, inits)) in enumerate(refits.items(), start=1):
        ProgressBar(options.get("progress", True)).say(f"Fit {number} of {len(refits)}: {name}")
        try:
            with warnings.catch_warnings(action="ignore", category=FitWarning):
                fits[name] = model.fit(events, inits=inits, **options)
        except EngineError as error:
            message = f"The fit {name!r} failed, and is left out: {error}"
            warnings.warn(message, FitWarning, stacklevel=3)
    return fits


def _same_events(first: Events, second: Events) -> bool:
    return (
        (first.unit, first.once_a_day, first.window)
        == (second.unit, second.once_a_day, second.window)
        and first.whole_units == second.whole_units
        and first.subjects.index.tolist() == second.subjects.index.tolist()
        and np.array_equal(first.gaps.to_numpy(dtype=float), second.gaps.to_numpy(dtype=float))
    )


def _leavers(fit: Fit) -> dict[str, list[bool]]:
    """Who left, by each cause that the likelihood holds."""
    causes = fit.model.hazards["cuts"] if fit.model.hazards else ()
    return {cause: fit.events.has_left(cause).tolist() for cause in causes}
