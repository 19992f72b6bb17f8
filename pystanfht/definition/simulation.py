"""Draw synthetic event histories from the model."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..distribution.areas import stationary_start
from ..distribution.hitting_time import hitting_time
from ..errors import DataWarning, InputError, check_count, option, subjects_named
from .clock import Clock
from .design import Designs
from .hazards import Cohort, Leaving
from .observation import rounded
from .parts.mixture import AUTO
from .schedules import course_of, with_covariates
from .specification import Specification
from .user_values import shaped, true_point, with_random_effects

MOST_EVENTS = 100_000
# Student-t frailties give the odd subject endless same-day events. Follow-up ends after so many.
MOST_WITH_HEAVY_TAILS = 4092


def simulate_events(
    model: Specification,
    subjects: pd.DataFrame,
    follow_up: ArrayLike,
    values: Mapping[str, Any],
    seed: int | None,
    truth: bool,
    designs: Designs | None = None,
    unit: float = 1,
    periods: Sequence[float] = (),
) -> pd.DataFrame:
    """`designs` hold a coding made on other subjects. `unit` is as in `Events`."""
    if model.stan_file:
        raise InputError(
            f"The simulator cannot follow an edited program. Leave {option('stan_file')} out."
        )
    if model.structure == AUTO:
        raise InputError(f"The simulator needs a named structure, not {option('structure', AUTO)}.")
    if seed is not None:
        check_count("seed", seed, 0)
    course = course_of(subjects, periods, unit)
    days = shaped("follow_up", follow_up, (len(course.subjects),), "subject")
    if (days < 0).any() or (unit == 1 and (days % 1).any()):
        raise InputError("follow_up must be whole days, and not negative.")
    model, subjects = model.for_course(course, days), course.subjects
    designs = designs.on(course) if designs else model.designs(course)
    rng = np.random.default_rng(seed)
    point = with_random_effects(true_point(model, values, designs), values, rng)
    where = point.locate(designs.matrices)
    component, levels = model.law.draw_subjects(point, where, rng)
    if truth:
        start = model.x0 + (model.x0 - model.nu) * np.expm1(levels.shift)
        subjects = subjects.assign(
            true_component=component + 1,
            true_sigma=np.exp(levels.s),
            true_kappa=start + np.exp(levels.k),
            **({"true_x0": start} if model.law.start.is_random else {}),
        )
    # Student-t frailties reach values that no path can tell from more extreme ones.
    sigma, height = np.exp(np.clip(levels.from_x0(), -60, 60))
    clock = model.clock(point, designs.matrices).at((np.arange(len(days)), component))
    rows = _histories(model, subjects.index, model.x0 + height, sigma, clock, days, unit, rng)
    if model.hazards:
        leaving, seen = Leaving(model.hazards, model.law.drop, unit), rows[rows["event"] == 1]
        events = [seen[name].to_numpy() for name in ("subject", "time")]
        spans = np.array([0 * days, days + unit / 2 * (days > 0)])
        cohort = Cohort(point, designs.matrices, levels, events, spans)
        rows = _until(rows, *leaving.draw(cohort, rng), leaving.causes)
    return with_covariates(rows, course._replace(subjects=subjects), bool(periods), unit)


def _until(
    rows: pd.DataFrame, ends: np.ndarray, why: np.ndarray, causes: list[str]
) -> pd.DataFrame:
    """Cut off where each subject left. Its last row marks the cause."""
    end, is_last = ends[rows["subject"]], rows["event"] == 0
    marks = {cause: (is_last & (why[rows["subject"]] == cause)).astype(int) for cause in causes}
    time = np.minimum(rows["time"], end).astype(rows["time"].dtype)
    return rows.assign(time=time, **marks)[is_last | (rows["time"] <= end)].reset_index(drop=True)


def _histories(
    model: Specification,
    ids: pd.Index,
    kappa: np.ndarray,
    sigma: np.ndarray,
    clock: Clock,
    follow_up: np.ndarray,
    unit: float,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Rows of subject, time and event, recorded as the model says that they are."""
    active, now = np.arange(len(ids)), np.zeros(len(ids))
    ends = pd.DataFrame({"subject": active, "time": follow_up.copy(), "event": 0})
    parts: list[pd.DataFrame] = []
    batch = 4
    while len(active):
        if model.law.shape.is_heavy_tailed and batch > MOST_WITH_HEAVY_TAILS:
            ends.loc[active, "time"] = rounded(now[active], unit)
            cut_short = f"Follow-up of {subjects_named(ids[active])} ends at {batch - 4:,} events."
            warnings.warn(cut_short, DataWarning, stacklevel=4)
            break
        if batch > MOST_EVENTS:
            raise InputError(
                f"These parameters give about {MOST_EVENTS} events or more to "
                f"{subjects_named(ids[active])}. Are the coefficients on the covariates' scale?"
            )
        gap = hitting_time(model.x0, model.nu, kappa=kappa[active, None], sigma=sigma[active, None])
        gaps = gap.rvs((len(active), batch), rng)
        if model.observation.is_stationary and not parts:
            gaps[:, 0] = _stationary_gaps(model, kappa, sigma, rng)
        gaps = clock.at(active).gaps_in_days(now[active], gaps)
        true_times = now[active, None] + model.observation.advance(gaps, unit).cumsum(axis=1)
        times = rounded(true_times, unit)
        seen = times <= follow_up[active, None] + unit * 1e-6  # sums carry rounding noise
        owners, recorded = active[seen.nonzero()[0]], np.minimum(times, follow_up[active, None])
        parts.append(pd.DataFrame({"subject": owners, "time": recorded[seen], "event": 1}))
        now[active] = true_times[:, -1]
        active, batch = active[seen[:, -1]], 2 * batch
    rows = pd.concat([*parts, ends]).sort_values("subject", kind="stable", ignore_index=True)
    return rows.astype(int) if unit and unit % 1 == 0 else rows


def _stationary_gaps(
    model: Specification, kappa: np.ndarray, sigma: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    width = kappa - model.nu
    start = width * stationary_start((model.x0 - model.nu) / width, 1 - rng.random(len(width)))
    return hitting_time(np.minimum(start, width), 0, kappa=width, sigma=sigma).rvs(len(width), rng)
