"""Figures of what the fit says about each patient."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..errors import InputError
from ..fitting.fit import Fit
from ..labels import component_label
from ..posterior.prediction.patient_draws import draw_patients
from .style import Target, colour, legend, new_panel, new_panels

# The noise in a patient's mean is then below a bar's width.
DRAWS, DRAWS_IF_LARGE, LARGE = 100, 40, 1000
HATCHES = ("", "//", "..", "xx", "--")


def frailties(fit: Fit, *, ax: Target = None) -> np.ndarray:
    """Histograms of the patients' posterior mean frailties, in the barrier and the volatility."""
    if fit.model.frailty == "none":
        raise InputError("This model has no frailties to show.")
    draws = DRAWS if len(fit.events.subjects) < LARGE else DRAWS_IF_LARGE
    patients = draw_patients(fit.posterior.predictor(draws), fit.events, np.random.default_rng(1))
    means = np.array(
        [
            (patient.barrier_frailty.mean(), patient.volatility_frailty.mean())
            for patient in patients
        ]
    )
    axes = new_panels(ax, 2)
    for panel, values, name in zip(axes, means.T, ("Barrier", "Volatility"), strict=True):
        bins = int(np.clip(np.sqrt(len(values)), 8, 40))
        panel.hist(values, bins, color=colour(0), edgecolor="white", linewidth=0.5)
        panel.set(xlabel=f"{name} frailty, posterior mean", ylabel="Subjects")
    return axes


def membership(fit: Fit, *, ax: Target = None) -> Axes:
    """Each patient's probabilities of the components, stacked, from the first to the last."""
    fit.posterior.check_labelled(least=2)
    probability = fit.membership().filter(regex=r"^p\d+$").to_numpy()
    probability = probability[np.argsort(probability @ np.arange(probability.shape[1]))]
    panel = new_panel(ax)
    edges = np.arange(len(probability) + 1)
    below = np.zeros(len(probability))
    for k, shares in enumerate(probability.T):
        look: dict[str, Any] = {
            "facecolor": colour(k),
            "edgecolor": "white",
            "hatch": HATCHES[k % len(HATCHES)],
        }
        panel.stairs(
            below + shares, edges, baseline=below, fill=True, label=component_label(k + 1), **look
        )
        below = below + shares
    panel.set(xlabel="Subjects, in order of membership", ylabel="Posterior probability")
    panel.set(xlim=(0, len(probability)), ylim=(0, 1))
    legend(panel, ax)
    return panel
