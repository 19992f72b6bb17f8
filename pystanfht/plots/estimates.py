"""Figures of the parameters."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import stats

from ..data.reading.options import as_list
from ..definition.parts.mixture import STRUCTURES
from ..errors import InputError, check_choice, listed
from ..fitting.fit import Fit
from ..labels import component_label, term_label
from .style import (
    COLOURS,
    GREY,
    INK,
    MARKERS,
    Target,
    colour,
    label_height,
    legend,
    line,
    new_panel,
    new_panels,
    plain,
)

# Each formula's coefficients, and what they act on.
PARTS = {
    "volatility": ("beta", "log volatility (higher: more events)"),
    "barrier": ("alpha", "log barrier height (higher: fewer events)"),
    "weights": ("delta", "log odds against component 1"),
}


def coefficients(
    fit: Fit, single: Fit | None = None, terms: Iterable[str] | None = None, *, ax: Target = None
) -> np.ndarray:
    """Posterior densities of the volatility's coefficients by component, and in `single`."""
    beta = fit.posterior.groups["posterior"]["beta"]
    known = beta["volatility_term"].values.tolist()
    chosen = as_list(terms) or known[1:] or known
    if unknown := [term for term in chosen if term not in known]:
        raise InputError(
            f"The volatility has no term {listed(unknown)}. It has {listed(known, 40)}."
        )
    curves = [("Mean over subjects", beta, line(0))]  # all that a sparse mixture has
    if "component" in beta.dims:
        numbers = beta["component"].values
        curves = [(component_label(k), beta.sel(component=k), line(k - 1)) for k in numbers]
    if (
        len(curves) > 1
        and not STRUCTURES[fit.model.structure].slopes_differ
        and known[0] not in chosen
    ):
        curves = [("Mixture, all components", *curves[0][1:])]
    if single is not None:
        if single.model.component_count > 1:
            raise InputError("single must be a fit with one component.")
        single_beta = single.posterior.groups["posterior"]["beta"]
        curves.append(("Single model", single_beta, {"color": INK, "linestyle": ":"}))
    axes = new_panels(ax, len(chosen), height=1.7 if len(chosen) > 3 else 2.6)
    for panel, term in zip(axes, chosen, strict=True):
        for label, draws, style in curves:
            if term in draws["volatility_term"].values:
                values = draws.sel(volatility_term=term).values.ravel()
                panel.plot(*_density(values), label=label, **style)
        if term != known[0]:
            panel.axvline(0, color=GREY, linewidth=0.6)
        panel.set(xlabel=plain(term_label(term)), yticks=[], ylim=(0, None))
        panel.locator_params("x", nbins=4)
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
    """Slopes of the volatility, the barrier or the weights, with 95% HPD intervals, across fits.

    With `per_sd`, a measurement's slope is for one SD of it, so that all share a scale.
    """
    check_choice("part", part, PARTS)
    named = {"": fits} if isinstance(fits, Fit) else fits
    if not isinstance(named, Mapping) or not named:
        raise InputError(
            "forest takes a fit, or fits by name, as in {'full': fit, 'single': other}."
        )
    rows = pd.concat([_slopes(name, fit, part, per_sd) for name, fit in named.items()])
    if rows.empty:
        raise InputError(f"The {part} has no slopes to show.")
    terms = pd.Index(rows["term"].unique())
    count = rows["series"].nunique()
    labels = [plain(term_label(term)) for term in terms]
    panel = new_panel(ax, height=0.9 + 0.12 * count + label_height(labels, 0.15 + 0.08 * count))
    # With more series than colours, a fit keeps one colour and a component one marker.
    is_crowded = count > len(COLOURS)
    if is_crowded:
        rows = rows.sort_values("component", kind="stable")
    for index, (label, slopes) in enumerate(rows.groupby("series", sort=False)):
        shade, shape = colour(index), index
        if is_crowded:
            shade = colour(list(named).index(slopes["fit"].iloc[0]))
            shape = slopes["component"].fillna(1).iloc[0] - 1
        y = terms.get_indexer(slopes["term"]) + (index - (count - 1) / 2) * 0.7 / count
        panel.hlines(y, slopes["hdi_low"], slopes["hdi_high"], color=shade)
        marker = MARKERS[shape % len(MARKERS)]
        panel.plot(slopes["mean"], y, marker, color=shade, markersize=4, label=plain(label))
    panel.axvline(0, color=GREY, linewidth=0.6)
    panel.set_yticks(range(len(terms)), labels)
    panel.set_xlabel(
        f"Effect on {PARTS[part][1]}" + ("\nMeasurements are per SD" if per_sd else "")
    )
    panel.set_ylim(len(terms) - 0.5, -0.5)
    if count > 1:
        legend(panel, ax)
    return panel


def frailty_densities(fit: Fit, *, ax: Target = None) -> Axes:
    """The density of log sigma at average covariates: each weighted component, and their sum."""
    if fit.model.frailty == "none":
        raise InputError("This model has no frailties to show.")
    predictor = fit.posterior.predictor(200)
    draws = predictor.draws
    terms = predictor.matrices(fit.events.course)
    average = draws.locate(terms.map(lambda matrix: matrix.mean(axis=0)))
    centre, scale = average.s, np.sqrt(average.theta1)
    weight = draws.mean_weights(terms.weights)
    if not fit.model.sparse:  # whose draws have no labels to take medians by
        centre = np.median(centre, axis=0, keepdims=True)
        scale = np.median(scale, axis=0, keepdims=True)
        weight = weight.mean(axis=0, keepdims=True)
    matters = (weight > 0.01) | (not fit.model.sparse)
    low = np.where(matters, centre - 4 * scale, np.nan)
    high = np.where(matters, centre + 4 * scale, np.nan)
    s = np.linspace(np.median(np.nanmin(low, axis=1)), np.median(np.nanmax(high, axis=1)), 400)
    log_density = fit.model.law.shape.log_density((s[:, None, None] - centre) / scale)
    densities = (weight * np.exp(log_density) / scale).mean(axis=1)
    panel = new_panel(ax)
    panel.plot(s, densities.sum(axis=1), color=INK, linewidth=1, label="Mixture")
    if fit.model.has_labels:
        for k, density in enumerate(densities.T):
            panel.fill_between(s, density, alpha=0.4, label=component_label(k + 1), **line(k))
        legend(panel, ax)
    panel.set(xlabel="Log volatility at average covariates", ylabel="Density", ylim=(0, None))
    return panel


def _density(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    at = np.linspace(np.quantile(draws, 0.0005), np.quantile(draws, 0.9995), 100)
    # A chain that never moved has no spread to smooth.
    return at, stats.gaussian_kde(draws)(at) if np.ptp(draws) else np.ones(len(at))


def _slopes(name: str, fit: Fit, part: str, per_sd: bool) -> pd.DataFrame:
    matrix = fit.posterior.designs[PARTS[part][0]].matrix
    rows = fit.summary().query(f"parameter == '{PARTS[part][0]}'")
    rows = rows[rows["term"] != matrix.columns[0]]
    scale = matrix.std().where(per_sd & (matrix.nunique() > 2), 1.0)[rows["term"]].to_numpy()
    components = ["" if pd.isna(k) else component_label(k) for k in rows["component"]]
    return rows.assign(
        series=[": ".join(filter(None, [str(name), component])) for component in components],
        fit=name,
        **{column: rows[column] * scale for column in ("mean", "hdi_low", "hdi_high")},
    )
