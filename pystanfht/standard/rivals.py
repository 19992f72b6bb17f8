"""How well two standard frailty models predict each subject, when fitted to the others.

Each posterior is taken as normal about its mode, and each subject's log-likelihood as quadratic
there. A subject can then be left out in closed form.
"""

from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from .weibull import WeibullFrailty

OURS, POISSON, WEIBULL = "This model", "Poisson-gamma", "Weibull frailty"
# Normal priors, as mean and SD: the intercept and the standardised slopes of the log hazard, the
# frailty's log variance, and the log shape.
INTERCEPT, SLOPE, LOG_VARIANCE, LOG_SHAPE = (0, 3), (0, 1), (-0.5, 1.5), (0, 1)
# The step of the finite differences.
DELTA = 0.01
MOST_STEPS = 50
SETTLED = 1e-3
# A lead in elpd counts if it is over this, and over so many standard errors.
SMALLEST_LEAD, ERRORS = 4, 2


class Derivatives(NamedTuple):
    """Each subject's log-likelihood, with its derivatives in location, variance and shape."""

    value: np.ndarray
    gradient: np.ndarray
    hessian: np.ndarray


class Mode(NamedTuple):
    point: np.ndarray
    precision: np.ndarray
    derivatives: Derivatives


class Rival:
    def __init__(self, model: WeibullFrailty, terms: np.ndarray, has_shape: bool) -> None:
        self.model, self.terms = model, terms
        # The parameters after the coefficients: the log variance, and perhaps the log shape.
        self.extras = 2 if has_shape else 1
        priors = [INTERCEPT, *[SLOPE] * (terms.shape[1] - 1), LOG_VARIANCE, LOG_SHAPE]
        self.centre, self.sd = np.array(priors[: terms.shape[1] + self.extras], float).T
        self._given = lru_cache(4)(model.given_hazard)
        # From the parameters to the three quantities on which a subject depends.
        self.chain = np.zeros((len(terms), 1 + self.extras, len(self.sd)))
        self.chain[:, 0, : terms.shape[1]] = terms
        self.chain[:, 1:, terms.shape[1] :] = np.eye(self.extras)

    def log_likelihood(self, point: np.ndarray, shift: np.ndarray | None = None) -> np.ndarray:
        predictors = self.chain @ point + (0 if shift is None else shift)
        given = self._given(predictors[0, 2] if self.extras == 2 else 0.0)
        return self.model.log_likelihood(given, predictors[:, 0], predictors[0, 1])

    def log_posterior(self, point: np.ndarray) -> float:
        return self.log_likelihood(point).sum() - (((point - self.centre) / self.sd) ** 2).sum() / 2

    def mode(self, start: np.ndarray) -> Mode | None:
        """By Newton's method, or None if that does not settle."""
        point = start
        for _ in range(MOST_STEPS):
            derivatives = self._derivatives(point)
            score = np.einsum("ia,iap->p", derivatives.gradient, self.chain)
            score -= (point - self.centre) / self.sd**2
            curvature = np.tensordot(self.chain, derivatives.hessian @ self.chain, ((0, 1), (0, 1)))
            precision = np.diag(self.sd**-2.0) - curvature
            eigenvalues, eigenvectors = np.linalg.eigh(precision)
            step = eigenvectors @ (score @ eigenvectors / abs(eigenvalues))
            if score @ step < SETTLED:
                return Mode(point, precision, derivatives) if eigenvalues.min() > 0 else None
            step = step / max(1, abs(step).max())
            current = self.log_posterior(point)
            while not self.log_posterior(point + step) >= current:
                step = step / 2
                if abs(step).max() < 1e-8:
                    return None
            point = point + step
        return None

    def left_out(self, precision: np.ndarray, derivatives: Derivatives) -> np.ndarray:
        """Each subject's log predictive probability, under the posterior without it.

        Let its log-likelihood have the value l, gradient g and Hessian H in quantities whose
        posterior covariance is V. The result is l - g' (I + V H)^-1 V g / 2 + log det(I + V H) / 2.
        """
        covariance = self.chain @ np.linalg.inv(precision) @ self.chain.transpose(0, 2, 1)
        downdate = np.eye(1 + self.extras) + covariance @ derivatives.hessian
        move = np.linalg.solve(downdate, covariance @ derivatives.gradient[..., None])[..., 0]
        sign, log_det = np.linalg.slogdet(downdate)
        elpd = derivatives.value - (derivatives.gradient * move).sum(axis=1) / 2 + log_det / 2
        return np.where(sign > 0, elpd, np.nan)

    def _derivatives(self, point: np.ndarray) -> Derivatives:
        """By central differences."""
        steps = DELTA * np.eye(1 + self.extras)
        value = self.log_likelihood(point)
        up = np.array([self.log_likelihood(point, step) for step in steps]).T
        down = np.array([self.log_likelihood(point, -step) for step in steps]).T
        second_differences = up + down - 2 * value[:, None]
        hessian = second_differences[:, None] * np.eye(len(steps))
        for a, b in combinations(range(len(steps)), 2):
            step = steps[a] + steps[b]
            up_and_down = self.log_likelihood(point, step) + self.log_likelihood(point, -step)
            mixed = up_and_down - 2 * value - second_differences[:, a] - second_differences[:, b]
            hessian[:, a, b] = hessian[:, b, a] = mixed / 2
        return Derivatives(value, (up - down) / (2 * DELTA), hessian / DELTA**2)


def rival_elpds(model: WeibullFrailty, terms: np.ndarray) -> dict[str, np.ndarray]:
    """By subject, and NaN if a model cannot be fitted. The intercept is the first of `terms`."""
    elpds = {}
    start = np.zeros(terms.shape[1])
    for name in (POISSON, WEIBULL):
        rival = Rival(model, terms, has_shape=name == WEIBULL)
        start = np.append(start, 0)  # each model adds one parameter
        elpds[name] = np.full(len(terms), np.nan)
        with np.errstate(over="ignore", under="ignore"):
            if mode := rival.mode(start):
                start = mode.point
                elpds[name] = rival.left_out(mode.precision, mode.derivatives)
    return elpds


def rival_table(ours: np.ndarray, rivals: dict[str, np.ndarray]) -> pd.DataFrame:
    rows = [
        (name, elpd.sum(), (ours - elpd).sum(), (ours - elpd).std() * np.sqrt(len(elpd)))
        for name, elpd in ({OURS: ours} | rivals).items()
    ]
    return pd.DataFrame(rows, columns=["model", "elpd_loo", "our_lead", "our_lead_se"])


def clearly_better_rival(table: pd.DataFrame) -> str | None:
    """The better rival, if it predicts clearly better than our model."""
    if (rivals := table[1:].dropna()).empty:
        return None
    best = rivals.loc[rivals["elpd_loo"].idxmax()]
    return best["model"] if best["our_lead"] < 0 and _is_clear(best) else None


def _is_clear(rival: pd.Series) -> bool:
    return abs(rival["our_lead"]) > max(SMALLEST_LEAD, ERRORS * rival["our_lead_se"])


def worth_text(table: pd.DataFrame, *, is_unreliable: bool = False) -> str:
    """The comparison with the better rival, in words that follow the fit's verdict."""
    rivals = table[1:].dropna()
    if rivals.empty:
        return "Neither standard frailty model could be fitted, so there is no comparison."
    best = rivals.loc[rivals["elpd_loo"].idxmax()]
    lead, error = best["our_lead"], best["our_lead_se"]
    name = f"a {best['model']} model"
    figure = f"elpd difference {lead:+.1f}, SE {error:.1f}"
    if not _is_clear(best):
        text = f"This model adds nothing clear here: {name} predicts a new subject about as well"
    elif lead > 0 and is_unreliable:
        text = f"Even so, it predicts a new subject better than {name}"
    elif lead > 0:
        text = f"This model is worth using here: it predicts a new subject better than {name}"
    else:
        text = f"This model adds nothing here: it predicts a new subject worse than {name}"
    failed = table["model"][table["elpd_loo"].isna()]
    return f"{text} ({figure})." + "".join(
        f" No {rival} model could be fitted." for rival in failed
    )
