"""The parts of a model. CONTRIBUTING.md shows how to add one."""

from dataclasses import dataclass

from .barrier import Barrier
from .base import Part
from .changes import Changes
from .clock import OwnClock
from .correlation import Correlation
from .frailty import Frailty
from .leaving import Death, Dropout, Leaving
from .mixture import Mixture
from .moving_table import MovingTable
from .random_start import RandomStart
from .site import Site
from .sparse import Sparse
from .spread import Spread
from .student_t import StudentT
from .trend import Trend
from .volatility import Volatility
from .weights import Weights

# In the order of their parameters, in Stan and in results.
PARTS: tuple[type[Part], ...] = (
    Barrier,
    Volatility,
    OwnClock,
    Frailty,
    StudentT,
    RandomStart,
    Correlation,
    Spread,
    Mixture,
    Weights,
    Sparse,
    Site,
    Trend,
    Changes,
    Leaving,
    Death,
    Dropout,
    MovingTable,
)


@dataclass(frozen=True)
class Options(*(part.Options for part in reversed(PARTS) if "Options" in vars(part))):  # type: ignore[misc]
    """The arguments that the parts give `Model`."""
