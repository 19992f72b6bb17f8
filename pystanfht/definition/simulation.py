"""Draw synthetic event histories from the model."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..distribution.areas import stationary_start
from ..distribution.hitting_time import hitting_time
from ..errors import DataWarning, InputError, check_count, listed, option, subjects_named
from .design import Designs
from .hazards import Cohort, Leaving
from .observation import rounded
from .parts.mixture import AUTO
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
    subjects = _indexed(subjects)
    days = shaped("follow_up", follow_up, (len(subjects),), "subject")
    if (days < 0).any() or (unit == 1 and (days % 1).any()):
        raise InputError("follow_up must be whole days, and not negative.")
    designs = designs.on(subjects) if designs else model.designs(subjects)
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
    rows = _histories(model, subjects.index, model.x0 + height, sigma, days, unit, rng)
    if model.hazards:
        leaving, seen = Leaving(model.hazards, model.law.drop, unit), rows[rows["event"] == 1]
        events = [seen[name].to_numpy() for name in ("subject", "time")]
        spans = np.array([0 * days, days + unit / 2 * (days > 0)])
        cohort = Cohort(point, designs.matrices, levels, events, spans)
        rows = _until(rows, *leaving.draw(cohort, rng), leaving.causes)
    covariates = subjects.iloc[rows.pop("subject")].reset_index()
    return pd.concat([covariates.pop("id"), rows, covariates], axis=1)


def _until(
    rows: pd.DataFrame, ends: np.ndarray, why: np.ndarray, causes: list[str]
) -> pd.DataFrame:
    """Cut off where each subject left. Its last row marks the cause."""
    end, is_last = ends[rows["subject"]], rows["event"] == 0
    marks = {cause: (is_last & (why[rows["subject"]] == cause)).astype(int) for cause in causes}
    time = np.minimum(rows["time"], end).astype(rows["time"].dtype)
    return rows.assign(time=time, **marks)[is_last | (rows["time"] <= end)].reset_index(drop=True)


def _indexed(subjects: pd.DataFrame) -> pd.DataFrame:
    if not isinstance(subjects, pd.DataFrame):
        raise InputError(f"subjects must be a DataFrame; got {type(subjects).__name__}.")
    if subjects.index.name == "id" and "id" not in subjects:
        subjects = subjects.reset_index()
    if clash := {"time", "event"} & set(subjects.columns):
        raise InputError(f"Rename the covariate(s) {listed(sorted(clash))}: the output needs them.")
    if "id" not in subjects:
        subjects = subjects.assign(id=np.arange(1, len(subjects) + 1))
    if subjects["id"].duplicated().any():
        repeated = subjects["id"][subjects["id"].duplicated()]
        raise InputError(f"Column 'id' repeats {subjects_named(repeated)}.")
    return subjects.set_index("id")


def _histories(
    model: Specification,
    ids: pd.Index,
    kappa: np.ndarray,
    sigma: np.ndarray,
    follow_up: np.ndarray,
    unit: float,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Rows of subject, time and event, recorded as the model says that they are."""
    active, clock = np.arange(len(ids)), np.zeros(len(ids))
    ends = pd.DataFrame({"subject": active, "time": follow_up.copy(), "event": 0})
    parts: list[pd.DataFrame] = []
    batch = 4
    while len(active):
        if model.law.shape.is_heavy_tailed and batch > MOST_WITH_HEAVY_TAILS:
            ends.loc[active, "time"] = rounded(clock[active], unit)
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
        true_times = clock[active, None] + model.observation.advance(gaps, unit).cumsum(axis=1)
        times = rounded(true_times, unit)
        seen = times <= follow_up[active, None] + unit * 1e-6  # sums carry rounding noise
        owners, recorded = active[seen.nonzero()[0]], np.minimum(times, follow_up[active, None])
        parts.append(pd.DataFrame({"subject": owners, "time": recorded[seen], "event": 1}))
        clock[active] = true_times[:, -1]
        active, batch = active[seen[:, -1]], 2 * batch
    rows = pd.concat([*parts, ends]).sort_values("subject", kind="stable", ignore_index=True)
    return rows.astype(int) if unit and unit % 1 == 0 else rows


def _stationary_gaps(
    model: Specification, kappa: np.ndarray, sigma: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    width = kappa - model.nu
    start = width * stationary_start((model.x0 - model.nu) / width, 1 - rng.random(len(width)))
    return hitting_time(np.minimum(start, width), 0, kappa=width, sigma=sigma).rvs(len(width), rng)
