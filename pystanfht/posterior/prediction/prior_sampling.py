"""DIC and LPML as the paper estimates them: each likelihood is a mean over prior frailties."""

import numpy as np
from scipy.special import logsumexp

from ...errors import InputError, check_count, option
from ...integration.surface import K_STEP, S_STEP, Surface
from ...model.frailties import Law, start_shifts
from ...model.parameters import Locations, Parameters
from ...model.specification import Specification
from .predictor import Posterior

# As many posterior draws as the paper's simulations use.
POSTERIOR_DRAWS = 500
# The likelihood is read from the nearest entry of a table this much finer than the surface.
FINER, KNOT_RATIO = 8, 1.01
VALUES_AT_ONCE = 100_000


def check_prior_draws(model: Specification, size: int | None, is_edited: bool = False) -> None:
    if size is not None:
        check_count("prior_draws", size, 1)
        if model.sparse or is_edited:
            raise InputError(
                f"{option('prior_draws')} cannot go with a sparse mixture, which has no mean "
                "parameters, or with an edited program."
            )


def prior_sampling_criteria(
    posterior: Posterior, mean: Parameters, size: int, rng: np.random.Generator
) -> dict[str, float]:
    """As in the authors' R package, one set of standard frailties serves every subject and draw."""
    standard = np.vstack(
        [Law(posterior.model.frailty_df).draw((2, size), rng), rng.normal(size=size)]
    )
    surface = Surface(posterior.events, posterior.model, KNOT_RATIO)
    s, k = (np.linspace(v[0], v[-1], FINER * (len(v) - 1) + 1) for v in (surface.s, surface.k))
    terms, draws = posterior.matrices(posterior.events.subjects), posterior.draws
    at_once = max(1, VALUES_AT_ONCE // (size * posterior.model.component_count))
    parts = [draws[first : first + at_once] for first in range(0, len(draws), at_once)]
    log_lik = np.empty((surface.subject_count, len(draws) + 1))
    for rows, batch in surface.batches():
        for i, own in enumerate(batch, start=rows.start):
            table = surface.interpolate(own[None], s[None], k[None])[0]
            peak = table.max()
            table = np.exp(table - peak)
            estimates = [
                _estimate(posterior, part, part.locate(terms.rows(i)), surface, table, standard)
                for part in (mean[None], *parts)
            ]
            log_lik[i] = peak + np.log(np.concatenate(estimates) + 1e-300)
    at_mean, at_draws = -2 * log_lik[:, 0].sum(), log_lik[:, 1:]
    p_d = -2 * at_draws.sum(axis=0).mean() - at_mean
    return {
        "paper_dic": at_mean + 2 * p_d,
        "paper_p_d": p_d,
        "paper_deviance_at_mean": at_mean,
        "paper_lpml": (np.log(len(draws)) - logsumexp(-at_draws, axis=1)).sum(),
    }


def _estimate(
    posterior: Posterior,
    draws: Parameters,
    where: Locations,
    surface: Surface,
    table: np.ndarray,
    standard: np.ndarray,
) -> np.ndarray:
    model = posterior.model
    z1 = np.sqrt(draws.theta1[..., None]) * standard[0]
    z2 = np.sqrt(draws.theta2[..., None]) * standard[1]
    if model.counts.gamma:
        z2 += draws.gamma[:, None, None] * z1
    if model.random_x0:
        shift = start_shifts(model, draws.theta3[:, None, None], standard[2])
        z1, z2 = z1 - shift, z2 - shift
    row = _nearest(z1 + (where.s - surface.s[0])[..., None], S_STEP, table.shape[0])
    column = _nearest(z2 + (where.k - surface.k[0])[..., None], K_STEP, table.shape[1])
    return (table[row, column].mean(axis=2) * where.weight).sum(axis=1)


def _nearest(offset: np.ndarray, step: float, count: int) -> np.ndarray:
    return np.clip(offset * (FINER / step) + 0.5, 0, count - 1).astype(int)
