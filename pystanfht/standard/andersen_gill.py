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
    """`terms` has a row for each of `subjects`, and the intercept first. Ties are Breslow's."""
    from statsmodels.duration.hazard_regression import PHReg
    from statsmodels.genmod.families import Poisson
    from statsmodels.genmod.generalized_linear_model import GLM

    rows = _counting_rows(events, subjects)
    own, is_event = rows["row"].to_numpy(), rows["is_event"].to_numpy()
    owners = subjects if events.owners is None else events.owners[subjects]
    first, last = rows["first"].to_numpy(), rows["last"].to_numpy()
    size, used_terms = terms.shape[1], [0, *1 + _not_of_time_alone(rows, terms[own, 1:])]
    terms = terms[:, used_terms]
    slopes, of_slopes = np.zeros(0), np.zeros((len(used_terms), len(used_terms)))
    with warnings.catch_warnings(action="ignore"):
        if len(used_terms) > 1:
            model = PHReg(last, terms[own, 1:], is_event, first, offset=WEIGHTLESS * is_event)
            cox = model.fit(groups=owners[own])
            slopes, of_slopes[1:, 1:] = cox.params, cox.cov_params()
        # With the baseline's growth as exposure, Poisson regression has the same slopes, and
        # adds the intercept that the arms' own rates need.
        spells = ~is_event
        risk = np.exp(terms[own[spells], 1:] @ slopes)
        steps = np.bincount(last[is_event]) / _at_risk(rows[spells], risk)
        baseline = np.append(0, steps.cumsum())
        growth = baseline[last[spells] + 1] - baseline[first[spells]]
        exposure = np.bincount(own[spells], growth, len(terms))
        exposure *= events.follow_up()[subjects].sum() / exposure.sum()
        counts, used = events.counts()[subjects], exposure > 0
        poisson = GLM(counts[used], terms[used], Poisson(), exposure=exposure[used])
        by_owner = {"groups": owners[used], "use_correction": False}
        level = poisson.fit(cov_type="cluster", cov_kwds=by_owner, tol=1e-10)
    has_converged = np.allclose(level.params[1:], slopes, atol=1e-4)
    place = np.eye(size)[:, used_terms]
    # A term that is the same for all who are at risk together has no estimate.
    errors = np.full(size, np.nan)
    errors[used_terms] = np.append(level.bse[0], np.sqrt(of_slopes.diagonal()[1:].clip(0)))
    covariance, of_slopes = (place @ matrix @ place.T for matrix in (level.cov_params(), of_slopes))
    return Regression(place @ level.params, errors, covariance, np.nan, has_converged, of_slopes)


def _at_risk(spells: pd.DataFrame, values: np.ndarray) -> np.ndarray:
    """The sum of the spells' values at each of the events' times."""
    size = spells["last"].max() + 2
    joins, leaves = (np.bincount(at, values, size) for at in (spells["first"], spells["last"] + 1))
    return (joins - leaves).cumsum()[:-1]


def _not_of_time_alone(rows: pd.DataFrame, terms: np.ndarray) -> np.ndarray:
    """The columns that tell apart those at risk together. The baseline takes in any period."""
    spells, terms = rows[~rows["is_event"]], terms[~rows["is_event"].to_numpy()]
    if not terms.shape[1]:
        return np.zeros(0, int)
    sums = np.array([_at_risk(spells, own) for own in terms.T])
    sizes = _at_risk(spells, np.ones(len(spells))).clip(1)
    covered = (spells["last"] - spells["first"] + 1).to_numpy()
    whole = terms.T * covered @ terms
    within = whole - sums / sizes @ sums.T
    kept: list[int] = []
    for j in reversed(range(len(within))):
        if np.linalg.eigvalsh(within[np.ix_([*kept, j], [*kept, j])])[0] > 1e-9 * whole[j, j]:
            kept.append(j)
    return np.array(kept[::-1], int)


def _counting_rows(events: Events, subjects: np.ndarray) -> pd.DataFrame:
    """Events and spells, each with the `first` and `last` of the events' times that it covers."""
    spells, seen = events.spells(), events.event_times()
    opening = events.gaps[events.starts_spell()]
    # A spell covers (start, stop], but events can be recorded at entry, or at its very start.
    is_closed = (spells["start"] == 0) | (opening["event"] & (opening["length"] == 0)).to_numpy()
    slack = 1e-7
    spells = spells.assign(
        start=spells["start"] + np.where(is_closed, -slack, slack),
        time=spells["start"] + spells["length"],
        is_event=False,
    )
    seen = seen.assign(start=seen["time"] - slack, is_event=True)
    rows = pd.concat([spells, seen]).assign(
        row=lambda own: pd.Index(subjects).get_indexer(own["subject"])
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
