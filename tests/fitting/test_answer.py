"""The comparison between arms is right, and the same wherever it is shown."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from conftest import ARMS, quiet_fit, with_groups
from made_up import SAVED
from markupsafe import escape
from matplotlib.figure import Figure
from shell import QUICK, cli
from test_anchoring import believing, counted
from test_report import Page

import pystanfht as fht
from pystanfht.definition.arms import Arms
from pystanfht.definition.design import Design, Designs
from pystanfht.fitting.answer import Inquiry
from pystanfht.fitting.basis_text import overall_lines
from pystanfht.fitting.question import Question
from pystanfht.fitting.reference import against_reference
from pystanfht.posterior.arms.effects import subgroup_doubts
from pystanfht.posterior.checks.misfit import missed_in_arms


def picked(table, quantity, **labels):
    rows = table[(table[list(labels)] == pd.Series(labels)).all(axis=1)]
    return rows[rows["quantity"] == quantity]


def test_effects_are_means_over_the_patients_of_each_subgroup(three_arm_fit):
    fit, subjects = three_arm_fit, three_arm_fit.events.subjects
    # With two draws, the median is the mean, which a mean over patients leaves alone.
    table = fit.effects("arm", [10, 60], anchored=False, draws=2)
    assert table["subgroup"].unique().tolist() == ["All", "sex = f", "sex = m"]
    for subgroup, members in {"All": subjects, "sex = f": subjects.query("sex == 'f'")}.items():
        predicted = fit.predict(
            members.assign(arm=ARMS[2]), [10, 60], ["risk", "expected_events"], draws=2
        )
        means = predicted.groupby(["quantity", "days"])["mean"].mean()
        for quantity, expected in {
            "risk": means["risk"],
            "rate": means["expected_events"] * 365.25 / [10, 60],
        }.items():
            ours = picked(table, quantity, subgroup=subgroup, level=ARMS[2])
            np.testing.assert_allclose(ours["median"], expected, rtol=1e-3)


@pytest.mark.parametrize("quantity", ["rate", "risk"])
@pytest.mark.parametrize("anchored", [False, True])
def test_ratios_and_differences_are_those_of_the_arms_own_figures(
    three_arm_fit, quantity, anchored
):
    draws = three_arm_fit.posterior.groups["posterior"]
    fit = with_groups(three_arm_fit, posterior=0 * draws + draws.mean(["chain", "draw"]))
    table = fit.effects("arm", 10, anchored=anchored, draws=2).query("subgroup == 'All'")
    median = table.set_index(["quantity", "level"])["median"].to_dict()
    for level in ARMS[1:]:
        treated, reference = median[quantity, level], median[quantity, ARMS[0]]
        assert median[f"{quantity}_ratio", level] == pytest.approx(treated / reference)
        assert median[f"{quantity}_difference", level] == pytest.approx(treated - reference)


def test_a_ratio_and_its_margin_follow_from_the_coefficient(three_arm_fit):
    """From any moment, the rate is proportional to sigma squared."""
    beta = three_arm_fit.to_arviz().posterior["beta"].values.reshape(2000, -1)
    ratio = np.exp(2 * beta[:, 2])
    table = three_arm_fit.effects(margin=np.quantile(ratio, 0.8), anchored=False, draws=2000)
    row = picked(table, "rate_ratio", subgroup="sex = f", level=ARMS[2]).iloc[0]
    assert row["median"] == pytest.approx(np.median(ratio), rel=1e-3)
    assert row["p_below_margin"] == pytest.approx(0.8, abs=0.003)


def test_another_reference_only_inverts_a_ratios_interval(three_arm_fit):
    one, other = (
        picked(three_arm_fit.effects(reference=first), "rate_ratio", subgroup="All", level=second)
        for first, second in (ARMS[:2], ARMS[1::-1])
    )
    inverted = 1 / other[["hdi_high", "hdi_low"]].to_numpy()
    np.testing.assert_allclose(one[["hdi_low", "hdi_high"]], inverted, rtol=1e-6)


def test_python_the_shell_and_the_report_agree(three_arm_fit, tmp_path):
    three_arm_fit.save(tmp_path / "fit.nc")
    row = picked(three_arm_fit.effects(), "rate_ratio", subgroup="All", level=ARMS[2]).iloc[0]
    model = picked(three_arm_fit.contrast("arm"), "rate_ratio", level=ARMS[2]).iloc[0]
    alone = "{median:.2f} ({hdi_low:.2f} to {hdi_high:.2f})".format(**model)
    ours = "{median:.2f} times that with {reference} (95% interval {hdi_low:.2f} to {hdi_high:.2f})"
    rates = fht.rates(three_arm_fit.events, "arm", "sex").iloc[2]
    standard = "{rate_ratio:.2f} ({ci_low:.2f} to {ci_high:.2f})".format(**rates)
    assert cli("effects", ".", "--out", "e.csv", cwd=tmp_path).returncode == 0
    assert cli("report", ".", "--out", "r.html", cwd=tmp_path).returncode == 0
    page = Page((tmp_path / "r.html").read_text(encoding="utf-8"))
    for text in (str(three_arm_fit), page.text, Page(three_arm_fit._repr_html_()).text):
        assert ours.format(**row) in text and standard in text and alone in text
    assert "script" not in page.tags | Page(three_arm_fit._repr_html_()).tags
    written = pd.read_csv(tmp_path / "e.csv")
    assert written["level"].unique().tolist() == [ARMS[0], "'=1+1", ARMS[2]]
    same = picked(written, "rate_ratio", subgroup="All", level=ARMS[2])
    assert same["hdi_low"].item() == pytest.approx(row["hdi_low"], rel=1e-9)
    assert same["model_hdi_low"].item() == pytest.approx(model["hdi_low"], rel=1e-9)
    assert "imputed" not in cli("effects", ".", "--no-anchored", cwd=tmp_path).stdout
    assert "no option --dayz" in cli("contrast", ".", "arm", "--dayz", "9", cwd=tmp_path).stderr


def test_each_arms_events_stand_beside_its_replicates(three_arm_fit):
    replicates = Inquiry(three_arm_fit.posterior, Question()).answer().replicates
    totals, curves = replicates.totals, replicates.curves
    arm = three_arm_fit.events.subjects["arm"]
    counts = pd.Series(three_arm_fit.events.counts(), arm.index).groupby(arm).sum()
    predicted = three_arm_fit.posterior_predictive(draws=200)
    by_arm = predicted.groupby(["draw", predicted["id"].map(arm)])["events"].sum().unstack()
    assert totals["observed"].tolist() == counts.tolist()
    # Two medians of 200 replicates differ with an SD of an eighth of the replicates'.
    assert (abs(totals["median"] - by_arm.median().to_numpy()) < by_arm.std().to_numpy() / 2).all()
    # Everyone is followed to the end, where the curve is therefore the mean count.
    assert curves.groupby("arm")["observed"].last().tolist() == pytest.approx(counts / 40)


def test_the_verdict_follows_the_fit(three_arm_fit):
    relied_on = "The comparison of arms can be relied on."
    assert "Do not rely" not in str(three_arm_fit)
    assert "he fit gave a warning." in str(replace(three_arm_fit, warnings=["Odd."]))
    draws = three_arm_fit.posterior.groups["posterior"]
    shift = np.array([0, 0, -0.5, 0, 0, 0])
    moved = with_groups(three_arm_fit, posterior=draws.assign(beta=draws["beta"] + shift))
    text = str(replace(moved, warnings=[]))
    assert f"forecasts. The model misses the number of events with {ARMS[2]}." in text
    assert relied_on in text


def test_arms_that_differ_in_spread_are_missed_though_their_totals_are_not():
    rng, arm = np.random.default_rng(1), np.arange(1000) % 2
    counts = rng.poisson(rng.gamma(*np.array([[2, 1], [0.4, 5]])[arm].T))
    times = pd.DataFrame({"id": np.repeat(range(1000), counts)})
    times = times.assign(time=rng.integers(1, 169, len(times)), row=range(len(times)))
    subjects = pd.DataFrame({"id": range(1000), "arm": arm, "end": 168})
    events = fht.read_events(times, subjects=subjects, exit="end")
    # This volatility gives the process's own mean of two events.
    fit = believing(events, [0], "arm", theta=0.2, sigma=1.45, first_gap="stationary")
    checks = fit.posterior.checked(Arms.of(events.subjects["arm"]))[1].checks
    missed = missed_in_arms(checks)
    assert "events" not in missed and missed["event_free"] == [0, 1] and 0 in missed["sd_count"]


@pytest.mark.parametrize("formula", ["arm * sex", "C(arm, Treatment('=1+1')) * sex"])
def test_the_coefficients_follow_the_reference(three_arm_fit, formula):
    model = replace(three_arm_fit.model, volatility=formula)
    fit = replace(three_arm_fit.posterior, model=model, known_designs=None, info={"cores": 1})
    shown = against_reference(fit, Arms.of(fit.events.subjects["arm"], ARMS[2]))
    old, new = (
        posterior.groups["posterior"]["beta"].mean(["chain", "draw"])[0]
        for posterior in (fit, shown)
    )
    fitted = [
        posterior.designs["beta"].matrix @ beta.values
        for posterior, beta in ((fit, old), (shown, new))
    ]
    np.testing.assert_allclose(*fitted)
    terms = " ".join(shown.summary["term"].dropna())
    assert ARMS[0] in terms and ARMS[1] in terms and ARMS[2] not in terms


def test_the_report_keeps_an_arms_colour_and_turns_its_coefficient(tmp_path):
    fit = fht.load(SAVED / "format_4_arms.nc")
    fit.info["question"] = {"reference": "treated"}
    slope = fit.summary().set_index("term")["mean"]["arm[T.treated]"]
    fht.write_report(fit, tmp_path / "report.html")
    page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert (
        f"arm = control {-slope:.3f}" in page.text
        and f"arm[T.control] {-slope:.3f}" in " ".join(str(fit).split())
    )
    curves, (risks,) = fht.plots.cumulative_events(fit), fht.plots.predictions(fit, "arm")
    colours = [{line.get_label(): line.get_color() for line in ax.lines} for ax in (curves, risks)]
    assert all(colours[0][arm] == colours[1][f"arm = {arm}"] for arm in ("control", "treated"))
    followed = pd.Series(fit.events.follow_up())[fit.events.subjects["arm"].to_numpy() == "control"]
    row = [label for label in curves.texts if label.get_color() == colours[0]["control"]]
    assert [label.xy[0] for label in row] == curves.get_xticks().tolist()
    assert [int(label.get_text()) for label in row] == [
        (followed >= label.xy[0]).sum() for label in row
    ]


def test_subgroups_without_an_interaction_say_so(three_arm_fit):
    with pytest.warns(fht.FitWarning, match=r"does not use age.*refit with arm \* age"):
        table = three_arm_fit.effects(subgroups="age", reference="=1+1", draws=2)
    assert table.drop_duplicates("subgroup")["subjects"].tolist() == [120, 60, 60]
    assert set(table["reference"]) == {"=1+1"}


def test_subgroups_of_a_covariate_without_an_interaction_say_so(three_arm_fit):
    predictor = three_arm_fit.posterior.predictor(2)
    assert subgroup_doubts(predictor, "arm", ["sex"]) == []
    additive = replace(predictor, model=fht.Model.paper("arm + sex", "1"))
    (doubt,) = subgroup_doubts(additive, "arm", ["sex"])
    assert "no interaction of arm with sex" in doubt and "refit with arm * sex" in doubt


def test_the_answer_names_what_was_left_out(tmp_path):
    rows = pd.DataFrame({"id": np.repeat(range(12), 3), "time": [3, 8, 20] * 12})
    rows = rows.assign(
        event=[1, 1, 0] * 12, arm=rows["id"] % 2, grade=["<mild>", "<bad>", None] * 12
    )
    events = fht.read_events(rows, events_where={"grade": "<bad>"})
    fit = quiet_fit(fht.Model.practical("arm", "1", structure="CS-N"), events, chains=1, draws=50)
    sentence = "The analysis leaves out 12 rows with 'grade' other than <bad>."
    assert sentence in str(fit).partition("CS-N fit to")[0]
    fht.write_report(fit, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert str(escape(sentence)) in page.partition('id="answer"')[2].partition("</section>")[0]


def test_a_trial_without_arms_has_an_anchored_rate():
    fit = believing(counted([0, 1, 2, 5] * 10))
    first, second = overall_lines(Inquiry(fit.posterior, Question()))
    assert first.startswith("Over 100 days, there were 7.30 events a patient-year")
    assert "75% of the subjects had an event" in first and "The model alone gives" in second
    assert Inquiry(fit.posterior, Question(anchored=False)).overall() is None


def test_the_formulas_reference_is_the_default(three_arm_fit):
    events = three_arm_fit.events
    designs = Designs(beta=Design("C(arm, Treatment('=1+1'))", events.subjects))
    assert Question().arms(designs, events).levels[0] == "=1+1"


def test_an_arm_is_checked_before_sampling_and_is_saved(three_arm_fit, tmp_path):
    rows = pd.DataFrame({"id": np.repeat(range(12), 2), "time": [3, 20] * 12, "event": [1, 0] * 12})
    rows.assign(a=rows["id"] % 2, b=rows["id"] % 3 > 0).to_csv(tmp_path / "t.csv", index=False)
    command = ["fit", "t.csv", "--volatility", "a + b", "--structure", "CS-N", "--out", "o", *QUICK]
    refused = cli(*command, "--arm", "c", cwd=tmp_path)
    assert "does not use 'c'" in refused.stderr and "Sampling" not in refused.stderr
    printed = cli(
        *command, "--priors", "weak", "--arm", "a", "--days", "5,9", "--anchored", cwd=tmp_path
    ).stdout
    assert printed.startswith("With a = 1, the event rate over 9 days is")
    assert str(fht.load(tmp_path / "o")).splitlines()[:3] == printed.splitlines()[:3]
    assert "Our ratio is anchored" in printed


@pytest.mark.parametrize(
    ("draw", "arguments"),
    [
        (fht.plots.forest, ()),
        (fht.plots.predictions, ("arm",)),
        (fht.plots.covariates, ("arm",)),
        (fht.plots.cumulative_events, ()),
        (fht.plots.traces, ("beta",)),
        (lambda fit, ax: fht.plots.subgroups(fit.effects(), ax=ax), ()),
    ],
)
def test_a_long_label_stays_within_its_figure(three_arm_fit, draw, arguments):
    draw(three_arm_fit, *arguments, ax=(figure := Figure()))
    figure.draw_without_rendering()
    drawn, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
    assert min(drawn.x0, drawn.y0, width - drawn.x1, height - drawn.y1) >= 0
    assert min(ax.get_position().width for ax in figure.axes) > 0.2


def test_traces_show_the_worst_by_each_measure(mixture_fit):
    fit = with_groups(mixture_fit)
    summary = fit.posterior.summary
    best = summary["ess_bulk"].nlargest(2).index
    summary.loc[best[0], "r_hat"], summary.loc[best[1], "ess_tail"] = 1.234, 7
    titles = " ".join(ax.get_title() for ax in fht.plots.traces(fit))
    assert "R-hat 1.234" in titles and "tail ESS 7 " in f"{titles} "
