"""Imputed time gives what would have been seen, on trials that are not from the model."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from test_anchoring import believing, effects
from threadpoolctl import threadpool_limits

import pystanfht as fht
from pystanfht.definition.arms import Arms
from pystanfht.fitting.answer import Answer, Inquiry
from pystanfht.fitting.answer_text import death_lines, headlines
from pystanfht.fitting.basis_text import basis_text
from pystanfht.fitting.question import Question
from pystanfht.posterior.arms.anchoring import anchored_effects
from pystanfht.posterior.arms.effects import Comparison
from pystanfht.posterior.arms.imputation_by_regression import RegressionImputer
from pystanfht.posterior.arms.records import Records
from pystanfht.posterior.prediction.predictor import Predictor
from pystanfht.posterior.prediction.unobserved import WhatIf
from pystanfht.refitting.tipping import tipping_sentences, tipping_table
from pystanfht.standard.rates import rate_table

DAYS, YEAR = 120, 365.25


def bursty(n, seed, deaths=False):
    """The events that were seen, and the subjects' outcomes had nobody dropped out.

    Events fade, and come in threes. The treated and those with a high x leave more, the frail die
    sooner, and one subject in ten leaves soon after its first event.
    """
    rng = np.random.default_rng(seed)
    arm, x, frailty = np.arange(n) % 2, rng.normal(size=n), rng.gamma(1.5, 1 / 1.5, n)
    bursts = rng.poisson(1.2 * frailty * np.exp(0.4 * x - 0.3 * arm))
    subject = np.repeat(np.arange(n), 3 * bursts)
    time = np.ceil(DAYS * rng.beta(1, 1.5, bursts.sum())).repeat(3)
    death = np.ceil(rng.exponential(DAYS / (0.4 * frailty * 0.7**arm))) if deaths else np.inf
    end = np.minimum(death, np.full(n, DAYS))
    leaves = np.ceil(rng.exponential(DAYS / (0.25 * 2.0**arm * np.exp(0.5 * x))))
    is_put_off = rng.random(n) < 0.1
    np.minimum.at(leaves, subject, np.where(is_put_off[subject], time + 2, np.inf))
    last = np.minimum(end, leaves)
    subjects = pd.DataFrame({"id": range(n), "arm": arm, "x": x, "end": last})
    subjects["died"] = (death <= last).astype(int)
    rows = pd.DataFrame({"id": subject, "time": time, "row": range(len(time))})[
        time <= last[subject]
    ]
    options = {"death": "died"} if deaths else {}
    events = fht.read_events(rows, subjects=subjects, exit="end", **options)
    count = np.bincount(subject, time <= end[subject], n)
    return events, pd.DataFrame({"count": count, "risk": count > 0, "years": end / YEAR}).groupby(
        arm
    )


def predictor_of(events, formula="arm + x"):
    model = fht.Model(formula, structure="CS-N", first_gap="renewal", trend="none", spread="1")
    return Predictor.from_priors(model, events, 10, np.random.default_rng(1))


@threadpool_limits.wrap(limits=1)
def anchored(events, what_if=None, formula="arm + x"):
    predictor = predictor_of(events, formula)
    everyone = {"All": np.ones(len(events.subjects), bool)}
    arms = Arms.of(events.subjects["arm"])
    asked = Comparison(arms, np.array([DAYS]), everyone, 1, 0.95, events.wear())
    return anchored_effects(predictor, asked, what_if).set_index("quantity")


@pytest.mark.parametrize("deaths", [False, True])
def test_rates_risks_and_survival_are_those_had_nobody_left(deaths):
    events, outcomes = bursty(6000, 1, deaths)
    table, means = anchored(events), outcomes.mean()
    expected = {"rate": means["count"] / means["years"], "risk": means["risk"]}
    if deaths:
        expected |= {"mean_count": means["count"], "years_alive": means["years"]}
    assert table.loc["rate", "unobserved"].max() > 0.2
    for name, values in expected.items():
        rows = table.loc[name]
        # Only the imputed part differs, so they agree within the interval of the whole.
        assert (rows["hdi_low"].to_numpy() < values).all(), name
        assert (values < rows["hdi_high"].to_numpy()).all(), name


def test_the_interval_is_as_wide_as_the_estimate_varies():
    rows = pd.concat([anchored(bursty(200, seed)[0]).loc[["rate_ratio"]] for seed in range(60)])
    error = np.log(rows["hdi_high"] / rows["hdi_low"]).mean() / (2 * 1.96)
    # The SD of 60 estimates has a relative error of 9%.
    assert np.log(rows["median"]).std() == pytest.approx(error, rel=0.25)


def test_a_worse_course_and_a_jump_move_only_the_imputed_events():
    events = bursty(4000, 2)[0]
    is_treated = events.subjects["arm"].to_numpy() == 1
    on_control = events.course.held({"arm": 0})
    courses = [None, WhatIf(is_treated, 3), WhatIf(is_treated, covariates=on_control)]
    usual, worse, jump = (anchored(events, course, "arm") for course in courses)
    seen = events.counts()[is_treated].mean() * YEAR / DAYS
    rates = np.array([table.loc["rate", "median"] for table in (usual, worse, jump)])
    assert rates[:, 0] == pytest.approx(rates[0, 0])
    imputed = rates[:, 1] - seen
    assert imputed[1] / imputed[0] == pytest.approx(3)
    assert imputed[2] / imputed[0] == pytest.approx(1 / usual.loc["rate_ratio", "median"], rel=0.1)


@pytest.mark.parametrize(("power", "flagged"), [(0, []), (2, [1])])
def test_leaving_is_called_informative_only_where_it_follows_the_frailty(power, flagged):
    """In both arms it follows x, which also raises the events."""
    rng, arm = np.random.default_rng(1), np.arange(1000) % 2
    x, frailty = rng.normal(size=1000), rng.gamma(1.5, 1 / 1.5, 1000)
    hazard = 0.4 * np.exp(0.5 * x) * frailty ** (power * arm) / DAYS
    end = np.minimum(np.ceil(rng.exponential(1 / hazard)), DAYS)
    subject = np.repeat(range(1000), rng.poisson(4 * frailty * np.exp(0.4 * x) * end / DAYS))
    seen = pd.DataFrame({"id": subject, "time": np.ceil(rng.uniform(0, end[subject])), "event": 1})
    rows = pd.concat([seen, pd.DataFrame({"id": range(1000), "time": end, "event": 0})])
    events = fht.read_events(rows.assign(arm=arm[rows["id"]], x=x[rows["id"]]))
    records, arms = Records(events, events.wear(), DAYS), Arms.of(events.subjects["arm"])
    imputer = RegressionImputer(predictor_of(events), records, arms, [])
    assert imputer.arms_with_informative_leaving() == flagged


def test_an_arm_without_events_is_imputed_none():
    rows = pd.DataFrame({"id": range(0, 40, 2), "time": 5, "event": 1})
    ends = pd.DataFrame({"id": range(40), "time": np.repeat([60, DAYS], 20), "event": 0})
    trial = pd.concat([rows, ends]).assign(arm=lambda table: table["id"] % 2)
    ratio = anchored(fht.read_events(trial), formula="arm").loc["rate_ratio"]
    assert ratio["median"] == 0 < ratio["hdi_high"] < 0.3


def test_the_answer_says_what_imputed_it_and_an_old_fit_keeps_the_models():
    """This model expects ten times the events."""
    fit = believing(bursty(100, 3)[0], [0], "arm", 0.001, draws=20, sigma=10)
    old = replace(fit.posterior, model=replace(fit.model, as_written=True))
    new, old = (fit.effects().set_index("quantity") for fit in (fit, fht.Fit(old, [])))
    assert new.loc["rate", "imputation"].tolist() == ["gamma frailty"] * 2
    assert (old.loc["rate", "median"] > 1.5 * new.loc["rate", "median"]).all()


def worn(n, seed, missed):
    """Three wears of 14 days, up to a week early or late. The treatment works after the first."""
    rng, rows, counts = np.random.default_rng(seed), [], np.zeros((n, 3))
    for subject, frailty in enumerate(rng.gamma(2, 0.5, n)):
        for visit, day in enumerate([0, 84, 168]):
            start = day + rng.uniform(-7, 7) if visit else 0
            ratio = 0.5 if visit and subject % 2 else 1
            times = np.sort(rng.uniform(start, start + 14, rng.poisson(3 * frailty * ratio)))
            counts[subject, visit], ends = len(times), [start, *times, start + 14]
            if not (visit and rng.random() < missed):
                for j in range(len(times) + 1):
                    rows.append((subject, ends[j], ends[j + 1], int(j < len(times)), subject % 2))
    return pd.DataFrame(rows, columns=["id", "start", "stop", "event", "arm"]), counts


def read_worn(table, **options):
    return fht.read_events(table, start="start", stop="stop", allow_breaks=True, unit=0, **options)


def test_the_default_period_holds_every_block_and_nothing_between():
    table, counts = worn(200, 1, missed=0)
    fit = believing(read_worn(table), [0], "arm", 0.1, draws=20, first_gap="stationary")
    rows = effects(fit).loc["All", "rate"]
    means = [counts[arm::2].sum(axis=1).mean() for arm in (0, 1)]
    assert rows["median"].tolist() == pytest.approx(np.multiply(means, YEAR / 42))
    assert rows["days_of_wear"].tolist() == pytest.approx([42, 42])
    assert rows["unobserved"].max() == 0
    # From any moment, the model's rate is the same over any time at risk.
    steady = fit.predict(days=42, quantities="expected_events")["median"].item()
    assert rows["model_median"].tolist() == pytest.approx([steady * YEAR / 42] * 2, rel=0.01)
    assert fit.contrast("arm")["median"][0] == pytest.approx(steady / 42, rel=0.01)


@pytest.mark.filterwarnings("ignore:The model does not use period")
def test_missed_wear_is_imputed_and_each_visit_has_its_ratio():
    table, counts = worn(1000, 2, missed=0.25)
    fit = believing(read_worn(table, periods=[50, 130]), [0], "arm", 0.1, draws=20)
    ratios = fit.effects().query("quantity == 'rate_ratio'")
    by_arm = np.array([[part.sum(), *part.sum(axis=0)] for part in (counts[::2], counts[1::2])])
    assert ratios["days_of_wear"].tolist() == pytest.approx([42, 14, 14, 14])
    assert (ratios["hdi_low"] < by_arm[1] / by_arm[0]).all()
    assert (by_arm[1] / by_arm[0] < ratios["hdi_high"]).all()


def test_a_period_before_any_wear_is_refused():
    table = worn(40, 3, missed=0)[0].query("start > 50")
    with pytest.raises(fht.InputError, match="Almost nobody was at risk in the first 30 days"):
        believing(read_worn(table), [0], "arm", draws=20).effects(days=30)


@pytest.mark.parametrize("days", [(), (400,)])
def test_an_early_last_visit_is_no_drop_out_in_the_tipping_point(days):
    table = worn(40, 4, missed=0)[0].query("id not in (1, 2, 3, 5) or start < 150")
    # This subject's last wear is two hours short.
    table.loc[table.query("id == 7").index[-1], "stop"] -= 1 / 12
    fit = believing(read_worn(table), [0], "arm", 0.1, draws=20)
    fit.info["question"] = {"arm": "arm", "days": days}
    (sentence,) = tipping_sentences(tipping_table(fit.posterior))
    assert "3 subject(s) left before the end of the planned 42 days at risk" in sentence


def answer_of(events):
    return Inquiry(believing(events, [0], "arm", 0.1, draws=20).posterior, Question()).answer()


def test_follow_up_that_starts_late_is_not_called_wear():
    events = read_worn(worn(40, 3, missed=0)[0].query("start > 150"))
    answer = answer_of(events)
    assert "the event rate on days 1" in headlines(answer)[0]
    assert "over those 14 days alone" in basis_text(answer)
    assert "wear" not in f"{events} {headlines(answer)} {basis_text(answer)}"


def test_the_sentence_on_deaths_says_what_its_years_cover_and_what_it_lacks():
    table = worn(40, 3, missed=0)[0].query("id > 3 or start < 50")
    events = read_worn(table.assign(died=(table["id"] <= 3).astype(int)), death="died")
    means = np.ones((3, 1, 2, 1, 50)) * np.array([5, 0.5, 40])[:, None, None, None, None]
    arms = Arms.of(events.subjects["arm"])
    asked = Comparison(arms, np.array([200]), {"All": arms.codes >= 0}, 1, 0.95, events.wear())
    standard = rate_table(events, arms, method="mean-count", days=200)
    standard.table["rate_ratio"] = np.nan
    answer = Answer(arms, asked.table(means), None, {}, None, [], 0, {"mean-count": standard})
    (line,) = death_lines(replace(answer, blocks=events.wear()))
    assert "there is no standard estimate" in line
    assert "years alive within the 42 days at risk are 0.110 against 0.110" in line
