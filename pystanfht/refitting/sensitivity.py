"""Refit a model under other choices, to see whether its conclusions depend on them."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..data.reading.options import as_list
from ..definition.priors import Priors, is_weak
from ..definition.problem import Problem
from ..definition.user_values import initial_values
from ..errors import FitWarning, InputError, check_choice, listed, option
from ..fitting.answer import Inquiry
from ..fitting.fit import Fit
from ..fitting.question import Question
from ..model import Model
from ..posterior.arms.effects import SPREAD
from .comparison import Refits, fit_each, refit_options
from .tipping import tipping_sentences, tipping_table

ANALYSES = ("x0", "random_x0", "tolerance", "rho", "priors", "dropout")
PRIMARY = "primary"
# The paper's choices.
TOLERANCES = (1e-6, 1e-8, 1e-12)
FIRST_WEIGHTS = (0.2, 0.5, 0.6, 0.8)
LABELS = ["parameter", "component", "term"]


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """Get one from `sensitivity`."""

    # For each analysis, its fits by setting. The first is the primary fit.
    fits: dict[str, dict[str, Fit]]

    def tipping(self) -> pd.DataFrame:
        """The anchored rate ratio, had those who left a treated arm fared otherwise.

        Under the assumption "worse", their rates after leaving are `factor` times the fit's. Under
        "jump to reference", they go on as if in the reference arm.
        """
        if "dropout" not in self.fits:
            raise InputError(f"For this table, give {option('analyses', 'dropout')}.")
        return tipping_table(self.fits["dropout"][PRIMARY].posterior).copy()

    def estimates(self) -> pd.DataFrame:
        """Every fit's estimates. `shift` is the mean's move, in SDs of the primary fit."""
        parts = []
        for analysis, fits in self.fits.items():
            primary = fits[PRIMARY].summary()[[*LABELS, "mean", "sd", "mcse"]]
            for setting, fit in fits.items():
                rows = fit.summary().merge(primary, "left", LABELS, suffixes=("", "_primary"))
                rows["shift"] = (rows["mean"] - rows["mean_primary"]) / rows["sd_primary"]
                error = np.hypot(rows["mcse"], rows["mcse_primary"]) / rows["sd_primary"]
                # The primary fit cannot differ from itself. An undefined error stays so.
                rows["shift_mcse"] = 0 * error if setting == PRIMARY else error
                parts.append(rows.assign(analysis=analysis, setting=setting))
        columns = ["analysis", "setting", *LABELS, "mean", "sd", "hdi_low", "hdi_high"]
        return pd.concat(parts, ignore_index=True)[[*columns, "shift", "shift_mcse"]]

    def summary(self) -> pd.DataFrame:
        """A row per fit: its slopes' largest shift, criteria, weights and class assignments.

        The column 1->2 counts subjects in component 1 of the primary fit and 2 of this one.
        """
        table = self.estimates()
        slopes = table[table["term"].notna() & (table["term"] != "Intercept")]
        largest = slopes["shift"].abs().groupby([slopes["analysis"], slopes["setting"]]).max()
        return pd.DataFrame(
            {"analysis": analysis, "setting": setting}
            | {"largest_shift": largest.get((analysis, setting), np.nan)}
            | {name: fit.posterior.criteria[name] for name in ("dic", "lpml")}
            | {"warnings": len(fit.warnings)}
            | _assignments(fits[PRIMARY], fit)
            | {"reliable": int(not fit.posterior.criteria_doubt)}
            for analysis, fits in self.fits.items()
            for setting, fit in fits.items()
        )

    def __repr__(self) -> str:
        tables, lines = [], []
        if set(self.fits) != {"dropout"}:
            tables.append(self.summary())
        if "dropout" in self.fits:
            tables.append(self.tipping()[["assumption", "factor", "level", *SPREAD, "conclusion"]])
            lines = tipping_sentences(self.tipping())
        texts = (
            table.to_string(index=False, na_rep="", float_format="{:.3f}".format)
            for table in tables
        )
        return "\n\n".join([*texts, *lines])


def sensitivity(
    fit: Fit,
    analyses: str | Iterable[str] | None = None,
    *,
    x0: Iterable[float] | None = None,
    tolerance: Iterable[float] | None = None,
    rho: Iterable[Iterable[float]] | None = None,
    priors: Priors | None = None,
    arm: str | None = None,
    reference: object = None,
    days: float | None = None,
    margin: float | None = None,
    **options: Any,
) -> Sensitivity:
    """Refit with another starting point, series tolerance, initial weights or priors.

    Args:
        fit: The primary fit.
        analyses: Some of "x0", "random_x0", "tolerance", "rho", "priors" and "dropout". By
            default those whose values are given or, if none are, those of the first four that the
            model allows. "dropout" needs no refit; see `Sensitivity.tipping`.
        x0: Starting points; by default a third nearer to the boundary, and a third further.
        tolerance: By default 1e-6, 1e-8 and 1e-12.
        rho: Sets of initial weights; by default four, from 0.2 to 0.8 in component 1.
        priors: Other priors; by default the weak ones or, for a fit that has those, the paper's.
            Every other analysis keeps the primary fit's.
        arm: For "dropout", the arm's column. This and the next three are as in `Fit.effects`.
        reference: The control arm, which must be named unless it is evident.
        days: The period from entry.
        margin: The ratio that decides the conclusion.
        **options: For `Model.fit`; by default the primary fit's settings, engine, cores and seed.
    """
    if not isinstance(fit, Fit):
        raise InputError(f"sensitivity takes a fit; got {type(fit).__name__}.")
    advice = " Name analyses as in analyses='random_x0', and initial weights with rho."
    options = refit_options(fit, "sensitivity", options, advice)
    if (question := Question.of(arm, reference, days, margin=margin)) != Question():
        info = fit.info | {"question": vars(Inquiry(fit.posterior, question).question)}
        fit = replace(fit, posterior=replace(fit.posterior, info=info))
    other_priors = None if priors == fit.model.priors else priors
    values = {"x0": x0, "tolerance": tolerance, "rho": rho, "priors": other_priors}
    given = [name for name, value in values.items() if value is not None]
    names = list(dict.fromkeys([*as_list(analyses), *given])) or _allowed(fit.model)
    plans = {}
    for name in names:  # all are checked before any is fitted
        check_choice("analyses", name, ANALYSES)
        plans[name] = _refits(fit, name, values.get(name))
    fits = {
        name: {PRIMARY: fit} | fit_each(refits, fit.events, options)
        for name, refits in plans.items()
    }
    doubtful = dict.fromkeys(
        setting
        for by_setting in fits.values()
        for setting, refit in by_setting.items()
        if refit.warnings
    )
    if doubtful:
        message = f"There are warnings on {listed(doubtful, 20)}; read them in each fit's warnings."
        warnings.warn(message, FitWarning, stacklevel=2)
    return Sensitivity(fits)


def _allowed(model: Model) -> list[str]:
    refused = {"random_x0": model.frailty != "independent", "rho": not model.has_labels}
    return [name for name in ANALYSES[:4] if not refused.get(name)]


def _refits(fit: Fit, analysis: str, values: Any) -> Refits:
    model = fit.model
    if analysis == "dropout":
        tipping_table(fit.posterior)  # the fit keeps it
        return {}
    if analysis == "random_x0":
        other = replace(model, random_x0=not model.random_x0)
        return {"random x0" if other.random_x0 else "fixed x0": (other, {})}
    if analysis == "rho":
        return _initial_weights(fit, values)
    if analysis == "priors":
        usual_other = Priors() if is_weak(model.priors) else Priors.weak()
        other = replace(model, priors=usual_other if values is None else values)
        names = {Priors(): "the paper's priors", Priors.weak(): "weak priors"}
        return {names.get(other.priors, "other priors"): (other, {})}
    drop = model.x0 - model.nu
    usual = [float(f"{model.x0 + side * drop / 3:.{_digits(model)}f}") for side in (-1, 1)]
    chosen: Iterable[Any] = as_list(values) or (usual if analysis == "x0" else TOLERANCES)
    models = [replace(model, **{analysis: value}) for value in chosen]
    return {f"{analysis} = {getattr(variant, analysis):.10g}": (variant, {}) for variant in models}


def _digits(model: Model) -> int:
    """Decimals that give the distance from x0 to the boundary two digits."""
    return max(0, 1 - int(np.floor(np.log10(model.x0 - model.nu))))


def _initial_weights(fit: Fit, values: Any) -> Refits:
    if not fit.model.has_labels:
        raise InputError(
            f"The analysis of initial weights needs two or more components, without "
            f"{option('sparse', True)}."
        )
    rest = fit.model.component_count - 1
    usual = [[first, *[(1 - first) / rest] * rest] for first in FIRST_WEIGHTS]
    problem = Problem(fit.model, fit.events)
    refits = {}
    for rho in as_list(values) or usual:
        if not isinstance(rho, Iterable):
            raise InputError(f"rho is a list of sets of weights, as [[0.2, 0.8]]; got {values!r}.")
        weights = initial_values(problem, {"rho": rho}, 1, [])[0].parameters["rho"]
        label = ", ".join(f"{weight:.6g}" for weight in weights)
        refits[f"initial rho = ({label})"] = (fit.model, {"rho": weights})
    return refits


def _assignments(primary: Fit, other: Fit) -> dict[str, float]:
    if not primary.model.has_labels:
        return {}
    was = primary.membership()["component"]
    now = other.membership()["component"]
    weights = other.summary().query("parameter == 'rho'")["mean"]
    numbers = range(1, len(weights) + 1)
    return {
        **{f"rho{k}": weight for k, weight in zip(numbers, weights, strict=True)},
        **{f"{a}->{b}": int(((was == a) & (now == b)).sum()) for a in numbers for b in numbers},
        "agreement": (was == now).mean(),
    }
