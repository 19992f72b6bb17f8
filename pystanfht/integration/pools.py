"""Pool a subject's terms whose speeds move together, so that a step costs one term for them all.

Under a trend, one slope sets the speed of all of a subject's gaps. So does one coefficient for all
those in a period. Stan follows the term that moves most, and its table takes in the others.
"""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.polynomial.polynomial import polyvander

from ..definition.observation import alike_terms, log_term
from ..definition.term_clock import TermSpeeds

# A term follows another if a quadratic in that one's move leaves this share of its SD unexplained.
DEGREE, UNEXPLAINED = 2, 1e-3
MOST_POOLS, STILL = 8, 1e-6


class Pools(NamedTuple):
    leader: np.ndarray  # of each term, which may be itself
    # Each term's log speed and gain at its event, as polynomials in the move of its leader's log
    # speed. The axes are term, clock, power, and which of the two.
    curves: np.ndarray

    @classmethod
    def of(cls, subject: np.ndarray, drawn: TermSpeeds) -> Self:
        """From each term's speeds as (term, draw, clock). Each round makes one pool a subject."""
        values = np.stack(drawn, axis=-1).swapaxes(1, 2)
        moves = values[..., 0] - values[..., 0].mean(axis=2, keepdims=True)
        sd = np.maximum(moves.std(axis=2, keepdims=True), STILL)
        leader = np.arange(len(subject))
        unpooled = np.argsort(-sd.max(axis=(1, 2)), kind="stable")
        curves = np.zeros((*values.shape[:2], DEGREE + 1, 2))
        for _ in range(MOST_POOLS):
            _, first, place = np.unique(subject[unpooled], return_index=True, return_inverse=True)
            heads = unpooled[first]
            powers = polyvander(moves[heads] / sd[heads], DEGREE)
            fitted = np.linalg.pinv(powers, STILL)[place] @ values[unpooled]
            errors = (values[unpooled] - powers[place] @ fitted).std(axis=2)
            follows = (errors <= UNEXPLAINED * sd[heads][place]).all(axis=(1, 2))
            curves[unpooled] = fitted / (sd[heads][place] ** np.arange(DEGREE + 1))[..., None]
            leader[unpooled[follows]] = heads[place[follows]]
            follows[first] = True
            unpooled = unpooled[~follows]
            if not len(unpooled):
                break
        return cls(leader, curves)

    @property
    def leads(self) -> np.ndarray:
        return self.leader == np.arange(len(self.leader))

    @property
    def numbers(self) -> np.ndarray:
        """Each term's pool, counted in the order of the leaders."""
        return (self.leads.cumsum() - 1)[self.leader]

    def at_moves(self, moves: np.ndarray) -> np.ndarray:
        """Each term's log speed and its gain, as (term, clock, move), if its leader so moves."""
        return np.moveaxis(polyvander(moves, DEGREE) @ self.curves, -1, 0)

    def of_terms(self, is_kept: np.ndarray) -> "Pools":
        """For all the terms of some subjects."""
        return Pools((is_kept.cumsum() - 1)[self.leader[is_kept]], self.curves[is_kept])

    def followers_log_lik(
        self, terms: pd.DataFrame, drop: float, s: np.ndarray, h: np.ndarray, moves: np.ndarray
    ) -> np.ndarray:
        """Of these terms, at points (component, subject, point).

        The result is (component, move, leading term, point).
        """
        # The same bounds as in Stan's term_log_lik.
        width = drop + np.exp(np.minimum(h, 60))  # kappa - nu
        lowest = np.log(drop) - 14
        table = np.zeros((self.leads.sum(), len(s), len(moves), s.shape[2]))
        log_speed, at_event = self.at_moves(moves)[..., None]
        pool = self.numbers
        s, width = (values.swapaxes(0, 1)[:, :, None] for values in (s, width))
        for form, rows in alike_terms(terms[~self.leads[terms.index]], table[0].size):
            subject = rows["subject"].to_numpy()
            sigma = np.exp(np.maximum(s[subject] + log_speed[rows.index] / 2, lowest))
            lower, upper, count = (
                rows[["lower", "upper", "count"]].to_numpy().T[..., None, None, None]
            )
            speed = (sigma / width[subject]) ** 2
            r = drop / width[subject]
            log_lik = count * log_term(form, lower, upper, speed, r) + at_event[rows.index]
            np.add.at(table, pool[rows.index], log_lik)
        return table.transpose(1, 2, 0, 3)
