"""The covariates and follow-up of a scenario's synthetic subjects."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..data.reading.options import as_list
from ..definition.notation import parse_law
from ..errors import InputError, is_finite, listed
from ..fitting.storage import decode_column
from ..synthetic_trial import trial_follow_up

ATTEMPTS = 50
LAWS = {
    ("normal", 2): stats.norm,
    ("uniform", 2): lambda low, high: stats.uniform(low, high - low),
    ("bernoulli", 1): stats.bernoulli,
    ("gamma", 2): lambda shape, scale: stats.gamma(shape, scale=scale),
    ("standardgamma", 1): lambda shape: stats.gamma(shape, -np.sqrt(shape), 1 / np.sqrt(shape)),
}
LAW_NAMES = (
    "'normal(mean, sd)', 'uniform(low, high)', 'bernoulli(p)', 'gamma(shape, scale)', "
    "'standard-gamma(shape)' or a list of equally likely values"
)


def draw_population(
    scenario: Mapping[str, Any], n: int, rng: np.random.Generator
) -> tuple[pd.DataFrame, np.ndarray]:
    """A row of covariates, and days of follow-up, for each of n subjects.

    The true parameters need every level of a category, so a draw that lacks one is made again.
    """
    for _ in range(ATTEMPTS):
        subjects, days = _draw(scenario, n, rng)
        levels = subjects.select_dtypes("category")
        lacking = [name for name, column in levels.items() if not column.value_counts().all()]
        if not lacking:
            return subjects, days
    raise InputError(f"{n} subjects seldom hold every level of {listed(lacking)}. Use a larger n.")


def reference_subjects(scenario: Mapping[str, Any]) -> pd.DataFrame:
    """Those on whom the terms are coded: a fit's own, or else one fixed synthetic sample."""
    if "subjects" not in scenario:
        return draw_population(scenario, scenario["coded_on"], np.random.default_rng(0))[0]
    columns = {name: decode_column(column) for name, column in scenario["subjects"].items()}
    if not columns:
        return pd.DataFrame(index=range(len(scenario["follow_up"])))
    return pd.DataFrame(columns)


def _draw(
    scenario: Mapping[str, Any], n: int, rng: np.random.Generator
) -> tuple[pd.DataFrame, np.ndarray]:
    follow_up = scenario["follow_up"]
    if "subjects" in scenario:  # a real trial's, drawn with replacement
        rows = rng.integers(len(follow_up), size=n)
        table = reference_subjects(scenario)
        days = np.array(follow_up)[rows]
        if len(table) == len(follow_up):
            return table.iloc[rows].reset_index(drop=True), days
        table = pd.DataFrame({"id": np.arange(1, n + 1)}, rows).join(table.set_index("id"))
        return table.sort_values(["id", "start"], ignore_index=True), days
    covariates = dict(sorted(scenario["covariates"].items()))  # their order is no setting
    shares = _normal_copula(n, len(covariates), scenario["correlation"], rng)
    laws = list(zip(covariates, covariates.values(), shares.T, strict=True))
    columns = {
        name: _quantiles(name, law, share) for name, law, share in laws if not isinstance(law, dict)
    }
    table = pd.DataFrame(columns, index=range(n))
    for name, law, share in laws:
        if isinstance(law, dict):
            table = _with_sequences(table, name, law, share)
    return table, _follow_up(follow_up, n, rng)


def _with_sequences(table: pd.DataFrame, name: str, law: dict, share: np.ndarray) -> pd.DataFrame:
    """Each subject takes one of some sequences of values, as in a cross-over."""
    lists = [law.get("starts"), *(as_list(law.get("sequences")) or [None])]
    sizes = {len(values) if isinstance(values, list) else 0 for values in lists}
    if len(table) > len(share) or len(law) != 2 or len(sizes) > 1 or min(sizes) < 2:
        raise InputError(
            "One covariate may change, as in {starts = [0, 28], sequences = [['A', 'B'], "
            f"['B', 'A']]}}. The covariate {name!r} has {law!r}."
        )
    flat = [value for sequence in law["sequences"] for value in sequence]
    size = len(law["starts"])
    chosen = (share * len(law["sequences"])).astype(int)[:, None] * size + np.arange(size)
    rows = table.iloc[table.index.repeat(size)]
    values = _quantiles(name, flat, (chosen.ravel() + 0.5) / len(flat))
    timing = {"id": rows.index + 1, "start": np.tile(law["starts"], len(table))}
    return rows.assign(**timing, **{name: values}).reset_index(drop=True)


def _normal_copula(n: int, count: int, correlation: Any, rng: np.random.Generator) -> np.ndarray:
    """Uniform values Phi(z), where each row of z is normal with one correlation throughout."""
    if not (is_finite(correlation) and -1 / max(count - 1, 1) < correlation < 1):
        raise InputError(f"{count} covariates cannot all have the correlation {correlation!r}.")
    matrix = np.where(np.eye(count), 1, correlation)
    return stats.norm.cdf(rng.standard_normal((n, count)) @ np.linalg.cholesky(matrix).T)


def _quantiles(name: str, law: Any, share: np.ndarray) -> Any:
    if isinstance(law, list) and law and all(isinstance(v, str) or is_finite(v) for v in law):
        values = np.array(law)[np.minimum((share * len(law)).astype(int), len(law) - 1)]
        # The first level listed is the reference.
        is_text = values.dtype.kind == "U"
        return pd.Categorical(values, list(dict.fromkeys(map(str, law)))) if is_text else values
    family, numbers = parse_law(law)
    if (family, len(numbers)) in LAWS:
        with np.errstate(all="ignore"):
            values = LAWS[family, len(numbers)](*numbers).ppf(share)
        if np.isfinite(values).all():
            return values
    raise InputError(f"The covariate {name!r} must be {LAW_NAMES}; got {law!r}.")


def _follow_up(law: Any, n: int, rng: np.random.Generator) -> np.ndarray:
    if law == "trial":
        return trial_follow_up(n, rng)
    days = law if isinstance(law, list) else [law]
    if not days or not all(is_finite(day) and day >= 0 and day % 1 == 0 for day in days):
        raise InputError(
            f"follow_up is whole days, a list of them to draw from, or 'trial'; got {law!r}."
        )
    return rng.choice(days, n)
