"""The methods of the standard analysis, and which of them suits a trial."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data.events import Events
from ..definition.arms import Arms
from ..errors import InputError, option
from .andersen_gill import regress_times
from .mean_count import Estimator, mean_count, while_alive
from .negative_binomial import Regression, regress_counts
from .paired import is_cross_over, regress_within, within_subjects

# A log ratio with a larger standard error has run off towards 0 or infinity.
LARGEST_ERROR = 10
# If an arm's subjects are all alike, a robust error is 0, and a test would be of the rounding.
LEAST_ERROR = 1e-9
# Robust errors come from the scatter within each arm, of which fewer subjects show too little.
FEWEST_SUBJECTS = 4


class Method(NamedTuple):
    name: str
    # It takes the events, some subjects' positions and their terms.
    regress: Callable[[Events, np.ndarray, np.ndarray], Regression]
    is_robust: bool = True

    def fit(
        self, events: Events, subjects: np.ndarray, terms: np.ndarray, first_tested: int
    ) -> Regression | None:
        """None unless it converged, with an estimate of each term from `first_tested` on."""
        try:
            fit = self.regress(events, subjects, terms)
        except (ValueError, np.linalg.LinAlgError):
            return None
        is_sound = fit.has_converged and (fit.errors[first_tested:] < LARGEST_ERROR).all()
        return fit if is_sound else None


class Summary(NamedTuple):
    """An analysis of each arm apart, over some days."""

    name: str
    estimate: Estimator


METHODS: dict[str, Method | Summary] = {
    "nb": Method("negative binomial regression", regress_counts, is_robust=False),
    "lwyy": Method("Andersen-Gill regression with robust errors", regress_times),
    "paired": Method("Poisson regression within subjects, with robust errors", regress_within),
    "mean-count": Summary("Ghosh and Lin's mean count, with any deaths competing", mean_count),
    "while-alive": Summary("the mean count over the mean years alive", while_alive),
}
ROBUST_NB = Method(
    "negative binomial regression with robust errors", partial(regress_counts, robust=True)
)


def method_named(method: str, robust: bool) -> Method | Summary:
    return ROBUST_NB if robust and method == "nb" else METHODS[method]


def owners_of(rows: Events) -> np.ndarray:
    """The subject of each row, whether or not they were split."""
    return np.arange(len(rows.subjects)) if rows.owners is None else rows.owners


def can_pair(rows: Events, arms: Arms, among: np.ndarray | None = None) -> bool:
    used = slice(None) if among is None else among
    arm_indicators = 1.0 * (arms.codes[used, None] == np.arange(1, len(arms.levels)))
    return (
        0 < len(within_subjects(owners_of(rows)[used], arm_indicators)) == arm_indicators.shape[1]
    )


def suited(method: str, rows: Events, arms: Arms, among: np.ndarray | None = None) -> str:
    """Counts of one subject under several arms or covariates are not independent."""
    if method == "paired" and not can_pair(rows, arms, among):
        raise InputError(
            f"{option('method', method)} compares subjects with themselves, so it needs "
            f"start-stop rows in which they move between all the levels of {arms.name!r}."
        )
    if pd.Index(owners_of(rows)[slice(None) if among is None else among]).is_unique:
        return method
    if isinstance(METHODS[method], Summary):
        raise InputError(
            f"{option('method', method)} follows each arm's subjects from entry, but "
            f"{arms.name!r} changes within them. Give {option('method', 'paired')} or 'lwyy'."
        )
    if method != "nb":
        return method
    return "paired" if can_pair(rows, arms, among) and is_cross_over(rows, arms.codes) else "lwyy"
