"""Margins, levels, subgroups, multiplicity and the pooled rate, against statsmodels directly."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from shell import cli
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.stats import rates as poisson_rates
from statsmodels.stats.multitest import multipletests

import pystanfht as fht

pytestmark = pytest.mark.filterwarnings("ignore::pystanfht.FitWarning")
RATIO = ["rate_ratio", "ci_low", "ci_high"]
ARMS = ["placebo", "high", "low"]
ARM = "C(arm, Treatment('placebo'))"
READING = {"start": "start", "stop": "stop", "unit": 0}


def trial(seed=1, size=180):
    """A synthetic trial's subjects and its start-stop rows."""
    rng = np.random.default_rng(seed)
    subjects = pd.DataFrame({"id": range(size), "arm": np.resize(ARMS, size)})
    subjects["sex"], subjects["age"] = rng.choice(["F", "M"], size), rng.integers(30, 80, size)
    subjects["days"] = rng.uniform(100, 200, size)
    ratio = subjects["arm"].map({"placebo": 1, "high": 0.7, "low": 0.95})
    ratio *= np.where((subjects["arm"] == "high") & (subjects["sex"] == "F"), 0.7, 1)
    subjects["count"] = rng.poisson(0.03 * subjects["days"] * ratio * rng.gamma(3, 1 / 3, size))
    rows = []
    for subject in subjects.to_dict("records"):
        edges = [0, *np.sort(rng.uniform(0, subject["days"], subject["count"])), subject["days"]]
        for start, stop in itertools.pairwise(edges):
            night = rng.choice(["N", "Y"]) if stop < edges[-1] else None
            event = {"start": start, "stop": stop, "event": int(stop < edges[-1]), "night": night}
            rows.append(subject | event)
    return subjects, pd.DataFrame(rows).drop(columns=["days", "count"])


SUBJECTS, ROWS = trial()
EVENTS = fht.read_events(ROWS, **READING)


def regression(terms, subjects=SUBJECTS, **options):
    model = smf.negativebinomial(f"count ~ {terms}", subjects, exposure=subjects["days"])
    start = model.fit(disp=False, maxiter=200).params
    return model.fit(start, method="newton", disp=False, **options)


def wald_of_products(fit):
    is_product = fit.params.index.str.contains(":")
    return fit.wald_test(np.eye(len(is_product))[is_product], scalar=True).pvalue


@pytest.mark.parametrize("robust", [False, True])
def test_the_level_the_margin_and_the_adjustment_are_statsmodels(robust):
    fit = regression(f"{ARM} + age", cov_type="HC0" if robust else "nonrobust")
    asked = {"margin": 1.3, "prob": 0.9, "multiplicity": "holm", "robust": robust}
    table = fht.rates(EVENTS, "arm", "age", **asked)[1:]
    np.testing.assert_allclose(table[RATIO[1:]], np.exp(fit.conf_int(0.1)[1:3]), rtol=1e-4)
    shifted = fit.t_test((np.eye(5)[1:3], np.log([1.3, 1.3])))
    one_sided = stats.norm.cdf(shifted.tvalue.ravel())
    np.testing.assert_allclose(table["p_margin"], one_sided, rtol=1e-3)
    for column, raw in {"p_adjusted": fit.pvalues[1:3], "p_margin_adjusted": one_sided}.items():
        np.testing.assert_allclose(table[column], multipletests(raw, method="holm")[1], rtol=1e-3)
    assert table["margin_met"].tolist() == multipletests(one_sided, 0.05, "holm")[0].tolist()


@pytest.mark.parametrize("name", ["hochberg", "hommel", "bonferroni", "sidak"])
def test_each_adjustment_is_the_one_named(name):
    table = fht.rates(EVENTS, "arm", multiplicity=name)
    method = name.replace("hochberg", "simes-hochberg")
    expected = multipletests(table["p_value"][1:], method=method)[1]
    np.testing.assert_allclose(table["p_adjusted"], [np.nan, *expected])


@pytest.mark.parametrize("method", ["nb", "lwyy", "mean-count", "while-alive"])
def test_a_margin_is_met_just_when_the_interval_is_under_it(method):
    high = fht.rates(EVENTS, "arm", method=method, prob=0.8)["ci_high"][2]
    for factor, words in {1.001: "was met", 0.999: "was not met"}.items():
        table = fht.rates(EVENTS, "arm", method=method, prob=0.8, margin=high * factor)
        assert table["margin_met"][2] == (factor > 1)
        assert table["p_margin"][2] == pytest.approx(0.1, abs=0.005)
        assert table.attrs["conclusions"][1].startswith("low against placebo")
        assert f"{words}: the upper end of the 80% interval" in table.attrs["conclusions"][1]


def test_the_adjusted_p_value_decides_and_not_the_interval():
    margin = 1.01 * fht.rates(EVENTS, "arm")["ci_high"][2]
    strict = fht.rates(EVENTS, "arm", margin=margin, multiplicity="bonferroni")
    assert strict["margin_met"][1:].tolist() == [True, False]
    assert "was not met" in strict.attrs["conclusions"][1]
    assert "The interval is under the margin, but" in strict.attrs["conclusions"][1]
    assert fht.rates(EVENTS, "arm", margin=margin, multiplicity="holm")["margin_met"][1:].all()


def test_a_conclusion_gives_a_tiny_p_value_as_a_study_report_does():
    table = fht.rates(EVENTS, "arm", margin=5, multiplicity="holm")
    assert table["p_margin_adjusted"].max() < 1e-4
    endings = [sentence.split("method, ")[1] for sentence in table.attrs["conclusions"]]
    assert endings == ["is under 0.025 (p < 0.0001)."] * 2
    table = fht.rates(EVENTS, "arm", margin=table["ci_high"][2], multiplicity="bonferroni")
    assert "is 0.05, which is not under 0.025." in table.attrs["conclusions"][1]


def test_an_arm_with_no_p_value_still_counts_as_a_comparison():
    silent = ROWS.assign(event=ROWS["event"].where(ROWS["arm"] != "low", 0))
    table = fht.rates(fht.read_events(silent, **READING), "arm", margin=1.3, multiplicity="holm")
    assert table["p_adjusted"][1] == pytest.approx(2 * table["p_value"][1])
    assert table["margin_met"].isna().tolist() == [True, False, True]
    assert "cannot be judged" in table.attrs["conclusions"][1]


def test_an_exact_row_has_an_exact_test_of_the_margin():
    is_rare = (ROWS["id"] < 9) & (ROWS["arm"] != "low") & (ROWS["event"] == 1)
    events = fht.read_events(ROWS.assign(night=ROWS["night"].mask(is_rare, "Z")), **READING)
    table = fht.rates(events, "arm", types="night", margin=1.3, prob=0.9)
    control, _, low = table[table["type"] == "night=Z"].itertuples()
    counts = (low.events, low.years, control.events, control.years)
    test = {"method": "exact-cond", "alternative": "smaller"}
    assert low.interval == "exact"
    for ratio, p_value in {1.3: low.p_margin, low.ci_high: 0.05}.items():
        expected = poisson_rates.test_poisson_2indep(*counts, ratio, **test).pvalue
        assert p_value == pytest.approx(expected, rel=1e-6)
    assert len(table.attrs["conclusions"]) == 2 * table["type"].nunique()


@pytest.mark.parametrize("robust", [False, True])
def test_subgroups_and_their_interaction_are_statsmodels(robust):
    errors = {"cov_type": "HC0" if robust else "nonrobust"}
    table = fht.rates(EVENTS, "arm", "age", subgroups="SEX,age", robust=robust)
    table = table.set_index("subgroup")
    cut = SUBJECTS["age"].quantile(0.5, interpolation="lower")
    for label, query, term in [
        ("sex = F", "sex == 'F'", "sex"),
        (f"age > {cut}", f"age > {cut}", f"I(age > {cut})"),
    ]:
        apart = regression(f"{ARM} + age", SUBJECTS.query(query), **errors)
        found = table.loc[label][1:]
        np.testing.assert_allclose(found[RATIO[1:]], np.exp(apart.conf_int()[1:3]), rtol=1e-3)
        joint = regression(f"{ARM} * {term} + age", **errors)
        np.testing.assert_allclose(found["p_interaction"], wald_of_products(joint), rtol=1e-3)
    assert table.loc["All", "p_interaction"].isna().all()


def test_the_interaction_of_lwyy_is_that_of_a_cox_model_with_robust_errors():
    arm, male = pd.get_dummies(ROWS["arm"])[["high", "low"]].to_numpy(float), ROWS[["sex"]] == "M"
    terms = np.hstack([male, arm, arm * male.to_numpy()]).astype(float)
    # statsmodels cannot give robust errors with a row that covers no event.
    times = np.sort(ROWS["stop"][ROWS["event"] == 1])
    used = times.searchsorted(ROWS["start"], "right") < times.searchsorted(ROWS["stop"], "right")
    rows = ROWS[used]
    model = PHReg(rows["stop"], terms[used], rows["event"], rows["start"] + 1e-9)
    expected = model.fit(groups=rows["id"].to_numpy()).wald_test(np.eye(5)[3:], scalar=True)
    table = fht.rates(EVENTS, "arm", method="lwyy", subgroups="sex")
    assert table["p_interaction"].iloc[-1] == pytest.approx(expected.pvalue, rel=1e-3)


def test_the_interaction_of_mean_counts_sets_the_subgroups_ratios_against_each_other():
    events = fht.read_events(ROWS[ROWS["arm"] != "low"], **READING)
    table = fht.rates(events, "arm", method="mean-count", subgroups="sex").iloc[[3, 5]]
    logs = np.log(table[RATIO].to_numpy())
    error = np.hypot(*(logs[:, 2] - logs[:, 0]) / stats.norm.ppf(0.975))
    expected = 2 * stats.norm.sf(abs(logs[0, 0] - logs[1, 0]) / error)
    np.testing.assert_allclose(table["p_interaction"], expected)


def cross_over(seed=2, size=80):
    rng, rows = np.random.default_rng(seed), []
    for subject, frailty in enumerate(rng.gamma(2, 0.5, size)):
        sex = "FM"[subject % 2]
        for period, arm in enumerate(rng.permutation(["placebo", "drug"])):
            mean = 6 * frailty * 0.8**period * (0.6 if (arm, sex) == ("drug", "F") else 1)
            edges = 50 * period + np.array([0, *np.sort(rng.uniform(0, 50, rng.poisson(mean))), 50])
            for start, stop in itertools.pairwise(edges):
                rows.append((subject, start, stop, int(stop < edges[-1]), arm, sex, period + 1))
    return pd.DataFrame(rows, columns=["id", "start", "stop", "event", "arm", "sex", "period"])


def test_a_cross_over_tests_its_interaction_within_subjects():
    rows = cross_over()
    table = fht.rates(fht.read_events(rows, **READING), "arm", subgroups="sex,period", margin=1.2)
    counts = rows.groupby(["id", "arm", "sex", "period"], as_index=False)["event"].sum()
    counts = counts[counts.groupby("id")["event"].transform("sum") > 0]
    counts["both"] = 1.0 * ((counts["arm"] == "drug") & (counts["sex"] == "F"))
    by_subject = {"groups": counts["id"], "use_correction": False}
    model = smf.poisson("event ~ C(id) + period + arm + both", counts)
    fit, size = model.fit(disp=False, cov_type="cluster", cov_kwds=by_subject), len(counts) / 2
    expected = stats.chi2.sf(fit.tvalues["both"] ** 2 * (size - 3) / size, 1)
    table = table.set_index("subgroup")
    np.testing.assert_allclose(table.loc["sex = F", "p_interaction"], expected, rtol=1e-4)
    # In one period the arms are parallel.
    first = fht.rates(fht.read_events(rows[rows["period"] == 1], **READING), "arm")
    np.testing.assert_allclose(table.loc["period = 1", RATIO], first[RATIO], rtol=1e-6)
    assert "The rows for period = 1 are by negative binomial regression." in table.attrs["notes"]


@pytest.mark.parametrize("method", ["nb", "lwyy", "mean-count"])
def test_no_interaction_is_tested_where_an_arm_has_no_events_in_a_subgroup(method):
    is_silent = (ROWS["arm"] == "high") & (ROWS["sex"] == "F")
    events = fht.read_events(ROWS.assign(event=ROWS["event"].mask(is_silent, 0)), **READING)
    with pytest.warns(fht.FitWarning, match="no test of interaction with sex, because an arm"):
        table = fht.rates(events, "arm", method=method, subgroups="sex")
    assert table["p_interaction"].isna().all()


def test_subjects_who_lack_the_column_are_in_no_subgroup_but_stay_in_the_whole():
    events = fht.read_events(ROWS.assign(sex=ROWS["sex"].mask(ROWS["id"] < 7)), **READING)
    table = fht.rates(events, "arm", subgroups="sex")
    assert table["subjects"][:3].sum() == 180 and table["subjects"][3:].sum() == 173
    expected = wald_of_products(regression(f"{ARM} * sex", SUBJECTS[7:]))
    assert table["p_interaction"].iloc[-1] == pytest.approx(expected, rel=1e-3)
    assert table.attrs["notes"] == ["7 subject(s) lack sex, and are in none of its subgroups."]


@pytest.mark.parametrize("method", ["nb", "lwyy", "mean-count", "while-alive"])
def test_subgroups_types_and_periods_leave_everyones_rows_as_they_were(method):
    asked = {"method": method, "margin": 1.3, "multiplicity": "holm"}
    plain = fht.rates(EVENTS, "arm", **asked)
    events = fht.read_events(ROWS, **READING, periods=[60])
    table = fht.rates(events, "arm", subgroups="sex", types="night", **asked)
    pd.testing.assert_frame_equal(table.loc[:2, plain.columns], plain)
    assert table["p_interaction"].notna().sum() == 3 * 4 * 3
    assert table.loc[table["subgroup"] != "All", "margin_met"].isna().all()
    early = fht.read_events(ROWS, **READING, window=(0, 60))
    found = table.query("type == 'all' and subgroup == 'period = up to day 60'")
    expected = fht.rates(early, "arm", method=method)
    np.testing.assert_allclose(found[RATIO], expected[RATIO], rtol=1e-5)


def test_without_arms_the_rate_and_the_dispersion_are_pooled():
    fit, table = regression("1"), fht.rates(EVENTS, prob=0.9)
    assert table[["level", "subjects"]].to_numpy().tolist() == [["All", 180]]
    assert not set(RATIO) & set(table)
    expected = 365.25 * np.exp([fit.params.iloc[0], *fit.conf_int(0.1).iloc[0]])
    np.testing.assert_allclose(table.filter(like="estimate").iloc[0], expected, rtol=1e-4)
    assert table["dispersion"][0] == pytest.approx(fit.params["alpha"], rel=1e-3)
    adjusted = fht.rates(EVENTS, adjust="age")["dispersion"][0]
    assert adjusted == pytest.approx(regression("age").params["alpha"], rel=1e-3)


@pytest.mark.parametrize("method", ["nb", "lwyy", "while-alive"])
def test_every_method_pools_by_subgroup_period_and_type(method):
    events = fht.read_events(ROWS, **READING, periods=[60])
    table = fht.rates(events, method=method, subgroups="sex", types="night")
    assert len(table) == 3 * 5 and "p_interaction" not in table
    assert table["crude_rate"].between(table["estimate_low"], table["estimate_high"]).all()


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"margin": 0}, "must be a ratio above 0"),
        ({"prob": 95}, "confidence level"),
        ({"prob": 0.05}, "confidence level"),
        ({"multiplicity": "dunnett"}, "must be one of holm"),
        ({"subgroups": "arm"}, "is the arm"),
        ({"subgroups": "site"}, "no covariate column 'site'"),
        ({"by": None, "margin": 1.3}, r"--margin\) is for comparing arms"),
        ({"by": None, "method": "paired"}, "is for comparing arms"),
    ],
)
def test_what_cannot_be_asked_is_refused(asked, message):
    with pytest.raises(fht.InputError, match=message):
        fht.rates(EVENTS, **{"by": "arm"} | asked)


def test_the_shell_says_whether_the_margin_was_met(tmp_path):
    ROWS.to_csv(tmp_path / "a.csv", index=False)
    command = "rates a.csv --start start --stop stop --unit 0"
    more = " --by arm --margin 1.1 --prob 0.9 --subgroups sex --multiplicity holm --out b.csv"
    printed = cli(*(command + more).split(), cwd=tmp_path).stdout
    table = fht.rates(EVENTS, "arm", margin=1.1, prob=0.9, subgroups="sex", multiplicity="holm")
    assert all(sentence in printed for sentence in table.attrs["conclusions"])
    assert "Non-inferiority was met" in printed and "90% intervals" in printed
    columns = ["p_margin_adjusted", "p_interaction"]
    np.testing.assert_allclose(pd.read_csv(tmp_path / "b.csv")[columns], table[columns], rtol=1e-4)
    assert "The dispersion k is" in cli(*command.split(), cwd=tmp_path).stdout


def test_effects_says_whether_the_margin_was_met():
    command = ["effects", Path(__file__).parents[1] / "saved/format_4_arms.nc", "--draws", 30]
    assert "was met" not in cli(*command).stdout
    assert "Non-inferiority was met" in cli(*command, "--margin", 1.3).stdout
    printed = cli(*command, "--margin", 0.2, "--prob", 0.9).stdout
    assert "Superiority was not met: the upper end of the 90% interval" in printed
