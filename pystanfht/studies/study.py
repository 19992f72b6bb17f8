"""The results of a simulation study."""

from functools import cached_property

import pandas as pd

from ..labels import number_text
from . import tables
from .plan import StudyPlan
from .replicate import Result

TABLES = ("estimation", "selection", "power", "runtime", "fits", "estimates")


class Study:
    """Tables over a study's finished replicates. Get one from `run_study` or `load_study`."""

    def __init__(self, plan: StudyPlan, results: list[Result], planned: int) -> None:
        self._plan, self._results, self._planned = plan, results, planned

    def estimation(self) -> pd.DataFrame:
        """The true model's bias, mean posterior SD, empirical SD and 95% HPD coverage."""
        return tables.estimation(self._estimates, self._fits)

    def selection(self) -> pd.DataFrame:
        """How often each criterion chose each candidate, with the criterion's mean."""
        return tables.selection(self._plan, self._fits)

    def power(self) -> pd.DataFrame:
        """How often each candidate's 95% HPD interval for each slope excluded zero."""
        return tables.power(self._estimates, self._fits)

    def runtime(self) -> pd.DataFrame:
        """CPU seconds a fit, and the fits that failed or did not converge, by sample size."""
        return tables.runtime(self._fits)

    def fits(self) -> pd.DataFrame:
        """A row per replicate and candidate: status, diagnostics, criteria, and any error."""
        return self._fits.copy()

    def estimates(self) -> pd.DataFrame:
        """A row per replicate, candidate and parameter."""
        return self._estimates.copy()

    def __repr__(self) -> str:
        counts = self._fits["status"].value_counts()
        return (
            f"Study of {self._plan.true_model} at n = {', '.join(map(str, self._plan.n))}: "
            f"{len(self._results)} of {self._planned} replicates, {len(self._fits)} fits, "
            f"{counts.get('failed', 0)} failed, {counts.get('unconverged', 0)} unconverged"
        )

    @cached_property
    def _fits(self) -> pd.DataFrame:
        return tables.fits_table(self._results)

    @cached_property
    def _estimates(self) -> pd.DataFrame:
        return tables.estimates_table(self._plan, self._results, self._fits)


def study_text(study: Study) -> str:
    """Its tables, each figure with its Monte Carlo error in brackets."""
    parts = [f"{study!r}. Monte Carlo errors are in brackets."]
    for name in ("estimation", "selection", "power", "runtime"):
        if (table := getattr(study, name)()).empty:
            continue
        for error in [column for column in table if column.endswith("_mcse")]:
            figure = error.removesuffix("_mcse")
            places = 1 if figure in ("mean", "difference", "cpu_seconds") else 3
            pairs = zip(table[figure], table.pop(error), strict=True)
            table[figure] = [
                f"{number_text(value, places)} ({number_text(se, places)})".replace("nan", "?")
                for value, se in pairs
            ]
        table = table.round(3).astype(object).where(table.notna(), "")
        parts.append(f"{name.capitalize()}\n{table.to_string(index=False)}")
    return "\n\n".join(parts)
