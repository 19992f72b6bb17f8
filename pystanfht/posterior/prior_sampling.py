"""DIC and LPML as the paper estimates them: each likelihood is a mean over prior frailties.

The formulas are those of `criteria.py`. With S frailties z_1 ... z_S from their prior, and with
w_ik as subject i's weight on component k, its likelihood is taken as

    L_i = sum_k w_ik (1 / S) sum_j L(the subject's events | component k, z_j)
"""

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.special import logsumexp

from ..definition.parameters import Locations, Parameters
from ..definition.specification import Specification
from ..errors import InputError, check_count, option
from ..integration.surface import H_STEP, S_STEP, Surface
from .prediction.predictor import Predictor

# As many posterior draws as the paper's simulations use.
POSTERIOR_DRAWS = 500
# The likelihood is read from a table this much finer than the surface.
FINER, KNOT_RATIO = 8, 1.01
VALUES_AT_ONCE = 100_000


def check_prior_draws(model: Specification, size: int | None) -> None:
    if size is not None:
        check_count("prior_draws", size, 1)
        if model.sparse or model.stan_file or model.hazards or model.has_clock:
            raise InputError(
                f"{option('prior_draws')} cannot go with a sparse mixture, which has no mean "
                "parameters, with an edited program, with death or drop-out, or with a volatility "
                "that changes with time."
            )


def prior_sampling_criteria(
    predictor: Predictor, mean: Parameters, size: int, rng: np.random.Generator
) -> dict[str, float]:
    """As in the authors' R package, one set of standard frailties serves every subject and draw."""
    standard = predictor.model.law.draw_standard((size,), rng)
    surface = Surface(predictor.events, predictor.model, KNOT_RATIO)
    s, h = _finer(surface.s), _finer(surface.h)
    terms = predictor.matrices(predictor.events.subjects)
    draws = predictor.draws
    at_once = max(1, VALUES_AT_ONCE // (size * predictor.model.component_count))
    runs = [draws[first : first + at_once] for first in range(0, len(draws), at_once)]
    # Column 0 is at the posterior mean, and the rest are at the draws.
    log_lik = np.empty((surface.subject_count, len(draws) + 1))
    for rows, batch in surface.batches():
        for i, on_surface in enumerate(batch, start=rows.start):
            table = surface.interpolate(on_surface[None], s[None], h[None])[0]
            peak = table.max()
            table = np.exp(table - peak)
            estimates = [
                _estimate(predictor, run, run.locate(terms.rows(i)), surface, table, standard)
                for run in (mean[None], *runs)
            ]
            log_lik[i] = peak + np.log(np.concatenate(estimates) + 1e-300)
    deviance_at_mean = -2 * log_lik[:, 0].sum()
    at_draws = log_lik[:, 1:]
    p_d = -2 * at_draws.sum(axis=0).mean() - deviance_at_mean
    return {
        "paper_dic": deviance_at_mean + 2 * p_d,
        "paper_p_d": p_d,
        "paper_deviance_at_mean": deviance_at_mean,
        "paper_lpml": (np.log(len(draws)) - logsumexp(-at_draws, axis=1)).sum(),
    }


def _finer(nodes: np.ndarray) -> np.ndarray:
    return np.linspace(nodes[0], nodes[-1], FINER * (len(nodes) - 1) + 1)


def _estimate(
    predictor: Predictor,
    draws: Parameters,
    where: Locations,
    surface: Surface,
    table: np.ndarray,
    standard: np.ndarray,
) -> np.ndarray:
    """One subject's L_i at each of these draws, from a table of its likelihood over s and h."""
    z1, z2 = predictor.model.law.offsets(draws, where.theta1[..., None], standard).from_x0()
    row = (z1 + (where.s - surface.s[0])[..., None]) * (FINER / S_STEP)
    column = (z2 + (where.h - surface.h[0])[..., None]) * (FINER / H_STEP)
    # The nearest entry will do where frailties average its error away.
    order = 0 if predictor.model.counts.theta2 else 1
    likelihood = map_coordinates(table, [row, column], order=order, mode="nearest")
    return (likelihood.mean(axis=2) * where.weight).sum(axis=1)
