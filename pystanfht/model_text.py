"""A model in words, for printed fits and reports."""

from .priors import VARIANCES, variance_prior
from .specification import Specification

OWN = {
    "CS-C-FV": "intercept, slopes and frailty variance",
    "CS-I-FV": "intercept and frailty variance",
    "CS-I": "intercept",
}
FRAILTIES = {
    "independent": "One in the volatility and one in the barrier, independent",
    "correlated": "The barrier takes gamma times the volatility's, and has one of its own",
    "shared": "One, in the volatility; the barrier takes gamma times it",
    "none": "None",
}


def model_name(model: Specification) -> str:
    """The structure, and whatever departs from the paper's model."""
    count = model.component_count
    departures = {
        f"{count} component{'s' * (count > 1)}": count != (1 if model.structure == "CS-N" else 2),
        "sparse": model.sparse,
        "no frailty" if model.frailty == "none" else model.frailty: model.frailty != "independent",
        f"t with {model.frailty_df} df": model.frailty_df,
        "random x0": model.random_x0,
        "covariates on weights": model.has_weight_terms,
        "own barrier": model.own_barrier,
        "edited": model.stan_file,
    }
    named = ", ".join(name for name, applies in departures.items() if applies)
    return f"{model.structure} ({named})" if named else model.structure


def model_facts(model: Specification) -> dict[str, str]:
    start = (
        f"normal about {model.x0:g} with variance theta3" if model.random_x0 else f"{model.x0:g}"
    )
    law = f"; Student-t with {model.frailty_df} degrees of freedom" if model.frailty_df else ""
    facts = {
        "Structure": _structure(model),
        "Log volatility": model.volatility,
        "Log barrier height": model.barrier_formula,
        "Log odds of the components": model.weights * model.has_weight_terms,
        "Frailties": FRAILTIES[model.frailty] + law,
        "Levels": f"The start is {start}, and the boundary is {model.nu:g}",
        **_prior_facts(model),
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


def _prior_facts(model: Specification) -> dict[str, str]:
    priors, counts = model.priors, model.counts._asdict()
    scales = {
        "volatility": priors.beta_sd,
        "barrier": priors.alpha_sd,
        "log odds": priors.delta_sd * model.has_weight_terms,
        "gamma": priors.gamma_sd * counts["gamma"],
        "components about their centre": priors.component_sd * model.sparse,
    }
    normal = ", ".join(f"{sd:g} ({name})" for name, sd in scales.items() if sd)
    variances = (f"{name}: {variance_prior(priors, name)}" for name in VARIANCES if counts[name])
    concentration = priors.sparse_concentration if model.sparse else priors.rho_concentration
    weights = f"Dirichlet with concentration {concentration:g}"
    return {
        "Priors on coefficients": f"Normal with mean 0 and SD {normal}, on standardised terms",
        "Priors on variances": "; ".join(variances),
        "Prior on weights": weights * (model.component_count > 1),
    }
