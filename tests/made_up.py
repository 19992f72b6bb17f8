"""Results written by hand, for tests of how they are judged and shown."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import pystanfht as fht
from pystanfht.definition.arms import Arms
from pystanfht.definition.parameters import Parameters
from pystanfht.fitting.answer import Answer
from pystanfht.posterior.checks.by_arm import ByArm
from pystanfht.standard.rates import Rates

SAVED = Path(__file__).parent / "saved"
SPREAD = ["median", "hdi_low", "hdi_high"]


@cache
def saved(name):
    """Shared between tests, so change only copies of it."""
    return fht.load(SAVED / f"{name}.nc")


def checks(*rows, first_gap="renewal"):
    """Checks that all pass, but for these rows of (check, at, observed, median, p_value)."""
    usual = {
        "event_free": 0.2,
        "mean_count": 4.0,
        "sd_count": 3.0,
        "early_share": 0.25,
        "same_day_share": 0.01,
        "rate_follow_up_correlation": 0.0,
    }
    passing = [(name, np.nan, value, value, 0.5) for name, value in usual.items()]
    table = pd.DataFrame(
        [*passing, *rows], columns=["check", "at", "observed", "median", "p_value"]
    )
    table = table.astype({"at": float}).drop_duplicates(["check", "at"], keep="last")
    table.attrs["first_gap"] = first_gap
    tail = np.minimum(table["p_value"], 1 - table["p_value"]).round(9)
    return table.assign(capped=0.0, tail=tail, replicates=200)


def rates(ratio=(0.52, 0.41, 0.66), events=(1200, 500), doubts=()):
    table = pd.DataFrame([(1, np.nan, np.nan), ratio], columns=["rate_ratio", "ci_low", "ci_high"])
    table = table.assign(subjects=[110, 90], with_event=[80, 60], events=events, years=[50, 40])
    return Rates(table.assign(crude_rate=[24, 12.5]), list(doubts))


def answer(
    ratio=(0.5, 0.4, 0.6),
    predicted=510,
    tail=0.4,
    crude=None,
    adjusted=None,
    imputed=None,
    unobserved=0,
    spread=("sd_count", 2, 2, 0, 0),
):
    """A trial of old against new. The first three arguments are the new arm's, as is `spread`.

    With `imputed`, the answer is anchored.
    """
    effects = pd.DataFrame(
        [
            ("All", 200, 30, "rate_ratio", "new", 0.7, 0.3, 1.1, 1.0, 0.8),
            ("All", 200, 90, "rate", "old", 24, 21, 27, np.nan, np.nan),
            ("All", 200, 90, "rate", "new", 12, 10, 14, np.nan, np.nan),
            ("All", 200, 90, "rate_ratio", "new", *ratio, 1.0, 0.995),
            ("All", 200, 90, "risk_difference", "new", -0.1, -0.2, 0.05, np.nan, np.nan),
            ("sex = f", 70, 90, "rate_ratio", "new", 0.9, 0.8, 1.2, 1.0, 0.6),
            ("sex = f", 70, 30, "rate_ratio", "new", 0.95, 0.85, 1.3, 1.0, 0.55),
        ],
        columns=[
            *("subgroup", "subjects", "days", "quantity", "level"),
            *(*SPREAD, "margin", "p_below_margin"),
        ],
    )
    totals = pd.DataFrame([(1190, 1050, 1350), (predicted, 430, 590)], columns=SPREAD)
    totals = totals.assign(check="events", arm=[0, 1], observed=[1200, 500], tail=[0.4, tail])
    of_spread = pd.DataFrame([spread], columns=["check", "observed", "median", "z", "z_apart"])
    unused = pd.DataFrame()
    replicates = ByArm(pd.concat([totals, of_spread.assign(arm=1)]), unused, unused)
    if imputed is not None:
        alone = {"model_median": 0.7, "model_hdi_low": 0.6, "model_hdi_high": 0.8}
        effects = effects.assign(imputed=imputed, unobserved=unobserved, **alone)
    standard = {"All": crude or rates(), "sex = f": rates((0.88, 0.77, 1.25))}
    arms = Arms("arm", ["old", "new"], np.repeat([0, 1], [110, 90]), [0, 1])
    return Answer(arms, effects, replicates, standard, adjusted, [], unobserved)


def parameters(**values):
    """Those that are not given are 0, for a model without other formulas."""
    known, draws = fht.Model.paper().parameters, np.shape(values["beta"])[:-2]
    scalars = {name: np.zeros(draws) for name, parameter in known.items() if parameter.is_scalar}
    return Parameters(known, scalars | values)
