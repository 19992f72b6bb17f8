"""A model's draws, and all that is worked out from them once and then shared."""

import warnings
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.events import Events
from ..data.wear import Wear
from ..definition.arms import Arms
from ..definition.design import Designs
from ..definition.parameters import Parameters
from ..definition.problem import Problem
from ..definition.specification import Specification
from ..errors import FitWarning, InputError, check_count
from ..sampling.side_by_side import side_by_side
from ..sampling.simulator import Simulator
from . import edited
from .arms.from_program import arm_fault
from .checks.by_arm import arms_check
from .checks.monte_carlo import ROUNDS, run_checks
from .checks.whole_trial import trial_check
from .cross_validation import leave_one_out
from .prediction.predictor import Predictor
from .ranking import sampling_faults
from .results import parameters_of
from .summary import free_parameters, should_vary, summarise

Tasks = dict[Hashable, Callable[[], Any]]
# From some tasks and a number of cores to their results, by the same keys.
Runner = Callable[[Tasks, int | None], dict[Hashable, Any]]


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """Read-only: its arrays refuse changes, and whoever hands one of its tables on copies it."""

    model: Specification
    events: Events
    # How it was run: engine, method, seed, chains, draws, warmup, integration, versions.
    info: dict[str, Any]
    # Labelled arrays, as a saved fit holds them.
    groups: Mapping[str, xr.Dataset]
    # Those that the sampler had. A saved fit's follow from its events.
    known_designs: Designs | None = None

    def __post_init__(self) -> None:
        for group in self.groups.values():
            for array in group.values():
                array.values.flags.writeable = False

    @cached_property
    def designs(self) -> Designs:
        return self.known_designs or self.model.designs(self.events.course)

    @cached_property
    def parameters(self) -> Parameters:
        """The pooled draws, on the covariates' own scale."""
        return parameters_of(self.groups, self.model)

    @cached_property
    def chains(self) -> tuple[pd.DataFrame, np.ndarray]:
        """The labels of the summary's rows, and their draws as (row, chain, draw)."""
        return free_parameters(self.groups["posterior"], self.model)

    @cached_property
    def summary(self) -> pd.DataFrame:
        return summarise(*self.chains)

    @cached_property
    def varying(self) -> pd.DataFrame:
        """The summary's rows that diagnostics apply to. A chain that never moves scores worst."""
        rows = self.summary[should_vary(self.summary, self.model)]
        return rows.fillna({"r_hat": np.inf, "ess_bulk": 0, "ess_tail": 0})

    @property
    def divergences(self) -> int:
        return int(self.groups["sample_stats"]["diverging"].sum())

    @cached_property
    def loo(self) -> pd.DataFrame:
        table = leave_one_out(
            self.groups["log_likelihood"]["events"].values, self.info.get("cores")
        )
        return pd.DataFrame({"id": self.events.subjects.index}).join(table)

    @property
    def criteria(self) -> dict[str, float]:
        """DIC and LPML, with their parts and errors."""
        return {str(name): float(value) for name, value in self.groups["criteria"].items()}

    @property
    def criteria_doubt(self) -> str:
        """Why the criteria cannot rank this fit, in a few words; or nothing."""
        r_hat, ess = self.varying["r_hat"].max(), self.varying["ess_bulk"].min()
        faults = sampling_faults(r_hat, ess, self.info["integration"]["passed"])
        if self.criteria["p_d"] < 0:
            faults.append("negative p_D")
        return ", ".join(faults)

    def pointwise(self, name: str) -> np.ndarray:
        """Each subject's dic, log_cpo, elpd_loo or membership."""
        saved = self.groups["pointwise"]
        return (saved if name in saved else self.loo)[name].to_numpy()

    @property
    def follows_formulas(self) -> bool:
        """Whether the likelihood is the package's own, which predictions assume."""
        return self.info.get("stan", {}).get("keeps_likelihood", True)

    @property
    def withholds(self) -> bool:
        """Whether it refuses what those formulas give. One that an earlier release saved warns."""
        return "simulation_fault" in self.info.get("stan", {})

    @property
    def no_replicates(self) -> str:
        """Why the trial cannot be simulated from an edited model; or nothing."""
        fault = self.info.get("stan", {}).get("simulation_fault")
        return edited.NOT_SIMULATED.format(fault) if fault else ""

    def no_model_ratio(self, arms: Arms) -> str:
        """Why an edited model has no figures of its own for these arms; or nothing."""
        if not self._simulator:
            return self.no_replicates
        task: Tasks = {("arm fault", arms.name): partial(arm_fault, self._simulator, arms)}
        fault = self.worked_out(task)[0]
        return f"The edited model's own ratio is withheld. {fault}" if fault else ""

    def require_formulas(self) -> None:
        if self.withholds:
            raise InputError(edited.NO_FORMULAS)

    def predictor(self, draws: int = 1000) -> Predictor:
        """For results that rest on the package's formulas."""
        self.require_formulas()
        return self.some_draws(draws)

    def replicator(self, draws: int = 1000) -> Predictor:
        """For results that rest on replicates of the trial."""
        if self.no_replicates:
            raise InputError(self.no_replicates)
        return self.some_draws(draws)

    def some_draws(self, draws: int = 1000) -> Predictor:
        """Up to so many, evenly spaced through the chains. Its caller must allow for an edit."""
        check_count("draws", draws, 2)
        if not (self.follows_formulas or self.withholds):
            warnings.warn(edited.LEFT_OUT, FitWarning, stacklevel=4)
        count = len(self.parameters)
        whole = Predictor(
            self.model,
            self.events,
            self.parameters,
            self.designs,
            follows_formulas=not self.withholds,
            simulator=self._simulator,
        )
        return whole.at(np.linspace(0, count - 1, min(draws, count)).round().astype(int))

    @cached_property
    def _simulator(self) -> Simulator | None:
        if self.no_replicates or not self.withholds:
            return None
        problem = Problem(self.model, self.events, self.designs)
        return edited.simulator_for(problem, self.info, self.groups)

    def wear(self, arm: str) -> Wear:
        """The time over which to compare its levels. A cross-over's answer is for one spell."""
        if self.model.as_written or self.events.course.timed([arm]):
            return self.events.unbroken_wear()
        return self.events.wear()

    @property
    def other_data(self) -> str:
        """Why its log-likelihood may not be that of the events alone; or nothing."""
        if self.model.hazards:
            return "This fit's likelihood is of who left, and when, as well as of the events"
        return "" if self.follows_formulas else edited.CHANGED

    @property
    def checks(self) -> pd.DataFrame:
        """Those of `Fit.checks` by default. The warning, the report and checks.csv share them."""
        return self.checked()[0]

    def checked(self, arms: Arms | None = None) -> list[Any]:
        """The checks of the trial, and of any arms. New ones share their replicates."""
        makers: Tasks = {"checks": partial(trial_check, self.events, self.model)}
        if arms:
            makers["by arm", arms.name, *arms.levels] = partial(arms_check, self.events, arms)
        return self.worked_out(makers, run=self._run_checks)

    def _run_checks(self, makers: Tasks, cores: int | None) -> dict[Hashable, Any]:
        checks = [make() for make in makers.values()]
        results = run_checks(self.replicator(ROUNDS[-1]), checks, cores)
        return dict(zip(makers, results, strict=True))

    def worked_out(self, tasks: Tasks, run: Runner = side_by_side) -> list[Any]:
        """Each task's result. Those not yet known by their keys are run together, and are kept."""
        if new := {key: task for key, task in tasks.items() if key not in self._known}:
            self._known.update(run(new, self.info.get("cores")))
        return [self._known[key] for key in tasks]

    @cached_property
    def _known(self) -> dict[Hashable, Any]:
        return {}

    @property
    def occupied(self) -> pd.DataFrame:
        drawn = self.groups["posterior"]["occupied"].to_numpy()
        numbers = np.arange(1, self.model.component_count + 1)
        has_that_many = (drawn == numbers[:, None, None]).astype(float)
        table = summarise(pd.DataFrame({"components": numbers}), has_that_many).fillna({"mcse": 0})
        return table[["components", "mean", "mcse"]].rename(columns={"mean": "probability"})

    def check_labelled(self, least: int = 1) -> None:
        if self.model.sparse:
            raise InputError(
                "A sparse mixture's components have no labels, so it has no membership. See "
                "occupied(), and fit a finite mixture with the likeliest number of components."
            )
        if self.model.component_count < least:
            raise InputError("A fit with one component has no membership to show.")
