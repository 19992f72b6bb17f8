"""The model that users fit, simulate from and load."""

import inspect
import os
import secrets
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, Self

import pandas as pd
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from .data.reading import EventSource, as_events
from .data.reading.options import as_periods
from .definition.formula_traps import formula_traps
from .definition.parts import Options
from .definition.parts.mixture import AUTO
from .definition.presets import PAPER, PRACTICAL, with_practical_defaults
from .definition.problem import Problem
from .definition.schedules import course_of
from .definition.simulation import simulate_events
from .definition.specification import Specification
from .definition.user_values import components_in
from .doubts import About, Doubt
from .errors import FitWarning, InputError, check_count, option
from .fitting import storage
from .fitting.answer import Inquiry
from .fitting.fit import Fit
from .fitting.preparation import prepared, with_reference_first
from .fitting.question import Question
from .posterior.diagnostics import result_doubts, sampling_doubts
from .posterior.posterior import Posterior
from .posterior.prediction.predictor import Predictor, random_stream
from .posterior.prediction.replicates import predictive_counts
from .posterior.results import label_results
from .progress import ProgressBar
from .sampling.editing import chosen_program
from .sampling.engine_choice import compile_programs, ready_engine
from .sampling.engines import has_embedded
from .sampling.engines.base import Engine
from .sampling.engines.threads import safe_in_threads
from .sampling.export import export_program
from .sampling.job import Job
from .sampling.run import sample
from .sampling.screening import settle_choices, without_proposals
from .sampling.settings import Settings
from .version import __version__


class Model(Specification):
    """A mixture of first-hitting-time models with frailties.

    The defaults suit a real trial: weak priors, rounded times, and a structure, spread, trend and
    first gap that the fit chooses from the data. An option that names the structure, or that only
    a mixture has, leaves only the first gap to choose. `Model.paper` has the paper's defaults.

    Args:
        volatility: The formula for log sigma, such as "arm + log(insulin)".
        barrier: The formula for log(kappa - x0); by default the volatility's.
        x0: The level at which each gap starts.
        nu: The boundary whose hitting is an event.
        priors: The hyperparameters; by default `Priors.weak()`.
        tolerance: The relative size of the series terms that Stan leaves out.
        stan_file: An edited copy of the Stan program, from `export`.
        extra_data: Its new data by name: numbers, or the name of a covariate column.
        first_gap: "renewal" if entry counts as an event, "stationary" if it is any moment, or
            "auto" to choose.
        rounding: "gaps" if each gap was rounded, or "times" if each event's time was.
        anchored: Whether its fits' effects rest on the observed events, unless asked otherwise.
        arm: The covariate that holds the arm, if that is not evident from its name.
        reference: The control arm; by default an evident one, such as placebo or usual care.
    """

    __doc__ = __doc__.rstrip() + "".join(
        f"\n        {field.name}: {field.metadata['help']}"
        for field in fields(Options)
        if field.metadata
    )

    __signature__ = inspect.Signature(
        [
            argument.replace(default=PRACTICAL.get(name, argument.default))
            for name, argument in inspect.signature(Specification).parameters.items()
        ]
    )

    def __init__(self, volatility: str = "1", barrier: str | None = None, **options: Any) -> None:
        super().__init__(volatility, barrier, **with_practical_defaults(options))

    def __post_init__(self) -> None:
        super().__post_init__()
        for formula in self.formulas:
            for trap in formula_traps(formula):
                raise InputError(trap)

    def __dir__(self) -> list[str]:
        """Its arguments and its own methods. What it inherits is for the package's use."""
        arguments = [field.name for field in fields(self) if field.repr]
        settled = ["changing", "hazards", "trend_days"]  # by a fit, from the data
        return [*arguments, *settled, *(name for name in vars(Model) if not name.startswith("_"))]

    @classmethod
    def practical(cls, volatility: str = "1", barrier: str | None = None, **options: Any) -> Self:
        """The same as `Model(...)`, for a program that wants to name its preset."""
        return cls(volatility, barrier, **options)

    @classmethod
    def paper(cls, volatility: str = "1", barrier: str | None = None, **options: Any) -> Self:
        """The paper's model: its priors, CS-C-FV, a renewal first gap and rounded gaps.

        Nothing is chosen from the data. It takes the arguments of `Model`, and those that are
        given win.
        """
        return cls(volatility, barrier, **PAPER | options)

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
        inits: Mapping[str, ArrayLike] | Sequence[Mapping[str, ArrayLike]] | None = None,
    ) -> Fit[Self]:
        """Sample the posterior. Each reason to doubt the result gives a FitWarning.

        Args:
            events: From `read_events`, or anything that it reads with its defaults.
            seed: Makes the fit repeatable; by default a random one, kept in `Fit.info`.
            chains: The number of chains.
            draws: Draws kept in each chain.
            warmup: Warm-up iterations in each chain; by default chosen to suit the posterior.
            engine: "cmdstan", "embedded", or "auto" for the one that should finish first.
            method: "marginal" (also "auto") integrates the frailties out; "latent" samples them.
            target_accept: The sampler's target acceptance rate; raise it against divergences.
            cores: The most cores to use; by default all.
            progress: Whether to show progress, and advice before a slow fit, on standard error.
            inits: Initial values as in `simulate`, such as {"rho": [0.2, 0.8]}, or a list with
                one set for each chain. Those left out start near the mode.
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
            inits=inits,
        )
        problem = Problem(*prepared(self, as_events(events), warn=True))
        fit = run_fit(problem, settings, progress)
        with threadpool_limits(1):
            arms = None
            with suppress(InputError):  # an arm that cannot be compared must not cost the fit
                arms = Inquiry(fit.posterior, Question()).arms
                fit.posterior.checked(arms)  # the answer's checks share the warnings' replicates
            fit.warnings.extend(result_doubts(fit.posterior, arms))
        for doubt in fit.warnings:
            warnings.warn(doubt, FitWarning, stacklevel=2)
        return fit

    @safe_in_threads
    def stan_data(
        self, events: EventSource, *, method: str = "auto", seed: int = 1
    ) -> dict[str, Any]:
        """The data that `fit` first gives to the Stan program, ready for CmdStanPy."""
        settings = Settings(seed=seed, method=method)
        with threadpool_limits(1):
            problem, engine = _settled(self, events, settings)
            return Job(problem, settings, engine).stan_data()

    def stan_code(self, *, method: str = "auto") -> str:
        """The Stan program as one text, with its includes in place."""
        return chosen_program(self, Settings(seed=1, method=method))[0].text

    @safe_in_threads
    def export(
        self,
        events: EventSource,
        folder: str | os.PathLike[str],
        *,
        method: str = "auto",
        seed: int = 1,
        overwrite: bool = False,
    ) -> Path:
        """Copy the Stan sources, with data and initial values, into a folder for editing.

        It returns the main file, which plain CmdStan can build and `stan_file` can fit.
        """
        settings = Settings(seed=seed, method=method, chains=1)
        with threadpool_limits(1):
            # A fit of the edited copy could not repeat the screen's other choices.
            problem, engine = _settled(without_proposals(self), events, settings)
            return export_program(problem, settings, engine, Path(folder), overwrite)

    def simulate(
        self,
        subjects: pd.DataFrame,
        *,
        follow_up: ArrayLike,
        alpha: ArrayLike,
        beta: ArrayLike,
        theta1: ArrayLike | None = None,
        theta2: ArrayLike | None = None,
        rho: ArrayLike | None = None,
        gamma: float | None = None,
        theta3: float | None = None,
        delta: ArrayLike | None = None,
        seed: int | None = None,
        truth: bool = False,
        periods: float | Iterable[float] | None = None,
        **others: ArrayLike,
    ) -> pd.DataFrame:
        """Draw synthetic events in the plain layout. Give the parameters that this model has.

        Unless the model names its structure, it has a component for each row of `beta`. Unless it
        names its first gap, that is stationary. A category's coefficients are against its first
        level, which is the first in sorted order unless it is a pandas Categorical. The model's
        `reference`, if it has one, comes first among the arms.

        Args:
            subjects: A row of covariates per subject, with an `id` column if wanted. If some
                change, give a subject several rows, each for the days after its `start`. The
                result then has start-stop rows.
            follow_up: Whole days, for all subjects or for each.
            alpha: The barrier's coefficients, the intercept first, on the covariates' scale.
                With own_barrier, a row per component.
            beta: The volatility's coefficients, a row per component.
            theta1: The volatility frailty's variance, for all components or for each.
            theta2: The barrier frailty's variance.
            rho: The components' weights; by default equal.
            gamma: The share of the volatility's frailty that the barrier takes.
            theta3: The variance of a random starting point.
            delta: In place of rho, the log odds' coefficients: a row per component after the first.
            seed: Makes the draw repeatable.
            truth: Whether to add the columns true_component, true_sigma and true_kappa.
            periods: As in `read_events`, for a formula that uses `period`.
            **others: The parameters of its other parts, by their names in a fit's summary.
        """
        values = {"alpha": alpha, "beta": beta, "theta1": theta1, "theta2": theta2, "rho": rho}
        values |= {"gamma": gamma, "theta3": theta3, "delta": delta, **others}
        cuts = as_periods(periods, 1, 1)
        model = self
        if self.structure == AUTO:
            model = self.with_components(components_in(beta))
        if self.reference is not None:
            subjects = with_reference_first(model, subjects, course_of(subjects, cuts, 1))
        return simulate_events(model, subjects, follow_up, values, seed, truth, periods=cuts)

    def prior_predictive(
        self, events: EventSource, *, draws: int = 100, seed: int = 1
    ) -> pd.DataFrame:
        """As `Fit.posterior_predictive`, but under the priors alone.

        Only the covariates and follow-up of `events` are used and, by weak priors, its overall
        rate. With structure="auto" it shows the model with one component.
        """
        check_count("draws", draws, 1)
        rng = random_stream(seed)
        if self.stan_file:
            raise InputError(
                f"The priors of an edited program ({option('stan_file')}) are unknown."
            )
        data = as_events(events, allow_no_events=True)
        model = self.with_structure("CS-N") if self.structure == AUTO else self
        model, data = prepared(model, data)
        return predictive_counts(Predictor.from_priors(model, data, draws, rng), rng)


def _settled(model: Model, events: EventSource, settings: Settings) -> tuple[Problem, Engine]:
    problem = Problem(*prepared(model, as_events(events)))
    bar = ProgressBar(False)
    # No chains run, so a compile could not pay.
    name = "embedded" if has_embedded() else "cmdstan"
    engine = ready_engine(problem, replace(settings, engine=name), bar)
    return settle_choices(problem, settings, engine, bar)[0], engine


@safe_in_threads
def run_fit(problem: Problem, settings: Settings, progress: bool) -> Fit:
    """A fit with only the doubts that its sampling shows."""
    bar = ProgressBar(progress)
    # The matrices are small: BLAS threads only spin, and can change the rounding.
    with bar.display, threadpool_limits(1):
        engine = ready_engine(problem, settings, bar)
        problem, choice = settle_choices(problem, settings, engine, bar)
        compile_programs(problem, settings, engine, bar)  # the winner may need another
        result = sample(problem, settings, engine, bar)
        bar.stage("Summarising")
        info = result.info | {"priors": problem.priors.record()} | choice
        info["versions"]["pystanfht"] = __version__
        groups = label_results(problem, result)
        posterior = Posterior(problem.model, problem.events, info, groups, problem.designs)
        return Fit(posterior, sampling_doubts(posterior))


def load(path: str | os.PathLike[str]) -> Fit[Model]:
    """Open a fit from a file written by `Fit.save`, or from a folder written by the CLI."""
    path = Path(path).expanduser()
    posterior, doubts = storage.read(path / "fit.nc" if path.is_dir() else path, Model)
    formulas = posterior.model.formulas
    traps = [Doubt(trap, About.FORMULA) for formula in formulas for trap in formula_traps(formula)]
    return Fit(posterior, list(dict.fromkeys([*doubts, *traps])))
