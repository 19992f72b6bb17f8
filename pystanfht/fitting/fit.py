"""A fitted model."""

import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from ..data.events import Events
from ..data.reading import EventSource, as_events
from ..data.reading.options import as_list
from ..data.reading.sources import Source
from ..errors import FitWarning, InputError, check_choice, check_count, option
from ..model.coding import Coding
from ..model.parameters import Parameters
from ..model.user_values import parameter_names
from ..posterior.cross_validation import leave_one_out, loo_totals
from ..posterior.diagnostics import criteria_doubt, should_vary
from ..posterior.prediction import checks, contrasts, patients, prior_sampling, profiles, replicates
from ..posterior.prediction.predictor import (
    Posterior,
    checked_days,
    codings_of,
    random_stream,
    thinned,
)
from ..posterior.results import parameters_of
from ..posterior.stationarity import chain_diagnostics
from ..posterior.summary import free_parameters, summarise
from . import arviz_compat, printing, storage

if TYPE_CHECKING:
    from .model import Model

EDITED_LIKELIHOOD = (
    "The edited Stan program changes the likelihood, but predictions, replicates and frailties "
    "use the package's own formulas at its estimates. They leave the edit out."
)


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The posterior and what follows from it. Get one from `Model.fit` or `load`."""

    model: "Model"
    events: Events
    # How it was run: engine, method, seed, chains, draws, warmup, integration, versions.
    info: dict[str, Any]
    # Reasons to doubt it. Each was also given as a FitWarning.
    warnings: list[str]
    _groups: dict[str, xr.Dataset]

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
        return self._summary.copy()

    def diagnostics(self) -> pd.DataFrame:
        """A row per parameter and chain: the Heidelberger-Welch tests, beside R-hat and ESS."""
        rows = should_vary(self._summary)
        return chain_diagnostics(self._summary[rows], self._free_parameters[1][rows])

    def criteria(self, *, prior_draws: int | None = None, seed: int = 1) -> pd.Series:
        """DIC and LPML, with their parts and Monte Carlo errors (_mcse), and PSIS-LOO.

        `reliable` is 0 if the chains did not converge or p_D is negative, and otherwise 1.
        With `prior_draws`, it adds the paper's own estimates (paper_dic, paper_lpml), which
        average each subject's likelihood over that many frailties from their prior.
        """
        values: dict[Any, Any] = dict(self._groups["criteria"]) | loo_totals(self._loo)
        values["reliable"] = not self._criteria_doubt
        prior_sampling.check_prior_draws(self.model, prior_draws, bool(self.model.stan_file))
        if prior_draws:
            posterior, rng = self._posterior(prior_sampling.POSTERIOR_DRAWS), random_stream(seed)
            with threadpool_limits(1):
                values |= prior_sampling.prior_sampling_criteria(
                    posterior, self._draws.mean(), prior_draws, rng
                )
        return pd.Series({name: float(value) for name, value in values.items()})

    def loo(self) -> pd.DataFrame:
        """Each subject's share of PSIS-LOO, its Pareto k, and whether that is too high."""
        return pd.DataFrame({"id": self.events.subjects.index}).join(self._loo)

    def cpo(self) -> pd.DataFrame:
        """Each subject's log conditional predictive ordinate. Their sum is LPML."""
        return pd.DataFrame(
            {"id": self.events.subjects.index, "log_cpo": self._pointwise("log_cpo")}
        )

    def membership(self) -> pd.DataFrame:
        """Each subject's probability of each component, and the likeliest one."""
        self._check_labelled()
        probability = self._pointwise("membership")
        columns = {f"p{c}": values for c, values in enumerate(probability.T, start=1)}
        likeliest = probability.argmax(axis=1) + 1
        return pd.DataFrame({"id": self.events.subjects.index, **columns, "component": likeliest})

    def occupied(self) -> pd.DataFrame:
        """A sparse mixture's posterior probability of each number of occupied components."""
        if not self.model.sparse:
            raise InputError(f"Only a fit with {option('sparse', True)} counts its components.")
        drawn = self._groups["posterior"]["occupied"].to_numpy()
        numbers = np.arange(1, self.model.component_count + 1)
        is_that = (drawn == numbers[:, None, None]).astype(float)
        table = summarise(pd.DataFrame({"components": numbers}), is_that).fillna({"mcse": 0})
        return table[["components", "mean", "mcse"]].rename(columns={"mean": "probability"})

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
        usual = [*profiles.QUANTITIES, *[profiles.MEMBERSHIP] * self.model.has_weight_terms]
        posterior, names = self._posterior(draws), as_list(quantities) or usual
        for name in names:
            check_choice("quantities", name, (*profiles.QUANTITIES, profiles.MEMBERSHIP))
        if profiles.MEMBERSHIP in names:
            self._check_labelled(least=2)
        times = checked_days(posterior.usual_follow_up if days is None else days)
        table = profiles.profile_table(posterior, at)
        return profiles.predict_profiles(posterior, table, times, names, prob)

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
        """Membership, frailties and the risk of an event soon, given each patient's history.

        Args:
            events: Histories and covariates of new patients; by default the trial's own.
            days: The risk is that of an event within so many days after follow-up ends.
            ids: The patients wanted; by default all.
            prob: The probability of the HPD intervals.
            draws: The most posterior draws to use.
            seed: For the frailties, which are drawn once for each posterior draw.
        """
        events = as_events(
            self.events if events is None else events, unit=self.events.unit, allow_no_events=True
        )
        if ids is not None:
            events = events.select(as_list(ids))
        posterior, rng = self._posterior(draws), random_stream(seed)
        return patients.predict_patients(posterior, events, checked_days(days), prob, rng)

    def contrast(
        self,
        covariate: str,
        levels: Iterable[object] | None = None,
        days: float | None = None,
        *,
        prob: float = 0.95,
        draws: int = 1000,
    ) -> pd.DataFrame:
        """Events a day if all the trial's patients had each level, with ratios and differences.

        Read the median. A row is marked `runaway` if a few extreme draws drive its mean.

        Args:
            covariate: The column to set, such as the arm.
            levels: Its values, the reference first; by default all of a category's.
            days: The rate is the mean over so many days; by default the median follow-up.
            prob: The probability of the HPD intervals.
            draws: The most posterior draws to use.
        """
        posterior = self._posterior(draws)
        horizon, *more = checked_days(posterior.usual_follow_up if days is None else days)
        if more or horizon == 0:
            raise InputError(f"A rate needs one number of days, above 0; got {days!r}.")
        table = contrasts.contrast(posterior, covariate, as_list(levels), horizon, prob)
        for doubt in contrasts.runaway_doubts(table):
            warnings.warn(doubt, FitWarning, stacklevel=2)
        return table

    def checks(self, *, prob: float = 0.95, draws: int = 200, seed: int = 1) -> pd.DataFrame:
        """Statistics of the trial, beside their spread over `draws` simulated replicates."""
        return checks.predictive_checks(self._posterior(draws), prob, random_stream(seed))

    def posterior_predictive(self, *, draws: int = 100, seed: int = 1) -> pd.DataFrame:
        """Each subject's number of events in replicates of the trial, with new frailties."""
        return replicates.predictive_counts(self._posterior(draws), random_stream(seed))

    def to_arviz(self) -> Any:
        """The draws as InferenceData under ArviZ 0.23, or as a DataTree under 1.x."""
        groups = {
            name: self._groups[name].copy(deep=True) for name in ("posterior", "sample_stats")
        }
        # ArviZ sums in the array's own precision, and single is too coarse for a total.
        groups["log_likelihood"] = self._groups["log_likelihood"].astype(float)
        subjects = {"subject": groups["log_likelihood"]["subject"]}
        groups["observed_data"] = xr.Dataset(
            {"events": ("subject", self.events.counts())}, subjects
        )
        return arviz_compat.to_arviz(groups)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the fit, with its model and data, to a NetCDF file that `load` reads."""
        saved = storage.Saved(self.model, self.events, self.info, self.warnings, self._groups)
        storage.write(Path(path).expanduser(), saved, overwrite)

    def __repr__(self) -> str:
        return printing.fit_overview(self)

    def __str__(self) -> str:
        return printing.fit_text(self)

    def _repr_html_(self) -> str:
        return printing.fit_html(self)

    def _posterior(self, draws: int = 1000) -> Posterior:
        check_count("draws", draws, 2)
        if not self._follows_formulas:
            warnings.warn(EDITED_LIKELIHOOD, FitWarning, stacklevel=3)
        return Posterior(self.model, self.events, thinned(self._draws, draws), self._codings)

    def _check_labelled(self, least: int = 1) -> None:
        if self.model.sparse:
            raise InputError(
                "A sparse mixture's components have no labels, so it has no membership. See "
                "occupied(), and fit a finite mixture with the likeliest number of components."
            )
        if self.model.component_count < least:
            raise InputError("A fit with one component has no membership to show.")

    @property
    def _follows_formulas(self) -> bool:
        """Whether the likelihood is the package's own, which predictions assume."""
        return self.info.get("stan", {}).get("keeps_likelihood", True)

    @cached_property
    def _draws(self) -> Parameters:
        return parameters_of(self._groups, parameter_names(self.model))

    @cached_property
    def _codings(self) -> list[Coding]:
        return codings_of(self.model, self.events)

    @cached_property
    def _free_parameters(self) -> tuple[pd.DataFrame, np.ndarray]:
        return free_parameters(self._groups["posterior"], self.model)

    @cached_property
    def _summary(self) -> pd.DataFrame:
        return summarise(*self._free_parameters)

    @cached_property
    def _loo(self) -> pd.DataFrame:
        return leave_one_out(self._groups["log_likelihood"]["events"].values)

    @cached_property
    def _criteria_doubt(self) -> str:
        return criteria_doubt(self._summary, float(self._groups["criteria"]["p_d"]))

    @cached_property
    def _usual_checks(self) -> pd.DataFrame:
        """The warning, the report and checks.csv all rest on these replicates."""
        return self.checks()

    def _pointwise(self, name: str) -> np.ndarray:
        saved = self._groups["pointwise"]
        return (saved if name in saved else self._loo)[name].to_numpy()
