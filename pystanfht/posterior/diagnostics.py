"""Reasons to doubt a fit, each with what to do about it."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..definition.arms import Arms
from ..definition.design import Designs
from ..definition.parameters import Parameters
from ..definition.priors import Priors, is_weak
from ..definition.specification import Specification
from ..doubts import About, Doubt
from ..errors import option, subjects_named
from ..integration.thresholds import MAX_R_HAT, MIN_ESS
from ..labels import parameter_label
from ..sampling.engines.base import MAX_TREE_DEPTH
from . import edited
from .checks.misfit import misfit_doubts
from .posterior import Posterior
from .summary import r_hat

# Chains that each look settled, yet disagree this much, sit in different modes.
SEPARATE_MODES_R_HAT = 1.2
# A smaller share of divergent draws comes and goes with the seed, so it lowers no verdict.
MANY_DIVERGENCES = 0.005
# On the standardised scale, an SD this wide spans a factor of 350 over a 95% interval.
WEAKLY_IDENTIFIED_SD = 1.5
FEWEST_MEMBERS, MOST_OFTEN_FULL = 5, 0.05
# A density with its own CDF errs by about 1e-4, and a logistic one with the normal's by about 0.2.
LARGEST_TAIL_ERROR = 0.01
# A prior bites if it moves an intercept by this many posterior SDs, or sets this share of its SD.
LARGEST_PULL, LARGEST_SHARE = 0.3, 0.7


def sampling_doubts(posterior: Posterior) -> list[str]:
    """Those that cost nothing to find."""
    model, varying = posterior.model, posterior.varying
    draws = _standardised(posterior)
    _, chains = posterior.chains
    if model.sparse:
        of_components = _sparse_doubts(posterior)
    else:
        of_components = _component_doubts(model, draws, posterior.designs)
    return [
        *_sampler_doubts(posterior),
        *_about(About.CONVERGENCE, _convergence_doubts(varying, chains[varying.index])),
        *_about(About.SAMPLER, _precision_doubts(varying)),
        *_about(About.INTEGRATION, _integration_doubts(posterior.info)),
        *_about(About.IDENTIFICATION, [*_barrier_doubts(model, draws), *of_components]),
        *_about(About.PRIOR, _intercept_doubts(model, draws)),
    ]


def result_doubts(posterior: Posterior, arms: Arms | None = None) -> list[str]:
    """Those that need cross-validation and replicates."""
    of_edit = [posterior.no_replicates or edited.SIMULATED] if posterior.withholds else []
    if arms and (reason := posterior.no_model_ratio(arms)) and reason not in of_edit:
        of_edit.append(reason)
    return [
        *_about(About.CRITERIA, _deviance_doubts(posterior.criteria["p_d"])),
        *_about(About.CRITERIA, _cross_validation_doubts(posterior.loo)),
        *_about(About.EDIT, of_edit),
        *([] if posterior.no_replicates else _predictive_doubts(posterior)),
    ]


def unsought_doubts(posterior: Posterior) -> list[str]:
    """Those for which a fit saved in format 3 or earlier was never examined."""
    try:
        return [
            *_about(About.PRIOR, _intercept_doubts(posterior.model, _standardised(posterior))),
            *_about(About.CRITERIA, _deviance_doubts(posterior.criteria["p_d"])),
            *(_predictive_doubts(posterior) if posterior.follows_formulas else []),
        ]
    except (ValueError, ArithmeticError) as error:  # it must open all the same
        return [
            f"This fit is from an earlier release, and could not be checked for misfit: {error}"
        ]


def _about(kind: About, texts: Iterable[str]) -> list[str]:
    return [Doubt(text, kind) for text in texts]


def _standardised(posterior: Posterior) -> Parameters:
    return posterior.parameters.rescaled(posterior.designs.to_user.map(np.linalg.inv))


def _predictive_doubts(posterior: Posterior) -> list[str]:
    return _about(About.MISFIT, misfit_doubts(posterior.checks))


def _deviance_doubts(p_d: float) -> list[str]:
    if p_d >= 0:
        return []
    return [
        f"p_D is {p_d:.1f}, but a number of parameters cannot be negative. The posterior's mean is "
        "far from its typical draws, so DIC has no meaning here. Use fewer components or terms, "
        "or tighter priors."
    ]


def _sampler_doubts(posterior: Posterior) -> Iterator[str]:
    depth = posterior.groups["sample_stats"]["tree_depth"].values
    if posterior.divergences:
        higher = 1 - (1 - posterior.info["target_accept"]) / 5
        is_few = posterior.divergences < MANY_DIVERGENCES * depth.size
        yield Doubt(
            f"{posterior.divergences} of {depth.size} draws diverged, so the estimates may be "
            f"{'slightly biased' if is_few else 'biased'}. Refit with target_accept={higher:.4g} "
            "(--target-accept); if that does not help, use fewer components or terms, or tighter "
            "priors.",
            About.FEW_DIVERGENCES if is_few else About.SAMPLER,
        )
    if (share := (depth >= MAX_TREE_DEPTH).mean()) > 0.05:
        yield Doubt(
            f"{share:.0%} of draws reached the sampler's longest path, so the chains explore "
            "slowly. Use a longer warmup (--warmup), or fewer components or terms.",
            About.SAMPLER,
        )


def _convergence_doubts(summary: pd.DataFrame, draws: np.ndarray) -> Iterator[str]:
    r_hats = summary["r_hat"].to_numpy()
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


def _precision_doubts(summary: pd.DataFrame) -> Iterator[str]:
    sizes = summary[["ess_bulk", "ess_tail"]].min(axis=1).to_numpy()
    if sizes.min() < MIN_ESS:
        poorest = parameter_label(summary.iloc[sizes.argmin()])
        yield (
            f"The effective sample size is {sizes.min():.0f} for {poorest}, under {MIN_ESS}, so "
            "means and intervals are imprecise. Refit with more draws (--draws)."
        )


def _are_settled_apart(chains: np.ndarray) -> bool:
    settled = chains[r_hat(chains[:, None]) < 1.1]
    return len(settled) > 1 and bool(r_hat(settled) > SEPARATE_MODES_R_HAT)


def _integration_doubts(info: dict[str, Any]) -> Iterator[str]:
    if (error := info.get("stan", {}).get("tail_error", 0)) > LARGEST_TAIL_ERROR:
        yield (
            f"The edited program's integrals are wrong: a longer grid moves a subject's "
            f"log-likelihood by {error:.2f}. If you changed frailty_log_density in "
            "functions/frailty.stan, check that it integrates to 1, and that frailty_probability "
            "is its CDF."
        )
    if (audit := info["integration"])["passed"]:
        return
    affected = "DIC, LPML and membership"
    if info["method"] == "marginal":
        affected += ", and the estimates too. Check those with method='latent' (--method latent)"
    yield (
        "Even the finest grid left an error in the log-likelihood, with SD "
        f"{audit['error_sd']:.2f} and at worst {audit['worst_error']:.2f}. "
        f"It may affect {affected}."
    )


def _or_weak_priors(model: Specification) -> str:
    if is_weak(model.priors):
        return ""
    return " In a small trial, weak priors help: Priors.weak() (--priors weak)."


def _barrier_doubts(model: Specification, draws: Parameters) -> Iterator[str]:
    if (sd := draws.alpha.std(axis=0).max()) > WEAKLY_IDENTIFIED_SD:
        advice = "Only a tighter prior can narrow them."
        if draws.alpha.shape[1] > 1:
            advice = f"Use fewer barrier terms, as {option('barrier', '1')}, or a tighter prior."
        yield (
            f"The barrier is weakly identified: a coefficient has posterior SD {sd:.1f} on the "
            "log scale, so alpha and theta2 largely reflect their priors. Do not interpret them. "
            f"{advice}{_or_weak_priors(model)}"
        )


def _sparse_doubts(posterior: Posterior) -> Iterator[str]:
    count, occupied = posterior.model.component_count, posterior.groups["posterior"]["occupied"]
    if (share := (occupied.values == count).mean()) > MOST_OFTEN_FULL:
        yield (
            f"All {count} components are occupied in {share:.0%} of the draws, so the "
            "data may want more. Raise components (--components)."
        )


def _component_doubts(model: Specification, draws: Parameters, designs: Designs) -> Iterator[str]:
    rho = draws[:: max(1, len(draws) // 400)].mean_weights(designs["delta"].standardised)
    # An empty component wanders past the others and changes its number, so take the smallest.
    members = np.median(rho.min(axis=1)) * len(designs["delta"].matrix)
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
                f"components or terms.{_or_weak_priors(model)}"
            )


def _intercept_doubts(model: Specification, draws: Parameters) -> Iterator[str]:
    """A prior that was narrowed to shrink the slopes holds the intercepts to 0 as well."""
    if model.priors.intercept_sd or model.stan_file:
        return
    for name, part in {"beta": "volatility", "alpha": "barrier"}.items():
        sd = getattr(model.priors, f"{name}_sd")
        intercepts = getattr(draws, name)[:, 0]
        # To first order, a normal prior moves a mean by its posterior variance times mean / sd^2.
        pull = (abs(intercepts.mean(axis=0)) * intercepts.std(axis=0)).max() / sd**2
        is_narrowed = sd < getattr(Priors(), f"{name}_sd") / 2
        sets_the_sd = intercepts.std(axis=0).min() > LARGEST_SHARE * sd
        if is_narrowed and (pull > LARGEST_PULL or sets_the_sd):
            yield (
                f"The prior's {name}_sd = {sd:g} holds the {part}'s intercept towards 0 as well as "
                "its slopes, which biases the rates. To shrink only the slopes, add "
                "intercept_sd=10 to the priors (--prior intercept_sd=10)."
            )


def _cross_validation_doubts(loo: pd.DataFrame) -> list[str]:
    flagged = loo[loo["flagged"]].sort_values("pareto_k", ascending=False)
    if flagged.empty:
        return []
    return [
        f"Pareto k is too high, up to {flagged['pareto_k'].max():.2f}, for "
        f"{subjects_named(flagged['id'])}, so LOO and LPML may be too optimistic. Check their "
        "data: the fit leans heavily on them. More draws can help."
    ]
