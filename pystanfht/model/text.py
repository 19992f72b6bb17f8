"""A model in words, for printed fits and reports."""

from typing import Any

from ..data.events import Events
from .priors import VARIANCES, is_weak
from .scaled_priors import ScaledPriors
from .specification import Specification

OWN = {
    "CS-C-FV": "intercept, slopes and frailty variance",
    "CS-I-FV": "intercept and frailty variance",
    "CS-I": "intercept",
}


def model_name(model: Specification) -> str:
    """The structure, and whatever departs from the paper's model."""
    count = model.component_count
    departures = {
        f"{count} component{'s' * (count > 1)}": count != (1 if model.structure == "CS-N" else 2),
        "sparse": model.sparse,
        **dict.fromkeys(model.law.departures(), True),
        "covariates on weights": model.has_weight_terms,
        "own barrier": model.own_barrier,
        "weak priors": is_weak(model.priors),
        **dict.fromkeys(model.observation.departures(), True),
        "edited": model.stan_file,
    }
    named = ", ".join(name for name, applies in departures.items() if applies)
    return f"{model.structure} ({named})" if named else model.structure


def model_facts(model: Specification, events: Events) -> dict[str, str]:
    start = f"{model.x0:g}"
    start = f"normal about {start} with variance theta3" if model.copies("theta3") else start
    facts = {
        "Structure": _structure(model),
        "Log volatility": model.volatility,
        "Log barrier height": model.barrier_formula,
        "Log odds of the components": model.weights * model.has_weight_terms,
        "Frailties": str(model.law),
        "Observation": str(model.observation),
        "Levels": f"The start is {start}, and the boundary is {model.nu:g}",
        **prior_facts(model, events),
    }
    if model.stan_file:
        facts["Program"] = "Edited. The rows above describe the model that it was copied from."
    return {name: text for name, text in facts.items() if text}


def _structure(model: Specification) -> str:
    if model.component_count == 1:
        return f"{model.structure}: one component"
    count = f"{'up to ' * model.sparse}{model.component_count}"
    where = "the volatility" + " and the barrier" * model.own_barrier
    own = OWN[model.structure]
    return f"{model.structure}: {count} components, each with its own {own} in {where}"


def prior_facts(model: Specification, events: Events) -> dict[str, str]:
    priors = ScaledPriors.of(model, events)
    scales = {
        "volatility": priors.beta_sd,
        "barrier": priors.alpha_sd,
        "log odds": priors.delta_sd * model.has_weight_terms,
        "gamma": priors.gamma_sd * model.copies("gamma"),
        "components about their centre": priors.component_sd * model.sparse,
    }
    normal = ", ".join(f"{sd:g} ({name})" for name, sd in scales.items() if sd)
    variances = (
        f"{name}: {getattr(priors, f'{name}_prior')}" for name in VARIANCES if model.copies(name)
    )
    beta, alpha = priors.beta_intercept_prior, priors.alpha_intercept_prior
    intercepts = (
        f"Normal with mean {beta.mean:.2f} (volatility) or {alpha.mean:.2f} (barrier) and SD "
        f"{beta.sd:g}, scaled to this trial's rate of events"
    )
    weights = f"Dirichlet with concentration {priors.rho_concentration:g}"
    is_scaled = bool(model.priors.intercept_sd)
    facts = {
        "Priors on intercepts": intercepts * is_scaled,
        f"Priors on {'slopes' if is_scaled else 'coefficients'}": f"Normal with mean 0 and SD "
        f"{normal}, on standardised terms",
        "Priors on variances": "; ".join(variances),
        "Prior on weights": weights * (model.component_count > 1),
    }
    return {name: text for name, text in facts.items() if text}


def choice_text(choice: dict[str, Any]) -> str:
    """What structure="auto" chose, and on what scores."""
    single, *mixtures = choice["candidates"]
    best = max(mixtures, key=lambda own: own["log_bayes_factor"], default=single)
    if choice["chosen"] != single["structure"]:
        reason = "two components fit clearly better than one"
    elif best["log_bayes_factor"] >= choice["margin"]:
        reason = "two components score higher, but their levels of risk are too alike to tell apart"
    else:
        reason = "two components do not fit clearly better than one"
    scores = ", ".join(f"{own['structure']} {own['log_bayes_factor']:.1f}" for own in mixtures)
    short = [own["structure"] for own in choice["candidates"] if not own.get("mode_reached", True)]
    doubt = f" The search stopped short of the mode of {', '.join(short)}, so the choice is unsure."
    return (
        f"Chose {choice['chosen']}: {reason}. Log Bayes factors against {single['structure']}: "
        f"{scores or 'none could be found'}. A mixture needs at least {choice['margin']:g}."
    ) + doubt * bool(short)
