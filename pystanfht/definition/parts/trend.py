"""A trend: the event rate goes as a power of the time since entry."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import xlogy

from ...data.course import PERIOD, Course
from ...data.events import Events
from ...errors import InputError, find_name, is_finite
from ..arms import baseline_arm_term
from ..blocks import Block
from ..clock import LogTime
from ..design import Design, Designs
from ..parameters import Matrices, Parameter, Target
from .base import Part, Proposal, offered
from .mixture import AUTO

NONE = "none"
# The screen searches only if events lie so many robust SEs early or late, in some arm or in all.
LEAST_Z = 1.96
# No hitting time has less variance than this over its squared mean, however regular the events.
LEAST_DISPERSION = 2 / 3
# A needless trend costs little, where a needless component can spoil a fit. So less will do.
MARGIN = 1.0


class Trend(Part):
    @dataclass(frozen=True, kw_only=True)
    class Options:
        trend: str | None = offered(
            None,
            "Let the event rate change with log time: 1 for one slope, or covariates of the "
            "slope, such as the arm; or none. auto takes a trend if it fits clearly better. "
            "[default: auto, unless the structure is named]",
            "FORMULA",
        )
        # The trial's length, which sets the scale of log time. A fit takes it from its events.
        trend_days: float | None = field(default=None, repr=False)

    @dataclass(frozen=True, kw_only=True)
    class Hyperparameters:
        # Two SDs allow the rate at the trial's end to be 21 times that at entry.
        trend_sd: float = 0.5

    stan_file = "trend.stan"

    @property
    def is_used(self) -> bool:
        return self.model.trend not in (None, NONE, AUTO)

    def check(self) -> None:
        trend, days = self.model.trend, self.model.trend_days
        if not isinstance(trend, str | None):
            raise InputError(f"trend must be a formula, as text, such as '1'; got {trend!r}.")
        if days is not None and not (is_finite(days) and days > 0):
            raise InputError(f"trend_days must be a number above 0; got {days!r}.")

    def for_course(self, course: Course, ends: np.ndarray) -> dict[str, Any]:
        return {"trend_days": self.model.trend_days or _length(ends)} if self.is_used else {}

    def proposal(self, designs: Designs, events: Events) -> Proposal | None:
        has_periods = find_name(PERIOD, self.model.changing or ())
        if self.model.trend != AUTO or self.model.stan_file or has_periods:
            return None
        arm = baseline_arm_term(designs, events, self.model.arm)
        groups = Design(arm or "1", events.subjects).matrix.to_numpy()
        most_gain = _most_gain(events, groups, self.model.priors.trend_sd)
        common = Proposal("a trend", {"trend": "1"}, MARGIN, most_gain, ("trend_intercept",))
        if not (arm and most_gain):
            return common
        blocks = (*common.blocks, "trend_slopes")
        return Proposal(f"a trend by {arm}", {"trend": arm}, MARGIN, most_gain, blocks, common)

    def unless_chosen(self) -> dict[str, Any]:
        return {"trend": None} if self.model.trend == AUTO else {}

    @property
    def parameters(self) -> list[Parameter]:
        label = "slope of the log event rate in log time"
        return [Parameter("trend", label, Target.TREND, "trend_term", is_shared=True)]

    def formulas(self) -> dict[str, str]:
        return {"trend": self.model.trend}

    def blocks(self) -> list[Block]:
        return [
            Block("trend_intercept", "trend", 1, "trend_sd"),
            Block("trend_slopes", "trend", 1, "trend_sd", is_slopes=True),
        ]

    def priors(self, events: Events) -> dict[str, Any]:
        return {"trend_sd": self.model.priors.trend_sd}

    def stan_data(self, terms: Matrices) -> dict[str, Any]:
        lead, pivot = LogTime.of(self.model.trend_days)
        matrix = terms["trend"]
        return {"n_trend_terms": matrix.shape[1], "Z": matrix, "lead": lead, "pivot": pivot}

    def departures(self) -> list[str]:
        return ["trend" if self.model.trend == "1" else f"trend by {self.model.trend}"]

    def facts(self) -> dict[str, str]:
        text = f"{self.model.trend}, as the slope of the log event rate in log time"
        if self.model.trend_days:
            lead, pivot = LogTime.of(self.model.trend_days)
            text += f", which is log(day + {lead:.3g}). The volatility is that of day {pivot:.3g}"
        return {"Trend": text}

    def normal_sds(self) -> dict[str, float]:
        return {"trend": self.model.priors.trend_sd}


def _length(ends: np.ndarray) -> float:
    return float(np.median(ends[ends > 0]).round(6)) if ends.any() else 1.0


def _most_gain(events: Events, terms: np.ndarray, prior_sd: float) -> float:
    """A generous guess at what a trend adds to the log-likelihood, or 0 if there is no sign of one.

    It is a score test. An event's lateness is its log(time + lead), less the mean of that over its
    subject's time at risk. The score U is the sum of those, and the information I is the sum of
    their squares. The gain is the sum over the arms of U^2 / (2 I LEAST_DISPERSION).
    """
    count = len(events.subjects)
    lead = LogTime.of(_length(events.spans()[1])).lead
    seen = events.event_times()
    spells = events.spells()
    first = spells["start"] + spells["head_start"] + lead
    last = spells["start"] + spells["length"] + events.unit / 2 + lead
    area = np.bincount(spells["subject"], xlogy(last, last) - xlogy(first, first) - last + first)
    mean = area / np.maximum(np.bincount(spells["subject"], last - first), 1e-12)
    lateness = np.log(seen["time"] + lead) - mean[seen["subject"]]
    scores = np.bincount(seen["subject"], lateness, count)
    arm = np.unique(terms, axis=0, return_inverse=True)[1].ravel()
    # For each arm, and last for all together.
    sums, squares, information = (
        np.append(np.bincount(arm, values), values.sum()) + 1e-12
        for values in (scores, scores**2, np.bincount(seen["subject"], lateness**2, count))
    )
    # With thousands of events, a z of 2 is evidence against a trend, by this rough Bayes factor.
    variance = np.maximum(squares, LEAST_DISPERSION * information)
    log_factor = sums**2 / variance / 2 + np.log(np.sqrt(variance) / information / prior_sd)
    if not ((abs(sums) / np.sqrt(squares) >= LEAST_Z) & (log_factor >= 0)).any():
        return 0.0
    # The score test's gain, within each arm, if the events were as regular as the model allows.
    return float((sums**2 / information)[:-1].sum() / LEAST_DISPERSION / 2)
