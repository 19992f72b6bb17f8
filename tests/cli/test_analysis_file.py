"""An analysis file is checked whole, gives what the flags give, and its record repeats it."""

import hashlib
import shutil
import tomllib
from unittest import mock

import made_up
import numpy as np
import pandas as pd
import pytest
import tomli_w
from interface import interface
from shell import cli

import pystanfht as fht
from pystanfht.cli import analysis_file, outputs
from pystanfht.cli.answering import rates_options
from pystanfht.cli.commands import options_of
from pystanfht.cli.keys import WANTED, value_for
from pystanfht.cli.record import machine_choices
from pystanfht.files import INPUTS

TITLE = "=1+1 \"A\" \\n <b>&''' [record]\nseed = 7 # Łódź\t\x7f"
SHARED = """\
events = "data/events.csv"
subjects = "data/subjects.csv"
exit = "end"
volatility = "arm"
structure = "CS-N"
chains = 1
draws = 40
warmup = 30
cores = 1
"""
ENDPOINTS = """
[[endpoint]]
name = "All"
[[endpoint]]
name = "../Level 2"
events-where = { level = 2 }
"""
FIT = "fit data/events.csv --subjects data/subjects.csv --exit end"


def write_trial(folder):
    """A synthetic trial of 40 subjects, a quarter of whom leave early."""
    rng = np.random.default_rng(1)
    subjects = pd.DataFrame({"id": range(40), "arm": ["drug", "placebo"] * 20})
    subjects = subjects.assign(sex=list("FFMM") * 10, end=[30] * 10 + [60] * 30)
    rows = [
        (subject, day, rng.choice([1, 2]), rng.choice(["Y", "N"], p=[0.8, 0.2]))
        for subject, end in enumerate(subjects["end"])
        for day in np.sort(rng.choice(np.arange(1, end), rng.poisson(end / 12), replace=False))
    ]
    (folder / "data").mkdir(parents=True)
    subjects.to_csv(folder / "data/subjects.csv", index=False)
    events = pd.DataFrame(rows, columns=["id", "time", "level", "treated"])
    events.to_csv(folder / "data/events.csv", index=False)
    return folder


@pytest.fixture
def trial(tmp_path, monkeypatch):
    """With a saved fit for every fit, and a blank page for its report."""
    fit = mock.create_autospec(
        fht.Model.fit, side_effect=lambda *_, **__: fht.load(made_up.SAVED / "format_4.nc")
    )
    monkeypatch.setattr(fht.Model, "fit", fit)
    monkeypatch.setattr(outputs, "write_fit_report", lambda *given, **_: given[-1].touch())
    return write_trial(tmp_path / "trial")


def run(folder, text, *flags):
    (folder / "plan.toml").write_text(text, encoding="utf-8")
    return cli("run", folder / "plan.toml", "--out", folder / "out", *flags)


def record_in(folder):
    return tomllib.loads((folder / "analysis.toml").read_text(encoding="utf-8"))


def tables_in(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*.csv")}


def test_a_study_runs_and_its_record_repeats_it_after_a_move(tmp_path):
    folder = write_trial(tmp_path / "first")
    asked = 'margin = "1.3"\nsubgroups = "sex"\ntipping = true\n[rates]\nprob = 0.9'
    done = run(folder, tomli_w.dumps({"title": TITLE}) + SHARED + asked + ENDPOINTS)
    assert done.returncode == 0, done.stderr
    assert "Warning: ../Level 2: The effective sample size" in done.stderr
    out = folder.rename(tmp_path / "moved") / "out"
    assert record_in(out)["title"] == TITLE
    assert str(tmp_path) not in (out / "analysis.toml").read_text(encoding="utf-8")

    events = fht.read_events(
        out.parent / "data/events.csv",
        subjects=out.parent / "data/subjects.csv",
        exit="end",
        events_where={"level": 2},
    )
    expected = fht.rates(events, "arm", margin=1.3, subgroups="sex", prob=0.9)
    written = pd.read_csv(out / "rates.csv").query("endpoint == '../Level 2'")
    for column in ("events", "rate_ratio", "ci_high"):
        assert written[column].tolist() == pytest.approx(expected[column].tolist(), nan_ok=True)
    assert set(pd.read_csv(out / "tipping.csv")["margin"]) == {1.3}
    assert fht.load(out / "2-level-2").events.counts().sum() == events.counts().sum()

    with pytest.warns(fht.FitWarning):
        again = fht.run(out / "analysis.toml", tmp_path / "again")
    assert len(tables_in(out)) > 15 and tables_in(again) == tables_in(out)
    assert cli("run", out / "2-level-2", "--out", tmp_path / "alone").returncode == 0
    assert tables_in(tmp_path / "alone") == tables_in(out / "2-level-2")


@pytest.mark.parametrize(
    ("text", "causes"),
    [
        (SHARED + "marign = 1.3", ["no key marign", "Did you mean margin?"]),
        (SHARED + ENDPOINTS + "sede = 1", ["sede in the endpoint '../Level 2'", "seed?"]),
        (SHARED + "[rates]\nadjsut = 'sex'", ["adjsut under [rates]", "adjust?"]),
        (SHARED + "[rates]\nseed = 1", ["above the first table"]),
        (SHARED + "adjust = 'sex'", ["belongs under [rates]"]),
        (SHARED + "out = 'elsewhere'\noverwrite = true", ["Give --out", "Give --overwrite"]),
        (SHARED.replace("data/s", "s") + "x = 1", ["'subjects.csv', which is not", "no key x"]),
        (SHARED + ENDPOINTS + "events = 'absent.csv'", ["absent.csv"]),
        ("volatility = 'arm'", ["events is missing"]),
        (SHARED + "once-a-day = 'no'", ['true or false, without quotes; got "no"']),
        (SHARED + "margin = '1,3'", ['margin takes a number; got "1,3"']),
        (SHARED + "seed = true", ["seed takes a whole number"]),
        (SHARED + "once-a-day = true\nonce_a_day = false", ["given twice"]),
        (SHARED + "tipping = 'yes'", ["tipping takes true or false"]),
        (SHARED + "[endpoint]\nname = 'All'", ["[[endpoint]]"]),
        (SHARED + "[[endpoint]]\nseed = 1", ["no name in endpoint 1"]),
        (SHARED + ENDPOINTS + ENDPOINTS, ["Two endpoints are named 'All'"]),
        (SHARED + ENDPOINTS + "subgroups = 'age'", ["'../Level 2'", "'age'"]),
        (SHARED + ENDPOINTS + "draws = 5", ["'../Level 2'", "draws must be"]),
        (SHARED + ENDPOINTS + "volatility = '1'", ["compares arms"]),
        (SHARED + ENDPOINTS + "[endpoint.rates]\nmethod = 'cox'", ["'cox'"]),
        (SHARED + 'barrier = \'open("made", "w")\'', ["is not allowed"]),
        (SHARED + '[rates]\nadjust = \'open("made", "w")\'', ["is not allowed"]),
        (SHARED + "stan-file = 'data'", ["--allow-stan-file"]),
        ("command = 'study'", ["must be one of fit,"]),
        ("events = ", ["not valid TOML"]),
        (SHARED + "[record]\nformat = 99", ["Upgrade pystanfht"]),
        (SHARED + "[record.versions]\nmargin = 1.3", ["margin under [record]"]),
        (SHARED + "new = 1\n[record.versions]\npystanfht = '9.0'", ["new", "pystanfht 9.0"]),
    ],
)
def test_a_fault_is_named_before_anything_is_fitted_or_written(trial, text, causes, monkeypatch):
    monkeypatch.chdir(trial)
    done = run(trial, text)
    assert done.returncode == 2
    assert [cause for cause in causes if cause not in done.stderr] == []
    assert {path.name for path in trial.iterdir()} == {"data", "plan.toml"}
    fht.Model.fit.assert_not_called()


def test_every_option_is_a_key_of_its_flags_name():
    flags = interface()
    every = {
        name: analysis_file.analysis_options(one) for name, one in analysis_file.COMMANDS.items()
    }
    for command, options in (every | {"rates": options_of(rates_options)}).items():
        for name, option in options.items():
            flag = f"pystanfht {command} --{name.replace('_', '-')}"
            assert flag in flags or f"pystanfht {command} 0: {name}" in flags
            with pytest.raises(fht.InputError, match="|".join(WANTED.values())):
                value_for(option, object())


def test_a_fits_record_gives_the_fit_the_same_arguments(trial):
    flags = "--volatility arm --no-anchored --days 7,30 --prior beta_sd=2 --events-where level=2"
    flags += " --window 0,50 --nu 0 --out first"
    assert cli(*FIT.split(), *flags.split(), "--title", TITLE, cwd=trial).returncode == 0
    done = cli("run", trial / "first", "--out", trial / "second")
    assert (done.returncode, "changed" in done.stderr + done.stdout) == (0, False)
    first, second = fht.Model.fit.call_args_list
    assert first.args[0] == second.args[0] and first.args[1].gaps.equals(second.args[1].gaps)
    assert first.kwargs["seed"] is not None
    assert first.kwargs | {"engine": "embedded"} == second.kwargs
    infos = [fht.load(trial / name).info for name in ("first", "second")]
    assert infos[0]["question"] == infos[1]["question"]
    assert infos[1]["study"] == {"title": TITLE, "event_name": None}
    assert infos[0]["record"]["inputs"] == {
        path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in trial.glob("data/*")
    }
    assert infos[0]["record"]["command"].startswith("pystanfht fit events.csv --title")


def test_a_changed_input_and_another_version_are_named(trial):
    cli(*FIT.split(), "--out", "first", cwd=trial)
    path = trial / "first/analysis.toml"
    path.write_text(path.read_text().replace('numpy = "', 'numpy = "0.'))
    with (trial / "data/events.csv").open("a") as file:
        file.write("39,60,1,Y\n")
    done = cli("run", path, "--out", trial / "second")
    assert "events.csv has changed" in done.stderr and "subjects.csv has" not in done.stderr
    assert "numpy 0." in done.stderr and "as events.csv changed" in done.stdout


def test_a_result_that_moved_alone_finds_only_the_recorded_inputs(trial, tmp_path):
    cli(*FIT.split(), "--out", "first", cwd=trial)
    moved = shutil.move(trial / "first", tmp_path / "filed")
    assert "is not there" in cli("run", moved, "--out", tmp_path / "a").stderr
    assert cli("run", moved, "--out", tmp_path / "a", cwd=trial / "data").returncode == 0
    (trial / "data/events.csv").write_text("id,time\n1,2\n")
    assert "is not there" in cli("run", moved, "--out", "b", cwd=trial / "data").stderr


def test_an_endpoints_filter_adds_to_the_studys(trial):
    text = SHARED + "events_where = ['treated=Y', 'level=1']" + ENDPOINTS
    fht.Model.fit.side_effect = fht.EngineError("Stan stopped.")
    assert run(trial, text).returncode == 1
    assert not (trial / "out").exists()
    treated = pd.read_csv(trial / "data/events.csv").query("treated == 'Y'")
    counts = [call.args[1].counts().sum() for call in fht.Model.fit.call_args_list]
    assert counts == [(treated["level"] == level).sum() for level in (1, 2)]


@pytest.mark.parametrize(("fault", "status"), [(fht.EngineError, 1), (KeyboardInterrupt, 130)])
def test_a_failure_in_one_endpoint_keeps_the_others_and_nothing_stale(trial, fault, status):
    text = SHARED + ENDPOINTS + "[[endpoint]]\nname = 'Last'"
    fits = [fht.load(made_up.SAVED / "format_4.nc") for _ in range(3)]
    fht.Model.fit.side_effect = [fits[0], fits[1], fault("Stan stopped."), fits[2]]
    with mock.patch("pystanfht.cli.endpoints.write_study") as summary:
        summary.side_effect = lambda folder, *_: (folder / "report.html").touch()
        assert run(trial, SHARED + "[[endpoint]]\nname = 'Old'").returncode == 0
        assert "--overwrite" in run(trial, text).stderr
        done = run(trial, text, "--overwrite")
    assert done.returncode == status
    assert fht.load(trial / "out/1-all").info["study"]["title"] == "All"
    left = {path.name for path in (trial / "out").glob("[!.]*")} - {"1-all", "analysis.toml"}
    assert left == ({"3-last", "report.html"} if status == 1 else set())
    if status == 1:
        assert "'../Level 2' failed: Stan stopped." in done.stderr
        assert "incomplete: no result for ../Level 2" in summary.call_args.args[2]


def test_an_analysis_file_is_never_replaced_by_its_record(trial):
    (trial / "analysis.toml").write_text(SHARED)
    with pytest.raises(fht.InputError, match="This command reads"):
        fht.run(trial / "analysis.toml", trial, overwrite=True)
    assert (trial / "analysis.toml").read_text() == SHARED
    assert INPUTS.get() == ()


def test_an_edit_to_an_included_stan_file_is_a_changed_input(trial):
    main = fht.Model.paper(structure="CS-N").export(fht.simulate_trial(20, seed=1), trial / "stan")
    cli(*FIT.split(), "--stan-file", main, "--out", "first", cwd=trial)
    with (trial / "stan/functions/series.stan").open("a") as file:
        file.write("real one() { return 1; }\n")
    done = cli("run", "first", "--out", "second", "--allow-stan-file", cwd=trial)
    assert (done.returncode, f"{main.name} has changed" in done.stderr) == (0, True)


def test_a_comparison_of_fits_of_one_name_repeats_from_another_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(outputs, "write_comparison_report", lambda *given: given[-1].touch())
    for name in "ab":
        (tmp_path / name).mkdir()
        shutil.copy(made_up.SAVED / "format_4.nc", tmp_path / name / "fit.nc")
    assert cli("compare", "a/fit.nc", "b/fit.nc", cwd=tmp_path).returncode == 0
    assert list(record_in(tmp_path / "comparison")["record"]["inputs"]) == ["a/fit.nc", "b/fit.nc"]
    with pytest.warns(fht.FitWarning):
        again = fht.run(tmp_path / "comparison", tmp_path / "again")
    assert tables_in(again) == tables_in(tmp_path / "comparison") != {}


def test_a_large_trials_record_fixes_its_threads():
    fit = mock.Mock(engine="cmdstan", info={"cores": None, "chains": 2, "threads": 3})
    fit.events.subjects = range(1500)
    with mock.patch("pystanfht.sampling.settings.available_cores", return_value=64):
        assert machine_choices(fit) == {"engine": "cmdstan", "cores": 6}
