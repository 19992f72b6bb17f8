"""A model in words, for printed fits and reports."""

from typing import Any

from ..data.events import Events
from .priors import is_weak
from .scaled_priors import ScaledPriors
from .specification import Specification


def model_name(model: Specification) -> str:
    """The structure, and whatever departs from the paper's model."""
    count = model.component_count
    departures = []
    if count != (1 if model.structure == "CS-N" else 2):
        departures.append(f"{count} components" if count > 1 else "1 component")
    for part in model.parts:
        departures += part.departures()
    if is_weak(model.priors):
        departures.append("weak priors")
    departures += model.observation.departures()
    if model.stan_file:
        departures.append("edited")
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
    priors = ScaledPriors.of(model, events)
    facts = {}
    is_scaled = bool(model.priors.intercept_sd)
    if is_scaled:
        beta, alpha = priors.beta_intercept_prior, priors.alpha_intercept_prior
        facts["Priors on intercepts"] = (
            f"Normal with mean {beta.mean:.2f} (volatility) or {alpha.mean:.2f} (barrier) and SD "
            f"{beta.sd:g}, scaled to this trial's rate of events"
        )
    scales = {"volatility": 0.0}  # it leads
    scales |= {name: sd for part in model.parts for name, sd in part.normal_sds().items()}
    sds = ", ".join(f"{sd:g} ({name})" for name, sd in scales.items())
    heading = "Priors on slopes" if is_scaled else "Priors on coefficients"
    facts[heading] = f"Normal with mean 0 and SD {sds}, on standardised terms"
    variances = []
    for name in model.parameter_names:
        has_no_formula = not model.parameters[name].target
        if has_no_formula and name != "rho" and (prior := vars(priors).get(f"{name}_prior")):
            variances.append(f"{name}: {prior}")
    if variances:
        facts["Priors on variances"] = "; ".join(variances)
    if model.component_count > 1:
        facts["Prior on weights"] = f"Dirichlet with concentration {priors.rho_concentration:g}"
    return facts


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
    text = (
        f"Chose {choice['chosen']}: {reason}. Log Bayes factors against "
        f"{single['structure']}: {scores or 'none could be found'}. A mixture needs at least "
        f"{choice['margin']:g}."
    )
    unreached = ", ".join(
        candidate["structure"]
        for candidate in choice["candidates"]
        if not candidate.get("mode_reached", True)
    )
    if unreached:
        text += f" The search stopped short of the mode of {unreached}, so the choice is unsure."
    return text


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
