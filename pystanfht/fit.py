"""A fitted model."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from . import arviz_compat, storage
from .events import Events
from .specification import STRUCTURES
from .summary import free_parameters, summarise

if TYPE_CHECKING:
    from .model import Model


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

    def criteria(self) -> pd.Series:
        """dic, p_d, deviance_at_mean and lpml, and the Monte Carlo error (_mcse) of each."""
        return pd.Series({name: float(value) for name, value in self._groups["criteria"].items()})

    def cpo(self) -> pd.DataFrame:
        """Each subject's log conditional predictive ordinate. Their sum is LPML."""
        return pd.DataFrame(
            {"id": self.events.subjects.index, "log_cpo": self._pointwise("log_cpo")}
        )

    def membership(self) -> pd.DataFrame:
        """Each subject's probability of each component, and the likeliest one."""
        probability = self._pointwise("membership")
        columns = {f"p{c}": values for c, values in enumerate(probability.T, start=1)}
        likeliest = probability.argmax(axis=1) + 1
        return pd.DataFrame({"id": self.events.subjects.index, **columns, "component": likeliest})

    def to_arviz(self) -> Any:
        """The draws as InferenceData under ArviZ 0.23, or as a DataTree under 1.x."""
        names = ("posterior", "sample_stats", "log_likelihood")
        return arviz_compat.to_arviz({name: self._groups[name].copy(deep=True) for name in names})

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the fit, with its model and data, to a NetCDF file that `load` reads."""
        saved = storage.Saved(self.model, self.events, self.info, self.warnings, self._groups)
        storage.write(Path(path).expanduser(), saved, overwrite)

    def __repr__(self) -> str:
        heading = (
            f"{self.model.structure} fit to {len(self.events.subjects)} subjects: "
            f"{self.info['chains']} x {self.info['draws']} draws, {self.method} method, "
            f"{self.engine} engine, seed {self.info['seed']}"
        )
        about = self.info["integration"]
        rejected = " and ".join(about["rejected_rules"])
        refined = f" (refined after trying {rejected})" if rejected else ""
        integration = (
            f"Integration: {about['rule']}{refined}; the log-likelihood's error has SD "
            f"{about['error_sd']:.3f} against {about['reference']}."
        )
        return "\n".join([heading, integration, *(f"Warning: {doubt}" for doubt in self.warnings)])

    @cached_property
    def _summary(self) -> pd.DataFrame:
        structure = STRUCTURES[self.model.structure]
        return summarise(*free_parameters(self._groups["posterior"], structure))

    def _pointwise(self, name: str) -> np.ndarray:
        return self._groups["pointwise"][name].values
