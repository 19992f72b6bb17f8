"""What a part of the model can say of itself. Each overrides only what concerns it."""

from collections.abc import Iterator, Mapping
from dataclasses import field
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from ...data.course import Course
from ...data.events import Events
from ...errors import InputError
from ..blocks import Block, Layout
from ..design import Design, Designs
from ..frailties import FrailtyLaw
from ..parameters import Matrices, Parameter


class Rough(NamedTuple):
    """What the subjects' own events suggest: the mean and variance of s, and a typical h."""

    s_mean: float
    s_variance: float
    h: float
    priors: Any  # the `ScaledPriors`


class Proposal(NamedTuple):
    """Options that the screen should try."""

    name: str
    options: dict[str, Any]
    # The log Bayes factor that it needs. 3 is odds of 20 to 1.
    margin: float = 3.0
    # The most that a quick look at the events expects it to gain. With 0 it is not searched.
    most_gain: float = np.inf
    # Its blocks, if to hold them at 0 is to leave it out. A lesser proposal has some of them.
    blocks: tuple[str, ...] = ()
    lesser: "Proposal | None" = None


class Part:
    # A frozen dataclass of its arguments of `Priors`, and the values that `Priors.weak` gives them.
    Hyperparameters: ClassVar[Any]
    weak: ClassVar[dict[str, Any]] = {}
    # The parts whose blocks and Stan it stands in for.
    replaces: ClassVar[tuple[type["Part"], ...]] = ()
    # False if it puts parameters into each subject's table, which makes a grid many times slower.
    suits_grids = True

    def __init__(self, model: Any) -> None:
        """`model` is the whole `Specification`, which is itself made of the parts' options."""
        self.model = model

    @property
    def is_used(self) -> bool:
        return True

    def check(self) -> None:
        """Refuse a bad value of one of its own options. It is asked even if it is unused."""

    def conflicts(self) -> Iterator[str]:
        """Why it cannot go with other options."""
        yield from ()

    def for_course(self, course: Course, ends: np.ndarray) -> dict[str, Any]:
        """Its options that follow from the covariates and the last days. As `for_events`."""
        return {}

    def for_events(self, events: Events) -> dict[str, Any]:
        """Those of its options that follow from the data. It is asked even if it is unused."""
        return {}

    def proposal(self, designs: Designs, events: Events) -> Proposal | None:
        """What it leaves for the screen to decide."""
        return None

    def unless_chosen(self) -> dict[str, Any]:
        """Its options if the screen does not take that proposal, or does not run."""
        return {}

    @property
    def parameters(self) -> list[Parameter]:
        return []

    def formulas(self) -> dict[str, str]:
        """By the parameter that holds the coefficients."""
        return {}

    def designs(self) -> dict[str, tuple[type[Design], str]]:
        """How each of those parameters gets its terms."""
        return {name: (Design, formula) for name, formula in self.formulas().items()}

    def blocks(self) -> list[Block]:
        """As its Stan file declares them, in that order."""
        return []

    def priors(self, events: Events) -> dict[str, Any]:
        """By the names that its blocks and its Stan use. A number is the SD of a normal."""
        return {}

    def start(self, rough: Rough, layout: Layout) -> Mapping[str, np.ndarray | float]:
        """Where the search for the mode starts its parameters, if not at 0."""
        return {}

    @property
    def stan_file(self) -> str | None:
        """Its name in stan/parts."""
        return None

    @property
    def stan_folder(self) -> str | None:
        """A folder in stan whose files stand in for those of the same names."""
        return None

    @property
    def stan_words(self) -> dict[str, str]:
        """What to write for the placeholders in a file that several parts share."""
        return {}

    def stan_data(self, terms: Matrices) -> dict[str, Any]:
        """Beyond its priors. `terms` holds the standardised matrices."""
        return {}

    def event_data(self, events: Events) -> dict[str, Any]:
        """What its Stan needs of the events, beyond their gaps."""
        return {}

    def term_data(self, gap_terms: pd.DataFrame, terms: Matrices) -> dict[str, Any]:
        """What its Stan needs of each term of the likelihood."""
        return {}

    def law(self, law: FrailtyLaw) -> FrailtyLaw:
        """Its share of the simulator and of predictions, beyond what its coefficients act on."""
        return law

    def departures(self) -> list[str]:
        """How it takes the model beyond the paper's, in a word or two each."""
        return []

    def facts(self) -> dict[str, str]:
        """Rows for the description of a model."""
        return {}

    def normal_sds(self) -> dict[str, float]:
        """Those of its normal priors, by what they are for."""
        return {}


def offered(default: Any, description: str, metavar: str | None = None) -> Any:
    """An argument of `Model`, and so a flag of the command line."""
    return field(default=default, metadata={"help": description, "metavar": metavar})


def check_switch(name: str, value: object) -> None:
    if value not in (True, False):
        raise InputError(f"{name} must be True or False; got {value!r}.")
