"""A model joined to its data."""

from ..data.events import Events
from ..errors import InputError
from .design import Designs
from .extra_data import stan_values
from .observation import Form
from .scaled_priors import ScaledPriors
from .specification import Specification


class Problem:
    """Give `designs` for these subjects if the terms must keep a coding made on others."""

    def __init__(
        self, model: Specification, events: Events, designs: Designs | None = None
    ) -> None:
        if not events.gaps["event"].any():
            raise InputError("There are no events at all, so there is nothing to fit.")
        self.model, self.events, self.subject_count = model, events, len(events.subjects)
        self.designs = model.designs(events.subjects, events.changing, designs)
        self.matrices, self.to_user = self.designs.standardised, self.designs.to_user
        self.layout = model.layout(self.designs)
        self.gap_terms = model.observation.gap_terms(events)
        self.priors = ScaledPriors.of(model, events)
        self.extra_data = stan_values(model.extra_data or {}, events)

    @property
    def has_blurred_terms(self) -> bool:
        """Whether some gap's start is not known exactly, unlike any in the paper."""
        return bool((self.gap_terms["form"] > Form.DENSITY).any())

    def with_model(self, model: Specification) -> "Problem":
        """For a relative of its model. The formulas that they share keep their coding."""
        return Problem(model, self.events, self.designs)
