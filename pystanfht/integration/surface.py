"""Every subject's log-likelihood over s = log(sigma) and h = log(kappa - x0), approximately.

The surface only guides where points and grids go. Stan computes the likelihood there.
"""

import copy
from collections.abc import Iterator
from functools import lru_cache
from typing import Self

import numpy as np
from scipy import sparse

from ..data.events import Events
from ..definition.observation import Form, log_term
from ..definition.specification import Specification

S_STEP, H_STEP = 0.15, 0.25
# A stationary path can be near the boundary at entry, so events fade only as sigma^2 does.
STATIONARY_REACH = 24 * S_STEP
# A changing clock moves a gap along s.
CLOCK_REACH = 6 * S_STEP
# Gaps are interpolated between lengths this far apart, so that long follow-up costs little.
KNOT_RATIO = 1.1
STENCIL = np.arange(6)
SUBJECTS_AT_ONCE, TABLES_KEPT = 128, 16
Values = tuple[float, ...]


class Surface:
    def __init__(
        self, events: Events, model: Specification, knot_ratio: float = KNOT_RATIO
    ) -> None:
        terms = model.gap_terms(events)
        drop = model.x0 - model.nu
        self.subject_count = len(events.subjects)
        self.event_counts = events.counts()
        self.once_a_day = events.once_a_day
        self.s = _values_of_s(events, model)
        # Outside this range the barrier either sits on x0 or is out of reach.
        self.h = np.log(drop) + np.arange(-7, 7.1, H_STEP)

        tables, counts, of_terms = [], [], []
        spans = terms["upper"] - terms["lower"]
        for (form, _), rows in terms.groupby(["form", spans.round(9)]):
            # Each term is placed by its middle or, if it has no end, by its start.
            span = spans[rows.index[0]]
            half = span / 2 if np.isfinite(span) else 0
            places = rows["lower"].to_numpy() + half
            knots = _knots(places, knot_ratio)
            tables.append(_table(form, span, drop, *map(tuple, (knots - half, self.s, self.h))))
            shares = _linear_shares(places, knots)
            owners = (rows["count"], (rows["subject"], np.arange(len(rows))))
            counts.append(sparse.csr_array(owners, (self.subject_count, len(rows))) @ shares)
            entries = shares.tocoo()
            first_row = sum(len(table) for table in tables[:-1])
            of_terms.append((rows.index[entries.row], first_row + entries.col, entries.data))
        self._table = np.concatenate(tables).reshape(-1, len(self.s) * len(self.h))
        self._counts = sparse.hstack(counts, format="csr")
        # What `at_speeds` needs: the rows of the table that each term takes, and how much of each.
        self._term, self._row, share = map(np.concatenate, zip(*of_terms, strict=True))
        self._subject = terms["subject"].to_numpy()[self._term]
        self._weight = share * terms["count"].to_numpy()[self._term]
        self._steady = self._table

    def at_speeds(self, log_speeds: np.ndarray) -> Self:
        """With each term's clock so much faster, which adds half of that log speed to s."""
        position = log_speeds[self._term] / (2 * S_STEP)
        nodes = np.arange(-1, 3)
        weights = np.vander(position % 1, 4) @ np.linalg.inv(np.vander(nodes))
        moves = (np.floor(position).astype(int)[:, None] + nodes).clip(-len(self.s), len(self.s))
        keys, column = np.unique(
            moves * len(self._steady) + self._row[:, None], return_inverse=True
        )
        move, row = np.divmod(keys, len(self._steady))
        along_s = (np.arange(len(self.s)) + move[:, None]).clip(0, len(self.s) - 1)
        table = self._steady.reshape(-1, len(self.s), len(self.h))[row[:, None], along_s]
        places = (self._subject.repeat(4), column.ravel())
        entries = (weights * self._weight[:, None]).ravel(), places
        other = copy.copy(self)
        vars(other).update(
            _table=table.reshape(len(keys), -1),
            _counts=sparse.csr_array(entries, (self.subject_count, len(keys))),
        )
        return other

    def along_s(self, column: int) -> np.ndarray:
        """Each subject's log-likelihood at one of the values of h."""
        return self._counts @ self._table[:, column :: len(self.h)]

    def on_grid(self, s: np.ndarray, h: np.ndarray) -> np.ndarray:
        """Each subject's log-likelihood on its own values, as (subject, s, h)."""
        return np.concatenate(
            [self.interpolate(log_lik, s[rows], h[rows]) for rows, log_lik in self.batches()]
        )

    def batches(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Runs of subjects, each with its log-likelihood as (subject, s, h)."""
        for start in range(0, self.subject_count, SUBJECTS_AT_ONCE):
            subjects = slice(start, start + SUBJECTS_AT_ONCE)
            log_lik = self._counts[subjects] @ self._table
            yield subjects, log_lik.reshape(-1, len(self.s), len(self.h))

    def extent(self, log_density: np.ndarray, depth: float) -> tuple[np.ndarray, np.ndarray]:
        """The ranges of s and h, each (subject, 2), that hold all within `depth` of the top."""
        s_range = _range(self.s, log_density.max(axis=2), depth)
        h_range = _range(self.h, log_density.max(axis=1), depth)
        return s_range, h_range

    def interpolate(self, log_lik: np.ndarray, s: np.ndarray, h: np.ndarray) -> np.ndarray:
        """A batch's log-likelihood on each subject's own values of s and h."""
        along_s = interpolator((s - self.s[0]) / S_STEP, len(self.s))
        along_h = interpolator((h - self.h[0]) / H_STEP, len(self.h))
        along_h = along_h.transpose(0, 2, 1).astype(log_lik.dtype, order="C")
        return along_s.astype(log_lik.dtype, copy=False) @ log_lik @ along_h


def _values_of_s(events: Events, model: Specification) -> np.ndarray:
    """Below them no gap ends, and above them all end at once."""
    drop = model.x0 - model.nu
    lengths = events.gaps["length"][events.gaps["length"] > 0].tolist() or [1.0]
    shortest = events.unit / 2 or min(lengths)
    slowest = np.log(drop / np.sqrt(max(lengths) + events.unit)) - 1.8
    fastest = np.log(drop / np.sqrt(shortest)) + 4
    if model.observation.is_stationary:
        slowest -= STATIONARY_REACH
    if model.has_clock:
        slowest -= CLOCK_REACH
        fastest += CLOCK_REACH
    return np.arange(slowest, fastest, S_STEP)


@lru_cache(maxsize=TABLES_KEPT)
def _table(form: Form, span: float, drop: float, lower: Values, s: Values, h: Values) -> np.ndarray:
    """As (term, s, h). The screen, the fit, the answer and the report all ask for the same ones."""
    width = drop + np.exp(h)  # kappa - nu
    start = np.array(lower)[:, None, None]
    return log_term(form, start, start + span, (np.exp(s)[:, None] / width) ** 2, drop / width)


def interpolator(position: np.ndarray, size: int) -> np.ndarray:
    """Lagrange weights, on a new last axis, that read values 0 .. size - 1 at `position`."""
    position = np.clip(position, 0, size - 1)
    first = np.clip(position.astype(int) - 2, 0, size - len(STENCIL))
    powers = np.vander((position - first).ravel(), len(STENCIL))
    local = (powers @ np.linalg.inv(np.vander(STENCIL))).reshape(*position.shape, -1)
    weights = np.zeros((*position.shape, size))
    np.put_along_axis(weights, first[..., None] + STENCIL, local, axis=-1)
    return weights


def evenly_spaced(ranges: np.ndarray, count: int) -> np.ndarray:
    return np.linspace(ranges[:, 0], ranges[:, 1], count, axis=1)


def _range(nodes: np.ndarray, profile: np.ndarray, depth: float) -> np.ndarray:
    high = profile > profile.max(axis=1, keepdims=True) - depth
    before = high.argmax(axis=1) - 1
    after = len(nodes) - high[:, ::-1].argmax(axis=1)
    return nodes.take(np.stack([before, after], axis=1), mode="clip")


def _knots(lengths: np.ndarray, ratio: float) -> np.ndarray:
    """The shortest length in each band of this ratio, and the longest of all."""
    distinct = np.unique(lengths)
    band = np.floor(np.log(np.maximum(distinct, 1e-300)) / np.log(ratio))
    return np.union1d(distinct[np.unique(band, return_index=True)[1]], distinct[-1:])


def _linear_shares(lengths: np.ndarray, knots: np.ndarray) -> sparse.csr_array:
    """As (length, knot), the weights that interpolate each length between its two knots."""
    position = np.interp(lengths, knots, np.arange(len(knots)))
    rows = np.tile(np.arange(len(lengths)), 2)
    columns = np.concatenate([np.floor(position), np.ceil(position)]).astype(int)
    shares = np.concatenate([1 - position % 1, position % 1])
    return sparse.csr_array((shares, (rows, columns)), (len(lengths), len(knots)))
