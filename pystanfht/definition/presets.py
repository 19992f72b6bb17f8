"""The two sets of defaults: those that suit a real trial, and the paper's."""

from typing import Any

from .formulas import has_terms
from .parts.mixture import AUTO
from .priors import Priors
from .specification import Specification

PRACTICAL: dict[str, Any] = {
    "priors": Priors.weak(),
    "structure": AUTO,
    "spread": AUTO,
    "trend": AUTO,
    "first_gap": AUTO,
    "rounding": "times",
    "anchored": True,
}
# A bare `Specification` is the paper's model, which saved fits and scenarios rely on.
PAPER = {name: getattr(Specification(), name) for name in PRACTICAL} | {"anchored": True}


def with_practical_defaults(options: dict[str, Any]) -> dict[str, Any]:
    """Whoever names the structure gets that model, with no spread or trend unless they ask."""
    defaults = dict(PRACTICAL)
    if _names_structure(options):
        defaults |= {name: PAPER[name] for name in ("structure", "spread", "trend")}
    return defaults | options


def _names_structure(options: dict[str, Any]) -> bool:
    """Outright, or by an option that only a mixture has."""
    if options.get("structure", AUTO) != AUTO:
        return True
    weights = options.get("weights")
    if isinstance(weights, str) and has_terms(weights):
        return True
    return any(options.get(name) for name in ("components", "sparse", "own_barrier"))
