"""What a patient's own history says of their component, their frailties and their next event."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .. import series
from ..events import Events
from ..integration.surface import Surface, evenly_spaced
from .frailty_grid import cell_bounds, cell_sd
from .posterior import OVERALL, Posterior, summarise_draws

# Each patient's grid spans the log-likelihood down to this far below its peak.
S_VALUES, K_VALUES, DEPTH = 64, 56, 22


class PatientDraws(NamedTuple):
    """Each is (draw,), but for `membership`, which is (draw, component)."""

    membership: np.ndarray
    s: np.ndarray
    k: np.ndarray
    volatility_frailty: np.ndarray
    barrier_frailty: np.ndarray


def predict_patients(
    posterior: Posterior, events: Events, days: np.ndarray, prob: float, rng: np.random.Generator
) -> pd.DataFrame:
    model = posterior.model
    # As in the likelihood, a censored gap has lasted half a unit more than was recorded.
    waited = events.gaps["length"][~events.gaps["event"]].to_numpy() + events.unit / 2
    count = posterior.draws.rho.shape[1]
    labels = [("membership", str(c + 1), np.nan) for c in range(count)]
    labels += [
        (name, OVERALL, np.nan)
        for name in ("volatility_frailty", "barrier_frailty", "sigma", "kappa")
    ]
    labels += [("risk", OVERALL, day) for day in days]
    summaries = []
    for own, so_far in zip(draw_patients(posterior, events, rng), waited, strict=True):
        # No path tells a barrier above exp(60) from a higher one, or moves below exp(-60).
        sigma, kappa = np.exp(np.clip(own.s, -60, 60)), model.x0 + np.exp(np.minimum(own.k, 60))
        width = kappa - model.nu
        times = np.maximum(so_far + np.append(0, days), 1e-100)[:, None]
        log_survival = series.log_sf(times * (sigma / width) ** 2, (model.x0 - model.nu) / width)
        risk = abs(np.expm1(log_survival[1:] - log_survival[0]))
        values = [own.membership.T, own.volatility_frailty, own.barrier_frailty, sigma, kappa, risk]
        summaries.append(summarise_draws(np.vstack(values), prob))
    table = pd.DataFrame(labels * len(waited), columns=["quantity", "component", "days"])
    table.insert(0, "id", events.subjects.index.repeat(len(labels)))
    return table.join(pd.concat(summaries, ignore_index=True))


def draw_patients(
    posterior: Posterior, events: Events, rng: np.random.Generator
) -> Iterator[PatientDraws]:
    """For each patient and each draw of the parameters, one draw of s and k given their events."""
    x, w = posterior.matrices(events.subjects, events.changing)
    surface = Surface(events, posterior.model)
    for rows, log_lik in surface.batches():
        s_ends, k_ends = surface.extent(log_lik, DEPTH)
        s, k = evenly_spaced(s_ends, S_VALUES), evenly_spaced(k_ends, K_VALUES)
        log_lik = surface.interpolate(log_lik, s, k)
        likelihood = np.exp(log_lik - log_lik.max(axis=(1, 2), keepdims=True))
        for patient in zip(likelihood, s, k, *posterior.locations(x[rows], w[rows]), strict=True):
            yield _draw_patient(posterior, rng, *patient)


def _draw_patient(
    posterior: Posterior,
    rng: np.random.Generator,
    likelihood: np.ndarray,
    s_nodes: np.ndarray,
    k_nodes: np.ndarray,
    s_location: np.ndarray,
    k_location: np.ndarray,
) -> PatientDraws:
    draws = posterior.draws
    each = np.arange(len(draws))
    s_bounds = cell_bounds(s_nodes, s_location, draws.theta1)
    k_bounds = cell_bounds(k_nodes, k_location, draws.theta2)
    k_mass = np.diff(k_bounds)
    joint = draws.rho[..., None] * np.diff(s_bounds) * (k_mass @ likelihood.T)[:, None] + 1e-300
    component, s_cell = np.divmod(_choose(joint.reshape(len(draws), -1), rng), S_VALUES)
    k_cell = _choose(k_mass * likelihood[s_cell] + 1e-300, rng)
    s_mean, theta1 = s_location[each, component], draws.theta1[each, component]
    s = _within(s_nodes, s_cell, s_bounds[each, component], s_mean, theta1, rng)
    k = _within(k_nodes, k_cell, k_bounds, k_location, draws.theta2, rng)
    membership = joint.sum(axis=2) / joint.sum(axis=(1, 2))[:, None]
    return PatientDraws(membership, s, k, s - s_mean, k - k_location)


def _choose(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A column of each row, by weight. The uniforms are stratified, which steadies the means."""
    cumulative = weights.cumsum(axis=1)
    uniform = (rng.permutation(len(weights)) + rng.random(len(weights))) / len(weights)
    return (cumulative[:, :-1] < uniform[:, None] * cumulative[:, -1:]).sum(axis=1)


def _within(
    nodes: np.ndarray,
    cell: np.ndarray,
    bounds: np.ndarray,
    location: np.ndarray,
    variance: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """A value in each chosen cell. The likelihood is flat in the outer two, so the prior rules."""
    step, each, uniform = nodes[1] - nodes[0], np.arange(len(cell)), rng.random(len(cell))
    quantile = bounds[each, cell] * (1 - uniform) + bounds[each, cell + 1] * uniform
    in_tail = location + cell_sd(step, variance) * ndtri(np.clip(quantile, 1e-300, 1 - 1e-16))
    is_outer = (cell == 0) | (cell == len(nodes) - 1)
    return np.where(is_outer, in_tail, nodes[cell] + step * (uniform - 0.5))
