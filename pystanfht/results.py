"""Label a sample's arrays, and put its coefficients on the user's scale."""

import numpy as np
import xarray as xr

from .criteria import compute_criteria
from .problem import Problem
from .sampling import Sample

DRAW = ("chain", "draw")


def label_results(problem: Problem, sample: Sample) -> dict[str, xr.Dataset]:
    draws, audit = sample.draws, sample.audit
    chains, per_chain, components = draws.rho.shape
    by_draw = {"chain": np.arange(chains), "draw": np.arange(per_chain)}
    by_component = {"component": np.arange(1, components + 1)}
    by_subject = {"subject": problem.events.subjects.index.to_numpy()}
    by_term = {"barrier_term": problem.barrier.terms, "volatility_term": problem.volatility.terms}

    beta = (problem.volatility.to_user @ draws.beta).swapaxes(2, 3)
    posterior = {
        "alpha": ((*DRAW, "barrier_term"), draws.alpha @ problem.barrier.to_user.T),
        "beta": ((*DRAW, "component", "volatility_term"), beta),
        "theta1": ((*DRAW, "component"), draws.theta1),
        "theta2": (DRAW, draws.theta2),
    }
    if components > 1:
        posterior["rho"] = ((*DRAW, "component"), draws.rho)
    statistics = {name: (DRAW, values) for name, values in sample.statistics.items()}
    statistics["diverging"] = (DRAW, sample.statistics["diverging"].astype(bool))
    totals, shares = compute_criteria(
        sample.log_lik, audit.log_lik_at_mean, audit.integration_se, audit.at_mean_mcse
    )
    pointwise = {name: (["subject"], values) for name, values in shares.items()}
    pointwise["membership"] = (["subject", "component"], sample.membership)
    # Single precision halves the largest array, and is far finer than its integration error.
    log_lik = {"events": ((*DRAW, "subject"), sample.log_lik.astype(np.float32))}
    return {
        "posterior": xr.Dataset(posterior, by_draw | by_component | by_term),
        "sample_stats": xr.Dataset(statistics, by_draw),
        "log_likelihood": xr.Dataset(log_lik, by_draw | by_subject),
        "pointwise": xr.Dataset(pointwise, by_subject | by_component),
        "criteria": xr.Dataset(totals),
    }
