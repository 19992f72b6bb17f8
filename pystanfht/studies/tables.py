"""A study's tables, each figure with its Monte Carlo standard error (_mcse)."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..definition.specification import Specification
from ..definition.user_values import true_point
from ..posterior.ranking import sampling_faults
from .plan import StudyPlan
from .population import draw_population
from .replicate import ESTIMATE_COLUMNS, Result
from .scenarios import build_model
from .trials import scenario_course, scenario_designs

FIT_COLUMNS = ["seed", "cpu_seconds", "r_hat", "ess", "divergences", "integration_passed"]
LABELS = ["parameter", "component", "term"]
KEY_TYPES = {"n": "int64", "replicate": "int64", "model": "str"}
LOWER_IS_BETTER = {"dic": True, "lpml": False, "paper_dic": True, "paper_lpml": False}


def fits_table(results: Iterable[Result]) -> pd.DataFrame:
    """A row per replicate and candidate."""
    rows = [
        {"n": result["n"], "replicate": result["replicate"], "model": name}
        | {key: value for key, value in fit.items() if key != "estimates"}
        | {"warnings": " ".join(fit.get("warnings", []))}
        for result in results
        for name, fit in result["fits"].items()
    ]
    table = pd.DataFrame(rows)
    for name in ("n", "replicate", "model", *FIT_COLUMNS, "dic", "lpml", "error"):
        table[name] = table.get(name, np.nan)
    # Replicates that an earlier release saved have no doubt, and so keep the choice that they had.
    table["doubt"] = table.get("doubt", pd.Series("", table.index)).fillna("")
    figures = zip(table["r_hat"], table["ess"], table["integration_passed"].eq(True), strict=True)
    is_sound = np.array(
        [not sampling_faults(r_hat, ess, passed) for r_hat, ess, passed in figures], bool
    )
    status = np.select([table["error"].notna(), is_sound], ["failed", "converged"], "unconverged")
    table.insert(3, "status", status)
    return table.astype(KEY_TYPES)


def estimates_table(plan: StudyPlan, results: Iterable[Result], fits: pd.DataFrame) -> pd.DataFrame:
    """A row per replicate, candidate and parameter. Only the true model's have a true value."""
    rows = [
        (result["n"], result["replicate"], name, *estimate)
        for result in results
        for name, fit in result["fits"].items()
        for estimate in fit.get("estimates", [])
    ]
    keys = ["n", "replicate", "model"]
    table = pd.DataFrame(rows, columns=[*keys, *ESTIMATE_COLUMNS]).astype(
        KEY_TYPES | {"component": "Int64"}
    )
    table = table.merge(fits[[*keys, "status"]], on=keys, how="left")
    true = _true_values(plan)
    labels = zip(
        table["parameter"], table["component"].fillna(1), table["term"].fillna(""), strict=True
    )
    table["true"] = np.array([true.get(label, np.nan) for label in labels], dtype=float)
    table["true"] = table["true"].where(table["model"] == plan.true_model)
    return table


def estimation(estimates: pd.DataFrame, fits: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for key, replicates in _by_parameter(estimates.dropna(subset="true")):
        true = replicates["true"].iloc[0]
        rows.append(
            key
            | {"true": true}
            | _mean("bias", replicates["mean"] - true)
            | _mean("sd", replicates["sd"])
            | {
                "empirical_sd": replicates["mean"].std(),
                "empirical_sd_mcse": _sd_error(replicates["mean"]),
            }
            | _share("coverage", (replicates["hdi_low"] <= true) & (true <= replicates["hdi_high"]))
            | _tally(fits, key)
        )
    return _framed(rows)


def power(estimates: pd.DataFrame, fits: pd.DataFrame) -> pd.DataFrame:
    """How often a slope's interval excludes zero."""
    is_slope = estimates["term"].notna() & (estimates["term"] != "Intercept")
    return _framed(
        [
            key
            | {"true": replicates["true"].iloc[0]}
            | _mean("estimate", replicates["mean"])
            | _share("power", (replicates["hdi_low"] > 0) | (replicates["hdi_high"] < 0))
            | _tally(fits, key)
            for key, replicates in _by_parameter(
                estimates[is_slope | (estimates["parameter"] == "gamma")]
            )
        ]
    )


def selection(plan: StudyPlan, fits: pd.DataFrame) -> pd.DataFrame:
    """Over the replicates in which every candidate was fitted; the rest count as failed.

    As in `compare`, a fit in doubt can win only if all are. The paper's estimates keep its
    procedure, which ranks every fit.
    """
    rows = []
    for n, fits_at_n in fits.groupby("n"):
        status = fits_at_n.pivot(index="replicate", columns="model", values="status")
        is_whole = (status != "failed").all(axis=1)
        tally = {
            "replicates": is_whole.sum(),
            "unconverged": (is_whole & (status == "unconverged").any(axis=1)).sum(),
            "failed": (~is_whole).sum(),
        }
        is_doubted = (
            fits_at_n.pivot(index="replicate", columns="model", values="doubt")[is_whole] != ""
        )
        is_last = is_doubted.mask(is_doubted.all(axis=1), False, axis=0)
        for criterion in (name for name in LOWER_IS_BETTER if name in fits_at_n):
            values = fits_at_n.pivot(index="replicate", columns="model", values=criterion)[is_whole]
            ranked = values if criterion.startswith("paper_") else values.mask(is_last)
            best = ranked.min(axis=1) if LOWER_IS_BETTER[criterion] else ranked.max(axis=1)
            rows += [
                {"n": n, "criterion": criterion, "model": name}
                | _share("chosen", ranked[name] == best)
                | _mean("mean", values[name])
                | _mean("difference", values[name] - values[plan.true_model])
                | tally
                for name in plan.candidates
            ]
    return _framed(rows)


def runtime(fits: pd.DataFrame) -> pd.DataFrame:
    return _framed(
        [
            {"n": n, "model": name}
            | _mean("cpu_seconds", model_fits["cpu_seconds"])
            | {
                "median": model_fits["cpu_seconds"].median(),
                "longest": model_fits["cpu_seconds"].max(),
            }
            | {"diverged": (model_fits["divergences"] > 0).sum()}
            | _tally(fits, {"n": n, "model": name})
            for (n, name), model_fits in fits.groupby(["n", "model"], sort=False)
        ]
    )


def _true_values(plan: StudyPlan) -> dict[tuple[str, int, str], float]:
    """By parameter, component and term. A shared value stands under component 1."""
    model = build_model(plan.scenario["model"], Specification)
    if model.sparse:  # its summaries are averages over components
        return {}
    subjects, _ = draw_population(plan.scenario, 20_000, np.random.default_rng(0))
    course = scenario_course(plan.scenario, subjects)
    designs = scenario_designs(plan.scenario, model, course)
    point = true_point(model, plan.scenario["parameters"], designs)
    terms = designs.terms
    # The fit numbers the components by their volatility in an average subject.
    order = np.argsort(np.linalg.solve(designs["beta"].to_user, point.beta)[0], kind="stable")
    # Random effects are drawn anew in each trial, and so have no true values.
    tables = {name: point.table(name) for name in point.values if not point.known[name].sd}
    tables["rho"] = point.mean_weights(designs.matrices.weights)[None]
    tables["delta"] = point.delta - point.delta[:, order[:1]]
    return {
        (name, k + 1, terms[name][j] if name in terms else ""): round(float(value), 12)
        for name, table in tables.items()
        for (j, k), value in np.ndenumerate(table[:, order])
    }


def _by_parameter(estimates: pd.DataFrame) -> list[tuple[dict, pd.DataFrame]]:
    keys = ["n", "model", *LABELS]
    groups = estimates.groupby(keys, sort=False, dropna=False)
    return [(dict(zip(keys, key, strict=True)), group) for key, group in groups]


def _tally(fits: pd.DataFrame, key: dict) -> dict[str, int]:
    """Unconverged fits are among the `replicates` that a row is made of. Failed ones cannot be."""
    status = fits["status"][(fits["n"] == key["n"]) & (fits["model"] == key["model"])]
    counts = {name: int((status == name).sum()) for name in ("unconverged", "failed")}
    return {"replicates": len(status) - counts["failed"]} | counts


def _mean(name: str, values: pd.Series) -> dict[str, float]:
    """The mean over R replicates, and its standard error SD / sqrt(R)."""
    return {name: values.mean(), f"{name}_mcse": values.sem()}


def _share(name: str, flags: pd.Series) -> dict[str, float]:
    """The share p of R replicates, and its standard error sqrt(p (1 - p) / R)."""
    share = flags.mean()
    return {name: share, f"{name}_mcse": np.sqrt(share * (1 - share) / max(len(flags), 1))}


def _sd_error(values: pd.Series) -> float:
    """SE(SD) = SE(variance) / (2 SD), by the delta method. The values need not be normal."""
    if len(values) < 3 or not values.std():  # two values would always give an error of 0
        return np.nan
    return ((values - values.mean()) ** 2).sem() / (2 * values.std())


def _framed(rows: list[dict]) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=None if rows else ["n", "model"])
    return table.astype({"component": "Int64"}) if "component" in table else table
