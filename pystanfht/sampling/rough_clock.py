"""A first estimate of how the clock changes speed, from when each subject's own events fell."""

import numpy as np
from scipy.optimize import minimize

from ..definition.parameters import Parameters
from ..definition.problem import Problem

NEIGHBOURS, JITTER = 20, 0.03


def rough_clocks(problem: Problem, point: Parameters, rng: np.random.Generator) -> Parameters:
    """The point with that estimate, and then with others near it, which show what moves together.

    It takes each subject's events as Poisson, given their number. Priors are N(0, 1). The
    log-likelihood is the sum of the log speed at each event, less each subject's count times the
    log of its time at risk on the clock.
    """
    terms, events = problem.matrices, problem.events
    moving = {}
    if terms.schedule:
        moving["beta"] = terms.schedule.steps.any(axis=(0, 1))
    if "trend" in terms:
        moving["trend"] = np.ones(terms["trend"].shape[1], bool)
    sizes = [is_moving.sum() for is_moving in moving.values()]
    if not sum(sizes):  # a covariate may change only after these events end
        return point[None]
    counts = events.counts()
    spells = events.spells()
    spell_subject = spells["subject"].to_numpy()
    spell_start = spells["start"].to_numpy()
    spell_days = spells["length"].to_numpy() + (events.unit / 2 or 1e-6)
    event_times = events.event_times()
    event_subject = event_times["subject"].to_numpy()
    event_day = event_times["time"].to_numpy()

    def point_at(free: np.ndarray) -> Parameters:
        values = {name: point.values[name].copy() for name in moving}
        for name, coefficients in zip(moving, np.split(free, np.cumsum(sizes)[:-1]), strict=True):
            values[name][moving[name]] = coefficients[:, None]
        return point.replace(**values)

    def loss(free: np.ndarray) -> float:
        clock = problem.model.clock(point_at(free), terms).at(np.s_[:, 0])
        elapsed = clock.at(spell_subject).elapsed(spell_start, spell_days)
        log_speeds = clock.at(event_subject).log_speed(event_day).sum()
        log_exposures = counts @ np.log(np.bincount(spell_subject, elapsed))
        return (log_exposures - log_speeds + free @ free / 2) / len(event_day)

    bounds = [(-3, 3)] * sum(sizes)
    best = minimize(loss, np.zeros(len(bounds)), bounds=bounds, options={"ftol": 1e-6}).x
    neighbours = rng.normal(best, JITTER, (NEIGHBOURS, len(best)))
    draws = [point_at(free).values for free in (best, *neighbours)]
    return point.replace(
        **{name: np.stack([draw[name] for draw in draws]) for name in point.values}
    )
