"""Label a sample's arrays on the user's scale, and read the parameters back from them."""

import numpy as np
import xarray as xr
from scipy.special import logsumexp

from ..model.parameters import Parameters
from ..model.problem import Problem
from ..model.user_values import parameter_names
from ..sampling.run import Sample
from .criteria import compute_criteria

DRAW = ("chain", "draw")
BY_COMPONENT = (*DRAW, "component")
TERMS = ("volatility_term", "barrier_term", "weight_term")
# Names that results use and the Stan program does not.
RESERVED = (*BY_COMPONENT, *TERMS, "rho", "occupied", "theta_between")


def label_results(problem: Problem, sample: Sample) -> dict[str, xr.Dataset]:
    audit, posterior = sample.audit, _posterior(problem, sample)
    by_draw = {name: posterior[name] for name in DRAW}
    by_subject = {"subject": problem.events.subjects.index.to_numpy()}
    statistics = {name: (DRAW, values) for name, values in sample.statistics.items()}
    statistics["diverging"] = (DRAW, sample.statistics["diverging"].astype(bool))
    groups, plug_in = {"posterior": posterior}, (audit.log_lik_at_mean, audit.at_mean_mcse)
    if sample.members is not None:
        groups = {"labelled": posterior, "posterior": _label_free(problem, sample, posterior)}
        plug_in = _mean_likelihood(sample.log_lik)
    totals, shares = compute_criteria(sample.log_lik, plug_in[0], audit.integration_se, plug_in[1])
    pointwise = xr.Dataset({name: ("subject", share) for name, share in shares.items()}, by_subject)
    if sample.members is None:
        pointwise["membership"] = (("subject", "component"), sample.membership)
        pointwise["component"] = posterior["component"]
    for own_name, values in sample.added.items():
        name = f"{own_name}_stan" if own_name in RESERVED else own_name
        axes = {f"{name}_dim_{n}": np.arange(size) + 1 for n, size in enumerate(values.shape[2:])}
        groups["posterior"][name] = xr.DataArray(values, by_draw | axes, [*DRAW, *axes])
    # Single precision halves the largest array, and is far finer than its integration error.
    log_lik = {"events": ((*DRAW, "subject"), sample.log_lik.astype(np.float32))}
    return groups | {
        "sample_stats": xr.Dataset(statistics, by_draw),
        "log_likelihood": xr.Dataset(log_lik, by_draw | by_subject),
        "pointwise": pointwise,
        "criteria": xr.Dataset(totals),
    }


def parameters_of(groups: dict[str, xr.Dataset], names: list[str]) -> Parameters:
    """The pooled draws, on the covariates' own scale. `names` are the model's parameters."""
    posterior = groups.get("labelled", groups["posterior"])
    zero = xr.zeros_like(posterior["beta"].isel(volatility_term=0, drop=True))

    def by_component(name: str) -> np.ndarray:
        values = zero + (posterior[name] if name in names else 0)
        return values.transpose(*DRAW, ..., "component").to_numpy()

    if "delta" in names:
        delta = by_component("delta")
    else:
        rho = by_component("rho") if "rho" in posterior else np.ones(zero.shape)
        delta = np.log(np.maximum(rho, 1e-300))[:, :, None]
    values = {name: by_component(name) for name in ("alpha", "beta", "theta1", "theta2")}
    single = {name: by_component(name)[..., 0] for name in ("theta3", "gamma")}
    return Parameters(delta=delta, **values, **single).pooled()


def _posterior(problem: Problem, sample: Sample) -> xr.Dataset:
    model, draws = problem.model, sample.draws.rescaled(problem.to_user)
    chains, per_chain, components = draws.theta1.shape
    against_first = draws.delta - draws.delta[..., :1]
    everything = {
        "alpha": ((*BY_COMPONENT, "barrier_term"), draws.alpha.swapaxes(2, 3)),
        "beta": ((*BY_COMPONENT, "volatility_term"), draws.beta.swapaxes(2, 3)),
        "theta1": (BY_COMPONENT, draws.theta1),
        "theta2": (BY_COMPONENT, draws.theta2),
        "theta3": (DRAW, draws.theta3),
        "gamma": (DRAW, draws.gamma),
        "rho": (BY_COMPONENT, sample.draws.mean_weights(problem.matrices.weights)),
        "delta": ((*BY_COMPONENT, "weight_term"), against_first.swapaxes(2, 3)),
    }
    coordinates = {
        "chain": np.arange(chains),
        "draw": np.arange(per_chain),
        "component": np.arange(1, components + 1),
        **{name: design.terms for name, design in zip(TERMS, problem.designs, strict=True)},
    }
    names = [name for name in parameter_names(model) if name != "rho" or components > 1]
    posterior = xr.Dataset(everything, coordinates)[names]
    for name in () if model.own_barrier else {"alpha", "theta2"} & set(names):
        posterior[name] = posterior[name].isel(component=0, drop=True)
    return posterior


def _label_free(problem: Problem, sample: Sample, labelled: xr.Dataset) -> xr.Dataset:
    """A sparse mixture's components, as averages over the subjects that a draw puts in them."""
    assert sample.members is not None
    share = xr.DataArray(sample.members / problem.subject_count, dims=BY_COMPONENT)
    x = problem.matrices.volatility.mean(axis=0)
    centre = xr.DataArray(x @ sample.draws.beta, dims=BY_COMPONENT)
    offset = centre - (share * centre).sum("component")
    averages = {name: (share * labelled[name]).sum("component") for name in ("beta", "theta1")}
    averages["theta_between"] = (share * offset**2).sum("component")
    averages["occupied"] = (share > 0).sum("component")
    return labelled.drop_vars(["rho", "beta", "theta1", "component"]).assign(averages)


def _mean_likelihood(log_lik: np.ndarray) -> tuple[np.ndarray, float]:
    """Each subject's log mean likelihood, and the total's Monte Carlo error.

    It takes the place of the likelihood at the mean parameters, which would depend on labels.
    """
    quarters = np.array_split(log_lik.reshape(-1, log_lik.shape[-1]), 4)
    means = np.array([logsumexp(rows, axis=0) - np.log(len(rows)) for rows in quarters])
    return logsumexp(means, axis=0) - np.log(4), float(means.sum(axis=1).std(ddof=1) / 2)
