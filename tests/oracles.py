"""References that share no code with the package."""

from functools import cache

import mpmath as mp
import numpy as np
from scipy import stats
from scipy.special import logsumexp, ndtr, softmax

X0, NU = 10.0, 3.9


@cache
def exact_logs(t, kappa, sigma, end=None):
    """Log density, CDF and survival at t, or log Pr(t < T <= end), by the eigenfunction series.

    The series cancels down to the size of the result, so it gets that many more digits.
    """
    lost_digits = int((X0 - NU) ** 2 / (2 * sigma**2 * t) / 2.3)
    with mp.workdps(50 + lost_digits):
        width = mp.mpf(kappa) - mp.mpf(NU)
        density = survival = later = mp.mpf(0)
        first_rate = (sigma * mp.pi / width) ** 2 / 8
        for n in range(1, 10**6):
            odd = 2 * n - 1
            rate = odd**2 * first_rate
            phase = odd * mp.pi * (mp.mpf(kappa) - X0) / (2 * width)
            weight = (-1) ** (n + 1) * 4 / (odd * mp.pi) * mp.cos(phase)
            survival += weight * mp.exp(-rate * t)
            density += weight * rate * mp.exp(-rate * t)
            later += weight * mp.exp(-rate * (end or t))
            if (rate - first_rate) * t > 2.31 * mp.mp.dps:
                break
        if end:
            return float(mp.log(survival - later))
        return [float(mp.log(value)) for value in (density, 1 - survival, survival)]


def distribution_cases():
    """Rows of t, kappa and sigma."""
    rng = np.random.default_rng(2024)
    kappa = X0 + np.exp(rng.uniform(-4, 5, 60))
    sigma = np.exp(rng.uniform(-1, 3, 60))
    t = np.exp(rng.uniform(-6, 5, 60)) * ((X0 - NU) / sigma) ** 2
    special = [
        (0.012, 20, 1),  # the CDF underflows: its log is about -1555
        (0.012, X0, 1),  # the same, with a mirror image as near as the start
        (1e5, 11, 3),  # the survival function underflows
        (1e4, 1e4, 50),  # the barrier is out of reach
        *((t, 13.05, 1) for t in (5, 12, 21, 30)),  # the second term vanishes
        *((u * 16.1**2, 20, 1) for u in (0.1399999, 0.14, 0.1400001, 0.2499999, 0.25)),
    ]
    return np.vstack([np.column_stack([t, kappa, sigma]), special])


def assert_logs_match(actual, expected, tolerance=1e-9):
    """Absolute error, or relative where the log is beyond 1."""
    error = np.abs(np.asarray(actual) - expected) / np.maximum(1, np.abs(expected))
    assert error.max() < tolerance


def survival_by_images(t, kappa, sigma, x0=X0):
    """Plain sums in double precision; good to about 1e-14 absolute."""
    width, spread = kappa - NU, sigma * np.sqrt(np.maximum(t, 1e-12))
    start = x0 - NU
    images = sum(
        2 * (-1) ** j * ndtr(-(2 * j * width + offset) / spread)
        for j in range(6)
        for offset in (start, 2 * width - start)
    )
    frequencies = (np.arange(8) + 0.5) * np.pi
    modes = sum(
        2 / f * np.sin(f * start / width) * np.exp(-((f * spread / width) ** 2) / 2)
        for f in frequencies
    )
    return np.where(spread < 0.7 * width, 1 - images, modes)


class Quadrature:
    """Each subject's observed-data likelihood on one dense grid, from a table in plain layout."""

    def __init__(self, table, s=(-6, 6, 0.05), k=(-7, 11, 0.1)):
        self.s, self.k = np.arange(*s), np.arange(*k)
        gaps = table["time"] - table.groupby("id")["time"].shift(fill_value=0)
        lengths, position = np.unique(gaps, return_inverse=True)
        sigma, kappa = np.exp(self.s)[:, None], X0 + np.exp(self.k)
        before, after = (
            np.array([survival_by_images(t + half, kappa, sigma) for t in lengths])
            for half in (-0.5, 0.5)
        )
        log_terms = np.log(np.maximum([after, before - after], 1e-300))
        subject = np.unique(table["id"], return_inverse=True)[1]
        counts = np.zeros((subject.max() + 1, 2, len(lengths)))
        np.add.at(counts, (subject, table["event"].to_numpy(), position), 1)
        log_lik = np.tensordot(counts, log_terms, 2)
        self.peak = log_lik.max(axis=(1, 2))
        self.likelihood = np.exp(log_lik - self.peak[:, None, None])

    def joint(self, s_location, theta1, k_location, theta2, rho):
        """log Pr(events, component), as (subject, component)."""
        k_mass = self.masses(self.k, k_location, theta2)
        given_s = np.einsum("isk,ik->is", self.likelihood, k_mass)
        columns = [
            weight * (given_s * self.masses(self.s, location, variance)).sum(axis=1)
            for location, variance, weight in zip(s_location.T, theta1, rho, strict=True)
        ]
        return np.log(np.column_stack(columns) + 1e-300) + self.peak[:, None]

    def log_lik(self, *parameters):
        return logsumexp(self.joint(*parameters), axis=1)

    @staticmethod
    def masses(nodes, location, variance):
        sd, step = np.sqrt(variance), nodes[1] - nodes[0]
        z, half = (nodes - location[:, None]) / sd, step / 2 / sd
        mass = np.exp(-(z**2) / 2) * (step / sd / np.sqrt(2 * np.pi))
        mass[:, :1] += ndtr(z[:, :1] - half)
        mass[:, -1:] += ndtr(-z[:, -1:] - half)
        return mass


def importance_posterior(table, centre, spread, in_logs=False):
    """Means, SDs and LPML of intercept-only CS-N under the default priors, without MCMC.

    `centre` and `spread` start a proposal for alpha, beta, log theta1 and log theta2.
    """
    quadrature = Quadrature(table, s=(-5, 5, 0.12), k=(-7, 11, 0.25))
    shape = np.diag(np.square(spread))
    for size in (1000, 5000):
        proposal = stats.multivariate_t(centre, shape, df=5, seed=size)
        draws = proposal.rvs(size)
        s_mass, k_mass = (
            quadrature.masses(nodes, draws[:, column], np.exp(draws[:, [variance]]))
            for nodes, column, variance in [(quadrature.s, 1, 2), (quadrature.k, 0, 3)]
        )
        integrals = [((s_mass @ subject) * k_mass).sum(axis=1) for subject in quadrature.likelihood]
        pointwise = np.log(np.transpose(integrals) + 1e-300) + quadrature.peak
        log_prior = -(draws[:, :2] ** 2 / 200 + draws[:, 2:] + np.exp(-draws[:, 2:])).sum(axis=1)
        weight = softmax(pointwise.sum(axis=1) + log_prior - proposal.logpdf(draws))
        centre, shape = weight @ draws, np.cov(draws.T, aweights=weight)
    assert 1 / (weight**2).sum() > 1000
    if not in_logs:
        draws[:, 2:] = np.exp(draws[:, 2:])
    mean = weight @ draws
    lpml = -logsumexp(-pointwise, axis=0, b=weight[:, None]).sum()
    return mean, np.sqrt(weight @ (draws - mean) ** 2), lpml


@cache
def exact_term(kind, lower, upper, kappa, sigma):
    """The log of an "area" or a "triangle", from G(t), the survival function's integral from t on.

    G is summed by eigenfunctions alone, with enough digits for all that then cancels.
    """
    nearest = upper if kind == "triangle" else np.inf
    with mp.workdps(60 + int((X0 - NU) ** 2 / (2 * sigma**2 * nearest) / 2.3)):
        drop, width, sigma = mp.mpf(X0) - mp.mpf(NU), mp.mpf(kappa) - mp.mpf(NU), mp.mpf(sigma)
        first_rate = (sigma * mp.pi / width) ** 2 / 8

        def beyond(t):
            if t <= 0:
                return drop * (2 * width - drop) / sigma**2 - t
            if not mp.isfinite(t):
                return 0
            # sin(odd * angle) and exp(-odd^2 * first_rate * t) each follow from the last ones.
            angle, decay, total = mp.pi * drop / (2 * width), mp.exp(-first_rate * t), 0
            before, sine, turn = -mp.sin(angle), mp.sin(angle), 2 * mp.cos(2 * angle)
            factor = growth = decay**8
            for odd in range(1, int(mp.sqrt(1 + 2.31 * mp.mp.dps / (first_rate * t))) + 3, 2):
                total += sine * decay / odd**3
                before, sine = sine, turn * sine - before
                decay, factor = decay * factor, factor * growth
            return 4 / (mp.pi * first_rate) * total

        lower, upper = mp.mpf(lower), mp.mpf(upper)
        if kind == "area":
            return float(mp.log(beyond(lower) - beyond(upper)))
        difference = beyond(lower) - 2 * beyond((lower + upper) / 2) + beyond(upper)
        return float(mp.log(difference / ((upper - lower) / 2)))
