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
from .hazards import Cohort, Hazards
from .parts.mixture import AUTO
from .paths import simulate_paths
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
    model = model.for_course(course, days)
    subjects = course.subjects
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
            true_kappa=start + np.exp(levels.h),
        )
        if model.law.start.is_random:
            subjects = subjects.assign(true_x0=start)
    # Student-t frailties reach values that no path can tell from more extreme ones.
    sigma, height = np.exp(np.clip(levels.from_x0(), -60, 60))
    clock = model.clock(point, designs.matrices).at((np.arange(len(days)), component))
    rows = _histories(model, subjects.index, model.x0 + height, sigma, clock, days, unit, rng)
    if model.hazards:
        hazards = Hazards(model.hazards, model.law.drop, unit)
        seen = rows[rows["event"] == 1]
        events = [seen[name].to_numpy() for name in ("subject", "time")]
        spans = np.array([0 * days, days + unit / 2 * (days > 0)])
        cohort = Cohort(point, designs.matrices, levels, events, spans)
        rows = _until(rows, *hazards.draw(cohort, rng), hazards.causes)
    return with_covariates(rows, course._replace(subjects=subjects), bool(periods), unit)


def _until(
    rows: pd.DataFrame, ends: np.ndarray, left_by: np.ndarray, causes: list[str]
) -> pd.DataFrame:
    """Cut off where each subject left. Its last row marks the cause."""
    end = ends[rows["subject"]]
    is_last = rows["event"] == 0
    marks = {cause: (is_last & (left_by[rows["subject"]] == cause)).astype(int) for cause in causes}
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

    def exact_gaps(active: np.ndarray, drawn: int) -> np.ndarray:
        gap = hitting_time(model.x0, model.nu, kappa=kappa[active, None], sigma=sigma[active, None])
        gaps = gap.rvs((len(active), drawn + 4), rng)
        if model.observation.is_stationary and not drawn:
            gaps[:, 0] = _stationary_gaps(model, kappa, sigma, rng)
        return gaps

    ends = pd.DataFrame({"subject": range(len(ids)), "time": follow_up.astype(float), "event": 0})
    whole_units = np.floor(follow_up / unit + 1e-6) * unit if unit else follow_up
    spells = ends[["subject"]].assign(start=0.0, length=whole_units, head_start=0.0)
    cap = MOST_WITH_HEAVY_TAILS if model.law.shape.is_heavy_tailed else MOST_EVENTS
    subject, time, _, capped, _ = simulate_paths(
        exact_gaps, clock, spells, model.observation, unit, cap
    )
    seen = pd.DataFrame({"subject": subject, "time": time.clip(max=follow_up[subject]), "event": 1})
    if cut_short := list(capped):
        named = subjects_named(ids[cut_short])
        if cap == MOST_EVENTS:
            raise InputError(
                f"These parameters give about {cap} events or more to {named}. Are the "
                "coefficients on the covariates' scale?"
            )
        ends.loc[cut_short, "time"] = seen.groupby("subject")["time"].max()[cut_short]
        warnings.warn(f"Follow-up of {named} ends at {cap:,} events.", DataWarning, stacklevel=4)
    rows = pd.concat([seen, ends]).sort_values("subject", kind="stable", ignore_index=True)
    return rows.astype(int) if unit and unit % 1 == 0 else rows


def _stationary_gaps(
    model: Specification, kappa: np.ndarray, sigma: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """First gaps of paths that began long ago: the hitting time from where each is at entry."""
    width = kappa - model.nu
    start = width * stationary_start((model.x0 - model.nu) / width, 1 - rng.random(len(width)))
    return hitting_time(np.minimum(start, width), 0, kappa=width, sigma=sigma).rvs(len(width), rng)
