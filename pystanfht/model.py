"""The model that users fit, simulate from and load."""

import os
import secrets
import warnings
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from . import __version__, storage
from .diagnostics import cross_validation_doubts, find_doubts
from .errors import FitWarning, check_count
from .events import Events
from .fit import Fit
from .prediction.posterior import random_stream
from .prediction.prior import draw_prior
from .prediction.replicates import predictive_counts
from .problem import Problem
from .progress import ProgressBar
from .reading import read_events
from .results import label_results
from .sampling import Job, Settings, sample
from .simulation import simulate_events
from .specification import Specification
from .stan_source import stan_program

EventSource: TypeAlias = Events | pd.DataFrame | str | os.PathLike[str]


class Model(Specification):
    """A mixture of first-hitting-time models with frailties.

    Args:
        volatility: The formula for log sigma, such as "arm + log(insulin)".
        barrier: The formula for log(kappa - x0); by default the volatility's.
        structure: "CS-C-FV", "CS-I-FV", "CS-I" or "CS-N".
        components: The number of components; by default 2, or 1 for CS-N.
        x0: The level at which each gap starts.
        nu: The boundary whose hitting is an event.
        priors: The hyperparameters; by default the paper's.
        tolerance: The relative size of the series terms that Stan leaves out.
    """

    def fit(
        self,
        events: EventSource,
        *,
        seed: int | None = None,
        chains: int = 4,
        draws: int = 1000,
        warmup: int | None = None,
        engine: str = "auto",
        method: str = "auto",
        target_accept: float | None = None,
        cores: int | None = None,
        progress: bool = True,
    ) -> Fit:
        """Sample the posterior. Each reason to doubt the result gives a FitWarning.

        Args:
            events: From `read_events`, or anything that it reads with its defaults.
            seed: Makes the fit repeatable; by default a random one, kept in `Fit.info`.
            chains: The number of chains.
            draws: Draws kept in each chain.
            warmup: Warm-up iterations in each chain; by default chosen to suit the posterior.
            engine: "cmdstan", "embedded", or "auto" for CmdStan if there is a usable one.
            method: "marginal" (also "auto") integrates the frailties out; "latent" samples them.
            target_accept: The sampler's target acceptance rate; raise it against divergences.
            cores: The most cores to use; by default all.
            progress: Whether to show a progress bar in a terminal or notebook.
        """
        settings = Settings(
            seed=secrets.randbelow(2**31) if seed is None else seed,
            method=method,
            engine=engine,
            chains=chains,
            draws=draws,
            warmup=warmup,
            target_accept=target_accept,
            cores=cores,
        )
        problem = self._problem(events)
        bar = ProgressBar(progress)
        # The matrices are small: BLAS threads only spin, and can change the rounding.
        with bar.display, threadpool_limits(1):
            result = sample(problem, settings, bar)
            bar.stage("Summarising")
            groups = label_results(problem, result)
            result.info["versions"]["pystanfht"] = __version__
            fit = Fit(self, problem.events, result.info, [], groups)
            fit.warnings.extend(find_doubts(result, fit.summary(), fit._free_parameters[1]))
            fit.warnings.extend(cross_validation_doubts(fit.loo()))
        for doubt in fit.warnings:
            warnings.warn(doubt, FitWarning, stacklevel=2)
        return fit

    def stan_data(
        self, events: EventSource, *, method: str = "auto", seed: int = 1
    ) -> dict[str, Any]:
        """The data that `fit` first gives to the Stan program, ready for CmdStanPy."""
        with threadpool_limits(1):
            return Job(self._problem(events), Settings(seed=seed, method=method)).stan_data()

    def stan_code(self) -> str:
        """The Stan program as one text, with its includes in place."""
        return stan_program()

    def simulate(
        self,
        subjects: pd.DataFrame,
        *,
        follow_up: ArrayLike,
        alpha: ArrayLike,
        beta: ArrayLike,
        theta1: ArrayLike,
        theta2: float,
        rho: ArrayLike | None = None,
        seed: int | None = None,
        truth: bool = False,
    ) -> pd.DataFrame:
        """Draw synthetic events in the plain layout.

        Args:
            subjects: A row of covariates per subject, with an `id` column if wanted.
            follow_up: Whole days, for all subjects or for each.
            alpha: The barrier's coefficients, the intercept first, on the covariates' scale.
            beta: The volatility's coefficients, a row per component.
            theta1: The volatility frailty's variance, for all components or for each.
            theta2: The barrier frailty's variance.
            rho: The components' weights; by default equal.
            seed: Makes the draw repeatable.
            truth: Whether to add the columns true_component, true_sigma and true_kappa.
        """
        values = {"alpha": alpha, "beta": beta, "theta1": theta1, "theta2": theta2, "rho": rho}
        return simulate_events(self, subjects, follow_up, values, seed, truth)

    def prior_predictive(
        self, events: EventSource, *, draws: int = 100, seed: int = 1
    ) -> pd.DataFrame:
        """As `Fit.posterior_predictive`, but under the priors alone.

        Only the covariates and follow-up of `events` are used.
        """
        check_count("draws", draws, 1)
        rng = random_stream(seed)
        data = events if isinstance(events, Events) else read_events(events, allow_no_events=True)
        return predictive_counts(draw_prior(self, data, draws, rng), rng)

    def _problem(self, events: EventSource) -> Problem:
        return Problem(self, events if isinstance(events, Events) else read_events(events))


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit from a file written by `Fit.save`, or from a folder written by the CLI."""
    path = Path(path).expanduser()
    saved = storage.read(path / "fit.nc" if path.is_dir() else path)
    return Fit(Model(**vars(saved.model)), saved.events, saved.info, saved.warnings, saved.groups)
