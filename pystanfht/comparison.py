"""Compare fits of the same data by DIC, LPML and PSIS-LOO."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd

from .errors import FitWarning, InputError, listed
from .events import Events
from .fit import Fit


def compare(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """A row per fit, the lowest DIC first.

    Each _diff is a difference from the best fit by that criterion. Their standard
    errors (_se) come from the variation between subjects; _mcse is Monte Carlo error.
    """
    if not isinstance(fits, Mapping) or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise InputError("compare takes fits by name, as in {'full': fit, 'single': other}.")
    if len(fits) < 2:
        raise InputError("compare needs at least two fits.")
    first, *rest = fits
    if others := [name for name in rest if not _same_events(fits[name].events, fits[first].events)]:
        raise InputError(
            f"Criteria compare only fits of the same events, and those of {listed(others)} "
            f"differ from those of {first}."
        )
    if doubtful := [name for name, fit in fits.items() if fit.warnings]:
        message = (
            f"There are warnings on {listed(doubtful)}; read them before trusting the ranking."
        )
        warnings.warn(message, FitWarning, stacklevel=2)

    table = pd.DataFrame({name: fit.criteria() for name, fit in fits.items()}).T
    for criterion, share, best in [
        ("dic", "dic", table["dic"].idxmin()),
        ("lpml", "log_cpo", table["lpml"].idxmax()),
        ("elpd_loo", "elpd_loo", table["elpd_loo"].idxmax()),
    ]:
        gaps = np.array(
            [fit._pointwise(share) - fits[best]._pointwise(share) for fit in fits.values()]
        )
        table[f"{criterion}_diff"] = gaps.sum(axis=1)
        table[f"{criterion}_diff_se"] = gaps.std(axis=1, ddof=1) * np.sqrt(gaps.shape[1])
    table["structure"] = [fit.model.structure for fit in fits.values()]
    suffixes = ("", "_diff", "_diff_se", "_mcse")
    columns = ["structure", *(f"dic{s}" for s in suffixes), "p_d", *(f"lpml{s}" for s in suffixes)]
    columns += ["elpd_loo", "elpd_loo_diff", "elpd_loo_diff_se", "p_loo", "loo_flagged"]
    return table[columns].sort_values("dic").rename_axis("model")


def _same_events(one: Events, other: Events) -> bool:
    return (
        one.unit == other.unit
        and one.subjects.index.tolist() == other.subjects.index.tolist()
        and np.array_equal(one.gaps.to_numpy(dtype=float), other.gaps.to_numpy(dtype=float))
    )
