"""Put a run's draws through the audit of its integration rule."""

from functools import partial
from typing import Any

import numpy as np

from ..definition.blocks import LATENT
from ..integration.audit import Audit, audit, with_tails_weighed
from ..integration.grid import extended
from ..integration.ladder import REHEARSED_POINTS, NarrowGrid, Points
from ..integration.points import Guess
from ..integration.rule import Rule
from .draws import Draws
from .engines.base import GENERATED, Arrays, Loaded
from .job import Job
from .side_by_side import side_by_side
from .source import own_program
from .stan_data import data_for

DRAWS_FOR_GUESS = 400
COMPARED_DRAWS, SAME_LOG_LIK, EXTRA_VALUES = 5, 1e-3, 8


class Auditor:
    def __init__(self, job: Job, draws: Draws) -> None:
        self.job, self.draws, model = job, draws, job.problem.model
        self.rung, self.rule = job.pilot.rung, job.pilot.rule
        step = max(1, len(draws.parameters) // DRAWS_FOR_GUESS)
        self.guess = Guess.from_draws(job.problem, draws.parameters[::step])
        # The package's marginal program gives the latent method's log_lik too.
        self.program = job.program if model.stan_file else own_program(model)
        # A finer grid is all but exact. Points are noisy, so a second set measures their noise.
        self._seeds = job.rng.integers(2**63, size=2 if isinstance(self.rung, Points) else 1)
        self._last: tuple[int | None, str, Any] = (None, "", None)
        self.reference_name = ""

    def check(self, log_lik: np.ndarray) -> Audit:
        checked = audit(self.draws.parameters, log_lik, self._by_references)
        if isinstance(self.rung, NarrowGrid) or self.rung in REHEARSED_POINTS:
            # One reference serves for the tails, and stays loaded between their two rounds.
            return with_tails_weighed(
                checked,
                self.draws.parameters,
                log_lik,
                lambda row_sets: [self._by_reference(self._seeds[-1], row_sets)[1]],
            )
        return checked

    def judge_edit(self, log_lik: np.ndarray) -> dict[str, Any]:
        """Whether an edited program has the package's likelihood, so that predictions hold.

        If not, its frailties' density may not match their CDF: it may lack its constant, or an
        older export has a CDF of its own. A grid's tails are then wrong, which a longer one shows.
        """
        rows = np.linspace(0, len(log_lik) - 1, COMPARED_DRAWS).astype(int)
        points = [self.draws.layout.to_stan(self.draws.parameters[row]) for row in rows]
        own = self.job.loader.load(self.rule).generate(points)["log_lik"]
        is_same = bool(abs(own - log_lik[rows]).max() < SAME_LOG_LIK)
        found = {"code": self.job.program.text, "keeps_likelihood": is_same}
        if is_same or not self.rule.grid:
            return found
        longer = self.generate(self.load(extended(self.rule, EXTRA_VALUES)), list(rows[:, None]))
        errors = abs(longer["log_lik"] - log_lik[rows]).max(axis=1)
        return found | {"tail_error": float(np.median(errors))}

    def load(self, rule: Rule) -> Loaded:
        if not self.job.problem.model.stan_file:
            return self.job.loader.load(rule)
        axes = self.job.tuning.latent if self.program.is_only_latent else None
        return self.job.engine.load(
            self.program, data_for(self.program, self.job.problem, rule, axes)
        )

    def generate(
        self, model: Loaded, row_sets: list[np.ndarray], draws: Draws | None = None
    ) -> Arrays:
        """At the mean of each set of draws. Any frailties will do, as none is used."""
        frailties = {
            name: self.job.tuning.inits[0][name] for name in LATENT * self.program.is_only_latent
        }
        return model.generate(
            [(draws or self.draws).mean_of(rows) | frailties for rows in row_sets]
        )

    def at_each_draw(self, rule: Rule, output: Arrays) -> Arrays:
        """The generated quantities of a run's draws on another rule, as (chain, draw, ...)."""
        draws = Draws.from_output(output, self.draws.layout, self.job.program)
        model, rows = (
            self.load(rule),
            np.arange(len(draws.parameters)).reshape(*output["lp__"].shape, 1),
        )
        tasks = {
            chain: partial(self.generate, model, list(own), draws) for chain, own in enumerate(rows)
        }
        chains = side_by_side(tasks, self.job.settings.cores).values()
        return {name: np.array([own[name] for own in chains]) for name in GENERATED}

    def _by_references(self, row_sets: list[np.ndarray]) -> list[np.ndarray]:
        tasks = {seed: partial(self._by_reference, seed, row_sets) for seed in self._seeds}
        names, values = zip(*side_by_side(tasks, self.job.settings.cores).values(), strict=True)
        self.reference_name = f"{len(names)} x {names[0]}" if len(names) > 1 else names[0]
        return list(values)

    def _by_reference(self, seed: int, row_sets: list[np.ndarray]) -> tuple[str, np.ndarray]:
        if seed != self._last[0]:  # the tails of a narrow grid come back to the same reference
            rule = self.rung.reference(self.job.surface, self.guess, np.random.default_rng(seed))
            load = self.load if self.job.problem.model.stan_file else self.job.loader.load_tabled
            self._last = (seed, str(rule), load(rule))
        return self._last[1], self.generate(self._last[2], row_sets)["log_lik"]
