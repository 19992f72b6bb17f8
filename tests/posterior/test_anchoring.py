"""Anchored effects rest on the events that were seen, whatever the model believes."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from oracles import X0
from scipy import integrate, stats
from scipy.special import expit
from test_observed_predictions import BREAKS, KAPPA, SIGMA, area, diaries, stays, survival

import pystanfht as fht
from pystanfht.distribution.gap_table import rest_of_gap
from pystanfht.posterior.arms.imputation_by_model import ModelImputer
from pystanfht.posterior.arms.records import Records
from pystanfht.posterior.posterior import Posterior
from pystanfht.posterior.prediction.unobserved import unobserved_stretches

ENDS = ["hdi_low", "hdi_high"]
MEAN_GAP = 6.1 * (2 * KAPPA - 13.9) / SIGMA**2


def believing(events, slopes=(), volatility="1", theta=None, draws=200, sigma=SIGMA, **options):
    """A fit whose every draw holds these parameters, whatever the events say."""
    frailty = "independent" if theta else "none"
    model = fht.Model.paper(
        volatility, "1", structure="CS-N", frailty=frailty, anchored=True, **options
    )
    draw, ones = ("chain", "draw"), np.ones((1, draws, 1))
    values = {
        "alpha": ((*draw, "barrier_term"), ones * np.log(KAPPA - X0)),
        "beta": (
            (*draw, "component", "volatility_term"),
            ones[..., None] * [np.log(sigma), *slopes],
        ),
    }
    if theta:
        values |= {
            "theta1": ((*draw, "component"), ones * theta),
            "theta2": (draw, ones[..., 0] * theta),
        }
    return fht.Fit(Posterior(model, events, {"cores": 1}, {"posterior": xr.Dataset(values)}), [])


def counted(counts, days=100, **columns):
    subjects = pd.DataFrame({"id": range(len(counts)), "end": days, **columns})
    rows = pd.DataFrame({"id": np.repeat(subjects["id"], counts)})
    rows["time"] = 1 + rows.groupby("id").cumcount() % 50
    return fht.read_events(rows.assign(row=range(len(rows))), subjects=subjects, exit="end")


def effects(fit, **options):
    return fit.effects("arm", **options).set_index(["subgroup", "quantity", "level"]).sort_index()


def records(events, days):
    return Records(events, events.unbroken_wear(), days)


def completed(fit, days):
    imputer = ModelImputer(fit.posterior.predictor(), records(fit.events, days))
    draws = imputer.completions(np.random.default_rng(1))
    return np.array(list(draws)).transpose(1, 0, 2)


@pytest.fixture(scope="module")
def overdispersed():
    """The model gets both the level and the direction wrong."""
    rng, arm = np.random.default_rng(3), np.arange(600) % 2
    counts = rng.poisson(rng.gamma(1, 2 - 0.5 * arm))
    fit = believing(
        counted(counts, arm=arm, sex=np.arange(600) % 3), [0.4], "arm", 0.1, first_gap="stationary"
    )
    return fit, [counts[arm == level] for level in (0, 1)]


def test_with_full_follow_up_the_estimates_are_the_crude_ones(overdispersed):
    fit, (old, new) = overdispersed
    table = effects(fit).loc["All"]
    crude = {
        ("rate", 0): old.mean() * 3.6525,
        ("rate_ratio", 1): new.mean() / old.mean(),
        ("rate_difference", 1): (new.mean() - old.mean()) * 3.6525,
        ("risk", 1): (new > 0).mean(),
        ("risk_ratio", 1): (new > 0).mean() / (old > 0).mean(),
    }
    assert table["median"][list(crude)].tolist() == pytest.approx(list(crude.values()))
    assert table.loc[("rate_ratio", 1), "model_median"] == pytest.approx(np.exp(0.8), 1e-3)
    assert table[["unobserved", "imputed"]].max(axis=None) == 0


@pytest.mark.parametrize(("quantity", "outcome"), [("rate_ratio", abs), ("risk_ratio", np.sign)])
def test_the_intervals_and_the_margin_are_those_of_the_delta_method(
    overdispersed, quantity, outcome
):
    fit, arms = overdispersed
    old, new = map(outcome, arms)
    error = np.hypot(*(stats.sem(counts) / counts.mean() for counts in (old, new)))
    centre = np.log(new.mean() / old.mean())
    row = effects(fit, margin=np.exp(centre + error), prob=0.9).loc["All", quantity, 1]
    expected = centre + 1.645 * error * np.array([-1, 1])
    assert np.log(row[ENDS].to_numpy(float)) == pytest.approx(expected, abs=0.15 * error)
    assert row["p_below_margin"] == pytest.approx(stats.norm.cdf(1), abs=0.02)


def test_no_other_part_of_the_question_moves_a_figure():
    rng = np.random.default_rng(1)
    columns = {"arm": np.arange(40) % 2, "sex": np.arange(40) // 20}
    fit = believing(counted(rng.poisson(2, 40), rng.integers(50, 99, 40), **columns), [0], "arm")
    plain = fit.effects("arm", 90).set_index("quantity").loc["rate_ratio"]
    with pytest.warns(fht.FitWarning, match="does not use sex"):
        other = fit.effects("arm", [60, 90], reference=1, subgroups="sex")
    other = other.query("subgroup == 'All' and days == 90 and quantity == 'rate_ratio'").iloc[0]
    inverted = 1 / other[["median", "hdi_high", "hdi_low"]].to_numpy(float)
    assert inverted == pytest.approx(plain[["median", *ENDS]].to_numpy(float))


@pytest.mark.filterwarnings("ignore:The model does not use sex")
def test_a_subgroup_is_anchored_on_its_own_subjects(overdispersed):
    fit = overdispersed[0]
    counts = fit.events.subjects.assign(n=fit.events.counts()).query("sex == 2").groupby("arm")["n"]
    ratio = effects(fit, subgroups="sex").loc[("sex = 2", "rate_ratio", 1), "median"]
    assert ratio == pytest.approx(counts.mean()[1] / counts.mean()[0])


def test_the_model_adjusts_for_a_covariate_that_differs_between_arms():
    """x triples the count, and is commoner in arm 1. The arm itself does nothing."""
    arm, x = np.repeat([0, 1], 40), np.repeat([0, 1, 0, 1], [30, 10, 10, 30])
    fit = believing(
        counted(1 + 2 * x, arm=arm, x=x),
        [0.3, np.log(3) / 2],
        "arm + x",
        0.1,
        first_gap="stationary",
    )
    table = effects(fit).loc["All"]
    assert table.loc["rate", "median"].tolist() == pytest.approx([2 * 3.6525] * 2, 1e-3)
    assert table.loc[("rate_ratio", 1), ENDS].tolist() == pytest.approx([1, 1], abs=0.04)


def test_an_arm_with_no_events_or_with_all_has_an_interval_like_the_exact_one():
    fit = believing(counted([2] * 50 + [0] * 50, arm=np.repeat([0, 1], 50)), [0], "arm")
    table = effects(fit).loc["All"]
    # Jeffreys' one-sided limit, and Clopper and Pearson's two-sided one.
    limits = stats.beta(0.5, 50.5).ppf(0.95), 1 - 0.025 ** (1 / 50)
    assert table.loc[("risk", 1), ["median", "hdi_low"]].tolist() == [0, 0]
    assert limits[0] < table.loc[("risk", 1), "hdi_high"] < limits[1]
    assert limits[0] < 1 - table.loc[("risk", 0), "hdi_low"] < limits[1]
    assert table.loc[("rate_ratio", 1), "median"] == 0 < table.loc[("rate_ratio", 1), "hdi_high"]
    assert effects(fit, reference=1).loc[("All", "rate_ratio", 0), ["median", *ENDS]].isna().all()


@pytest.mark.filterwarnings("ignore:An anchored figure")
def test_a_tiny_arm_and_a_long_period_are_warned_of():
    fit = believing(counted([1, 2, 3] * 3, arm=[0] * 6 + [1] * 3), [0], "arm")
    with pytest.warns(
        fht.FitWarning, match=r"needs 4 subjects at risk in the arm.*none for 1 \(All\)"
    ):
        assert effects(fit).loc["All", "rate"]["median"].isna().tolist() == [False, True]
    with pytest.warns(fht.FitWarning, match="Over 250 days.*mostly imputed"):
        row = effects(fit, days=[100, 250]).loc["All", "rate", 0].iloc[1]
    assert row["unobserved"] == pytest.approx(0.6)
    assert row["imputed"] == pytest.approx(1 - 2 / (row["median"] * 250 / 365.25))


def test_the_stretches_are_all_the_time_that_was_not_at_risk():
    rows = [(1, 0, 4, 1), (1, 4, 10, 1), (1, 15, 22, 0), (2, 5, 12, 0), (3, 0, 9, 1), (3, 9, 40, 0)]
    events = fht.read_events(pd.DataFrame(rows, columns=["id", "start", "stop", "event"]), **BREAKS)
    table = unobserved_stretches(events, 30).sort_values(["subject", "start"])
    assert table[["subject", "start", "length", "waited", "follows_event"]].values.tolist() == [
        [0, 10, 5, 0, True],
        [0, 22, 8, 7.5, False],
        [1, 0, 5, 0, False],
        [1, 12, 18, 7.5, False],
    ]


def test_a_period_that_ends_within_a_unit_takes_its_events_in_proportion():
    assert records(diaries([7, 14, 14, 21], unit=7), 10.5).seen[:, 0].tolist() == [2, 1]
    assert records(diaries([14, 21], unit=7), 8.75).seen[:, 0].tolist() == [0.25, 0.25]
    assert records(diaries([3, 12, 30, 40], window=(10, 35)), 20).seen[0, 0] == 2


@pytest.mark.parametrize("from_any_moment", [False, True])
@pytest.mark.parametrize(("height", "waited"), [(-3, 0), (1, 0.01), (1, 0.5), (4, 1e-4), (0, 30)])
def test_the_rest_of_a_gap_has_its_conditional_quantiles(height, waited, from_any_moment):
    gap, left = fht.hitting_time(expit(-height), 0, kappa=1, sigma=1), np.array([0.9, 0.5, 0.05])

    def tail(u):
        if not from_any_moment:
            return gap.sf(u)
        return integrate.quad(gap.sf, u, u + 30, points=[u + 0.01], epsabs=0, limit=200)[0]

    rest = rest_of_gap(np.full(3, height), np.full(3, waited), from_any_moment, left)
    assert [tail(waited + gap) / tail(waited) for gap in rest] == pytest.approx(left, abs=0.003)


@pytest.mark.parametrize(
    ("events", "first_gap", "tail", "waited"),
    [
        (diaries([5], 50), "renewal", survival, 5.5),
        (diaries([5], 50), "stationary", area, 5.5),
        (diaries([5], 50, unit=0), "stationary", area, 5),
        (stays([(0, 2, 0), (4, 5, 0)], 50), "stationary", None, None),
    ],
    ids=["renewal", "stationary", "exact", "a break"],
)
def test_a_record_goes_on_from_its_present_wait(events, first_gap, tail, waited):
    risk = completed(believing(events, first_gap=first_gap), 7)[1].mean()
    none = (
        tail(waited + 2) / tail(waited) if tail else area(4.5) / area(2.5) * area(3.5) / area(1.5)
    )
    assert risk == pytest.approx(1 - none, abs=4 * 0.5 / np.sqrt(200 * 50))


@pytest.mark.parametrize(
    ("options", "reading"),
    [
        ({}, {}),
        ({"first_gap": "stationary", "rounding": "times"}, {}),
        ({"first_gap": "stationary", "rounding": "times"}, {"once_a_day": True}),
        ({"first_gap": "stationary", "rounding": "times"}, {"window": (5, 40)}),
    ],
    ids=["the paper's", "a diary", "once a day", "a window"],
)
def test_records_that_were_cut_short_are_completed_to_what_they_held(options, reading):
    """Subjects leave early if they have had many events, so only their frailties can mend it."""
    model = fht.Model.paper(structure="CS-N", **options)
    truth = {"alpha": [np.log(KAPPA - X0)], "beta": [np.log(SIGMA)], "theta1": 0.2, "theta2": 0.2}
    whole = model.simulate(pd.DataFrame(index=range(1000)), follow_up=40, seed=5, **truth)
    early = whole.query("time <= 15").groupby("id")["event"].sum()
    last = whole["id"].map(early).fillna(0).gt(2).map({True: 15, False: 30})
    cut = whole.assign(time=whole["time"].where(whole["event"] == 1, last))
    cut = fht.read_events(cut[cut["time"] <= last], **reading)
    fit = believing(cut, theta=0.2, draws=40, **options)
    hidden = fht.read_events(whole, **reading).counts()
    drawn = completed(fit, 40 - cut.origin).mean(axis=2)
    for draws, true in zip(drawn, (hidden.mean(), (hidden > 0).mean()), strict=True):
        assert abs(draws.mean() - true) < 3.5 * draws.std()
    assert drawn[0].std() < 0.05 * hidden.mean()


def test_a_very_long_period_goes_on_at_the_subjects_own_rate():
    fit = believing(diaries([1], 20), draws=20, first_gap="stationary", rounding="times")
    assert completed(fit, 20_000)[0].mean() == pytest.approx(20_000 / MEAN_GAP, rel=0.005)


def test_both_presets_are_anchored_unasked(overdispersed):
    assert fht.Model.practical().anchored and fht.Model.practical(structure="CS-I").anchored
    assert fht.Model.paper().anchored and not fht.Model.practical(anchored=False).anchored
    alone, both = (overdispersed[0].effects(anchored=choice) for choice in (False, None))
    assert "imputed" not in alone and alone["median"].equals(both["model_median"])
    with pytest.raises(fht.InputError, match="anchored must be True or False"):
        overdispersed[0].effects(anchored="no")
