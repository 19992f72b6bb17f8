"""Recurrent events, as every reader delivers them."""

from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, find_name, listed, subjects_named
from .course import PERIOD, Course, period_spans
from .description import caveats, named_like_arm
from .start_stop import with_changing_values
from .wear import Wear
from .wear_counts import describe_wear

# The key, in the `attrs` of the table of `to_frame`, of the reader's settings for it.
FRAME_SETTINGS = "pystanfht"


@dataclass(frozen=True, eq=False, repr=False)
class Events:
    """Checked event histories. Get one from `read_events`."""

    # A row per subject, indexed by sorted id, with the covariates.
    subjects: pd.DataFrame
    # A row per gap, in time order within subject: `subject` (a row number in `subjects`),
    # `length` and `event`. Each subject's last gap is censored. If some time is not at risk,
    # `pause` holds how much of it comes just before each gap.
    gaps: pd.DataFrame
    # Lengths are whole multiples of this recording unit; 0 means that they are exact.
    unit: float = 1.0
    # Columns that change within a subject, with those subjects' ids.
    changing: dict[str, list[Any]] = field(default_factory=dict)
    # What the reader left out: each has a reason, counts of subjects and rows, and those ids.
    # Most also have the `events` and `days` that were lost.
    dropped: list[dict[str, Any]] = field(default_factory=list)
    # What the reader assumed or changed.
    notes: list[str] = field(default_factory=list)
    # Whether only the first event in each recording unit is kept.
    once_a_day: bool = False
    # The days (a, b] after entry to which the time at risk was cut, if it was.
    window: tuple[float, float] | None = None
    # The days in 1 of the file's numbers.
    time_unit: float = 1.0
    # Those of the notes that tell of something that may well have been misread.
    warnings: list[str] = field(default_factory=list)
    # By covariate, the warning to give if a formula uses it as it stands.
    cautions: dict[str, str] = field(default_factory=dict)
    # For "death" and "dropout", if they were read: whether each subject's follow-up ended so.
    leaving: dict[str, np.ndarray] = field(default_factory=dict)
    # From start-stop rows and periods: the changing columns over time, as a `Course` holds them.
    changes: pd.DataFrame | None = None
    # The days on which one period ends and the next begins.
    periods: tuple[float, ...] = ()
    # If subjects were split into several rows, each row's number in the table before that.
    owners: np.ndarray | None = None
    # A row per event, in the order of `gaps` and indexed by id, with the event table's other
    # columns. A saved fit does not keep them.
    details: pd.DataFrame = field(default_factory=pd.DataFrame)
    # Whether time t is the t-th whole unit at risk, as with dates and study days, where the day
    # of entry is day 1. Otherwise it is t units after the moment of entry, rounded.
    whole_units: bool = False
    # By covariate, why no formula may use it as a number.
    unusable: dict[str, str] = field(default_factory=dict)
    # By id, the days of a sensor's wear before entry, if anyone had some.
    run_in: pd.Series | None = None

    @property
    def course(self) -> Course:
        return Course(self.subjects, self.changing, self.changes)

    @property
    def period_spans(self) -> dict[str, tuple[float, float]]:
        return period_spans(self.periods, self.window)

    @property
    def causes(self) -> dict[str, np.ndarray]:
        """Those by which somebody left."""
        return {cause: has_left for cause, has_left in self.leaving.items() if has_left.any()}

    def has_left(self, *causes: str) -> np.ndarray:
        """Whether each subject left by one of these causes, or by default by any."""
        causes = causes or tuple(self.leaving)
        marks = [has_left for cause, has_left in self.leaving.items() if cause in causes]
        return np.any([np.zeros(len(self.subjects), bool), *marks], axis=0)

    def spans(self) -> np.ndarray:
        """The days on which each subject's time at risk first starts and last ends."""
        spells = self.spells().assign(stop=lambda table: table["start"] + table["length"])
        return spells.groupby("subject").agg({"start": "min", "stop": "max"}).to_numpy().T

    @property
    def origin(self) -> float:
        """The day after entry from which periods count: 0, or the start of a window."""
        return max(self.window[0], 0.0) if self.window else 0.0

    @property
    def entry_lag(self) -> float:
        """How long after its recorded start a subject's time at risk really begins."""
        return self.unit / 2 if self.whole_units else 0.0

    def follow_up(self) -> np.ndarray:
        """Each subject's days at risk."""
        return np.bincount(self.gaps["subject"], self.gaps["length"])

    def usual_follow_up(self) -> float:
        """The median, among those who had any."""
        days = self.follow_up()
        return float(np.quantile(days[days > 0], 0.5, method="lower")) if days.any() else 1.0

    def counts(self) -> np.ndarray:
        """Each subject's number of events."""
        return np.bincount(self.gaps["subject"], self.gaps["event"]).astype(int)

    def event_times(self) -> pd.DataFrame:
        """A row per event: `subject`, the `length` of the gap before it, and `time` since entry."""
        table = self.gaps[["subject", "length"]].assign(time=self.gap_ends())
        return table[self.gaps["event"]]

    def distinct_gaps(self) -> pd.DataFrame:
        """A subject's repeated gaps as one row with a `count`."""
        return self.gaps.groupby(["subject", "event", "length"]).size().reset_index(name="count")

    def starts_spell(self) -> np.ndarray:
        """For each gap, whether it opens a spell at risk, and so follows no event."""
        return ~self.gaps["subject"].duplicated().to_numpy() | (self._pauses() > 0)

    def head_start(self) -> np.ndarray:
        """For each gap, how much of its recorded length was not at risk.

        A window leaves out the events recorded at its start, so it really opens half a unit later.
        So does every spell of whole units: day 1 runs from 0.5 to 1.5.
        """
        if self.whole_units:
            return self.unit / 2 * self.starts_spell()
        if self.window is None:
            return np.zeros(len(self.gaps))
        is_at_start = np.isclose(self.gap_ends() - self.gaps["length"], self.window[0], 0, 1e-7)
        return self.unit / 2 * (self.starts_spell() & is_at_start)

    def spells(self) -> pd.DataFrame:
        """A row per unbroken spell at risk: `subject`, `start`, `length` and `head_start`."""
        is_first = self.starts_spell()
        starts = {"start": self.gap_ends() - self.gaps["length"], "head_start": self.head_start()}
        table = self.gaps[["subject"]].assign(**starts)[is_first].reset_index(drop=True)
        return table.assign(length=np.bincount(is_first.cumsum() - 1, self.gaps["length"]))

    def wear(self) -> Wear:
        """The blocks of time in which subjects were meant to be at risk, as the spells show."""
        return Wear.from_spells(self.spells(), len(self.subjects), self.origin)

    def unbroken_wear(self) -> Wear:
        """All the time from the origin on, whatever pauses the spells show."""
        return Wear.unbroken(len(self.subjects), self.origin)

    def in_whole_units(self, days: float) -> float:
        """The nearest length of time above 0 that could be recorded."""
        return float(max(round(days / self.unit), 1) * self.unit if self.unit else days)

    def _pauses(self) -> np.ndarray:
        return self.gaps["pause"].to_numpy() if "pause" in self.gaps else np.zeros(len(self.gaps))

    def gap_ends(self) -> pd.Series:
        """Days from entry to the end of each gap."""
        return (self.gaps["length"] + self._pauses()).groupby(self.gaps["subject"]).cumsum()

    def reading_options(self, time_unit: float | None = None) -> dict[str, Any]:
        """Those of `read_events` with which new patients' histories match these.

        `time_unit` is the days in 1 of their file's numbers, if that differs from this file's.
        """
        days = time_unit or self.time_unit
        options: dict[str, Any] = {"unit": self.unit / days, "time_unit": days}
        if self.periods:
            options["periods"] = [day / days for day in self.periods]
        return options | {
            "once_a_day": self.once_a_day,
            "allow_breaks": True,
            "allow_no_events": True,
        }

    def bounds(self, length: np.ndarray, event: np.ndarray | bool) -> tuple[np.ndarray, np.ndarray]:
        """The interval in which a recorded gap really ended. This is the paper's rule.

        A gap of recorded length t was rounded to the nearest unit u, so an event lies between
        max(t - u/2, 0) and t + u/2. A censored gap outlasted the unit in which follow-up stopped,
        so it ended after t + u/2. With exact times, an event's two bounds are equal.
        """
        low, high = np.maximum(length - self.unit / 2, 0), length + self.unit / 2
        return np.where(event, low, high), np.where(event, high, np.inf)

    def has_history(self) -> np.ndarray:
        """Whether each subject has any follow-up or any event."""
        return (self.follow_up() > 0) | (self.counts() > 0)

    def select(self, ids: Iterable[object]) -> "Events":
        """The same events for some of the subjects."""
        wanted = [str(id) for id in ids]
        known_ids = self.subjects.index.astype(str)
        if unknown := [id for id in wanted if id not in known_ids]:
            raise InputError(f"The events hold no {subjects_named(unknown)}.")
        if not wanted:
            raise InputError("The list of ids is empty.")
        is_kept = known_ids.isin(wanted)
        gaps = self.gaps[is_kept[self.gaps["subject"]]]
        gaps = gaps.assign(subject=(is_kept.cumsum() - 1)[gaps["subject"]]).reset_index(drop=True)
        leaving = {cause: has_left[is_kept] for cause, has_left in self.leaving.items()}
        if (changes := self.changes) is not None:
            changes = changes[is_kept[changes.index.get_level_values("subject")]]
            changes = changes.rename(dict(enumerate(is_kept.cumsum() - 1)), level="subject")
        subjects = self.subjects[is_kept]
        details = self.details[self.details.index.isin(subjects.index)]
        return replace(
            self, subjects=subjects, gaps=gaps, leaving=leaving, changes=changes, details=details
        )

    def to_frame(self) -> pd.DataFrame:
        """Start-stop rows in days since entry, which `read_events` reads back with no options.

        The columns are `id`, `start`, `stop` and `event`; `death` and `dropout` if they were read;
        the covariates; and the events' details. A row holds the time (start, stop].
        """
        stops = self.gap_ends()
        subject = self.gaps["subject"]
        rows = pd.DataFrame({"start": stops - self.gaps["length"], "stop": stops}).round(9)
        rows = rows.assign(event=self.gaps["event"].astype(int)).set_axis(pd.Index(subject))
        is_needed = self.gaps["event"] | (self.gaps["length"] > 0) | self.starts_spell()
        rows = rows[is_needed.to_numpy()]
        timed = pd.DataFrame()
        if self.changes is not None:
            rows, timed = with_changing_values(rows, self.changes, self.unit)
        # A column that changes at unknown times is no covariate, but may be among the details.
        untimed = [name for name in self.changing if name not in timed]
        covariates = self.subjects.drop(columns=untimed).iloc[rows.index].reset_index(drop=True)
        covariates = covariates.assign(**timed)
        is_last = ~rows.index.duplicated(keep="last")
        roles = {"id": self.subjects.index[rows.index], **rows.reset_index(drop=True)}
        for cause, has_left in self.leaving.items():
            roles[cause] = (has_left[rows.index] & is_last).astype(int)
        names = {role: f"{role}_" if find_name(role, covariates) else role for role in roles}
        table = pd.DataFrame(roles).rename(columns=names).join(covariates)
        details = [name for name in self.details if not find_name(name, table)]
        if details:
            event_rows = np.flatnonzero(rows["event"])
            table = table.join(self.details[details].set_axis(pd.Index(event_rows)))
        table.attrs[FRAME_SETTINGS] = {
            **{role: names[role] for role in ("id", "start", "stop", "event")},
            "marks": {cause: names[cause] for cause in self.leaving},
            "details": details,
            "unit": self.unit,
            "whole_units": self.whole_units,
            "window": self.window,
            "periods": self.periods,
            "once_a_day": self.once_a_day,
            # These rows have been checked once already.
            "accept": ["copies", "ids", "times", "spellings"],
            "allow_breaks": True,
            "allow_no_events": True,
            "end_on_last_event": True,
        }
        return table

    def describe(self, by: str | None = None) -> dict[str, Any]:
        """Counts that show how the data was understood.

        Deaths, drop-outs and wear are counted within the column `by`, or one named like an arm.
        """
        observed = self.gaps[self.gaps["event"]]
        follow_up = float(self.gaps["length"].sum())
        spans = pd.Series(self.follow_up()).agg(["min", "median", "max"])
        is_last = ~self.gaps["subject"].duplicated(keep="last")
        follows_event = ~self.starts_spell()
        arm = self._arm_column(by)
        wear = describe_wear(self.wear(), self.spells(), self.subjects, arm, self.run_in)
        return {
            "subjects": len(self.subjects),
            "events": len(observed),
            "follow_up": follow_up,
            "follow_up_by_subject": {name: float(days) for name, days in spans.items()},
            "unit": self.unit,
            "event_rate": len(observed) / follow_up if follow_up else None,
            "zero_gaps": int((observed["length"] == 0).sum()),
            "event_free_subjects": len(self.subjects) - observed["subject"].nunique(),
            "ending_on_event": int((is_last & follows_event & (self.gaps["length"] == 0)).sum()),
            "breaks": int((~follows_event).sum()) - len(self.subjects),
            **({"leaving": self._describe_leaving(arm)} if self.leaving else {}),
            **({"wear": wear} if wear else {}),
            "covariates": {name: self._describe_covariate(name) for name in self.subjects},
            "dropped": deepcopy(self.dropped),
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }

    def _arm_column(self, by: str | None) -> str | None:
        sizes = self.subjects.drop(columns=list(self.changing)).nunique()
        if by:
            name = find_name(by, self.subjects)
        else:
            name = named_like_arm(sizes.index[sizes.between(2, 6)])
        if by and name is None:
            raise InputError(f"There is no covariate {by!r}, only {listed(self.subjects, 40)}.")
        return None if name in self.changing else name

    def _describe_leaving(self, name: str | None) -> dict[str, Any]:
        counts = {}
        for cause, has_left in self.leaving.items():
            within = {}
            if name:
                marks = pd.Series(has_left, self.subjects.index)
                for level, group in marks.groupby(self.subjects[name], observed=True):
                    within[str(level)] = [int(group.sum()), len(group)]
            counts[cause] = {"subjects": int(has_left.sum()), "by": name, "levels": within}
        return counts

    def _describe_covariate(self, name: str) -> dict[str, Any]:
        if name == PERIOD and self.periods:
            return {"type": "periods", "levels": list(self.period_spans)}
        if name in self.changing:
            timed = {"timed": True} if self.course.timed([name]) else {}
            return {"type": "changing", "subjects": len(self.changing[name]), **timed}
        values = self.subjects[name].dropna()
        missing = len(self.subjects) - len(values)
        if pd.api.types.is_numeric_dtype(values) and len(values) and np.isfinite(values).all():
            low, high = float(values.min()), float(values.max())
            return {"type": "numeric", "min": low, "max": high, "missing": missing}
        levels = sorted(str(level) for level in values.unique())
        return {"type": "categorical", "levels": levels, "missing": missing}

    def __repr__(self) -> str:
        counts = f"<Events: {len(self.subjects)} subjects, {self.gaps['event'].sum()} events>"
        return "\n".join([counts, *caveats(self.describe())])
