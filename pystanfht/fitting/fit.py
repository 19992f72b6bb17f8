"""A fitted model."""

import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from ..data.course import PERIOD
from ..data.events import Events
from ..data.reading import EventSource, as_events
from ..data.reading.options import as_list
from ..data.reading.sources import Source
from ..definition.arms import MOST_ARMS, natural_levels
from ..definition.columns import baseline_covariate
from ..definition.specification import Specification
from ..errors import FitWarning, InputError, check_choice, listed, option
from ..files import NETCDF, check_destination
from ..posterior import prior_sampling
from ..posterior.arms import anchoring, contrasts
from ..posterior.checks import whole_trial
from ..posterior.checks.monte_carlo import ROUNDS, run_checks
from ..posterior.cross_validation import loo_totals
from ..posterior.posterior import Posterior
from ..posterior.prediction import patients, profiles, replicates
from ..posterior.prediction.predictor import checked_days, checked_horizons, random_stream
from ..posterior.stationarity import chain_diagnostics
from . import arviz_compat, identifiers, printing, storage
from .answer import Inquiry, answer_and_rivals, rivals_task
from .question import Question
from .verdict import NO_COMPARISON, judgement

AnyModel = TypeVar("AnyModel", bound=Specification)


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Generic[AnyModel]):
    """The posterior and what follows from it. Get one from `Model.fit` or `load`."""

    posterior: Posterior
    # Reasons to doubt it. Each was also given as a FitWarning.
    warnings: list[str]

    @property
    def model(self) -> AnyModel:
        """The `Model` that was fitted, with its structure settled."""
        return cast(AnyModel, self.posterior.model)

    @property
    def events(self) -> Events:
        """The events that were fitted."""
        return self.posterior.events

    @property
    def info(self) -> dict[str, Any]:
        """How it was run: engine, method, seed, chains, draws, warmup, integration, versions."""
        return self.posterior.info

    @property
    def engine(self) -> str:
        """The engine that ran: "cmdstan" or "embedded"."""
        return self.info["engine"]

    @property
    def method(self) -> str:
        """The method that ran: "marginal" or "latent"."""
        return self.info["method"]

    def summary(self) -> pd.DataFrame:
        """Each parameter's mean, SD, 95% HPD interval, MCSE, ESS and R-hat, on the data's scale."""
        return self.posterior.summary.copy()

    def diagnostics(self) -> pd.DataFrame:
        """A row per parameter and chain: the Heidelberger-Welch tests, beside R-hat and ESS."""
        rows = self.posterior.varying.index
        return chain_diagnostics(self.summary().loc[rows], self.posterior.chains[1][rows])

    def criteria(self, *, prior_draws: int | None = None, seed: int = 1) -> pd.Series:
        """DIC and LPML, with their parts and Monte Carlo errors (_mcse), and PSIS-LOO.

        `reliable` is 0 if the fit is too doubtful for `compare` to rank, and otherwise 1.
        With `prior_draws`, it adds the paper's own estimates (paper_dic, paper_lpml), which
        average each subject's likelihood over that many frailties from their prior.
        """
        values: dict[str, Any] = self.posterior.criteria | loo_totals(self.posterior.loo)
        values["reliable"] = not self.posterior.criteria_doubt
        prior_sampling.check_prior_draws(self.model, prior_draws)
        if prior_draws:
            predictor = self.posterior.predictor(prior_sampling.POSTERIOR_DRAWS)
            mean, rng = self.posterior.parameters.mean(), random_stream(seed)
            with threadpool_limits(1):
                values |= prior_sampling.prior_sampling_criteria(predictor, mean, prior_draws, rng)
        return pd.Series({name: float(value) for name, value in values.items()})

    def loo(self) -> pd.DataFrame:
        """Each subject's share of PSIS-LOO, its Pareto k, and whether that is too high."""
        return self.posterior.loo.copy()

    def cpo(self) -> pd.DataFrame:
        """Each subject's log conditional predictive ordinate. Their sum is LPML."""
        return pd.DataFrame(
            {"id": self.events.subjects.index, "log_cpo": self.posterior.pointwise("log_cpo")}
        )

    def membership(self) -> pd.DataFrame:
        """Each subject's probability of each component, and the likeliest one."""
        self.posterior.check_labelled()
        probability = self.posterior.pointwise("membership")
        columns = {f"p{k}": values for k, values in enumerate(probability.T, start=1)}
        likeliest = probability.argmax(axis=1) + 1
        return pd.DataFrame({"id": self.events.subjects.index, **columns, "component": likeliest})

    def occupied(self) -> pd.DataFrame:
        """A sparse mixture's posterior probability of each number of occupied components."""
        if not self.model.sparse:
            raise InputError(f"Only a fit with {option('sparse', True)} counts its components.")
        return self.posterior.occupied

    def predict(
        self,
        at: Mapping[str, object] | Source | None = None,
        days: ArrayLike | None = None,
        quantities: str | Iterable[str] | None = None,
        *,
        prob: float = 0.95,
        draws: int = 1000,
    ) -> pd.DataFrame:
        """Gap times and counts of events for covariate profiles, overall and by component.

        Args:
            at: A table with a row per profile. Or values by covariate, as {"arm": ["a", "b"]},
                which are crossed while the other covariates stay typical.
            days: The times to predict at; by default the trial's median follow-up.
            quantities: Some of "risk" (the gap's CDF, or chance of at least one event),
                "survival", "density", "hazard", "expected_events", "median_gap" and "membership"
                (each component's probability at baseline).
            prob: The probability of the HPD intervals.
            draws: The most posterior draws to use.
        """
        predictor = self.posterior.predictor(draws)
        usual = list(profiles.QUANTITIES)
        if self.model.has_weight_terms:
            usual.append(profiles.MEMBERSHIP)
        names = as_list(quantities) or usual
        for name in names:
            check_choice("quantities", name, (*profiles.QUANTITIES, profiles.MEMBERSHIP))
        if profiles.MEMBERSHIP in names:
            self.posterior.check_labelled(least=2)
        times = checked_days(predictor.usual_follow_up if days is None else days)
        table = profiles.profile_table(predictor, at)
        return profiles.predict_profiles(predictor, table, times, names, prob)

    def predict_patients(
        self,
        events: EventSource | None = None,
        days: ArrayLike = 30,
        *,
        ids: object = None,
        prob: float = 0.95,
        draws: int = 1000,
        seed: int = 1,
    ) -> pd.DataFrame:
        """Membership, frailties, and the risk and number of events soon, given each history.

        The interval of `expected_events` is a prediction interval, for the number that will occur.

        Args:
            events: Histories and covariates of new patients; by default the trial's own.
            days: The risk is that of an event within so many days after follow-up ends.
            ids: The patients wanted; by default all.
            prob: The probability of the HPD intervals.
            draws: The most posterior draws to use.
            seed: For the frailties, which are drawn once for each posterior draw.
        """
        events = as_events(
            self.events if events is None else events, **self.events.reading_options()
        )
        cuts = self.events.periods
        if cuts and events.periods != cuts and PERIOD in self.posterior.designs.covariates:
            raise InputError(
                f"The patients need the fit's periods, which end on days {listed(cuts)}. Read "
                f"them with {option('periods')}, or give their file or table itself."
            )
        if ids is not None:
            events = events.select(as_list(ids))
        predictor, rng = self.posterior.predictor(draws), random_stream(seed)
        return patients.predict_patients(predictor, events, checked_days(days), prob, rng)

    def effects(
        self,
        arm: str | None = None,
        days: ArrayLike | None = None,
        *,
        reference: object = None,
        subgroups: str | Iterable[str] | None = None,
        margin: float | None = None,
        anchored: bool | None = None,
        prob: float = 0.95,
        draws: int = 1000,
    ) -> pd.DataFrame:
        """Each arm's events a patient-year and risk of an event, with ratios and differences.

        They are means over the trial's patients, had they all been given that arm. With deaths,
        the rate is that while alive, and the mean count and the years alive are added.

        Args:
            arm: The covariate that holds the arm; by default an evident one.
            days: One period from entry, or several; by default the median follow-up, or all the
                blocks of wear.
            reference: The arm to compare with; by default the model's, or an evident control.
            subgroups: Columns within whose levels to give the effects too. A measurement is split
                at its median. By default, the covariates that interact with the arm.
            margin: `p_below_margin` is the probability that a ratio is under this; by default 1.
            anchored: Whether to count the observed events as they are, and impute only the
                rest; by default as the model says. The columns named model_ then hold
                the model's own figures.
            prob: The probability of the HPD intervals.
            draws: The most posterior draws to use.
        """
        question = Question.of(arm, reference, days, subgroups, margin, anchored)
        identifiers.check_saved(self.posterior, question.subgroups)
        inquiry = Inquiry(self.posterior, question)
        arms = inquiry.required_arms()
        table = inquiry.effects(arms, prob, draws)
        doubts = [self.posterior.no_model_ratio(arms), *inquiry.subgroup_doubts(arms)]
        for doubt in filter(None, [*doubts, *anchoring.anchoring_doubts(table)]):
            warnings.warn(doubt, FitWarning, stacklevel=2)
        return table

    def verdicts(self) -> pd.DataFrame:
        """Whether to rely on the comparison of arms, if there is one, and on the model's forecasts.

        A `grade` is "good", "care" or "bad".
        """
        answer, rivals = answer_and_rivals(self.posterior, Question())
        verdicts = judgement(self.posterior, self.warnings, answer, rivals).verdicts
        about = ["comparison", "forecasts"] if answer else ["forecasts"]
        return pd.DataFrame(verdicts, pd.Index(about, name="about"))

    def rivals(self) -> pd.DataFrame:
        """Leave-one-subject-out elpd, beside a Poisson-gamma and a Weibull frailty model's.

        Those have the same covariates, and take the events to be observed in the same way.
        Their rows are empty if the likelihood holds deaths or drop-outs, or an edit has changed it.
        """
        if reason := self.posterior.other_data:
            warnings.warn(NO_COMPARISON.format(reason), FitWarning, stacklevel=2)
        return self.posterior.worked_out(rivals_task(self.posterior))[0].copy()

    def contrast(
        self,
        covariate: str,
        levels: Iterable[object] | None = None,
        days: ArrayLike | None = None,
        *,
        prob: float = 0.95,
        draws: int = 1000,
    ) -> pd.DataFrame:
        """Events a day if all the trial's patients had each level, with ratios and differences.

        Read the median. A row is marked `runaway` if a few extreme draws drive its mean.

        Args:
            covariate: The column to set, such as the arm.
            levels: Its values, the reference first; by default all of a category's, with the
                reference that `effects` takes.
            days: The rate is the mean over so many days, or over each of several periods; by
                default the median follow-up.
            prob: The probability of the HPD intervals.
            draws: The most posterior draws to use.
        """
        predictor = self.posterior.predictor(draws)
        name = profiles.used_covariate(predictor, covariate)
        compared = as_list(levels)
        wear = self.posterior.wear(name)
        asked = [] if days is None else list(checked_horizons(days))
        horizons = np.array(wear.horizons(asked, predictor.usual_follow_up))
        is_category = 1 < len(natural_levels(predictor.covariates[name])) <= MOST_ARMS
        if is_category and not (compared or self.model.as_written):
            arms = Question(name).arms(self.posterior.designs, self.events, self.model)
            compared = arms.levels if arms else []
        table = contrasts.contrast(predictor, name, compared, horizons, prob, wear)
        for doubt in contrasts.runaway_doubts(table):
            warnings.warn(doubt, FitWarning, stacklevel=2)
        return table

    def checks(
        self, *, prob: float = 0.95, draws: int | None = None, seed: int = 1
    ) -> pd.DataFrame:
        """Statistics of the trial, beside their spread over `draws` simulated replicates.

        By default there are from 200 to 4,000: as many as it takes to say which checks are missed.
        """
        rounds = ROUNDS if draws is None else [draws]
        predictor = self.posterior.replicator(rounds[-1])
        check = whole_trial.trial_check(self.events, self.model, prob)
        return run_checks(predictor, [check], self.info.get("cores"), seed, rounds)[0]

    def posterior_predictive(self, *, draws: int = 100, seed: int = 1) -> pd.DataFrame:
        """Each subject's number of events in replicates of the trial, with new frailties."""
        return replicates.predictive_counts(self.posterior.replicator(draws), random_stream(seed))

    def to_arviz(self) -> Any:
        """The draws as InferenceData under ArviZ 0.23, or as a DataTree under 1.x.

        Its `posterior_predictive` holds each subject's number of events in a replicate of the trial
        at each draw or, in a very large trial, at evenly spaced draws.
        """
        return arviz_compat.to_arviz(self.posterior)

    def save(
        self,
        path: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        keep: str | Iterable[str] | None = None,
    ) -> None:
        """Write the fit, with its model and data, to a NetCDF file that `load` reads.

        Columns that the fit did not use and that could identify someone, such as names, dates and
        record numbers, are left out with a warning, unless `keep` names them.
        """
        path = Path(path).expanduser()
        check_destination(path, overwrite, NETCDF)
        identifiers.check_saved(self.posterior, as_list(keep))
        for name in as_list(keep):
            baseline_covariate(name, self.events.subjects, None, allow_missing=True)
        saved = identifiers.without_identifiers(self.posterior, as_list(keep))
        storage.write(path, saved, self.warnings, overwrite)
        if names := [name for name in self.events.subjects if name not in saved.events.subjects]:
            note = f"{identifiers.left_out_note(names)} To save one, name it in keep=."
            warnings.warn(note, stacklevel=2)

    def __repr__(self) -> str:
        return printing.fit_overview(self.posterior, self.warnings)

    def __str__(self) -> str:
        return printing.fit_text(self.posterior, self.warnings)

    def _repr_html_(self) -> str:
        return printing.fit_html(self.posterior, self.warnings)
