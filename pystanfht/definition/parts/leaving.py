"""Death and drop-out, each with a hazard that is linked to the subject's event rate."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from ...data.events import Events
from ...errors import InputError, option
from ..arms import arm_term, evident_arm
from ..blocks import Block, Layout
from ..columns import Changing
from ..design import Design
from ..hazards import YEAR, Exposure, Frame
from ..parameters import Matrices, Parameter, Target
from ..prior_laws import NormalPrior
from .base import Part, Rough, check_switch, offered

WORDS = {"death": "death", "dropout": "drop-out"}


class Leaving(Part):
    """What the causes have in common."""

    @dataclass(frozen=True, kw_only=True)
    class Options:
        leaving: str | None = offered(
            None,
            "Covariates of the hazards of --death and --link-dropout. [default: the volatility's]",
            "FORMULA",
        )
        link_dropout: bool = offered(
            False,
            "Tie the hazard of --dropout to the patient's own event rate. Without it, drop-out is "
            "missing at random.",
        )
        # A `Frame`, as plain data. A fit takes it from its events.
        hazards: Mapping[str, Any] | None = field(default=None, hash=False, repr=False)

    @dataclass(frozen=True, kw_only=True)
    class Hyperparameters:
        leaving_sd: float = 1.0

    stan_file = "leaving.stan"
    suits_grids = False

    @property
    def is_used(self) -> bool:
        return bool(self.model.hazards)

    def check(self) -> None:
        check_switch("link_dropout", self.model.link_dropout)
        if not isinstance(self.model.leaving, str | None):
            raise InputError(f"leaving must be a formula, as text; got {self.model.leaving!r}.")
        if self.model.hazards is not None and not _is_frame(self.model.hazards):
            raise InputError(
                "A fit takes hazards from its events. To simulate, give it as {'cuts': {'death': "
                "[90, 180]}, 'by': 'arm', 'after_days': 21, 'usual_rate': 0.05}; got "
                f"{self.model.hazards!r}."
            )

    def for_events(self, events: Events) -> dict[str, Any]:
        model = self.model
        if model.link_dropout and not (self.is_used or "dropout" in events.leaving):
            raise InputError(
                f"{option('link_dropout', True)} needs to know who dropped out. Read the events "
                f"with {option('dropout')}."
            )
        if not model.link_dropout:
            linked = {cause: left for cause, left in events.leaving.items() if cause != "dropout"}
            events = replace(events, leaving=linked)
        if model.leaving and not events.leaving:
            raise InputError(
                f"{option('leaving')} needs to know who left. Read the events with "
                f"{option('death')}, or with {option('dropout')} and give "
                f"{option('link_dropout', True)}."
            )
        if not (causes := events.causes):
            return {"hazards": None}
        _check_not_by_definition(events)
        is_fixed = self.is_used and Frame(**model.hazards).is_fixed
        if is_fixed and set(causes) <= set(cuts := model.hazards["cuts"]):
            return {"hazards": {**model.hazards, "cuts": {cause: cuts[cause] for cause in causes}}}
        return {
            "hazards": Frame.of(events, self.by_arm(events.subjects, events.changing))._asdict()
        }

    def by_arm(self, subjects: pd.DataFrame, changing: Changing = None) -> str:
        """The arm's term, if the hazards' formula has it."""
        model = self.model
        of_hazards = Design(model.leaving or model.at_baseline, subjects, changing).covariates
        of_volatility = Design(model.at_baseline, subjects, changing).covariates
        arm = model.arm or evident_arm(of_volatility | of_hazards)
        return (arm and arm_term(of_hazards, arm)) or "1"

    def priors(self, events: Events) -> dict[str, Any]:
        return {"leaving_sd": self.model.priors.leaving_sd}

    def stan_data(self, terms: Matrices) -> dict[str, Any]:
        return {"usual_rate": self.model.hazards["usual_rate"]}

    def facts(self) -> dict[str, str]:
        frame = Frame(**self.model.hazards)
        differ = "" if frame.by == "1" else f", both by {frame.by}"
        return {
            f"Log hazard of {' and of '.join(WORDS[cause] for cause in frame.cuts)}": (
                f"{self.model.leaving or self.model.at_baseline}, with a link to the subject's log "
                f"event rate and a step for {frame.after_days:g} days after an event{differ}"
            )
        }

    def normal_sds(self) -> dict[str, float]:
        return {"leaving": self.model.priors.leaving_sd}


def _check_not_by_definition(events: Events) -> None:
    """The step after an event would take such an event to have caused itself."""
    last_event = events.event_times().groupby("subject")["time"].max()
    is_on_event = np.isclose(last_event.reindex(range(len(events.subjects))), events.spans()[1])
    for cause, has_left in events.causes.items():
        if (count := is_on_event[has_left].sum()) >= max(3, 0.9 * has_left.sum()):
            raise InputError(
                f"{count} of the {has_left.sum()} {WORDS[cause]}s fall at the very time of an "
                f"event, so the model cannot tell the two apart. If a {WORDS[cause]} counts as an "
                f"event, take its code out of {option('event_codes')}; rates can still count it. "
                f"If an event ends follow-up by rule, leave {option(cause)} out."
            )


def _is_frame(given: Any) -> bool:
    try:
        frame = Frame(**given)
        do_rise = all((np.diff([0, *days]) > 0).all() for days in frame.cuts.values())
        has_causes = bool(frame.cuts) and set(frame.cuts) <= set(WORDS)
        are_positive = min(frame.after_days, frame.usual_rate) > 0
        return has_causes and do_rise and isinstance(frame.by, str) and are_positive
    except (TypeError, AttributeError):
        return False


class Cause(Part):
    name: ClassVar[str]
    stan_file = "cause.stan"

    @property
    def is_used(self) -> bool:
        return bool(self.model.hazards) and self.name in self.model.hazards["cuts"]

    @property
    def frame(self) -> Frame:
        return Frame(**self.model.hazards)

    @property
    def parameters(self) -> list[Parameter]:
        labels = {
            "": "log hazard of {} a year, at the trial's own event rate",
            "_period": "change in the log hazard of {} since the first period",
            "_link": "change in the log hazard of {} for 1 more in the log event rate",
            "_after": "change in the log hazard of {} soon after an event",
        }
        return [
            Parameter(
                name := self.name + ending,
                label.format(WORDS[self.name]),
                Target.PERIOD if ending == "_period" else Target.HAZARD,
                f"{name}_term",
                is_shared=True,
            )
            for ending, label in labels.items()
        ]

    def formulas(self) -> dict[str, str]:
        name = self.name
        by = self.frame.by
        return {
            name: self.model.leaving or self.model.at_baseline,
            f"{name}_link": by,
            f"{name}_after": by,
        }

    def designs(self) -> dict[str, tuple[type[Design], str]]:
        periods = Periods, ",".join(self.frame.period_names(self.name))
        return super().designs() | {f"{self.name}_period": periods}

    def blocks(self) -> list[Block]:
        level, period = self.name, f"{self.name}_period"
        link, after = f"{self.name}_link", f"{self.name}_after"
        period_copies = 1 if self.frame.cuts[self.name] else 0
        return [
            Block(f"{level}_intercept", level, 1, f"{level}_intercept_prior"),
            Block(f"{level}_slopes", level, 1, "leaving_sd", is_slopes=True),
            Block(f"{period}_slopes", period, period_copies, "period_sd", is_slopes=True),
            Block(f"{link}_intercept", link, 1, "leaving_sd"),
            Block(f"{link}_slopes", link, 1, "leaving_sd", is_slopes=True),
            Block(f"{after}_intercept", after, 1, "leaving_sd"),
            Block(f"{after}_slopes", after, 1, "leaving_sd", is_slopes=True),
        ]

    def priors(self, events: Events) -> dict[str, Any]:
        if not self.is_used:
            return {}
        crude = (events.has_left(self.name).sum() + 0.5) / np.diff(events.spans(), axis=0).sum()
        wide = 2 * self.model.priors.leaving_sd
        intercept = NormalPrior(float(np.log(crude * YEAR)), wide)
        return {f"{self.name}_intercept_prior": intercept, "period_sd": wide}

    def start(self, rough: Rough, layout: Layout) -> dict[str, np.ndarray]:
        level = layout.zero().values[self.name]
        level[0] = getattr(rough.priors, f"{self.name}_intercept_prior").mean
        return {self.name: level}

    @property
    def stan_words(self) -> dict[str, str]:
        return {"CAUSE": self.name}

    def stan_data(self, terms: Matrices) -> dict[str, Any]:
        name = self.name
        return {
            f"{name}_X": terms[name],
            f"{name}_arms": terms[f"{name}_link"],
            f"{name}_P": terms[name].shape[1],
            f"{name}_R": terms[f"{name}_link"].shape[1],
            f"{name}_T": terms[f"{name}_period"].shape[1],
        }

    def event_data(self, events: Events) -> dict[str, Any]:
        exposure = Exposure.of(events, self.frame, self.name)
        return {f"{self.name}_{name}": value for name, value in exposure._asdict().items()}

    def departures(self) -> list[str]:
        return [f"with {WORDS[self.name]}"]


class Death(Cause):
    name = "death"


class Dropout(Cause):
    name = "dropout"


class Periods(Design):
    """It only names the baseline's periods, since a subject's days in each are no covariate."""

    def __init__(self, formula: str, subjects: pd.DataFrame, changing: Changing = None) -> None:
        self.formula = formula
        self._data = {}
        self.matrix = pd.DataFrame(0.0, subjects.index, formula.split(","))

    @property
    def to_user(self) -> np.ndarray:
        return np.eye(self.matrix.shape[1])

    def on(self, subjects: pd.DataFrame, changing: Changing = None) -> Self:
        return type(self)(self.formula, subjects)
