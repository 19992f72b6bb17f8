"""Wald's test that every arm's ratio is the same in all the subgroups of one column."""

import numpy as np
from scipy.linalg import null_space
from scipy.special import chdtrc

from ..data.events import Events
from ..definition.arms import Arms, independent_columns
from .mean_count import Horizon
from .methods import FEWEST_SUBJECTS, LEAST_ERROR, METHODS, Method, Summary, owners_of
from .paired import within_subjects
from .separation import is_separated

NO_ESTIMATE = "an arm has no estimate in one of the subgroups"
TOO_FEW = f"an arm has fewer than {FEWEST_SUBJECTS} subjects in one of the subgroups"
NOT_COMPARED = "the arms can be compared in fewer than two of the subgroups"


class NoTest(Exception):
    """Its text is the reason."""


def regression_test(
    rows: Events, arms: Arms, others: np.ndarray | None, groups: np.ndarray, method: Method
) -> float:
    """The p-value of the products of arm and subgroup. `groups` marks each one's rows."""
    in_group = 1.0 * groups.T
    in_arm = np.eye(len(arms.levels))[arms.codes]
    cells = (in_group[:, :, None] * in_arm[:, None, :]).reshape(len(in_arm), -1)
    adjusters = [] if others is None else [others]
    main = np.hstack([np.ones((len(cells), 1)), *adjusters, in_group, in_arm])
    has_events = rows.counts() > 0
    used = np.flatnonzero(groups.any(axis=0) & (rows.follow_up() > 0))
    if not has_events[used].any():
        raise NoTest(NO_ESTIMATE)
    # A subgroup with no events at all says nothing of the ratios.
    used = used[~is_separated(independent_columns(main[used]), has_events[used])]
    cells, owners = cells[used], owners_of(rows)[used]
    main = independent_columns(main[used])
    terms = independent_columns(np.hstack([main, cells]))
    first_tested = main.shape[1]
    if terms.shape[1] == first_tested:
        raise NoTest(NOT_COMPARED)
    if is_separated(terms, has_events[used]).any():
        raise NoTest(NO_ESTIMATE)
    if method.is_robust and any(
        0 < len(set(owners[cell > 0])) < FEWEST_SUBJECTS for cell in cells.T
    ):
        raise NoTest(TOO_FEW)
    if method is METHODS["paired"]:
        informs = np.isin(owners, owners[has_events[used]])
        full_rank = len(within_subjects(owners[informs], terms[informs]))
        main_rank = len(within_subjects(owners[informs], main[informs]))
        if full_rank - main_rank < terms.shape[1] - first_tested:
            raise NoTest("in one of the subgroups, no subject with events changes arms")
    if not (fit := method.fit(rows, used, terms, first_tested)):
        raise NoTest("the regression did not converge")
    return _wald_test(
        fit.coefficients[first_tested:], fit.tested_covariance[first_tested:, first_tested:]
    )


def summary_test(method: Summary, groups: list[tuple[Horizon, np.ndarray]]) -> float:
    """Each subgroup has its days and its members, as (arm, subject). Periods share members."""
    estimates, cells = [], []
    for group, (horizon, members) in enumerate(groups):
        obstacles = [horizon.obstacle(is_member, "") for is_member in members]
        if all(obstacles):
            continue
        for arm in np.flatnonzero(members.any(axis=1)):
            if obstacles[arm]:
                raise NoTest(NO_ESTIMATE)
            if members[arm].sum() < FEWEST_SUBJECTS:
                raise NoTest(TOO_FEW)
            estimates.append(method.estimate(horizon, members[arm]))
            cells.append([*np.eye(len(groups))[group], *np.eye(len(members))[arm]])
    # These contrasts of the log estimates are 0 if the arm's and the subgroup's effects add up.
    contrasts = null_space(np.array(cells, float).T).T if cells else np.empty((0, 0))
    if not len(contrasts):
        raise NoTest(NOT_COMPARED)
    influence = contrasts @ [estimate.influence for estimate in estimates]
    values = contrasts @ [estimate.value for estimate in estimates]
    return _wald_test(values, influence @ influence.T)


def _wald_test(values: np.ndarray, covariance: np.ndarray) -> float:
    """The p-value of values' covariance^-1 values, on a degree of freedom for each value."""
    variances = np.linalg.eigvalsh(covariance)
    if variances.min() <= max(LEAST_ERROR**2, 1e-12 * variances.max()):
        raise NoTest("the subjects' counts are too much alike to give a standard error")
    return float(chdtrc(len(values), values @ np.linalg.solve(covariance, values)))
