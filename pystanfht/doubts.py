"""A reason to doubt a fit. Verdicts go by its kind, and never by its wording."""

from enum import StrEnum
from typing import Self


class About(StrEnum):
    """The kinds of doubt. Saved fits hold these values."""

    CONVERGENCE = "convergence"
    SAMPLER = "sampler"
    FEW_DIVERGENCES = "few_divergences"
    INTEGRATION = "integration"
    IDENTIFICATION = "identification"
    PRIOR = "prior"
    CRITERIA = "criteria"
    MISFIT = "misfit"
    FIRST_GAP = "first_gap"  # only in formats 4 and 5
    EDIT = "edit"
    FORMULA = "formula"
    OTHER = "other"


class Doubt(str):
    """Text, as `Fit.warnings` promises, that also has a kind."""

    kind: About

    def __new__(cls, text: str, kind: str = About.OTHER) -> Self:
        doubt = super().__new__(cls, text)
        doubt.kind = About(kind)
        return doubt


def kind_of(doubt: str) -> About:
    """A user may have added plain text to a fit's warnings."""
    return doubt.kind if isinstance(doubt, Doubt) else About.OTHER
