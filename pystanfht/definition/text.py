"""A model in words, for printed fits and reports."""

from typing import Any

from ..data.events import Events
from .priors import is_weak
from .scaled_priors import ScaledPriors
from .specification import Specification


def model_name(model: Specification) -> str:
    """The structure, and whatever departs from the paper's model."""
    count = model.component_count
    is_usual = count == (1 if model.structure == "CS-N" else 2)
    departures = [
        *[f"{count} component{'s' * (count > 1)}"] * (not is_usual),
        *(words for part in model.parts for words in part.departures()),
        *["weak priors"] * is_weak(model.priors),
        *model.observation.departures(),
        *["edited"] * bool(model.stan_file),
    ]
    return f"{model.structure} ({', '.join(departures)})" if departures else model.structure


def model_facts(model: Specification, events: Events) -> dict[str, str]:
    facts = {"Structure": "", "Log volatility": ""}  # these lead
    facts |= {name: text for part in model.parts for name, text in part.facts().items()}
    facts["Observation"] = str(model.observation)
    start = facts.pop("Start", f"{model.x0:g}")
    facts["Levels"] = f"The start is {start}, and the boundary is {model.nu:g}"
    facts |= prior_facts(model, events)
    if model.stan_file:
        facts["Program"] = "Edited. The rows above describe the model that it was copied from."
    return facts


def prior_facts(model: Specification, events: Events) -> dict[str, str]:
    priors, names = ScaledPriors.of(model, events), model.parameter_names
    scales = {"volatility": 0.0}  # it leads
    scales |= {name: sd for part in model.parts for name, sd in part.normal_sds().items()}
    normal = ", ".join(f"{sd:g} ({name})" for name, sd in scales.items())
    of_variances = (own for own in names if not model.parameters[own].target and own != "rho")
    variances = (f"{n}: {own}" for n in of_variances if (own := vars(priors).get(f"{n}_prior")))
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
    """What the screen chose, and on what scores."""
    proposals = choice.get("proposals", [])
    sentences = [_proposal_text(proposal, proposals) for proposal in proposals]
    if choice["candidates"]:
        sentences.append(_structure_text(choice))
    return " ".join(sentences)


def _structure_text(choice: dict[str, Any]) -> str:
    single, *mixtures = choice["candidates"]
    best = max(mixtures, key=lambda mixture: mixture["log_bayes_factor"], default=single)
    if choice["chosen"] != single["structure"]:
        reason = "two components fit clearly better than one"
    elif best["log_bayes_factor"] >= choice["margin"]:
        reason = "two components score higher, but their levels of risk are too alike to tell apart"
    else:
        reason = "two components do not fit clearly better than one"
    scores = ", ".join(
        f"{mixture['structure']} {mixture['log_bayes_factor']:.1f}" for mixture in mixtures
    )
    unreached = [
        candidate["structure"]
        for candidate in choice["candidates"]
        if not candidate.get("mode_reached", True)
    ]
    doubt = (
        f" The search stopped short of the mode of {', '.join(unreached)}, so the choice is unsure."
    )
    return (
        f"Chose {choice['chosen']}: {reason}. Log Bayes factors against "
        f"{single['structure']}: {scores or 'none could be found'}. A mixture needs at least "
        f"{choice['margin']:g}."
    ) + doubt * bool(unreached)


def _proposal_text(proposal: dict[str, Any], proposals: list[dict[str, Any]]) -> str:
    if proposal["log_bayes_factor"] is None:
        return f"Left out {proposal['name']}, as the events show no sign of one."
    # A proposal with a high score may still lose to another value of the same option.
    rivals = (
        other
        for other in proposals
        if other["is_taken"] and other["options"].keys() & proposal["options"].keys()
    )
    if_not_taken = next((f"Preferred {rival['name']} to" for rival in rivals), "Left out")
    verb = "Took" if proposal["is_taken"] else if_not_taken
    return (
        f"{verb} {proposal['name']}, whose log Bayes factor is {proposal['log_bayes_factor']:.1f}."
    )
