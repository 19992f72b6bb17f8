"""Members of the model family at known parameters, and their definitions written out plainly."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from oracles import NU, X0, survival_by_images
from scipy import stats
from scipy.special import softmax

import pystanfht as fht

ONE = {"alpha": [2.9, 0.2], "beta": [1.3, -0.2], "theta1": 0.2, "theta2": 0.3}
TWO = ONE | {"beta": [[0.5, -0.3], [1.9, 0.1]], "theta1": [0.15, 0.1], "rho": [0.4, 0.6]}
SINGLE = {"structure": "CS-N"}


def without(values, *names):
    return {name: value for name, value in values.items() if name not in names}


class Member(NamedTuple):
    options: dict
    truth: dict

    def model(self, **changes):
        return fht.Model.paper("x", **self.options | changes)

    def simulate(self, n, seed, follow_up=168, **options):
        x = np.random.default_rng(seed).normal(size=n)
        subjects = pd.DataFrame({"x": (x - x.mean()) / x.std(ddof=1)})
        return self.model().simulate(
            subjects, follow_up=follow_up, seed=seed + 1, **self.truth, **options
        )

    def components(self, x):
        """For a subject, rows of weight, the two locations and the two variances."""
        terms, truth = np.array([1, x]), self.truth
        s = np.atleast_2d(truth["beta"]) @ terms
        weight = truth.get("rho", np.full(len(s), 1 / len(s)))
        if "delta" in truth:
            weight = softmax(np.append(0, np.array(truth["delta"]) @ terms))
        theta1 = np.multiply(truth.get("theta1", 0), np.exp(2 * x * truth.get("spread", [0])[0]))
        h = np.array(truth["alpha"]) @ terms
        return np.transpose(np.broadcast_arrays(weight, s, h, theta1, truth.get("theta2", 0)))

    def law(self):
        df = self.options.get("frailty_df")
        return stats.t(df) if df else stats.norm()

    def start(self):
        sd = np.sqrt(self.truth["theta3"])
        return stats.truncnorm(0.98 * (NU - X0) / sd, np.inf, X0, sd)

    def nodes(self, x):
        """For each component, a dense rule: weights, z1, sigma, kappa and x0, which broadcast."""
        # Sinh spacing is fine in the middle, and reaches the tails of a t.
        u = (
            np.arange(-4.5, 4.51, 0.05)
            if "frailty_df" in self.options
            else np.arange(-2.5, 2.51, 0.05)
        )
        rules = [(np.sinh(v), self.law().pdf(np.sinh(v)) * np.cosh(v)) for v in (u, u[::3])]
        x0, x0_weight = np.array([X0]), np.ones(1)
        if "theta3" in self.truth:
            root, x0_weight = np.polynomial.legendre.leggauss(20)
            low, high = self.start().ppf([1e-7, 1 - 1e-7])
            x0 = (low + high + (high - low) * root) / 2
            x0_weight = x0_weight * self.start().pdf(x0)
        for weight, s, h, *thetas in self.components(x):
            (z1, w1), (z2, w2) = (
                (z * np.sqrt(theta), w) if theta else (np.zeros(1), np.ones(1))
                for (z, w), theta in zip(rules, thetas, strict=True)
            )
            z1, mass = z1[:, None, None], w1[:, None, None] * w2[:, None] * x0_weight
            height = np.exp(h + self.truth.get("gamma", 0) * z1 + z2[:, None])
            yield weight * mass / mass.sum(), z1, np.exp(s + z1), x0 + height, x0

    def posterior_nodes(self, history):
        """The same, with the weights times the likelihood of one subject's rows."""
        gaps = history.assign(gap=np.diff(history["time"], prepend=0)).value_counts(
            ["gap", "event"]
        )
        for mass, z1, *levels in self.nodes(history["x"].iloc[0]):
            sigma, kappa, x0 = levels
            for (gap, event), count in gaps.items():
                term = survival_by_images(gap + 0.5, kappa, sigma, x0)
                if event:
                    term = (survival_by_images(gap - 0.5, kappa, sigma, x0) if gap else 1) - term
                mass = mass * np.maximum(term, 0) ** count
            yield mass, z1, *levels

    def joint(self, table):
        """Pr(events, component), as (subject, component)."""
        histories = (rows for _, rows in table.groupby("id"))
        return np.array([[n[0].sum() for n in self.posterior_nodes(h)] for h in histories])


MEMBERS = {
    "correlated": Member(SINGLE | {"frailty": "correlated"}, ONE | {"gamma": -0.6}),
    "shared": Member(SINGLE | {"frailty": "shared"}, without(ONE, "theta2") | {"gamma": -0.8}),
    "none": Member({"frailty": "none"}, without(TWO, "theta1", "theta2")),
    "student-t": Member(SINGLE | {"frailty_df": 5}, ONE | {"theta1": 0.1, "theta2": 0.15}),
    "random-x0": Member(SINGLE | {"random_x0": True}, ONE | {"theta1": 0.1, "theta3": 2.5}),
    "spread": Member(SINGLE | {"spread": "x"}, ONE | {"theta1": 0.15, "spread": [0.35]}),
    "weights": Member({"weights": "x"}, without(TWO, "rho") | {"delta": [[0.4, 1.0]]}),
    "own-barrier": Member(
        {"own_barrier": True}, TWO | {"alpha": [[2.0, 0.3], [3.2, -0.2]], "theta2": [0.2, 0.4]}
    ),
    "sparse": Member(
        {"sparse": True, "structure": "CS-I", "components": 3},
        ONE | {"beta": [[1.9, 0.1], [-2, 0.1], [0.5, 0.1]], "theta1": 0.1, "rho": [0.5, 0.1, 0.4]},
    ),
    "all-correlated": Member(
        {"frailty": "correlated", "frailty_df": 4, "weights": "x", "own_barrier": True}
        | {"components": 3, "structure": "CS-I-FV", "spread": "x"},
        {
            "alpha": [[2.0, 0.2], [2.5, 0.2], [3.2, 0.2]],
            "beta": [[-0.2, 0.1], [0.8, 0.1], [1.6, 0.1]],
            "theta1": [0.15, 0.1, 0.08],
            "theta2": [0.2, 0.3, 0.25],
            "delta": [[0.4, 1.0], [-0.2, -0.5]],
            "gamma": 0.5,
            "spread": [0.2],
        },
    ),
    "all-sparse": Member(
        {"sparse": True, "structure": "CS-I", "components": 2, "random_x0": True},
        TWO | {"beta": [[1.9, 0.1], [0.5, 0.1]], "theta1": 0.1, "theta3": 2.5},
    ),
    "all-shared": Member(
        {"frailty": "shared", "frailty_df": 6, "weights": "x", "own_barrier": True, "spread": "x"},
        without(TWO, "rho", "theta2")
        | {
            "alpha": [[2.0, 0.3], [3.2, -0.2]],
            "delta": [[0.4, 1.0]],
            "gamma": 0.7,
            "spread": [-0.2],
        },
    ),
}
