"""A first estimate of how the clock changes speed, from when each subject's own events fell."""

import numpy as np
from scipy.optimize import minimize

from ..definition.parameters import Parameters
from ..definition.problem import Problem

NEIGHBOURS, JITTER = 20, 0.03


def rough_clocks(problem: Problem, point: Parameters, rng: np.random.Generator) -> Parameters:
    """The point with that estimate, and then with others near it, which show what moves together.

    It takes each subject's events as Poisson, given their number. Priors are N(0, 1).
    """
    terms, events = problem.matrices, problem.events
    moving = {}
    if terms.schedule:
        moving["beta"] = terms.schedule.steps.any(axis=(0, 1))
    if "trend" in terms:
        moving["trend"] = np.ones(terms["trend"].shape[1], bool)
    sizes = [own.sum() for own in moving.values()]
    if not sum(sizes):  # a covariate may change only after these events end
        return point[None]
    spells, seen, counts = events.spells(), events.event_times(), events.counts()
    owner, start, days = (spells[name].to_numpy() for name in ("subject", "start", "length"))
    subject, time = seen["subject"].to_numpy(), seen["time"].to_numpy()

    def at(free: np.ndarray) -> Parameters:
        values = {name: point.values[name].copy() for name in moving}
        for name, own in zip(moving, np.split(free, np.cumsum(sizes)[:-1]), strict=True):
            values[name][moving[name]] = own[:, None]
        return point.replace(**values)

    def loss(free: np.ndarray) -> float:
        clock = problem.model.clock(at(free), terms).at(np.s_[:, 0])
        elapsed = clock.at(owner).elapsed(start, days + (events.unit / 2 or 1e-6))
        log_lik = clock.at(subject).log_speed(time).sum()
        return (counts @ np.log(np.bincount(owner, elapsed)) - log_lik + free @ free / 2) / len(
            time
        )

    bounds = [(-3, 3)] * sum(sizes)
    best = minimize(loss, np.zeros(len(bounds)), bounds=bounds, options={"ftol": 1e-6}).x
    near = [at(own).values for own in (best, *rng.normal(best, JITTER, (NEIGHBOURS, len(best))))]
    return point.replace(**{name: np.stack([own[name] for own in near]) for name in point.values})
