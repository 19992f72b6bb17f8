"""Each figure shows the fit's own numbers, on the axes that it is given."""

import numpy as np
import pytest
from conftest import with_groups
from made_up import SAVED, saved
from matplotlib import pyplot
from matplotlib.figure import Figure

import pystanfht as fht
from pystanfht import plots


def curves(ax):
    return {line.get_label(): line.get_xydata().T for line in ax.lines}


def test_every_figure_draws_on_the_axes_given(mixture_fit, three_arm_fit, leaving_fit):
    events = fht.read_events(fht.simulate_trial(30, seed=1))
    arguments = {
        "replicates": [fht.load_study(SAVED / "study_format_1")],
        "covariates": (events, "arm"),
        "path": (),
        "tipping_point": [fht.sensitivity(leaving_fit, "dropout").tipping()],
        "cumulative_events": [three_arm_fit],
        "event_rates": [three_arm_fit],
        "rate_ratios": [three_arm_fit],
        "power_curve": [fht.plan(saved("format_4_arms"), 0.5, trials=100)],
        "subgroups": [three_arm_fit.effects()],
    }
    for name in set(plots.__all__) - {"calibration"}:  # that needs a refit; see test_validation
        given = Figure().subplots(10)
        drawn = getattr(plots, name)(*arguments.get(name, [mixture_fit]), ax=given)
        assert list(np.ravel(drawn)) == list(given[: np.size(drawn)])
        assert all(ax.has_data() and ax.get_xlabel() for ax in np.ravel(drawn))
    assert not pyplot.get_fignums()


def test_covariates_are_grouped_by_arm():
    events = fht.read_events(fht.simulate_trial(41, seed=1))
    boxes, bars = plots.covariates(events, "arm", ["bmi", "oral"])
    by_arm = events.subjects.groupby("arm")
    assert (boxes.get_xlabel(), boxes.get_yticklabels()[1].get_text()) == ("bmi", "lispro_mix")
    medians = [line.get_xdata()[0] for line in boxes.lines[4::6]]
    assert medians == by_arm["bmi"].median().tolist()
    shares = by_arm["oral"].value_counts(normalize=True).unstack(fill_value=0)
    assert [bar.get_width() for bar in bars.patches] == pytest.approx(shares.to_numpy().ravel())


def test_the_forest_shows_each_fits_slopes(mixture_fit, single_fit):
    ax = plots.forest({"full": mixture_fit, "_$single": single_fit}, per_sd=False)
    slope = mixture_fit.summary().query("parameter == 'beta' and term == 'x'")["mean"].iloc[1]
    assert curves(ax)["full: Component 2"][0] == slope
    assert ax.figure.legends[0].get_texts()[-1].get_text() == r" _\$single"


def test_the_forest_shows_intervals_for_one_sd_of_a_measurement():
    fit = fht.load(SAVED / "format_1.nc")
    rows = fit.summary().query("parameter == 'beta' and component == 1 and term != 'Intercept'")
    scale = [[1], [np.log(fit.events.subjects["insulin"]).std()]]  # the arm is no measurement
    ax = plots.forest(fit)
    ends = np.array(ax.collections[0].get_segments())[..., 0]
    np.testing.assert_allclose(ends, rows[["hdi_low", "hdi_high"]] * np.array(scale))
    np.testing.assert_allclose(curves(ax)["Component 1"][0], rows["mean"] * np.ravel(scale))


def test_densities_integrate_to_one_and_centre_on_the_estimate(mixture_fit, single_fit):
    (ax,) = plots.coefficients(mixture_fit, single_fit)
    x, density = curves(ax)["Single model"]
    slope = single_fit.summary().query("parameter == 'beta' and term == 'x'")["mean"].item()
    assert np.trapezoid(x * density, x) == pytest.approx(slope, abs=0.005)
    slopes = mixture_fit.summary().query("parameter == 'beta' and term == 'x'")["mean"]
    for number, slope in enumerate(slopes, start=1):
        x, density = curves(ax)[f"Component {number}"]
        assert np.trapezoid(x * density, x) == pytest.approx(slope, abs=0.005)
    s, density = curves(plots.frailty_densities(mixture_fit))["Mixture"]
    assert np.trapezoid(density, s) == pytest.approx(1, abs=0.001)
    mean = mixture_fit.to_arviz().posterior.mean(["chain", "draw"])
    centre = mean["rho"].values @ mean["beta"].values[:, 0]  # x has mean 0
    assert np.trapezoid(s * density, s) == pytest.approx(centre, abs=0.02)


def test_predictions_are_drawn_by_component_and_quartile(mixture_fit):
    axes = plots.predictions(mixture_fit, "x", "expected_events", 50)
    assert [ax.get_title() for ax in axes] == ["Overall", "Component 1", "Component 2"]
    upper = mixture_fit.events.subjects["x"].quantile(0.75)
    expected = mixture_fit.predict({"x": upper}, 50, "expected_events")["median"].iloc[2]
    assert curves(axes[2])[f"x = {upper:.4g}"][1, -1] == pytest.approx(expected, rel=0.01)


def test_histograms_and_the_timeline_hold_every_subject_and_event(mixture_fit, trial):
    assert [sum(bar.get_height() for bar in ax.patches) for ax in plots.frailties(mixture_fit)] == [
        600,
        600,
    ]
    marks = plots.timeline(mixture_fit, subjects=600).collections[1:]
    times = np.concatenate([collection.get_offsets()[:, 0] for collection in marks])
    assert sorted(times) == sorted(trial.query("event == 1")["time"])


def test_each_histogram_is_of_the_frailty_that_it_names():
    fit = fht.load(SAVED / "format_1.nc")
    draws = fit.posterior.groups["posterior"]
    values = {"alpha": 2.9, "beta": 0.4, "theta1": 0.5, "theta2": 1e-4}
    fixed = draws.assign({name: 0 * draws[name] + value for name, value in values.items()})
    axes = plots.frailties(with_groups(fit, posterior=fixed))
    spans = {ax.get_xlabel().split()[0]: sum(bar.get_width() for bar in ax.patches) for ax in axes}
    assert spans["Barrier"] < 0.1 < spans["Volatility"]


def test_the_path_stays_between_its_bounds_and_restarts():
    (_, levels), (hits, _) = list(curves(plots.path(kappa=14, days=4000)).values())[:2]
    assert (levels.min(), round(levels.max())) == (3.9, 14)
    assert (levels[1:][levels[:-1] == 3.9] != 3.9).all()
    assert len(hits) == pytest.approx(4000 / fht.hitting_time(kappa=14, sigma=3).mean(), rel=0.2)


def test_impossible_figures_are_explained(mixture_fit, single_fit):
    with pytest.raises(fht.InputError, match="4 panels, but ax holds 1"):
        plots.checks(mixture_fit.checks(draws=5), ax=Figure().subplots())
    with pytest.raises(fht.InputError, match="one component"):
        plots.membership(single_fit)
    with pytest.raises(fht.InputError, match="no term bmi"):
        plots.coefficients(mixture_fit, terms="bmi")
    for cause, draw in {
        "or fits by name": lambda: plots.forest([single_fit]),
        "days must lie between": lambda: plots.path(days=-1),
        "subjects must be a whole number": lambda: plots.timeline(single_fit, -1),
        "by is a covariate's name": lambda: plots.predictions(single_fit, ["x"]),
    }.items():
        with pytest.raises(fht.InputError, match=cause):
            draw()
