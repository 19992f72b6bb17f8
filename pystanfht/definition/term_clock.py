"""What a changing clock does to the terms of the likelihood.

Each term is that of a steady clock, at the mean speed over its gap. One that ends in an event also
gains the speed at that moment, over the mean. With exact times, that is the exact change of clock.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .clock import Clock


class TermSpeeds(NamedTuple):
    """Each is (term, ...), with the clock's other axes."""

    log_speed: np.ndarray
    # What the term's log-likelihood gains from the speed at its event.
    at_event: np.ndarray

    @classmethod
    def of(cls, clock: Clock, terms: pd.DataFrame, other_axes: int = 1) -> "TermSpeeds":
        """`clock` has a row for each subject, and `terms` are `gap_terms` with their times.

        The mean speed is the path's time from start to stop, over stop - start. Each event at the
        stop adds log(speed(stop) / mean speed).
        """
        by_term = clock.at(terms["subject"].to_numpy())
        start, stop, events = (
            terms[name].to_numpy().reshape(-1, *[1] * other_axes)
            for name in ("start", "stop", "events")
        )
        log_speed = by_term.mean_log_speed(start, stop - start)
        return cls(log_speed, events * (by_term.log_speed(stop) - log_speed))


class Slices(NamedTuple):
    """The terms' times, cut wherever a covariate changes."""

    term: np.ndarray
    # Each one's place among its subject's pieces.
    piece: np.ndarray
    start: np.ndarray
    stop: np.ndarray

    @classmethod
    def of(cls, terms: pd.DataFrame, edges: np.ndarray) -> "Slices":
        """`edges` is (subject, piece)."""
        start, stop = (terms[name].to_numpy()[:, None] for name in ("start", "stop"))
        days = np.hstack([edges[terms["subject"]].clip(start, stop), stop])
        term, piece = np.nonzero(np.diff(days) > 0)
        return cls(term, piece, days[term, piece], days[term, piece + 1])
