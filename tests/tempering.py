"""A posterior by sequential Monte Carlo over dense quadrature, and how to compare a fit with it.

The sampler shares no code with the package.
Particles start from the default priors and meet the likelihood by degrees, so they explore
wherever the package's pilot happens to start. A narrow mode that shows itself late gets too few.
"""

import numpy as np
import pandas as pd
from oracles import Quadrature
from scipy import stats
from scipy.optimize import brentq
from scipy.special import expit, log_expit, softmax

import pystanfht as fht

PARTICLES, MOVES = 3000, 30


class TemperedPosterior:
    """CS-N or two-component CS-C-FV, with one covariate x that takes few values."""

    def __init__(self, table, components):
        self.components = components
        self.quadrature = Quadrature(table, s=(-5, 5, 0.1), k=(-7, 11, 0.25))
        likelihood = self.quadrature.likelihood
        likelihood = np.where(likelihood < 1e-15, 0, likelihood).astype(np.float32)
        x = table.groupby("id")["x"].first().to_numpy()
        self.groups = {value: likelihood[x == value] for value in np.unique(x)}

    def parameters(self, free):
        """Unordered: the priors are exchangeable, so sorting afterwards gives the ordering."""
        ends = np.cumsum([2, 2 * self.components, self.components, 1])
        alpha, beta, log_theta1, log_theta2, log_odds = np.hsplit(free, ends)
        rho = expit(log_odds * [1, -1]) if self.components == 2 else np.ones((len(free), 1))
        return {
            "alpha": alpha,
            "beta": beta.reshape(len(free), -1, 2),
            "theta1": np.exp(log_theta1),
            "theta2": np.exp(log_theta2[:, 0]),
            "rho": rho,
        }

    def draw_prior(self, rng):
        return np.hstack(
            [
                rng.normal(0, 10, (PARTICLES, 2 + 2 * self.components)),
                -np.log(rng.exponential(size=(PARTICLES, self.components + 1))),
                rng.logistic(size=(PARTICLES, self.components - 1)),
            ]
        )

    def log_prior(self, free):
        ends = [2 + 2 * self.components, 3 + 3 * self.components]
        coefficients, log_theta, log_odds = np.hsplit(free, ends)
        terms = [-(coefficients**2) / 200, -log_theta - np.exp(-log_theta)]
        return np.hstack([*terms, log_expit(log_odds), log_expit(-log_odds)]).sum(axis=1)

    def log_lik(self, free):
        alpha, beta, theta1, theta2, rho = self.parameters(free).values()
        grid, total = self.quadrature, 0
        for x, likelihood in self.groups.items():
            k_mass = _single(grid.masses(grid.k, alpha @ [1, x], theta2[:, None]))
            s_mass = sum(
                rho[:, [c]] * grid.masses(grid.s, beta[:, c] @ [1, x], theta1[:, [c]])
                for c in range(self.components)
            )
            s_mass = _single(s_mass)
            for subject in likelihood:
                integral = np.einsum("ps,ps->p", k_mass @ subject.T, s_mass)
                total += np.log(integral.astype(float) + 1e-35)
        return total

    def sample(self, seed):
        rng = np.random.default_rng(seed)
        free = self.draw_prior(rng)
        log_lik, heat = self.log_lik(free), 0.0
        while heat < 1:
            step = _next_step(log_lik, 1 - heat)
            heat = min(1.0, heat + step)
            kept = rng.choice(PARTICLES, PARTICLES, p=softmax(step * log_lik))
            free, log_lik = free[kept], log_lik[kept]
            for _ in range(MOVES if heat < 1 else 5 * MOVES):
                self._move(free, log_lik, heat, rng)
        return self.parameters(free)

    def sample_near(self, centre, seed):
        """Adaptive importance sampling of the one mode near `centre`."""
        shape = 0.02 * np.eye(len(centre))
        for size in (3000, 3000, 3000, 3000, 20_000):
            proposal = stats.multivariate_t(centre, shape, df=8, seed=seed + size)
            free = proposal.rvs(size)
            weight = softmax(self.log_lik(free) + self.log_prior(free) - proposal.logpdf(free))
            # Flattened weights keep an early, poor proposal from collapsing.
            flat = softmax(0.7 * np.log(weight + 1e-300))
            centre, shape = flat @ free, np.cov(free.T, aweights=flat)
        assert 1 / (weight**2).sum() > PARTICLES
        return self.parameters(np.random.default_rng(seed).choice(free, PARTICLES, p=weight))

    def _move(self, free, log_lik, heat, rng):
        """Metropolis along the difference of two particles, at a random scale and on some axes."""
        first, second = (free[rng.permutation(PARTICLES)] for _ in range(2))
        scale = np.exp(rng.uniform(-3.5, 0.3, (PARTICLES, 1)))
        axes = rng.random(free.shape) < rng.uniform(0.2, 1.2, (PARTICLES, 1))
        proposed = free + scale * axes * (first - second)
        proposed_log_lik = self.log_lik(proposed)
        gain = heat * (proposed_log_lik - log_lik) + self.log_prior(proposed) - self.log_prior(free)
        accepted = np.log(rng.random(PARTICLES)) < gain
        free[accepted], log_lik[accepted] = proposed[accepted], proposed_log_lik[accepted]


def _single(mass):
    """Single precision for speed, without the tiny values that would make it slow."""
    return np.where(mass < 1e-18, 0, mass).astype(np.float32)


def _next_step(log_lik, most):
    """The rise in heat that leaves 70% of the particles effective."""

    def spare(step):
        return 1 / (softmax(step * log_lik) ** 2).sum() - 0.7 * PARTICLES

    return most if spare(most) > 0 else brentq(spare, 0, most)


def simulate(size, seed, values):
    x = np.resize([-1, 0, 1], size)
    subjects = pd.DataFrame({"x": (x - x.mean()) / x.std(ddof=1)})
    structure = "CS-C-FV" if np.ndim(values["beta"]) == 2 else "CS-N"
    model = fht.Model.paper("x", structure=structure)
    return model.simulate(subjects, follow_up=168, seed=seed, **values)


def by_intercept(draws):
    return draws["beta"][:, :, 0].argsort(axis=1)


def columns(draws, choose):
    chosen = (np.arange(len(draws["alpha"]))[:, None], choose(draws))
    parts = [draws["alpha"], draws["theta2"], draws["beta"][chosen], draws["theta1"][chosen]]
    if draws["beta"].shape[1] > 1:
        parts.append(draws["rho"][chosen])
    return np.hstack([part.reshape(len(part), -1) for part in parts])


def pooled(fit):
    posterior = fit.to_arviz().posterior
    return {name: np.concatenate(values.values) for name, values in posterior.data_vars.items()}


def largest_gap(ours, reference):
    """Between a level, and the share of our draws that are below the reference's quantile there."""
    levels = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
    shares_below = (ours[:, None] < np.quantile(reference, levels, axis=0)).mean(axis=0)
    return abs(shares_below - levels[:, None]).max()
