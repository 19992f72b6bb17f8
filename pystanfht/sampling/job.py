"""All that is prepared before the chains run."""

import math
from dataclasses import replace

import numpy as np

from ..definition.blocks import LATENT
from ..definition.problem import Problem
from ..definition.user_values import initial_values
from ..integration.audit import Audit
from ..integration.ladder import COARSE_GRID, REHEARSED_POINTS, Points, ladder_for
from ..integration.points import Guess
from ..integration.surface import Surface
from ..progress import ProgressBar
from .editing import check_extra_shapes, chosen_program
from .engines.base import Engine, Loaded, Run
from .forecast import forecast, gradient_seconds
from .loader import Loader
from .pilot import run_pilot
from .settings import Settings
from .source import own_program
from .stan_data import StanData, data_for, stan_data
from .tuning import Tuning, scatter_starts, tune_latent, tune_marginal


class Job:
    """One fit's random stream, and what is prepared before any sampling."""

    def __init__(self, problem: Problem, settings: Settings, engine: Engine) -> None:
        self.problem, self.settings, self.engine = problem, settings, engine
        self.program, self.is_latent = chosen_program(problem.model, settings)
        if problem.extra_data:
            check_extra_shapes(problem, self.program)
        self.given = initial_values(
            problem, settings.inits, settings.chains, self.program.outside_parameters
        )
        self.rng = np.random.default_rng(settings.seed)
        self.surface = Surface(problem.events, problem.model)
        self.loader = Loader(problem, self.surface, engine, settings.usable_cores)
        self.pilot = run_pilot(self.loader, self.rng)
        self.tuning = self._tune(settings.allows_short_paths)

    def stan_data(self) -> StanData:
        return data_for(self.program, self.problem, self.pilot.rule, self.tuning.latent)

    def load(self) -> Loaded:
        """The program that is sampled, with its data."""
        # The pilot lets go of it, so that its memory is free once the chains end.
        ready, self.pilot = self.pilot.loaded, replace(self.pilot, loaded=None)
        if self.program.text == own_program(self.problem.model).text and not self.is_latent:
            return ready or self.loader.load(self.pilot.rule)
        return self.engine.load(self.program, self.stan_data())

    def refine(self, failed: Audit, guess: Guess) -> bool:
        """Move to a more thorough rule, if any. Points mend a near miss; the rest need a grid."""
        ladder = ladder_for(self.problem.model)
        higher = [own for own in ladder[ladder.index(self.pilot.rung) + 1 :] if own != COARSE_GRID]
        fitting = [rung for rung in higher if failed.nearly_passed or not isinstance(rung, Points)]
        if self.pilot.rung in REHEARSED_POINTS[:-1]:  # the draws will be reweighted, which is cheap
            fitting = [REHEARSED_POINTS[-1]]
        if not fitting:
            return False
        rung = fitting[0]
        self.pilot = replace(
            self.pilot,
            rung=rung,
            loaded=None,
            rule=rung.rule(self.surface, guess, self.rng),
            is_nearly_normal=self.pilot.is_nearly_normal and isinstance(rung, Points),
        )
        if not self.is_latent:
            self.tuning = self._tune(may_shorten=self.tuning.takes_short_paths)
        return True

    def leave_short_paths(self) -> None:
        self.tuning = self._tune(may_shorten=False)

    def _tune(self, may_shorten: bool) -> Tuning:
        problem = self.problem
        starts = scatter_starts(problem, self.pilot, self.given, self.rng)
        if self.is_latent:
            tuning = tune_latent(problem, self.surface, self.pilot, starts, self.rng)
        else:
            tuning = tune_marginal(problem, self.pilot, starts)
            if may_shorten and self.pilot.is_nearly_normal and not problem.model.stan_file:
                tuning = tuning.in_short_paths()
        for values, given in zip(tuning.inits, self.given, strict=True):
            values |= given.added
        if problem.model.sparse:
            tuning = tuning.for_sparse_mixture(problem)
        return tuning.for_unknown_parameters() if problem.model.stan_file else tuning

    @property
    def warmup(self) -> int:
        return int(self.settings.warmup or self.tuning.warmup)

    def say_forecast(self, model: Loaded, bar: ProgressBar) -> None:
        """An edited program is not timed, as its parameters are unknown; the package's own is."""
        if not bar.enabled:
            return
        settings, point = self.settings, self.pilot.modes[0]
        if self.problem.model.stan_file:
            own = own_program(self.problem.model, self.is_latent)
            if not self.engine.is_compiled(own):  # a forecast is not worth a compile
                return
            model = self.engine.load(
                own, stan_data(self.problem, self.pilot.rule, self.tuning.latent)
            )
        point = np.concatenate([point, *(self.tuning.inits[0][name] for name in LATENT)])
        turns = math.ceil(settings.chains / settings.usable_cores)
        seconds_a_step = gradient_seconds(model, point) * turns * (self.warmup + settings.draws)
        if notice := forecast(
            self.problem, self.pilot, self.tuning, seconds_a_step, settings.draws
        ):
            bar.say(notice)

    def run_settings(self, verbose: bool) -> Run:
        most = self.tuning.most_adapted
        tuned = self.warmup if most is None else min(self.warmup, most)
        return Run(
            inits=self.tuning.inits,
            inverse_metric=self.tuning.inverse_metric,
            step_size=self.tuning.step_size,
            warmup=tuned,
            draws=int(self.settings.draws) + self.warmup - tuned,
            tree_depth=self.tuning.tree_depth,
            target_accept=self.settings.target_accept or self.tuning.target_accept,
            seed=int(self.rng.integers(2**31)),
            cores=self.settings.usable_cores,
            verbose=verbose,
        )
