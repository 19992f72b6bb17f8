"""Reasons to doubt a fit, each with what to do about it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..errors import option, subjects_named
from ..labels import parameter_label
from ..model.problem import Problem
from ..model.user_values import NAMES
from ..sampling.engines.base import MAX_TREE_DEPTH
from ..sampling.run import Sample
from .summary import r_hat

MAX_R_HAT, MIN_ESS = 1.01, 400
# Chains that each look settled, yet disagree this much, sit in different modes.
SEPARATE_MODES_R_HAT = 1.2
# On the standardised scale, an SD this wide spans a factor of 350 over a 95% interval.
WEAKLY_IDENTIFIED_SD = 1.5
FEWEST_MEMBERS, MOST_OFTEN_FULL = 5, 0.05


def find_doubts(
    problem: Problem, sample: Sample, summary: pd.DataFrame, draws: np.ndarray
) -> list[str]:
    """`draws` holds the rows of `summary` as (parameter, chain, draw)."""
    rows = should_vary(summary)
    return [
        *_sampler_doubts(sample),
        *_convergence_doubts(summary[rows], draws[rows]),
        *_integration_doubts(sample),
        *_barrier_doubts(problem, sample),
        *(_component_doubts(problem, sample) if sample.members is None else ()),
        *(() if sample.members is None else _sparse_doubts(sample.members)),
    ]


def should_vary(summary: pd.DataFrame) -> np.ndarray:
    """The rows that diagnostics apply to. A derived quantity may rightly be constant."""
    return (summary["parameter"].isin(NAMES) | (summary["sd"] > 1e-12)).to_numpy()


def criteria_doubt(summary: pd.DataFrame, p_d: float) -> str:
    """Why a fit's criteria cannot rank it, in a few words; or nothing."""
    worst = summary["r_hat"][should_vary(summary)].fillna(np.inf).max()
    reasons = {f"not converged (R-hat {worst:.3f})": worst > MAX_R_HAT, "negative p_D": p_d < 0}
    return ", ".join(reason for reason, holds in reasons.items() if holds)


def deviance_doubts(p_d: float) -> list[str]:
    if p_d >= 0:
        return []
    return [
        f"p_D is {p_d:.1f}, but a number of parameters cannot be negative. The posterior's mean is "
        "far from its typical draws, so DIC has no meaning here. Use fewer components or terms, "
        "or tighter priors."
    ]


def _sampler_doubts(sample: Sample) -> Iterator[str]:
    diverging = sample.statistics["diverging"]
    if diverging.any():
        higher = 1 - (1 - sample.info["target_accept"]) / 5
        yield (
            f"{int(diverging.sum())} of {diverging.size} draws diverged, so the estimates may be "
            f"biased. Refit with target_accept={higher:.4g} (--target-accept); if that does not "
            "help, use fewer components or terms, or tighter priors."
        )
    if (share := (sample.statistics["tree_depth"] >= MAX_TREE_DEPTH).mean()) > 0.05:
        yield (
            f"{share:.0%} of draws reached the sampler's longest path, so the chains explore "
            "slowly. Use a longer warmup (--warmup), or fewer components or terms."
        )


def _convergence_doubts(summary: pd.DataFrame, draws: np.ndarray) -> Iterator[str]:
    # A chain that never moves has no R-hat or ESS at all.
    r_hats = summary["r_hat"].fillna(np.inf).to_numpy()
    worst = int(r_hats.argmax())
    finding = f"R-hat is {r_hats[worst]:.3f} for {parameter_label(summary.iloc[worst])}"
    if r_hats[worst] > SEPARATE_MODES_R_HAT and _are_settled_apart(draws[worst]):
        means = ", ".join(f"{mean:.2f}" for mean in draws[worst].mean(axis=1))
        yield (
            f"The chains settled in different modes: {finding}, with chain means {means}. The "
            "pooled estimates and DIC describe none of them. The components may have similar "
            "intercepts, or be too many: look at each chain with to_arviz(), and compare with a "
            "simpler structure."
        )
    elif r_hats[worst] > MAX_R_HAT:
        yield (
            f"The chains have not converged: {finding}, above {MAX_R_HAT}. Refit with more draws "
            "and warmup (--draws, --warmup), or with fewer components or terms."
        )
    sizes = summary[["ess_bulk", "ess_tail"]].fillna(0).min(axis=1).to_numpy()
    if sizes.min() < MIN_ESS:
        poorest = parameter_label(summary.iloc[sizes.argmin()])
        yield (
            f"The effective sample size is {sizes.min():.0f} for {poorest}, under {MIN_ESS}, so "
            "means and intervals are imprecise. Refit with more draws (--draws)."
        )


def _are_settled_apart(chains: np.ndarray) -> bool:
    settled = chains[r_hat(chains[:, None]) < 1.1]
    return len(settled) > 1 and bool(r_hat(settled) > SEPARATE_MODES_R_HAT)


def _integration_doubts(sample: Sample) -> Iterator[str]:
    if sample.audit.passed:
        return
    affected = "DIC, LPML and membership"
    if sample.info["method"] == "marginal":
        affected += ", and the estimates too. Check those with method='latent' (--method latent)"
    yield (
        "Even the finest grid left an error in the log-likelihood, with SD "
        f"{sample.audit.error_sd:.2f} and at worst {sample.audit.worst_error:.2f}. "
        f"It may affect {affected}."
    )


def _or_weak_priors(problem: Problem) -> str:
    if problem.model.priors.intercept_sd:
        return ""
    return " In a small trial, weak priors help: Priors.weak() (--priors weak)."


def _barrier_doubts(problem: Problem, sample: Sample) -> Iterator[str]:
    draws = sample.draws.pooled()
    if (sd := draws.alpha.std(axis=0).max()) > WEAKLY_IDENTIFIED_SD:
        advice = "Only a tighter prior can narrow them."
        if draws.alpha.shape[1] > 1:
            advice = f"Use fewer barrier terms, as {option('barrier', '1')}, or a tighter prior."
        yield (
            f"The barrier is weakly identified: a coefficient has posterior SD {sd:.1f} on the "
            "log scale, so alpha and theta2 largely reflect their priors. Do not interpret them. "
            f"{advice}{_or_weak_priors(problem)}"
        )


def _sparse_doubts(members: np.ndarray) -> Iterator[str]:
    if (share := members.all(axis=-1).mean()) > MOST_OFTEN_FULL:
        yield (
            f"All {members.shape[-1]} components are occupied in {share:.0%} of the draws, so the "
            "data may want more. Raise components (--components)."
        )


def _component_doubts(problem: Problem, sample: Sample) -> Iterator[str]:
    draws = sample.draws.pooled()
    rho = draws[:: max(1, len(draws) // 400)].mean_weights(problem.matrices.weights)
    # An empty component wanders past the others and changes its number, so take the smallest.
    members = np.median(rho.min(axis=1)) * len(sample.membership)
    if rho.shape[1] > 1 and members < FEWEST_MEMBERS:
        yield (
            f"One component is nearly empty, with about {members:.0f} subject(s), so its "
            "estimates reflect the priors. Use fewer components."
        )
        return
    for component, sd in enumerate(draws.beta.std(axis=0).max(axis=0)):
        if sd > WEAKLY_IDENTIFIED_SD:
            owner = f" of component {component + 1}" if rho.shape[1] > 1 else ""
            yield (
                f"The volatility{owner} is weakly identified: a coefficient has posterior SD "
                f"{sd:.1f} on the log scale. Too few subjects with events inform it. Use fewer "
                f"components or terms.{_or_weak_priors(problem)}"
            )


def cross_validation_doubts(loo: pd.DataFrame) -> list[str]:
    flagged = loo[loo["flagged"]].sort_values("pareto_k", ascending=False)
    if flagged.empty:
        return []
    return [
        f"Pareto k is too high, up to {flagged['pareto_k'].max():.2f}, for "
        f"{subjects_named(flagged['id'])}, so LOO and LPML may be too optimistic. Check their "
        "data: the fit leans heavily on them. More draws can help."
    ]
