"""Draw synthetic event histories from the model."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..distribution.hitting_time import hitting_time
from ..errors import DataWarning, InputError, check_count, listed, option, subjects_named
from .coding import Coding
from .frailties import draw_subjects
from .parameters import Matrices
from .specification import AUTO, Specification
from .user_values import shaped, true_point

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
) -> pd.DataFrame:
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
    if (days < 0).any() or (days % 1).any():
        raise InputError("follow_up must be whole days, and not negative.")
    terms = [Coding(formula, subjects).matrix for formula in model.formulas]
    point = true_point(model, values, [list(matrix.columns) for matrix in terms])

    rng = np.random.default_rng(seed)
    where = point.locate(Matrices(*(matrix.to_numpy() for matrix in terms)))
    component, levels = draw_subjects(model, point, where, rng)
    if truth:
        start = model.x0 + (model.x0 - model.nu) * np.expm1(levels.shift)
        subjects = subjects.assign(
            true_component=component + 1,
            true_sigma=np.exp(levels.s),
            true_kappa=start + np.exp(levels.k),
            **({"true_x0": start} if model.random_x0 else {}),
        )
    # Student-t frailties reach values that no path can tell from more extreme ones.
    sigma, height = np.exp(np.clip(levels.from_x0(), -60, 60))
    rows = _histories(model, subjects.index, model.x0 + height, sigma, days, rng)
    covariates = subjects.iloc[rows.pop("subject")].reset_index()
    return pd.concat([covariates.pop("id"), rows, covariates], axis=1)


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
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Rows of subject, time and event. Gaps are rounded to whole days, as the likelihood has it."""
    active, clock = np.arange(len(ids)), np.zeros(len(ids))
    ends = pd.DataFrame({"subject": active, "time": follow_up.copy(), "event": 0})
    parts, batch = [], 4
    while len(active):
        if model.frailty_df and batch > MOST_WITH_HEAVY_TAILS:
            ends.loc[active, "time"] = clock[active]
            cut_short = f"Follow-up of {subjects_named(ids[active])} ends at {batch - 4:,} events."
            warnings.warn(cut_short, DataWarning, stacklevel=4)
            break
        if batch > MOST_EVENTS:
            raise InputError(
                f"These parameters give about {MOST_EVENTS} events or more to "
                f"{subjects_named(ids[active])}. Are the coefficients on the covariates' scale?"
            )
        gap = hitting_time(model.x0, model.nu, kappa=kappa[active, None], sigma=sigma[active, None])
        times = clock[active, None] + gap.rvs((len(active), batch), rng).round().cumsum(axis=1)
        seen = times <= follow_up[active, None]
        owners = active[seen.nonzero()[0]]
        parts.append(pd.DataFrame({"subject": owners, "time": times[seen], "event": 1}))
        clock[active] = times[:, -1]
        active, batch = active[seen[:, -1]], 2 * batch
    rows = pd.concat([*parts, ends]).sort_values("subject", kind="stable", ignore_index=True)
    return rows.astype(int)
