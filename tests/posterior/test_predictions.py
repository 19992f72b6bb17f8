"""Predictions against brute-force simulation."""

import numpy as np
import pandas as pd
import pytest
from conftest import quiet_fit, with_groups
from oracles import Quadrature, survival_by_images
from scipy import stats

import pystanfht as fht
from pystanfht.definition.design import Design
from pystanfht.distribution.renewal import expected_events
from pystanfht.posterior.arms.standardise import Counterfactuals, under_each
from pystanfht.posterior.prediction.predictor import Predictor
from pystanfht.posterior.prediction.profiles import profile_table


def draw_patients(fit, x, rng, component=None):
    """A patient for each x, each under its own posterior draw."""
    posterior = fit.to_arviz().posterior
    rows = rng.integers(posterior["theta2"].size, size=len(x))
    alpha, beta, theta1, theta2, rho = (
        np.concatenate(posterior[name].values)[rows]
        for name in ("alpha", "beta", "theta1", "theta2", "rho")
    )
    each = np.arange(len(x))
    c = (rng.random(len(x)) > rho[:, 0]).astype(int) if component is None else component - 1
    z1, z2 = rng.normal(0, np.sqrt([theta1[each, c], theta2]))
    sigma = np.exp(beta[each, c, 0] + beta[each, c, 1] * x + z1)
    kappa = 10 + np.exp(alpha[:, 0] + alpha[:, 1] * x + z2)
    return pd.DataFrame({"c": c + 1, "z1": z1, "z2": z2, "sigma": sigma, "kappa": kappa})


def count_events(patients, days, rng):
    clock, counts = np.zeros(len(patients)), np.zeros(len(patients))
    while (going := clock <= days).any():
        gap = fht.hitting_time(kappa=patients["kappa"][going], sigma=patients["sigma"][going])
        clock[going] += gap.rvs(random_state=rng)
        counts += clock <= days
    return counts


def assert_mean(predicted, values):
    assert predicted == pytest.approx(values.mean(), abs=4 * stats.sem(values))


def test_the_expected_count_matches_a_reflected_random_walk():
    """An exact sum over the paths of a fine lattice walk, which uses no series."""
    cells, start = 200, 60
    where, events, curve = np.eye(cells + 1)[start], 0.0, []
    for _ in range(cells**2):
        moved = np.append(where[1:], 0) / 2 + np.append(0, where[:-1]) / 2
        moved[-2] += where[-1] / 2
        events += moved[0]
        moved[start] += moved[0]
        moved[0], where = 0, moved
        curve.append(events)
    u = np.array([0.05, 0.2, 1])
    walked = np.array(curve)[(u * cells**2).astype(int) - 1]
    np.testing.assert_allclose(expected_events(u, 0.3), walked, rtol=2e-3)


def test_the_expected_count_has_its_limits():
    r = np.array([1e-5, 0.01, 0.4, 1])
    mean, variance = r * (2 - r), 2 / 3 * r * (2 - r) * (2 - r * (2 - r))
    for u in (30, 1e8):
        renewal_theorem = u / mean + (variance - mean**2) / (2 * mean**2)
        np.testing.assert_allclose(expected_events(u, r), renewal_theorem, rtol=1e-9)
    first = fht.hitting_time(x0=0.4, nu=0, kappa=1, sigma=1).cdf(0.01)
    assert expected_events(np.array(0.01), np.array(0.4)) == pytest.approx(first, rel=1e-6)


@pytest.mark.parametrize("component", [None, 1, 2])
def test_a_profile_matches_simulated_patients(mixture_fit, component):
    rng = np.random.default_rng(1)
    patients = draw_patients(mixture_fit, np.full(20_000, 1.5), rng, component)
    table = mixture_fit.predict({"x": 1.5}, [20]).set_index(["component", "quantity"])
    predicted = table.loc[str(component or "overall")]
    gap = fht.hitting_time(kappa=patients["kappa"], sigma=patients["sigma"])
    counts = count_events(patients, 20, rng)
    assert_mean(predicted["mean"]["risk"], counts > 0)
    assert_mean(predicted["mean"]["expected_events"], counts)
    assert_mean(predicted["mean"]["survival"], gap.sf(20))
    assert_mean(predicted["mean"]["density"], gap.pdf(20))
    assert_mean(0.5, gap.cdf(predicted["median"]["median_gap"]))


def test_the_hazard_is_the_slope_of_each_draws_log_survival(mixture_fit):
    posterior = mixture_fit.to_arviz().posterior
    alpha, beta, theta1, theta2, rho = (
        np.concatenate(posterior[name].values)
        for name in ("alpha", "beta", "theta1", "theta2", "rho")
    )
    nodes, weights = np.polynomial.hermite_e.hermegauss(24)
    kappa = 10 + np.exp((alpha @ [1, 1.5])[:, None] + np.sqrt(theta2)[:, None] * nodes)
    sigma = np.exp((beta @ [1, 1.5])[..., None] + np.sqrt(theta1)[..., None] * nodes)

    def log_survival(day):
        """As (draw, the mixture and then each component), up to a constant."""
        each = survival_by_images(day, kappa[:, None, None], sigma[..., None]) @ weights @ weights
        return np.log(np.column_stack([(each * rho).sum(axis=1), each]))

    hazards = (log_survival(19.99) - log_survival(20.01)) / 0.02
    table = mixture_fit.predict({"x": 1.5}, 20, "hazard", draws=2000).set_index("component")
    np.testing.assert_allclose(table["mean"][["overall", "1", "2"]], hazards.mean(0), rtol=0.005)


def test_intervals_come_from_an_integral_at_each_draw(single_fit):
    posterior = single_fit.to_arviz().posterior
    nodes, weights = np.polynomial.hermite_e.hermegauss(24)
    alpha, beta, theta1, theta2 = (
        posterior[name].values.reshape(2000, -1, 1, 1)[:, 0] for name in posterior.data_vars
    )
    sigma = np.exp(beta + np.sqrt(theta1) * nodes[:, None])
    survival = survival_by_images(30, 10 + np.exp(alpha + np.sqrt(theta2) * nodes), sigma)
    risks = np.sort(1 - survival @ weights @ weights / weights.sum() ** 2)
    (row,) = single_fit.predict({"x": 0}, 30, "risk", prob=0.8, draws=2000).itertuples()
    assert row.mean == pytest.approx(risks.mean(), abs=5e-4)
    assert row.hdi_high - row.hdi_low == pytest.approx((risks[1600:] - risks[:400]).min(), rel=0.01)


def test_day_zero_and_the_far_future_are_ordinary(mixture_fit):
    table = mixture_fit.predict(days=[0, 30_000]).query("component == 'overall'")
    values = table.set_index(["quantity", "days"])["mean"]
    assert values["risk", 0] == values["expected_events", 0] == values["hazard", 0] == 0
    assert 0.99 < values["risk", 30_000] <= 1
    assert np.isfinite(table[["mean", "hdi_low", "hdi_high"]]).all(axis=None)


def test_a_contrast_averages_over_the_trials_patients():
    rng = np.random.default_rng(2)
    subjects = pd.DataFrame({"arm": ["a", "b"] * 150, "x": rng.normal(size=300)})
    model = fht.Model.paper("arm + x", "x", structure="CS-N")
    truth = {"alpha": [2.5, 0.4], "beta": [0.8, 0.3, -0.3], "theta1": 0.1, "theta2": 0.2}
    fit = quiet_fit(model, model.simulate(subjects, follow_up=60, seed=3, **truth), draws=100)
    whole = fit.contrast("arm", days=40, draws=20)
    assert list(whole)[-2:] == ["runaway", "unit"]
    assert set(zip(whole["quantity"], whole["unit"], strict=True)) == {
        ("rate", "events a day"),
        ("rate_difference", "events a day"),
        ("rate_ratio", ""),
    }
    table = whole.set_index(["quantity", "level"])["mean"]
    for level in "ab":
        each = fit.predict(subjects.assign(arm=level), 40, "expected_events", draws=20)["mean"]
        assert table["rate", level] == pytest.approx(each.mean() / 40, rel=1e-3)
    rates = table["rate"]
    assert table["rate_difference", "b"] == pytest.approx(rates["b"] - rates["a"])
    courses = under_each(fit.events, "arm", ["a", "b"])
    model = Counterfactuals(fit.posterior.predictor(20), courses, [fit.events.wear().over(40)])
    a, b = model.by_group(np.ones((1, len(subjects))))[0].squeeze()
    assert table["rate_ratio", "b"] == pytest.approx((b / a).mean())  # not the ratio of the means
    reversed_ratio = fit.contrast("arm", ["b", "a"]).query("quantity == 'rate_ratio'")
    assert reversed_ratio["hdi_high"].item() < 1


def test_a_mixtures_contrast_matches_simulated_patients(mixture_fit):
    rng = np.random.default_rng(4)
    table = mixture_fit.contrast("x", [0, -1], days=15).set_index(
        ["quantity", "component", "level"]
    )
    for component in (None, 1):
        counts = count_events(draw_patients(mixture_fit, -np.ones(20_000), rng, component), 15, rng)
        assert_mean(table["mean"]["rate", str(component or "overall"), -1], counts / 15)


def test_membership_agrees_with_stans(mixture_fit):
    table = mixture_fit.predict_patients(draws=200).query("quantity == 'membership'")
    first = table.query("component == '1'")
    assert first["id"].tolist() == mixture_fit.membership()["id"].tolist()
    np.testing.assert_allclose(first["mean"], mixture_fit.membership()["p1"], atol=0.02)


@pytest.mark.parametrize("times", [[0], [150], [4, 60], [2, 2, 9, 30, 31, 45, 45]])
def test_a_new_patient_matches_simulated_ones_weighted_by_their_history(mixture_fit, times):
    patients = draw_patients(mixture_fit, np.full(200_000, 0.5), np.random.default_rng(5))

    def survival(days):
        return survival_by_images(days, patients["kappa"].values, patients["sigma"].values)

    *gaps, waited = np.diff([0, *times])
    waited += 0.5 * any(times)  # a patient with no history has not waited at all
    weight = survival(waited)
    patients["risk"] = 1 - survival(waited + 10) / np.maximum(weight, 1e-12)
    for gap in gaps:
        weight = weight * (survival(gap - 0.5) - survival(gap + 0.5))
    patients = patients.assign(membership=patients["c"] == 1)
    weight = np.maximum(weight, 0)

    history = pd.DataFrame({"id": "new", "time": times, "event": [1] * len(gaps) + [0], "x": 0.5})
    table = mixture_fit.predict_patients(history, 10, draws=2000)
    rows = table.query("component != '2'").set_index("quantity")
    names = {"membership": "membership", "volatility_frailty": "z1", "barrier_frailty": "z2"}
    for quantity, name in (names | {"risk": "risk"}).items():
        values = patients[name].to_numpy(dtype=float)
        mean, sd = np.average(values, weights=weight), np.cov(values, aweights=weight) ** 0.5
        assert rows["mean"][quantity] == pytest.approx(mean, abs=4 * sd / 2000**0.5)
        if quantity != "membership":
            # The oracle cannot tell a risk under 1e-12 from 0.
            low, high = rows["hdi_low"][quantity] - 1e-12, rows["hdi_high"][quantity]
            inside = (low <= values) & (values <= high)
            assert np.average(inside, weights=weight) == pytest.approx(0.95, abs=0.02)


def test_a_known_patient_is_the_same_as_a_new_one_with_their_history(mixture_fit, trial):
    known = mixture_fit.predict_patients(days=[7, 30], ids=[9, "4"])
    pd.testing.assert_frame_equal(
        known, mixture_fit.predict_patients(trial.query("id in [4, 9]"), [7, 30])
    )


def fit_at(fit, **values):
    """The fit with these parameters, on every draw."""
    posterior = fit.posterior.groups["posterior"]
    fixed = posterior.assign({name: 0 * posterior[name] + value for name, value in values.items()})
    return with_groups(fit, posterior=fixed)


@pytest.mark.parametrize("times", [[0] * 31, [*range(30, 301, 30), 315]])
def test_a_history_at_odds_with_the_fit_matches_quadrature(single_fit, times):
    fit = fit_at(single_fit, alpha=[3, 0], beta=[-3.5, 0], theta1=0.3, theta2=0.3)
    history = pd.DataFrame({"id": 1, "time": times, "event": [1] * (len(times) - 1) + [0], "x": 0})
    grid = Quadrature(history)
    s_weight = grid.likelihood[0] @ stats.norm.pdf(grid.k, 3, 0.3**0.5)
    s_weight *= stats.norm.pdf(grid.s, -3.5, 0.3**0.5)
    frailty = fit.predict_patients(history).set_index("quantity")["mean"]["volatility_frailty"]
    assert frailty == pytest.approx(np.average(grid.s, weights=s_weight) + 3.5, abs=0.02)


def test_a_component_without_events_has_no_rate_ratio(mixture_fit):
    fit = fit_at(mixture_fit, beta=[[-12, 1], [1, 0]])
    ratios = fit.contrast("x", [0, 1], draws=20).query("quantity == 'rate_ratio'")
    assert ratios["median"].isna().tolist() == [False, True, False]


def test_covariates_that_are_not_named_keep_their_median_or_commonest_value():
    subjects = pd.DataFrame({"arm": [*"abbbc"], "age": [90, 20, 30, 40, 45], "x": [1, 2, 3, 5, 4]})
    events = fht.read_events(subjects.assign(id=range(5), time=9, event=0), allow_no_events=True)
    model = fht.Model.paper("arm + age", "x")
    predictor = Predictor.from_priors(model, events, 2, np.random.default_rng(1))
    table = profile_table(predictor, {"x": [7, 8]})
    assert table[["arm", "age", "x"]].values.tolist() == [["b", 40, 7], ["b", 40, 8]]


def test_days_may_be_durations(single_fit):
    weeks = single_fit.predict(days=np.timedelta64(4, "W"), quantities="risk")
    assert weeks["days"].item() == 28


TRAINING = pd.DataFrame(
    {
        "arm": pd.Categorical(["z", "a", "m"] * 4, ["z", "m", "a"]),
        "site": [1, 2, 3, 4] * 3,
        "age": np.arange(40.0, 52),
        "smoker": [True, False] * 6,
    }
)


@pytest.mark.parametrize(
    "formula",
    [
        "arm * age",
        "C(site) + smoker",
        "scale(age) + C(arm, Treatment('a'))",
        "poly(age, 2)",
        "bs(age, df=4)",
        "C(age > 45)",
    ],
)
def test_new_data_is_coded_as_the_trial_was(formula):
    coding = Design(formula, TRAINING)
    for row in (4, 11):
        typed = TRAINING.iloc[[row]].astype(str).map(str.upper).rename(columns=str.upper)
        pd.testing.assert_frame_equal(coding.on(typed).matrix, coding.matrix.iloc[[row]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"arm": "b"}, "'arm' has the level 'b', which the fit never saw. Its levels are z, m, a"),
        ({"site": 9}, "'site' has the level '9'"),
        ({"age": "old"}, "'age' held numbers.*'old'"),
        ({"age": np.nan}, "'age' has missing values"),
    ],
)
def test_new_data_that_cannot_be_coded_is_refused(change, message):
    with pytest.raises(fht.InputError, match=message):
        Design("arm + C(site) + age", TRAINING).on(TRAINING.assign(**change))


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("predict", {"at": {"y": 1}}, "does not use 'y'.*x"),
        ("predict", {"at": pd.DataFrame({"y": [1]})}, "no covariate column 'x'"),
        ("predict", {"at": {"x": []}}, "no profiles"),
        ("predict", {"days": [-1]}, "days must be"),
        ("predict", {"quantities": "cdf"}, "risk, survival"),
        ("predict", {"prob": 95}, "prob must lie"),
        ("predict_patients", {"ids": "nobody"}, "no subject nobody"),
        ("predict_patients", {"ids": []}, "is empty"),
        ("contrast", {"covariate": "x"}, "two or more levels"),
        ("contrast", {"covariate": "x", "levels": [0, 1], "days": 0}, "above 0"),
        ("checks", {"draws": 1}, "at least 2"),
    ],
)
def test_bad_requests_are_named(mixture_fit, method, arguments, message):
    with pytest.raises(fht.InputError, match=message):
        getattr(mixture_fit, method)(**arguments)
