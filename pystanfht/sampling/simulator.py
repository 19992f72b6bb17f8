"""Simulate trials with an edited program's own Stan, at some draws of its parameters."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..data.course import Course
from ..definition.blocks import LATENT
from ..definition.observation import Form, rounded
from ..definition.parameters import StanValues
from ..definition.parts.random_start import MOST_STARTS
from ..definition.paths import Histories
from ..definition.problem import Problem
from ..integration.expansion import Expansion
from ..integration.rule import Rule
from .draws import Draws
from .engines.base import Arrays, Engine, Loaded
from .source import SIMULATED, Program
from .stan_data import LatentAxes, StanData, data_for

# A changing clock is exact at the ends of so many equal steps of a spell, and steady within each.
CLOCK_STEPS = 16
# The values that Stan writes out in one run, which take 80 MB.
VALUES_AT_ONCE = 10**7


@dataclass(frozen=True)
class Simulator:
    """Spells at risk are given as `Events.spells` gives them, with at least one a subject."""

    program: Program
    problem: Problem
    engine: Engine
    draws: Draws

    def at(self, rows: np.ndarray) -> "Simulator":
        return replace(self, draws=self.draws.at(rows))

    def trials(
        self, course: Course, spells: pd.DataFrame, rows: np.ndarray, most_events: int, seed: int
    ) -> Iterator[Histories]:
        """A trial for each of these rows of the draws, of subjects with this course.

        On the embedded engine, a seed gives the subjects the same frailties under any course.
        """
        events = self.problem.events
        points = self.points(rows)
        problem = self.problem.under(course)
        gap_unit = events.unit if problem.model.rounding == "gaps" else 0.0
        usual_count = spells["length"].sum() * events.counts().sum() / events.follow_up().sum()
        room = int(min(2 * usual_count + 1000, most_events * len(spells)))
        model = None
        done = 0
        while done < len(points):
            model = model or self.load(problem, spells, most_events, room, gap_unit)
            batch = points[done : done + max(1, VALUES_AT_ONCE // (room + 5 * len(spells)))]
            output = model.generate(batch, SIMULATED, seed + done)
            if (needed := int(output["simulated_count"].sum(axis=1).max())) > room:
                # The same seed then draws the same trials, so the large ones are not left out.
                room = 2 * needed
                model = None
                continue
            for counts, days in zip(
                output["simulated_count"], output["simulated_day"], strict=True
            ):
                yield self._recorded(spells, counts.astype(int), days, most_events)
            done += len(batch)

    def once(self, course: Course, seed: int = 1) -> Arrays:
        """Each subject's `log_lik` for one made-up gap, and its simulated s and h, at one draw."""
        spells = pd.DataFrame({"subject": range(self.problem.subject_count)})
        spells = spells.assign(start=0.0, head_start=0.0, length=1.0)
        model = self.load(self.problem.under(course), spells, most_events=0, room=1)
        output = model.generate(
            self.points(np.zeros(1, int)), ("log_lik", "simulated_levels"), seed
        )
        return {name: values[0] for name, values in output.items()}

    def load(
        self,
        problem: Problem,
        spells: pd.DataFrame,
        most_events: int,
        room: int,
        gap_unit: float = 0.0,
    ) -> Loaded:
        """The program, ready to simulate. Its likelihood gets the least that it can run on."""
        unit = problem.events.unit
        problem = problem.with_terms(_steps(spells, problem))
        point = self.draws.parameters.mean()
        offsets = np.tile([-1, 0, 1], (problem.subject_count, 1))
        grid = (point.beta[0].mean() + offsets, point.alpha[0].mean() + offsets)
        anchor = np.zeros((len(problem.gap_terms), problem.model.clock_count))
        expansion = Expansion(anchor, np.array([-1.0, 0, 1]), 1.0)
        simulation = {
            "n_spells": len(spells),
            "spell_subject": spells["subject"].to_numpy() + 1,
            "spell_lag": spells["head_start"].to_numpy(float),
            "spell_days": spells["length"].to_numpy(float) + unit / 2,
            "is_stationary": int(problem.model.observation.is_stationary),
            "gap_unit": float(gap_unit),
            "most_events": most_events,
            "event_room": room,
        }
        return self.load_on_grid(problem, grid, expansion, simulation)

    def load_on_grid(
        self,
        problem: Problem,
        grid: tuple[np.ndarray, np.ndarray],
        expansion: Expansion | None,
        simulation: StanData | None = None,
    ) -> Loaded:
        zeros = np.zeros(problem.subject_count)
        rule = Rule(zeros, grid=grid, starts=MOST_STARTS, expansion=expansion)
        axes = LatentAxes(zeros, zeros) if self.program.is_only_latent else None
        data = data_for(self.program, problem, rule, axes) | (simulation or {})
        return self.engine.load(self.program, data)

    def points(self, rows: np.ndarray) -> Sequence[StanValues]:
        """A latent program needs frailties too. Any will do, as it generates nothing from them."""
        points = self.draws.at(rows).each_to_stan()
        if not self.program.is_only_latent:
            return points
        frailties = dict.fromkeys(LATENT, np.zeros(self.problem.subject_count))
        return [point | frailties for point in points]

    def _recorded(
        self, spells: pd.DataFrame, counts: np.ndarray, days: np.ndarray, most_events: int
    ) -> Histories:
        events = self.problem.events
        subjects = spells["subject"].to_numpy()
        spell = np.repeat(np.arange(len(spells)), counts)
        times = rounded(days[: len(spell)], events.unit)
        is_first = np.diff(spell, prepend=-1) > 0
        gaps = np.where(is_first, times, np.diff(times, prepend=0))
        seen = is_first | (gaps > 0) if events.once_a_day else np.ones(len(spell), bool)
        times = times + spells["start"].to_numpy()[spell]
        capped = tuple(subjects[counts >= most_events])
        return Histories(subjects[spell][seen], times[seen], gaps[seen], capped)


def _steps(spells: pd.DataFrame, problem: Problem) -> pd.DataFrame:
    """Terms of the likelihood that span each spell, from which a program works out its clock."""
    events = problem.events
    count = CLOCK_STEPS if problem.model.has_clock else 1
    first = (spells["start"] + spells["head_start"]).to_numpy()
    last = (spells["start"] + spells["length"]).to_numpy() + events.unit / 2
    edges = np.linspace(first, np.maximum(last, first + 1e-6), count + 1, axis=1)
    terms = {"subject": spells["subject"].to_numpy().repeat(count)}
    terms |= {"start": edges[:, :-1].ravel(), "stop": edges[:, 1:].ravel()}
    mean_gap = events.gaps["length"].mean()
    return pd.DataFrame(terms).assign(
        form=int(Form.INTERVAL), lower=mean_gap / count, upper=np.inf, count=1, events=0
    )
