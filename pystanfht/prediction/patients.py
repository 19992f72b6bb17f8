"""What a patient's own history says of their component, their frailties and their next event."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .. import series
from ..events import Events
from ..integration.surface import Surface, evenly_spaced
from .frailty_grid import cell_masses, cell_sd
from .posterior import OVERALL, Posterior, summarise_draws

# Each patient's grid spans the likelihood, and the posterior, down to exp(-DEPTH) of its peak.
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
    is_event_free = events.counts() == 0
    for rows, log_lik in surface.batches():
        locations = posterior.locations(x[rows], w[rows])
        s, k = _patient_grids(posterior, surface, log_lik, *locations)
        log_lik = surface.interpolate(log_lik, s, k)
        # An outer cell stands for a whole tail, which is right only where the likelihood is flat.
        log_lik[~is_event_free[rows], 0] = log_lik[:, -1] = -np.inf
        log_lik[k[:, 0] > surface.k[0], :, 0] = log_lik[k[:, -1] < surface.k[-1], :, -1] = -np.inf
        likelihood = np.exp(log_lik - log_lik.max(axis=(1, 2), keepdims=True))
        for patient in zip(likelihood, s, k, *locations, strict=True):
            yield _draw_patient(posterior, rng, *patient)


def _patient_grids(
    posterior: Posterior,
    surface: Surface,
    log_lik: np.ndarray,
    s_location: np.ndarray,
    k_location: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Values of s and k. A history at odds with the fit has its posterior beyond its likelihood."""
    theta1, theta2 = np.median(posterior.draws.theta1, axis=0), np.median(posterior.draws.theta2)
    s_offset = surface.s[:, None] - np.median(s_location, axis=1)[:, None]
    k_offset = surface.k - np.median(k_location, axis=1)[:, None]
    s_log_density = (s_offset**2 / (-2 * theta1)).max(axis=2)
    k_log_density = k_offset**2 / (-2 * theta2)
    log_joint = log_lik + s_log_density[:, :, None] + k_log_density[:, None]
    pairs = zip(surface.extent(log_lik, DEPTH), surface.extent(log_joint, DEPTH), strict=True)
    s_ends, k_ends = (np.sort(np.hstack(pair))[:, [0, -1]] for pair in pairs)
    return evenly_spaced(s_ends, S_VALUES), evenly_spaced(k_ends, K_VALUES)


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
    s_mass = cell_masses(s_nodes, s_location, draws.theta1)
    k_mass = cell_masses(k_nodes, k_location, draws.theta2)
    joint = draws.rho[..., None] * s_mass * (k_mass @ likelihood.T)[:, None] + 1e-300
    component, s_cell = np.divmod(_choose(joint.reshape(len(draws), -1), rng), S_VALUES)
    k_cell = _choose(k_mass * likelihood[s_cell] + 1e-300, rng)
    s_mean, theta1 = s_location[each, component], draws.theta1[each, component]
    s = _within(s_nodes, s_cell, s_mass[each, component], s_mean, theta1, rng)
    k = _within(k_nodes, k_cell, k_mass, k_location, draws.theta2, rng)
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
    mass: np.ndarray,
    location: np.ndarray,
    variance: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """A value in each chosen cell. The likelihood is flat in the outer two, so the prior rules."""
    step, each, uniform = nodes[1] - nodes[0], np.arange(len(cell)), rng.random(len(cell))
    reach = cell_sd(step, variance) * ndtri(np.maximum(uniform * mass[each, cell], 1e-300))
    in_tail = location + np.where(cell == 0, reach, -reach)
    is_outer = (cell == 0) | (cell == len(nodes) - 1)
    return np.where(is_outer, in_tail, nodes[cell] + step * (uniform - 0.5))
