"""Label a sample's arrays on the user's scale, and read the parameters back from them."""

from collections.abc import Iterable, Mapping

import numpy as np
import xarray as xr
from scipy.special import logsumexp

from ..definition.parameters import Parameters
from ..definition.problem import Problem
from ..definition.specification import Specification
from ..sampling.run import Sample
from .criteria import compute_criteria

DRAW = ("chain", "draw")
BY_COMPONENT = (*DRAW, "component")
# Names that results use and the Stan program does not, beside those of the axes of terms.
RESERVED = (*BY_COMPONENT, "rho", "occupied", "theta_between")


def label_results(problem: Problem, sample: Sample) -> dict[str, xr.Dataset]:
    """The groups of arrays that a `Posterior` holds."""
    audit = sample.audit
    posterior = _posterior(problem, sample)
    log_lik, membership, members = sample.subjects
    by_draw = {name: posterior[name] for name in DRAW}
    by_subject = {"subject": problem.events.subjects.index.to_numpy()}
    statistics = {name: (DRAW, values) for name, values in sample.statistics.items()}
    statistics["diverging"] = (DRAW, sample.statistics["diverging"].astype(bool))
    if members is None:
        groups = {"posterior": posterior}
        log_lik_at_mean, at_mean_mcse = audit.log_lik_at_mean, audit.at_mean_mcse
    else:  # a sparse mixture
        groups = {"labelled": posterior, "posterior": _label_free(problem, sample, posterior)}
        log_lik_at_mean, at_mean_mcse = _mean_likelihood(log_lik)
    totals, shares = compute_criteria(log_lik, log_lik_at_mean, audit.integration_se, at_mean_mcse)
    pointwise = xr.Dataset({name: ("subject", share) for name, share in shares.items()}, by_subject)
    if members is None:
        pointwise["membership"] = (("subject", "component"), membership)
        pointwise["component"] = posterior["component"]
    for stan_name, values in sample.added.items():
        name = _result_name(stan_name, problem.model)
        axes = {f"{name}_dim_{n}": np.arange(size) + 1 for n, size in enumerate(values.shape[2:])}
        groups["posterior"][name] = xr.DataArray(values, by_draw | axes, [*DRAW, *axes])
    # Single precision halves the largest array, and is far finer than its integration error.
    single = {"events": ((*DRAW, "subject"), log_lik.astype(np.float32))}
    return groups | {
        "sample_stats": xr.Dataset(statistics, by_draw),
        "log_likelihood": xr.Dataset(single, by_draw | by_subject),
        "pointwise": pointwise,
        "criteria": xr.Dataset(totals),
    }


def parameters_of(groups: Mapping[str, xr.Dataset], model: Specification) -> Parameters:
    """The pooled draws, on the covariates' own scale."""
    posterior, names = groups.get("labelled", groups["posterior"]), model.parameter_names
    zero = xr.zeros_like(posterior["beta"].isel(volatility_term=0, drop=True))

    def table(values: xr.DataArray | int, hidden_terms: int = 0) -> np.ndarray:
        full = (zero + values).transpose(*DRAW, ..., "component").to_numpy()
        full = full.reshape(*zero.shape[:2], -1, zero.shape[2])
        return np.pad(full, [(0, 0), (0, 0), (hidden_terms, 0), (0, 0)])

    tables = {
        name: table(posterior[name], parameter.first_term) if name in names else table(0)
        for name, parameter in model.parameters.items()
        if name != "rho"
    }
    if "delta" not in names:
        tables["delta"] = np.log(np.maximum(table(posterior.get("rho", 1)), 1e-300))
    return Parameters.from_tables(model.parameters, tables).pooled()


def added_draws(
    groups: Mapping[str, xr.Dataset], model: Specification, names: Iterable[str]
) -> dict[str, np.ndarray]:
    """The pooled draws of those of these variables that an edited program added."""
    arrays = {name: groups["posterior"].get(_result_name(name, model)) for name in names}
    return {
        name: values.to_numpy().reshape(-1, *values.shape[2:])
        for name, values in arrays.items()
        if values is not None
    }


def _result_name(stan_name: str, model: Specification) -> str:
    reserved = {*RESERVED, *(parameter.axis for parameter in model.parameters.values())}
    return f"{stan_name}_stan" if stan_name in reserved else stan_name


def _posterior(problem: Problem, sample: Sample) -> xr.Dataset:
    model, draws = problem.model, sample.draws.rescaled(problem.to_user)
    chains, per_chain, components = draws.theta1.shape
    rho = sample.draws.mean_weights(problem.matrices.weights)
    draws = draws.replace(delta=draws.delta - draws.delta[..., :1], rho=rho)
    numbers = np.arange(1, components + 1)
    posterior = xr.Dataset(
        coords={"chain": np.arange(chains), "draw": np.arange(per_chain), "component": numbers}
    )
    for name in model.parameter_names:
        if name == "rho" and components == 1:
            continue
        parameter, values = model.parameters[name], draws.values[name]
        if parameter.axis:
            terms = {parameter.axis: problem.designs[name].terms}
            array = xr.DataArray(values.swapaxes(2, 3), terms, (*BY_COMPONENT, parameter.axis))
            array = array[..., parameter.first_term :]
        else:
            array = xr.DataArray(values, dims=DRAW if parameter.is_scalar else BY_COMPONENT)
        posterior[name] = array.isel(component=0) if parameter.is_shared else array
    return posterior


def _label_free(problem: Problem, sample: Sample, labelled: xr.Dataset) -> xr.Dataset:
    """A sparse mixture's components, as averages over the subjects that a draw puts in them."""
    share = xr.DataArray(sample.subjects.members, dims=BY_COMPONENT) / problem.subject_count
    mean_terms = problem.matrices.volatility.mean(axis=0)
    centre = xr.DataArray(mean_terms @ sample.draws.beta, dims=BY_COMPONENT)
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
