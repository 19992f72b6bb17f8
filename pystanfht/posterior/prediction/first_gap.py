"""Whether the other kind of first gap would fit clearly better, without a second fit."""

from dataclasses import replace

import numpy as np
from scipy.linalg import orth
from scipy.optimize import minimize
from scipy.special import softmax

from ...data.events import Events
from ...definition.observation import FIRST_GAPS
from ...definition.specification import Specification
from ...errors import option
from ...integration.surface import S_STEP, STATIONARY_REACH, Surface
from .predictor import Predictor

# Under the true model, so large a gain in log-likelihood arises less than one time in a hundred.
CLEAR_GAIN = 3.0
MOST_SUBJECTS, COARSE_KNOTS = 500, 1.25
WHEN = {
    "renewal": "if time at risk starts at an event or a discharge, or if events grow rarer",
    "stationary": "if time at risk starts at a moment that has nothing to do with the events",
}


def first_gap_doubts(predictor: Predictor) -> list[str]:
    model, events = predictor.model, predictor.events
    (other,) = set(FIRST_GAPS) - {model.first_gap}
    ids = events.subjects.index
    some = events.select(ids[np.unique(np.linspace(0, len(ids) - 1, MOST_SUBJECTS).astype(int))])
    ours, theirs = (
        _highest_log_lik(predictor, own, some) for own in (model, replace(model, first_gap=other))
    )
    if not theirs - ours >= CLEAR_GAIN:
        return []
    among = f" on {len(some.subjects)} of the subjects" * (len(some.subjects) < len(ids))
    return [
        f"A {other} first gap fits clearly better than this {model.first_gap} one: it gains about "
        f"{theirs - ours:.0f} in log-likelihood{among}. That is to be expected {WHEN[other]}. "
        f"Refit with {option('first_gap', other)}, and compare the two fits."
    ]


def _highest_log_lik(predictor: Predictor, model: Specification, events: Events) -> float:
    """Over the coefficients and variances, from the posterior's medians. The weights stay there.

    The frailties are taken as normal and independent, which serves both first gaps alike.
    """
    surface = Surface(events, model, COARSE_KNOTS)
    if model.has_clock:  # what the events gain from their speeds is the same for both first gaps
        surface = surface.at_speeds(predictor.term_speeds(events, model)[0].mean(axis=1))
    log_lik = np.concatenate([batch for _, batch in surface.batches()])
    peak = log_lik.max(axis=(1, 2))
    likelihood = np.exp(log_lik - peak[:, None, None])
    # A renewal's surface stops sooner, where its likelihood is flat, but frailties go on.
    extra = 0 if model.observation.is_stationary else round(STATIONARY_REACH / S_STEP)
    likelihood = np.pad(likelihood, [(0, 0), (extra, 0), (0, 0)], mode="edge")
    s_nodes = surface.s[0] + S_STEP * np.arange(-extra, len(surface.s))
    point = predictor.draws.map(lambda values: np.median(values, axis=0))
    terms = predictor.matrices(events.course)
    where, barriers = point.locate(terms), slice(model.counts.alpha)
    theta2 = point.theta2 + point.gamma**2 * point.theta1
    s = _Axis(s_nodes, terms.volatility, where.s, point.theta1)
    k = _Axis(surface.k, terms.barrier, where.k[:, barriers], theta2[barriers])

    def loss(moves: np.ndarray) -> tuple[float, np.ndarray]:
        s_mass, k_mass = s.masses(moves[: s.size]), k.masses(moves[s.size :])
        weighted = where.weight[..., None] * s_mass
        by_s = weighted * (k_mass @ likelihood.swapaxes(1, 2))
        by_k = k_mass * (weighted @ likelihood)
        each = by_s.sum(axis=(1, 2))[:, None, None] + 1e-300
        by_k = by_k.sum(axis=1, keepdims=True) if k_mass.shape[1] == 1 else by_k
        gradient = np.append(s.gradient(by_s / each, s_mass), k.gradient(by_k / each, k_mass))
        return -np.log(each).sum() - peak.sum(), -gradient

    size = s.size + k.size
    options = {"ftol": 1e-6, "maxiter": 40}
    return -minimize(loss, np.zeros(size), jac=True, bounds=[(-4, 4)] * size, options=options).fun


class _Axis:
    """Normal frailties on the surface's values of s or of k, as (subject, component, value)."""

    def __init__(
        self, nodes: np.ndarray, terms: np.ndarray, centre: np.ndarray, variance: np.ndarray
    ) -> None:
        self.nodes, self.centre, self.variance = nodes, centre, variance
        self.basis = orth(terms) * np.sqrt(len(terms))
        # For each component, a move of each coefficient and of the log variance.
        self.size = (self.basis.shape[1] + 1) * centre.shape[1]

    def masses(self, moves: np.ndarray) -> np.ndarray:
        moves = moves.reshape(-1, self.centre.shape[1])
        self.free = self.variance * np.exp(moves[-1])
        self.total = self.free + (self.nodes[1] - self.nodes[0]) ** 2 / 4  # the step sets a floor
        self.offset = self.nodes - (self.centre + self.basis @ moves[:-1])[..., None]
        return softmax(-(self.offset**2) / (2 * self.total[:, None]), axis=2)

    def gradient(self, posterior: np.ndarray, prior: np.ndarray) -> np.ndarray:
        """At the moves that `masses` last had."""
        pull = (posterior - posterior.sum(axis=2, keepdims=True) * prior) * self.offset
        of_variance = (pull * self.offset).sum(axis=(0, 2)) * self.free / (2 * self.total**2)
        return np.append(self.basis.T @ pull.sum(axis=2) / self.total, of_variance)
