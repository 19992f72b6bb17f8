"""The speeds at which Stan runs the series for a changing clock, to interpolate between them."""

from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from ..definition.parameters import Parameters
from ..definition.problem import Problem
from ..definition.term_clock import TermSpeeds
from .pools import Pools

DRAWS_USED, FEWEST_NODES, MOST_NODES = 40, 3, 6
# A node is added while the sum of the terms' SDs, to the power of the nodes' number, is over this.
LARGEST_REMAINDER = 0.3
# Beyond so many of the widest SD, and so far in any case, the program holds the speeds back.
REACH_IN_SDS, LEAST_REACH = 8, 1.0


class Expansion(NamedTuple):
    anchor: np.ndarray  # each term's likeliest log speed, as (term, clock)
    nodes: np.ndarray  # as distances from that
    reach: float
    pools: Pools | None = None


class Speeds(NamedTuple):
    """A normal guess at each term's log speed, as (term, clock)."""

    mean: np.ndarray
    sd: np.ndarray
    # The draws behind it, and each term's subject.
    drawn: TermSpeeds
    subject: np.ndarray

    @classmethod
    def from_draws(cls, problem: Problem, draws: Parameters) -> Self:
        model = problem.model
        thinned = draws[:: max(1, len(draws) // DRAWS_USED)]
        clock = model.clock(thinned, problem.matrices).at(np.s_[:, :, : model.clock_count])
        drawn = TermSpeeds.of(clock, problem.gap_terms, other_axes=2)
        subject = problem.gap_terms["subject"].to_numpy()
        return cls(drawn.log_speed.mean(axis=1), drawn.log_speed.std(axis=1), drawn, subject)

    def expansion(self, more_nodes: int, is_pooled: bool) -> Expansion:
        """The nodes are Gauss and Hermite's, which make the error least where the draws lie."""
        sd = self.sd.max(axis=1)
        # Three functions nearly match one term, but not a sum of terms that move by unlike amounts.
        count = FEWEST_NODES + 1 if is_pooled else FEWEST_NODES
        while count < MOST_NODES - 1 and (sd**count).sum() > LARGEST_REMAINDER:
            count += 1
        count = min(count + more_nodes, MOST_NODES)
        pools = Pools.of(self.subject, self.drawn) if is_pooled else None
        if pools:
            sd = sd[pools.leads]
        # Nodes that are many and close would lose their differences to rounding.
        spread = np.clip(np.mean(sd**count) ** (1 / count), 0.04 * (count - 2.5), 0.8)
        reach = max(REACH_IN_SDS * sd.max(), LEAST_REACH)
        return Expansion(self.mean.round(7), spread * hermegauss(count)[0], float(reach), pools)
