"""What a fit learns of the posterior before its chains run: the mode, the reach and the rule."""

import math
from functools import cached_property, partial

import numpy as np
from arviz_stats.base import array_stats

from ..definition.blocks import LATENT
from ..definition.parameters import Parameters, StanValues
from ..definition.priors import is_weak
from ..definition.problem import Problem
from ..definition.user_values import initial_values
from ..integration import thresholds
from ..integration.audit import Audit, Evaluate, audit
from ..integration.points import Guess
from ..integration.quadrature import Quadrature, quadrature_for
from ..integration.rule import Rule
from ..integration.surface import Surface
from .draws import Draws
from .editing import check_extra_shapes, chosen_program
from .engines.base import Engine, Loaded
from .loader import Loader
from .modes import find_peak
from .settings import Settings
from .side_by_side import side_by_side
from .stan_data import StanData, data_for
from .subset import Subset, choose_subset
from .tuning import Tuning, for_sparse_mixture, rehearsal, scatter_starts, with_frailties
from .weighing import weigh

# The subjects of one share of the audit, which then takes about 100 MB.
LARGEST_SHARE = 1000


class Job:
    """One fit's random stream, and what it knows so far. Each round of the fit adds to that."""

    def __init__(self, problem: Problem, settings: Settings, engine: Engine) -> None:
        self.problem = problem
        self.settings = settings
        self.engine = engine
        self.program, self.is_latent = chosen_program(problem.model, settings)
        if problem.extra_data:
            check_extra_shapes(problem, self.program)
        self.given_inits = initial_values(
            problem, settings.inits, settings.chains, self.program.outside_parameters
        )
        self.rng = np.random.default_rng(settings.seed)
        self.surface = Surface(problem.events, problem.model)
        self.loader = Loader(problem, self.surface, engine, settings.usable_cores)
        self.peak = find_peak(self.loader, self.rng, problem.warm_start)
        self.guess = self.peak.guess
        self.covariance = self.peak.covariance
        # Some draws of every run of chains so far, unconstrained.
        self.past_draws = np.empty((0, len(self.covariance)))
        # Unconstrained values that span the posterior, at which a subset must match the total.
        self.probes = np.empty((0, len(self.covariance)))
        # The depth of tree that the rehearsal's draws needed, if there was one.
        self.rehearsed_depth: int | None = None
        self.thinning = 1
        # The rules that failed their audit.
        self.rejected: list[str] = []
        self.use(quadrature_for(problem, self.guess, self.is_bounded))
        self.tuning = self.tune()
        if self.is_bounded and not self.is_latent:
            self._rehearse()

    @property
    def is_bounded(self) -> bool:
        """Whether the priors or the data keep the posterior where two short chains can see it."""
        model = self.problem.model
        if model.sparse or model.stan_file:
            return False
        if is_weak(model.priors):
            return True
        is_large = self.problem.subject_count >= thresholds.FEWEST_FOR_POINTS
        has_one_mode = len(self.peak.modes) == 1 and self.peak.is_reached
        return is_large and has_one_mode and self.guess.narrowest_share >= thresholds.FIRM_SHARE

    @property
    def may_choose(self) -> bool:
        """Whether the chains can run on a few subjects, and gain by it."""
        is_large = self.problem.subject_count >= thresholds.FEWEST_CHOSEN / thresholds.MOST_CHOSEN
        has_draws = self.settings.chains * self.settings.draws >= thresholds.FEWEST_DRAWS
        return is_large and has_draws and self.is_bounded and not self.is_latent

    def needs_longer_chains(self, draws: Parameters) -> bool:
        """Whether they mixed too slowly. Chains that the user made short are left as they are.

        So are those of a large trial. Its longer chains strayed where the chosen subjects no longer
        stood for all, and the rounds that followed took many minutes.
        """
        if self.may_choose:
            return False
        chains = self.settings.chains
        is_full_size = chains >= Settings.chains and self.settings.draws >= Settings.draws
        if self.thinning > 1 or self.is_latent or not (is_full_size and self.is_bounded):
            return False
        free = self.problem.layout.unconstrain(draws).T
        by_chain = free.reshape(len(free), chains, -1)
        r_hat = array_stats.rhat(by_chain).max()
        bulk = array_stats.ess(by_chain)
        tail = array_stats.ess(by_chain, method="tail", prob=(0.05, 0.95))
        is_slow = r_hat > thresholds.MAX_R_HAT or min(*bulk, *tail) < thresholds.MIN_ESS
        return is_slow and r_hat < thresholds.HOPELESS_R_HAT

    def use(self, quadrature: Quadrature) -> None:
        """Forget the present rule, and all that came from it."""
        self.quadrature = quadrature
        for name in ("rule", "everyone", "_at_probes"):
            vars(self).pop(name, None)

    @cached_property
    def rule(self) -> Rule:
        return self.quadrature.rule(self.surface, self.guess, self.rng)

    @cached_property
    def everyone(self) -> Loaded:
        """The program with every subject."""
        return self.load_to_evaluate(self.rule)

    @cached_property
    def _at_probes(self) -> np.ndarray:
        """Every subject's log-likelihood at as many of the probes as have been weighed."""
        return np.empty((0, self.problem.subject_count))

    def load_to_evaluate(self, rule: Rule) -> Loaded:
        """The package's marginal program gives the latent method's log_lik too."""
        if not self.problem.model.stan_file:
            return self.loader.load_tabled(rule)
        axes = self.tuning.latent if self.program.is_only_latent else None
        return self.engine.load(self.program, data_for(self.program, self.problem, rule, axes))

    def load_to_sample(self, subset: Subset | None) -> Loaded:
        return self.engine.load(self.program, self.stan_data(subset))

    def stan_data(self, subset: Subset | None = None) -> StanData:
        problem, rule = self.problem, self.rule
        if subset:
            rule = rule.of_subjects(subset.rows, problem)
            problem = problem.of_subjects(subset.rows, subset.weights)
        return data_for(self.program, problem, rule, self.tuning.latent)

    def learn(self, draws: Parameters) -> None:
        """Take in where some chains went. They show skew and long tails, as no curvature can."""
        layout = self.problem.layout
        free = layout.unconstrain(_thinned(draws))
        # The last chains may have strayed, so a new rule covers the earlier ones too.
        self.past_draws = np.vstack([self.past_draws, free])
        self.guess = Guess.from_draws(self.problem, _thinned(layout.constrain(self.past_draws)))
        # Every second probe is moved outwards, to where longer chains will reach.
        outwards = np.resize([0, 0.7], len(free))[:, None] * (free - free.mean(axis=0))
        self.probes = np.vstack([self.probes, free + outwards])
        # The curvature counts for five draws a parameter, which steadies a large covariance.
        share = len(free) / (len(free) + 5 * len(self.covariance))
        self.covariance = share * np.cov(free.T) + (1 - share) * self.peak.covariance

    def audited(self, draws: Draws, log_lik: np.ndarray, rows: np.ndarray) -> tuple[Audit, Rule]:
        """Refine the rule until it agrees with a larger one, or until there is no finer one.

        The draws are these rows of `log_lik`, which is every subject's on the present rule.
        """
        by_rule = _rows_of(log_lik, rows)
        while True:
            reference = self.quadrature.reference.rule(self.surface, self.guess, self.rng)
            ratio = reference.size / self.rule.size if reference.size else 1
            checked = audit(draws.parameters, by_rule, self._in_shares(reference, draws), ratio)
            finer = None if checked.passed else self.quadrature.finer(self.problem.model)
            if not finer:
                return checked, reference
            self.rejected.append(str(self.rule))
            self.use(finer)
            by_rule = self.evaluator(self.everyone, draws)

    def _in_shares(self, rule: Rule, draws: Draws) -> Evaluate:
        """A large rule is loaded for a share of the subjects at a time, on every core."""
        problem = self.problem
        count = problem.subject_count
        if problem.model.stan_file or count < LARGEST_SHARE / 4:
            return self.evaluator(self.load_to_evaluate(rule), draws)
        shares = np.array_split(np.arange(count), 2 * math.ceil(count / LARGEST_SHARE / 2))

        def of_share(rows: np.ndarray, row_sets: list[np.ndarray]) -> np.ndarray:
            share = problem.of_subjects(rows, np.ones(len(rows)))
            loader = self.loader._replace(problem=share, cores=1)
            model = loader.load_tabled(rule.of_subjects(rows, problem))
            return self.evaluator(model, draws)(row_sets)

        def of_all(row_sets: list[np.ndarray]) -> np.ndarray:
            tasks = {rows[0]: partial(of_share, rows, row_sets) for rows in shares}
            return np.hstack(list(side_by_side(tasks, self.loader.cores).values()))

        return of_all

    def evaluator(self, model: Loaded, draws: Draws) -> Evaluate:
        def at_means(row_sets: list[np.ndarray]) -> np.ndarray:
            points = [draws.mean_of(rows) for rows in row_sets]
            return model.generate(self._with_frailties(points))["log_lik"]

        return at_means

    def weigh(self, points: list[StanValues]) -> tuple[np.ndarray, np.ndarray]:
        """Every subject's log_lik and membership, on the present rule."""
        return weigh(self.everyone, self._with_frailties(points), self.problem, self.loader.cores)

    def _with_frailties(self, points: list[StanValues]) -> list[StanValues]:
        """An edited latent program needs some. Any will do, as log_lik uses none."""
        if not (self.problem.model.stan_file and self.program.is_only_latent):
            return points
        return [point | {name: self.tuning.inits[0][name] for name in LATENT} for point in points]

    def choose_subjects(self) -> Subset | None:
        layout = self.problem.layout
        new_probes = layout.constrain(self.probes[len(self._at_probes) :])
        log_lik, _ = self.weigh(layout.each_to_stan(new_probes))
        self._at_probes = np.vstack([self._at_probes, log_lik])
        return choose_subset(self._at_probes)

    def tune(self) -> Tuning:
        problem = self.problem
        starts = scatter_starts(problem, self.peak, self.given_inits, self.rng)
        inits = [
            problem.layout.to_stan(start) | given.added
            for start, given in zip(starts, self.given_inits, strict=True)
        ]
        metric = self.covariance
        if not self.is_bounded and len(metric) > 20:  # no warm-up could learn so large a covariance
            metric = metric.diagonal().copy()
        tuning = Tuning(inits, metric, is_metric_final=self.is_bounded, thinning=self.thinning)
        if self.rehearsed_depth and self.is_bounded and self.thinning == 1:
            # A path that goes on past the usual turn costs more than it gains.
            tuning = tuning._replace(tree_depth=max(self.rehearsed_depth, 3))
            if not (problem.model.has_labels or self.may_choose):
                tuning = tuning._replace(target_accept=thresholds.TARGET_ACCEPT)
        if self.is_latent:
            tuning = with_frailties(tuning, problem, self.surface, self.peak, self.rng)
        if problem.model.sparse:
            tuning = for_sparse_mixture(tuning, problem)
        if problem.model.stan_file:  # its parameters and its geometry are unknown
            tuning = tuning._replace(inverse_metric=None, is_metric_final=False)
        return tuning

    def _rehearse(self) -> None:
        """Two short chains, on a first choice of subjects."""
        problem, peak = self.problem, self.peak
        model = peak.model
        if self.may_choose:
            count = max(300, 20 * len(peak.covariance))
            scatter = self.rng.multivariate_normal(0 * peak.modes[0], 1.3 * peak.covariance, count)
            self.probes = np.resize(peak.modes, scatter.shape) + scatter
            if subset := self.choose_subjects():
                model = self.load_to_sample(subset)
        output = model.sample(rehearsal(problem.layout, peak, self.rng, self.loader.cores))
        draws = Draws(problem.layout, problem.layout.from_stan(output).pooled(), {}, [])
        self.learn(draws.parameters)
        self.rehearsed_depth = int(np.median(output["treedepth__"]))
        quadrature = quadrature_for(problem, self.guess, self.is_bounded)
        if quadrature != self.quadrature or not peak.guess.covers(self.guess):
            self.use(quadrature)
        self.tuning = self.tune()


def _thinned(draws: Parameters) -> Parameters:
    return draws[:: max(1, len(draws) // 400)]


def _rows_of(log_lik: np.ndarray, rows: np.ndarray) -> Evaluate:
    return lambda row_sets: log_lik[rows[np.concatenate(row_sets)]]
