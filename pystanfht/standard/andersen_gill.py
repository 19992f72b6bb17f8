"""The Andersen-Gill model with robust errors (Lin, Wei, Yang and Ying), by statsmodels."""

import warnings

import numpy as np
import pandas as pd

from ..data.events import Events
from .negative_binomial import Regression

# An event's row marks the event, and with this offset adds nothing to the number at risk. So a
# subject counts once, however many events it has in a day.
WEIGHTLESS = -40.0


def regress_times(events: Events, subjects: np.ndarray, terms: np.ndarray) -> Regression:
    """Cox regression on counting-process rows, with errors clustered by subject.

    A subject's rate at time t is baseline(t) * exp(terms . slopes), and ties are Breslow's. `terms`
    has a row for each of `subjects`, and the intercept first.
    """
    from statsmodels.duration.hazard_regression import PHReg
    from statsmodels.genmod.families import Poisson
    from statsmodels.genmod.generalized_linear_model import GLM

    rows = _counting_rows(events, subjects)
    term_row, is_event = rows["row"].to_numpy(), rows["is_event"].to_numpy()
    owners = subjects if events.owners is None else events.owners[subjects]
    first, last = rows["first"].to_numpy(), rows["last"].to_numpy()
    term_count = terms.shape[1]
    used_terms = [0, *1 + _not_of_time_alone(rows, terms[term_row, 1:])]
    terms = terms[:, used_terms]
    slopes = np.zeros(0)
    cox_covariance = np.zeros((len(used_terms), len(used_terms)))
    with warnings.catch_warnings(action="ignore"):
        if len(used_terms) > 1:
            model = PHReg(last, terms[term_row, 1:], is_event, first, offset=WEIGHTLESS * is_event)
            cox = model.fit(groups=owners[term_row])
            slopes, cox_covariance[1:, 1:] = cox.params, cox.cov_params()
        # With the baseline's growth as exposure, Poisson regression has the same slopes, and
        # adds the intercept that the arms' own rates need.
        is_spell = ~is_event
        risk = np.exp(terms[term_row[is_spell], 1:] @ slopes)
        steps = np.bincount(last[is_event]) / _at_risk(rows[is_spell], risk)
        baseline = np.append(0, steps.cumsum())
        growth = baseline[last[is_spell] + 1] - baseline[first[is_spell]]
        exposure = np.bincount(term_row[is_spell], growth, len(terms))
        exposure *= events.follow_up()[subjects].sum() / exposure.sum()
        counts = events.counts()[subjects]
        is_exposed = exposure > 0
        poisson = GLM(
            counts[is_exposed], terms[is_exposed], Poisson(), exposure=exposure[is_exposed]
        )
        by_owner = {"groups": owners[is_exposed], "use_correction": False}
        poisson_fit = poisson.fit(cov_type="cluster", cov_kwds=by_owner, tol=1e-10)
    has_converged = np.allclose(poisson_fit.params[1:], slopes, atol=1e-4)
    to_all_terms = np.eye(term_count)[:, used_terms]
    # A term that is the same for all who are at risk together has no estimate.
    errors = np.full(term_count, np.nan)
    errors[used_terms] = np.append(
        poisson_fit.bse[0], np.sqrt(cox_covariance.diagonal()[1:].clip(0))
    )
    covariance = to_all_terms @ poisson_fit.cov_params() @ to_all_terms.T
    cox_covariance = to_all_terms @ cox_covariance @ to_all_terms.T
    coefficients = to_all_terms @ poisson_fit.params
    return Regression(coefficients, errors, covariance, np.nan, has_converged, cox_covariance)


def _at_risk(spells: pd.DataFrame, values: np.ndarray) -> np.ndarray:
    """The sum of the spells' values at each of the events' times."""
    size = spells["last"].max() + 2
    joins = np.bincount(spells["first"], values, size)
    leaves = np.bincount(spells["last"] + 1, values, size)
    return (joins - leaves).cumsum()[:-1]


def _not_of_time_alone(rows: pd.DataFrame, terms: np.ndarray) -> np.ndarray:
    """The columns that tell apart those at risk together. The baseline takes in any period."""
    is_spell = ~rows["is_event"].to_numpy()
    spells, terms = rows[is_spell], terms[is_spell]
    if not terms.shape[1]:
        return np.zeros(0, int)
    sums = np.array([_at_risk(spells, column) for column in terms.T])
    sizes = _at_risk(spells, np.ones(len(spells))).clip(1)
    covered = (spells["last"] - spells["first"] + 1).to_numpy()
    total_squares = terms.T * covered @ terms
    within_risk_sets = total_squares - sums / sizes @ sums.T
    kept: list[int] = []
    for j in reversed(range(len(within_risk_sets))):
        with_column = within_risk_sets[np.ix_([*kept, j], [*kept, j])]
        if np.linalg.eigvalsh(with_column)[0] > 1e-9 * total_squares[j, j]:
            kept.append(j)
    return np.array(kept[::-1], int)


def _counting_rows(events: Events, subjects: np.ndarray) -> pd.DataFrame:
    """Events and spells, each with the `first` and `last` of the events' times that it covers."""
    spells, event_rows = events.spells(), events.event_times()
    opening = events.gaps[events.starts_spell()]
    # A spell covers (start, stop], but events can be recorded at entry, or at its very start.
    is_closed = (spells["start"] == 0) | (opening["event"] & (opening["length"] == 0)).to_numpy()
    slack = 1e-7
    spells = spells.assign(
        start=spells["start"] + np.where(is_closed, -slack, slack),
        time=spells["start"] + spells["length"],
        is_event=False,
    )
    event_rows = event_rows.assign(start=event_rows["time"] - slack, is_event=True)
    rows = pd.concat([spells, event_rows]).assign(
        row=lambda table: pd.Index(subjects).get_indexer(table["subject"])
    )
    rows = rows[rows["row"] >= 0]
    times = np.unique(rows["time"][rows["is_event"]])
    times = times[np.diff(times, prepend=-1) > slack]  # sums of gaps carry rounding noise
    rows = rows.assign(
        first=np.searchsorted(times, rows["start"]),
        last=np.searchsorted(times, rows["time"] + slack) - 1,
    )
    # A spell that covers no event has no score, and would make statsmodels' errors NaN.
    return rows[rows["first"] <= rows["last"]]
