"""Draw a patient's component and frailties, given their events and each draw of the parameters.

By Bayes' rule, component k with the levels s and h has a probability in proportion to

    w_k p(s | k) p(h | s, k) L(events | s, h) L(how follow-up ended | s, h)

It is worked out on a grid of cells. A cell is drawn, and then a value within it.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.interpolate import RectBivariateSpline
from scipy.special import softmax

from ...data.events import Events
from ...definition.frailties import Levels, Normal, choose
from ...definition.hazards import Likelihood
from ...definition.parameters import Locations
from ...integration.surface import Surface, evenly_spaced
from .frailty_grid import cell_edges, cell_masses, h_given_s
from .predictor import Predictor

# Each patient's grid spans the likelihood, and the posterior, down to exp(-DEPTH) of its peak.
S_VALUES, H_VALUES, DEPTH = 64, 56, 22
# A shared frailty has only s to integrate, along a line that can cut across the likelihood.
S_VALUES_ON_LINE = 128


class PatientDraws(NamedTuple):
    """Each is (draw,), but for `membership`, which is (draw, component)."""

    membership: np.ndarray
    levels: Levels
    volatility_frailty: np.ndarray
    barrier_frailty: np.ndarray
    component: np.ndarray


def draw_patients(
    predictor: Predictor, events: Events, rng: np.random.Generator
) -> Iterator[PatientDraws]:
    terms = predictor.matrices(events.course)
    surface = Surface(events, predictor.model)
    is_event_free = events.counts() == 0
    has_history = events.has_history()
    endings: Sequence[Likelihood | None] = [None] * len(has_history)
    if predictor.leaving.causes:  # each draw then needs a table of its own, which is slower
        endings = predictor.leaving.likelihoods(predictor.draws, terms, events)
    for rows, log_lik in _by_clock(predictor, events, surface):
        log_lik[~has_history[rows]] = 0
        where = predictor.draws.locate(terms.rows(rows))
        if predictor.model.frailty == "none":
            for i, (of_patient, ending) in enumerate(zip(log_lik, endings[rows], strict=True)):
                yield _without_frailty(_spline(surface, of_patient, ending), where.at(i), rng)
            continue
        s, h = _patient_grids(predictor, surface, log_lik.max(axis=1), where)
        by_clock = [surface.interpolate(on_clock, s, h) for on_clock in log_lik.swapaxes(0, 1)]
        on_grid = np.stack(by_clock, axis=1)
        # An outer cell stands for a whole tail, which is right only where the likelihood is flat.
        on_grid[~is_event_free[rows], :, 0] = -np.inf
        on_grid[has_history[rows], :, -1] = -np.inf
        on_grid[h[:, 0] > surface.h[0], ..., 0] = -np.inf
        on_grid[h[:, -1] < surface.h[-1], ..., -1] = -np.inf
        likelihood = np.exp(on_grid - on_grid.max(axis=(1, 2, 3), keepdims=True))
        for i, (of_patient, ending) in enumerate(zip(log_lik, endings[rows], strict=True)):
            table: np.ndarray | Likelihood
            if predictor.model.frailty == "shared":
                spline = _spline(surface, of_patient, ending)
                table = partial(_on_line, spline, is_event_free[rows][i])
            elif ending:
                table = _with_ending(likelihood[i], ending, s[i], h[i])
            else:
                table = likelihood[i]
            yield _draw(predictor, table, s[i], h[i], where.at(i), rng)


def _by_clock(
    predictor: Predictor, events: Events, surface: Surface
) -> Iterator[tuple[slice, np.ndarray]]:
    """Runs of subjects, each with its log-likelihood as (subject, clock, s, h).

    One patient's data says far less of the clock than the trial does, so its median serves.
    """
    surfaces, gains = [surface], np.zeros((surface.subject_count, 1))
    if predictor.model.has_clock:
        log_speeds, gains = predictor.term_speeds(events, predictor.model)
        surfaces = [surface.at_speeds(of_clock) for of_clock in log_speeds.T]
    for batches in zip(*(on_clock.batches() for on_clock in surfaces), strict=True):
        rows = batches[0][0]
        log_lik = np.stack([table for _, table in batches], axis=1)
        yield rows, log_lik + gains[rows, :, None, None]


def _spline(surface: Surface, log_lik: np.ndarray, ending: Likelihood | None) -> Likelihood:
    """It keeps its edges' values beyond them, where the likelihood is flat or negligible."""
    splines = [RectBivariateSpline(surface.s, surface.h, table, kx=5, ky=5) for table in log_lik]

    def value(s: np.ndarray, h: np.ndarray) -> np.ndarray:
        # Axis 1 is the component, and each may have a clock of its own.
        s_parts, h_parts = np.split(s, len(splines), axis=1), np.split(h, len(splines), axis=1)
        by_clock = zip(splines, s_parts, h_parts, strict=True)
        of_events = np.hstack([spline.ev(at_s, at_h) for spline, at_s, at_h in by_clock])
        return of_events + ending(s, h) if ending else of_events

    return value


def _with_ending(table: np.ndarray, ending: Likelihood, s: np.ndarray, h: np.ndarray) -> np.ndarray:
    """As (clock, draw, s, h), since the hazards of leaving differ among the draws."""
    log_lik = ending(s[None, :, None], h[None, None])
    factor = np.exp(np.maximum(log_lik - log_lik.max(axis=(1, 2), keepdims=True), -80))
    return table[:, None] * factor


def _patient_grids(
    predictor: Predictor, surface: Surface, log_lik: np.ndarray, where: Locations
) -> tuple[np.ndarray, np.ndarray]:
    """Values of s and h. A history at odds with the fit has its posterior beyond its likelihood."""
    shape = predictor.model.law.shape
    typical = predictor.draws.map(lambda values: np.median(values, axis=0))
    s_location, h_location = np.median(where.s, axis=1), np.median(where.h, axis=1)
    z1 = surface.s - s_location[..., None]
    z2 = surface.h - h_given_s(typical, surface.s, s_location, h_location)[..., None]
    of_s = shape.log_density(z1 / np.sqrt(np.median(where.theta1, axis=1))[..., None])
    of_h = shape.log_density(z2 / np.sqrt(np.maximum(typical.theta2, 0.05))[:, None, None])
    log_joint = log_lik + (of_s[..., None] + of_h).max(axis=1)
    pairs = zip(surface.extent(log_lik, DEPTH), surface.extent(log_joint, DEPTH), strict=True)
    s_ends, h_ends = (np.sort(np.hstack(pair))[:, [0, -1]] for pair in pairs)
    along_s = S_VALUES_ON_LINE if predictor.model.frailty == "shared" else S_VALUES
    return evenly_spaced(s_ends, along_s), evenly_spaced(h_ends, H_VALUES)


def _without_frailty(
    log_lik: Likelihood, where: Locations, rng: np.random.Generator
) -> PatientDraws:
    membership = softmax(np.log(where.weight + 1e-300) + log_lik(where.s, where.h), axis=1)
    component = _choose(membership, rng)
    s, h, *_ = where.at((np.arange(len(membership)), component))
    zeros = np.zeros(len(s))
    return PatientDraws(membership, Levels(s, h, zeros), zeros, zeros, component)


def _on_line(log_lik: Likelihood, has_tail: bool, s: np.ndarray, h: np.ndarray) -> np.ndarray:
    """The likelihood as (draw, start, component, s), where a shared frailty ties h to s."""
    on_line = log_lik(*np.broadcast_arrays(s, h[:, 0]))
    on_line[..., [-1] if has_tail else [0, -1]] = -np.inf
    return np.exp(on_line - on_line.max(axis=(1, 2), keepdims=True))[:, None]


def _draw(
    predictor: Predictor,
    likelihood: np.ndarray | Likelihood,
    s_nodes: np.ndarray,
    h_nodes: np.ndarray,
    where: Locations,
    rng: np.random.Generator,
) -> PatientDraws:
    """By the terms of `FrailtyGrid.mean`'s integral, with the likelihood as its table."""
    draws, shape = predictor.draws, predictor.model.law.shape
    shifts, start_weights = predictor.model.law.start.rule(draws)
    # Axes are draw, start, component, s and h; the last two are from the start x0.
    shift = shifts.T[..., None]
    s_location, h_location = where.s[:, None] - shift, where.h[:, None] - shift
    s_mass = cell_masses(shape, s_nodes, s_location, where.theta1[:, None])
    h_centre = h_given_s(draws[:, None], s_nodes, s_location, h_location)
    if callable(likelihood):
        given_s = likelihood(s_nodes, h_centre)
    else:
        barriers = slice(None if draws.gamma.any() else predictor.model.counts.alpha)
        theta2 = draws.theta2[:, None, barriers, None]
        h_mass = cell_masses(shape, h_nodes, h_centre[:, :, barriers], theta2)
        clocks = len(likelihood)
        masses = np.split(h_mass, clocks, axis=2) if h_mass.shape[2] > 1 else [h_mass] * clocks
        given_s = np.concatenate(list(map(_given_s, masses, likelihood)), axis=2)
    weight = where.weight[:, None] * start_weights.T[..., None]
    joint = weight[..., None] * s_mass * given_s + 1e-300
    chosen = _choose(joint.reshape(len(draws), -1), rng)
    start, component, s_cell = np.unravel_index(chosen, joint.shape[1:])
    draw = np.arange(len(draws))
    case = (draw, start, component)
    cell = (*case, s_cell)
    h = np.broadcast_to(h_centre, joint.shape)[cell]
    theta1, theta2 = where.theta1[draw, component], draws.theta2[draw, component]
    if not callable(likelihood):
        h_mass = np.broadcast_to(h_mass, (*joint.shape, len(h_nodes)))[cell]
        by_draw = likelihood.reshape(clocks, -1, *likelihood.shape[-2:])
        along_h = by_draw[component % clocks, draw % by_draw.shape[1], s_cell]
        h_cell = _choose(h_mass * along_h + 1e-300, rng)
    s = _within(shape, s_nodes, s_cell, s_mass[case], s_location[case], theta1, rng)
    if not callable(likelihood):
        h = _within(shape, h_nodes, h_cell, h_mass, h, theta2, rng)
    # h was drawn at the cell's own s, and follows s from there.
    h = h + draws.gamma * (s - s_nodes[s_cell])
    membership = joint.sum(axis=(1, 3)) / joint.sum(axis=(1, 2, 3))[:, None]
    moved = shift[draw, start, 0]
    levels = Levels(s + moved, h + moved, moved)
    return PatientDraws(membership, levels, s - s_location[case], h - h_location[case], component)


def _given_s(h_mass: np.ndarray, likelihood: np.ndarray) -> np.ndarray:
    """The likelihood, as (s, h) or (draw, s, h), with h integrated out."""
    if h_mass.shape[3] > 1:
        by_draw = np.broadcast_to(likelihood, (len(h_mass), *likelihood.shape[-2:]))
        return np.einsum("daksh,dsh->daks", h_mass, by_draw)
    if likelihood.ndim == 3:
        return h_mass[:, :, :, 0] @ likelihood.swapaxes(1, 2)[:, None]
    return np.tensordot(h_mass[:, :, :, 0], likelihood, (3, 1))


def _choose(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A column of each row, by weight. The uniforms are stratified, which steadies the means."""
    rows = len(weights)
    return choose(weights, (rng.permutation(rows) + rng.random(rows)) / rows)


def _within(
    shape: Normal,
    nodes: np.ndarray,
    cell: np.ndarray,
    mass: np.ndarray,
    location: np.ndarray,
    variance: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """A value in each chosen cell. The likelihood is flat in the outer two, so the prior rules."""
    step = nodes[1] - nodes[0]
    uniform = rng.random(len(cell))
    scale = 1 / cell_edges(shape, np.ones(len(cell)), step, variance)
    ends = shape.ends(np.maximum(uniform * mass[np.arange(len(cell)), cell], 1e-100))
    in_tail = location + scale * np.where(cell == 0, *ends)
    is_outer = (cell == 0) | (cell == len(nodes) - 1)
    return np.where(is_outer, in_tail, nodes[cell] + step * (uniform - 0.5))
