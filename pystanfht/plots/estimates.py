"""Figures of the parameters."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import stats

from ..errors import InputError, check_choice, listed
from ..fit import Fit
from ..labels import component_label, term_label
from ..reading.options import as_list
from ..specification import STRUCTURES
from .style import GREY, INK, MARKERS, Target, colour, legend, line, panel, panels, plain


def coefficients(
    fit: Fit, single: Fit | None = None, terms: Iterable[str] | None = None, *, ax: Target = None
) -> np.ndarray:
    """Posterior densities of the volatility's coefficients by component, and in `single`."""
    beta = fit._groups["posterior"]["beta"]
    known = beta["volatility_term"].values.tolist()
    chosen = as_list(terms) or known[1:] or known
    if unknown := [term for term in chosen if term not in known]:
        raise InputError(
            f"The volatility has no term {listed(unknown)}. It has {listed(known, 40)}."
        )
    curves = [
        (component_label(c), beta.sel(component=c), line(c - 1)) for c in beta["component"].values
    ]
    if (
        len(curves) > 1
        and not STRUCTURES[fit.model.structure].own_slopes
        and known[0] not in chosen
    ):
        curves = [("Mixture, all components", *curves[0][1:])]
    if single is not None:
        if single.model.component_count > 1:
            raise InputError("single must be a fit with one component.")
        curves.append(
            ("Single model", single._groups["posterior"]["beta"], {"color": INK, "linestyle": ":"})
        )
    axes = panels(ax, len(chosen), height=1.7 if len(chosen) > 3 else 2.6)
    for one, term in zip(axes, chosen, strict=True):
        for label, draws, style in curves:
            if term in draws["volatility_term"].values:
                one.plot(
                    *_density(draws.sel(volatility_term=term).values.ravel()), label=label, **style
                )
        if term != known[0]:
            one.axvline(0, color=GREY, linewidth=0.6)
        one.set(xlabel=plain(term_label(term)), yticks=[], ylim=(0, None))
        one.locator_params("x", nbins=4)
    axes[0].set_ylabel("Posterior density")
    if len(curves) > 1:
        legend(axes[0], ax)
    return axes


def forest(
    fits: Fit | Mapping[str, Fit],
    part: str = "volatility",
    *,
    per_sd: bool = True,
    ax: Target = None,
) -> Axes:
    """Slopes of the volatility or the barrier, with 95% HPD intervals, across fits.

    With `per_sd`, a measurement's slope is for one SD of it, so that all share a scale.
    """
    check_choice("part", part, ("volatility", "barrier"))
    named = {"": fits} if isinstance(fits, Fit) else fits
    if not isinstance(named, Mapping) or not named:
        raise InputError(
            "forest takes a fit, or fits by name, as in {'full': fit, 'single': other}."
        )
    rows = pd.concat([_slopes(name, fit, part, per_sd) for name, fit in named.items()])
    if rows.empty:
        raise InputError(f"The {part} has no slopes to show.")
    terms, count = pd.Index(rows["term"].unique()), rows["series"].nunique()
    one = panel(ax, height=1 + len(terms) * (0.15 + 0.08 * count))
    for index, (label, own) in enumerate(rows.groupby("series", sort=False)):
        y = terms.get_indexer(own["term"]) + (index - (count - 1) / 2) * 0.7 / count
        one.hlines(y, own["hdi_low"], own["hdi_high"], color=colour(index))
        marker = MARKERS[index % len(MARKERS)]
        one.plot(own["mean"], y, marker, color=colour(index), markersize=4, label=plain(label))
    one.axvline(0, color=GREY, linewidth=0.6)
    one.set_yticks(range(len(terms)), [plain(term_label(term)) for term in terms])
    scale = (
        "log volatility (higher: more events)"
        if part == "volatility"
        else "log barrier height (higher: fewer events)"
    )
    one.set_xlabel(f"Effect on {scale}" + ("\nMeasurements are per SD" if per_sd else ""))
    one.set_ylim(len(terms) - 0.5, -0.5)
    if count > 1:
        legend(one, ax)
    return one


def frailty_densities(fit: Fit, *, ax: Target = None) -> Axes:
    """The density of log sigma at average covariates: each weighted component, and their sum."""
    posterior = fit._posterior()
    draws, x = posterior.draws, posterior.matrices(fit.events.subjects)[0].mean(axis=0)
    centre, sd = np.median(x @ draws.beta, axis=0), np.sqrt(np.median(draws.theta1, axis=0))
    s = np.linspace((centre - 4 * sd).min(), (centre + 4 * sd).max(), 400)
    densities = draws.rho.mean(axis=0) * stats.norm.pdf(s[:, None], centre, sd)
    one = panel(ax)
    one.plot(s, densities.sum(axis=1), color=INK, linewidth=1, label="Mixture")
    if len(centre) > 1:
        for c, density in enumerate(densities.T):
            one.fill_between(s, density, alpha=0.4, label=component_label(c + 1), **line(c))
        legend(one, ax)
    one.set(xlabel="Log volatility at average covariates", ylabel="Density", ylim=(0, None))
    return one


def _density(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    at = np.linspace(np.quantile(draws, 0.0005), np.quantile(draws, 0.9995), 100)
    # A chain that never moved has no spread to smooth.
    return at, stats.gaussian_kde(draws)(at) if np.ptp(draws) else np.ones(len(at))


def _slopes(name: str, fit: Fit, part: str, per_sd: bool) -> pd.DataFrame:
    is_volatility = part == "volatility"
    matrix = fit._codings[0 if is_volatility else 1].matrix
    rows = fit.summary().query(f"parameter == '{'beta' if is_volatility else 'alpha'}'")
    rows = rows[rows["term"] != matrix.columns[0]]
    scale = matrix.std().where(per_sd & (matrix.nunique() > 2), 1.0)[rows["term"]].to_numpy()
    components = ["" if pd.isna(c) else component_label(c) for c in rows["component"]]
    return rows.assign(
        series=[": ".join(filter(None, [str(name), component])) for component in components],
        **{column: rows[column] * scale for column in ("mean", "hdi_low", "hdi_high")},
    )
