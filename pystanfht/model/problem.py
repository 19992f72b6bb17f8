"""A model joined to its data."""

from collections.abc import Sequence

from ..data.events import Events
from ..errors import InputError
from .design import Design, designs_of
from .extra_data import stan_values
from .parameters import Matrices
from .scaled_priors import ScaledPriors
from .specification import Specification


class Problem:
    """Give `designs` for these subjects if the terms must keep a coding made on others."""

    def __init__(
        self, model: Specification, events: Events, designs: Sequence[Design] | None = None
    ) -> None:
        if not events.gaps["event"].any():
            raise InputError("There are no events at all, so there is nothing to fit.")
        self.model, self.events, self.subject_count = model, events, len(events.subjects)
        self.designs = designs or designs_of(model.formulas, events.subjects, events.changing)
        self.matrices = Matrices(*(design.standardised for design in self.designs))
        self.to_user = Matrices(*(design.to_user for design in self.designs))
        self.layout = model.layout(self.designs)
        self.terms = model.observation.terms(events)
        self.priors = ScaledPriors.of(model, events)
        self.extra_data = stan_values(model.extra_data or {}, events)

    def with_model(self, model: Specification) -> "Problem":
        """For a relative of its model, whose formulas are the same or else bare."""
        designs = [
            own if own.formula == formula else Design(formula, self.events.subjects)
            for own, formula in zip(self.designs, model.formulas, strict=True)
        ]
        return Problem(model, self.events, designs)
