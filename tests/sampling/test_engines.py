import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import cmdstanpy
import numpy as np
import pytest
from conftest import quiet_fit, single_component, synthetic
from family import MEMBERS
from pages import ROOT

import pystanfht as fht
from pystanfht.definition.problem import Problem
from pystanfht.integration.surface import Surface
from pystanfht.progress import ProgressBar
from pystanfht.sampling.engine_choice import ready_engine
from pystanfht.sampling.engines import embedded, open_engine, stan_csv, toolchain
from pystanfht.sampling.job import Job
from pystanfht.sampling.loader import Loader
from pystanfht.sampling.modes import search
from pystanfht.sampling.settings import Settings
from pystanfht.sampling.source import package_program

PROGRAM = package_program(fht.Model.paper())


@pytest.fixture
def no_cmdstan(monkeypatch, tmp_path):
    monkeypatch.delenv("CMDSTAN", raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))


@pytest.fixture(scope="module")
def large():
    return fht.read_events(ROOT / "data" / "synthetic_trial.csv")


def chosen(events, model=None, **options):
    problem = Problem(model or fht.Model.paper(), events)
    return ready_engine(problem, Settings(seed=1, cores=2, **options), ProgressBar(False)).name


def test_without_cmdstan_auto_is_embedded_and_asking_says_how_to_get_it(no_cmdstan, large):
    assert chosen(large, method="latent") == "embedded"
    with pytest.raises(fht.EngineError, match=r"none is installed.*install_cmdstan"):
        open_engine("cmdstan")


@pytest.mark.parametrize(
    ("makefile", "cause"),
    [
        (None, "CMDSTAN variable"),
        ("CMDSTAN_VERSION := 2.36.0\n", "2.37 or later, and it is 2.36. Install a current one"),
        ("CMDSTAN_VERSION := 2.37.0\n", "could not build"),
    ],
)
def test_an_unusable_cmdstan_gives_its_cause(monkeypatch, tmp_path, large, makefile, cause):
    monkeypatch.setenv("CMDSTAN", str(tmp_path))
    monkeypatch.setenv("PYSTANFHT_CACHE", str(tmp_path / "cache"))
    if makefile:
        (tmp_path / "makefile").write_text(makefile)
        (tmp_path / "bin").mkdir()
        (tmp_path / "bin" / "stanc").touch()
    with pytest.raises(fht.EngineError, match=cause):
        chosen(large, engine="cmdstan")
    with pytest.warns(UserWarning, match=cause):
        assert chosen(large, method="latent") == "embedded"


def test_auto_compiles_only_where_that_pays(cmdstan, monkeypatch, tmp_path, large):
    monkeypatch.setenv("PYSTANFHT_CACHE", str(tmp_path))
    monkeypatch.setattr(toolchain, "_compile", lambda _, __, executable: executable.touch())
    small = fht.read_events(single_component(30, seed=1))
    assert chosen(large) == chosen(small, method="latent") == "embedded"
    assert {path.suffix for path in tmp_path.iterdir()} <= {".mir"}
    assert chosen(large, method="latent") == "cmdstan"
    assert chosen(small, method="latent") == "cmdstan"  # now that it is compiled


def test_cmdstan_needs_no_stanli(cmdstan, tmp_path):
    single_component(20, seed=1).to_csv(tmp_path / "trial.csv", index=False)
    code = """
import sys
sys.modules["stanli"] = None
import pystanfht as fht
model = fht.Model.paper("x", priors=fht.Priors.weak(), structure="auto")
fit = model.fit("trial.csv", seed=1, chains=2, draws=50)
edited = fht.Model.paper("x", structure="CS-N", stan_file=model.export("trial.csv", "mine"))
again = edited.fit("trial.csv", chains=1, draws=20, warmup=20)
print(fit.engine, again.info["stan"]["keeps_likelihood"])
model.fit("trial.csv", engine="embedded")
"""
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout == "cmdstan True\n", done.stderr
    assert "EngineError: The embedded engine needs the package stanli" in done.stderr


def test_the_engines_find_the_same_mode_and_curvature(cmdstan):
    problem = Problem(
        fht.Model.paper("x", priors=fht.Priors.weak()), fht.read_events(synthetic(60, 1))
    )
    ours, theirs = (
        search(
            Loader(problem, Surface(problem.events, problem.model), open_engine(name, 2)),
            np.random.default_rng(1),
        )
        for name in ("cmdstan", "embedded")
    )
    sd = theirs.covariance.diagonal() ** 0.5
    assert (abs(ours.modes[0] - theirs.modes[0]) < 0.05 * sd).all()
    np.testing.assert_allclose(ours.covariance.diagonal() ** 0.5, sd, rtol=0.02)


def test_a_program_is_compiled_once_and_again_when_it_changes(cmdstan, monkeypatch):
    engine, compiled = open_engine("cmdstan"), []
    built = engine.compile(PROGRAM)
    monkeypatch.setattr(toolchain, "_compile", lambda program, *_: compiled.append(program))
    assert engine.compile(PROGRAM) == built
    assert engine.compile(replace(PROGRAM, text=PROGRAM.text + "\n")) != built
    assert compiled == [PROGRAM.text + "\n"]


def test_a_failed_threaded_build_falls_back_once(cmdstan, monkeypatch, tmp_path):
    attempts = []

    def compile_only_plainly(program, options, executable):
        attempts.append(sorted(options))
        if options:
            raise fht.EngineError("the folder is read-only")
        executable.touch()

    monkeypatch.setenv("PYSTANFHT_CACHE", str(tmp_path))
    monkeypatch.setattr(toolchain, "_compile", compile_only_plainly)
    for _ in range(2):
        executable, threaded = toolchain.build_fastest("program", (2, 37), toolchain.THREADED)
        assert (executable.exists(), threaded) == (True, False)
    assert attempts == [["cpp_options"], []]


@pytest.mark.second_tier
@pytest.mark.xdist_group("threaded")
def test_a_program_of_the_family_is_threaded(cmdstan):
    program = package_program(MEMBERS["all-correlated"].model())
    executable, _ = open_engine("cmdstan", threads=2).compile(program)
    assert "STAN_THREADS=true" in subprocess.check_output([executable, "info"], text=True)


@pytest.mark.second_tier
def test_cmdstan_compiles_the_papers_programs(cmdstan):
    paper, practical = fht.Model.paper(), fht.Model.practical()
    for program in (
        package_program(paper),
        package_program(paper, True),
        package_program(practical),
    ):
        executable, _ = open_engine("cmdstan", threads=2).compile(program)
        assert "stan_version_major" in subprocess.check_output([executable, "info"], text=True)


@pytest.mark.parametrize("method", ["marginal", "latent"])
def test_stan_data_runs_under_plain_cmdstanpy(cmdstan, method):
    model = fht.Model.paper("x")
    data = model.stan_data(single_component(12, seed=1, follow_up=30), method=method)
    assert model.stan_code() == PROGRAM.text != model.stan_code(method="latent")
    fit = cmdstanpy.CmdStanModel(exe_file=open_engine("cmdstan").compile(PROGRAM)[0]).sample(
        data=data, chains=1, iter_warmup=30, iter_sampling=5, max_treedepth=5, seed=1
    )
    assert (fit.stan_variable("log_lik") < 0).all()
    np.testing.assert_allclose(fit.stan_variable("membership").sum(axis=2), 1, atol=1e-5)


def test_the_progress_bar_follows_every_chain(engine, monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    problem = Problem(
        fht.Model.paper(structure="CS-N"), fht.read_events(single_component(10, seed=1))
    )
    job = Job(problem, Settings(seed=1, chains=3, warmup=20, draws=25), open_engine(engine))
    bar = ProgressBar(True)
    with bar.sampling(135):
        job.load_to_sample(None).sample(job.tuning.run(job.settings, 1, bar.enabled))
    assert bar.display.tasks[0].completed == 135
    assert capsys.readouterr().out == ""


def test_the_embedded_engine_compiles_once_and_survives_a_bad_cache(monkeypatch, tmp_path):
    compile_anew, text = embedded._compiled.__wrapped__, "parameters { real x; } model { }"
    monkeypatch.setenv("PYSTANFHT_CACHE", str(tmp_path))
    first = compile_anew(text)
    (kept,) = tmp_path.iterdir()
    with monkeypatch.context() as patch:
        patch.delattr(embedded.stanli, "stan_to_mir")
        assert compile_anew(text) == first
    kept.write_bytes(kept.read_bytes()[:-20])
    assert compile_anew(text) == first
    monkeypatch.setenv("PYSTANFHT_CACHE", str(kept / "not a folder"))
    assert compile_anew(text) == first


def test_fits_in_a_thread_pool_match_those_of_the_main_thread():
    model = fht.Model.paper("x", structure="CS-N", priors=fht.Priors.weak())
    table, options = single_component(10, seed=1), {"chains": 1, "draws": 20, "warmup": 20}
    with ThreadPoolExecutor(2) as pool:
        fit = pool.submit(quiet_fit, model, table, **options)
        refusal = pool.submit(model.stan_data, table, method="exact")
    assert fit.result().summary().equals(quiet_fit(model, table, **options).summary())
    with pytest.raises(fht.InputError, match="method must be"):
        refusal.result()


def test_a_change_to_cmdstans_own_settings_rebuilds(monkeypatch, tmp_path):
    monkeypatch.setattr(cmdstanpy, "cmdstan_path", lambda: str(tmp_path))
    monkeypatch.setattr(toolchain, "_compile", lambda *_: None)
    monkeypatch.setenv("PYSTANFHT_CACHE", str(tmp_path / "cache"))
    before = toolchain.build("program", (2, 39))
    (tmp_path / "make").mkdir()
    (tmp_path / "make" / "local").write_text("O=0")
    assert toolchain.build("program", (2, 39)) != before


def test_a_comment_in_any_alphabet_compiles_in_any_locale(cmdstan, monkeypatch, tmp_path):
    monkeypatch.setenv("PYSTANFHT_CACHE", str(tmp_path))
    monkeypatch.setattr(cmdstanpy, "compile_stan_file", lambda src: src.read_text("ascii") and src)
    assert toolchain.build("model {} // \u03b8", (2, 39)).read_text() == "model {} // ?"


def test_draws_keep_full_precision(engine):
    problem = Problem(
        fht.Model.paper(structure="CS-N"), fht.read_events(single_component(4, seed=1))
    )
    job = Job(problem, Settings(seed=1, chains=1, warmup=20, draws=20), open_engine(engine))
    output = job.load_to_sample(None).sample(job.tuning.run(job.settings, 1, False))
    again = (
        open_engine("embedded")
        .load(PROGRAM, job.stan_data())
        .generate([problem.layout.to_stan(problem.layout.from_stan(output)[0, -1])])
    )
    np.testing.assert_allclose(output["log_lik"][0, -1], again["log_lik"][0], rtol=1e-11)


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("z.real,z.imag,x_real", {"z_real": 0, "z_imag": 1, "x_real": 2}),
        ("v.1.real,v.1.imag,v.2.real,v.2.imag", {"v_real": [0, 2], "v_imag": [1, 3]}),
        ("x,t:1,t:2.1,t:2.2,y.1,y.2", {"x": 0, "t_1": 1, "t_2": [2, 3], "y": [4, 5]}),
        ("t:1:1,t:1:2.real,t:1:2.imag", {"t_1_1": 0, "t_1_2_real": 1, "t_1_2_imag": 2}),
        ("t:1.1.1,t:1.2.1,t:1.1.2,t:1.2.2,t:2", {"t_1": [[0, 2], [1, 3]], "t_2": 4}),
        (
            "a.1:1,a.1:2.1,a.1:2.2,a.1:2.3,a.2:1,a.2:2.1,a.2:2.2,a.2:2.3",
            {"a_1": [0, 4], "a_2": [[1, 2, 3], [5, 6, 7]]},
        ),
        ("t:1,t:2,t_1", {"t_1_stan": 0, "t_2": 1, "t_1": 2}),
    ],
)
def test_each_piece_of_a_tuple_or_a_complex_number_is_a_variable(header, expected):
    columns, offsets = header.split(","), 100 * np.arange(6).reshape(2, 3)
    found = stan_csv.variables(columns, np.add.outer(offsets, np.arange(len(columns))))
    assert {name: values.tolist() for name, values in found.items()} == {
        name: np.add.outer(offsets, positions).tolist() for name, positions in expected.items()
    }


def test_draws_read_back_exactly(tmp_path):
    draws = np.random.default_rng(1).normal(size=(200, 3))
    stan_csv.write_points(tmp_path / "draws.csv", [{"x": row} for row in draws])
    np.testing.assert_array_equal(stan_csv.read_table(tmp_path / "draws.csv")[1], draws)


def test_a_file_of_draws_is_read_whole_across_batches_or_refused(monkeypatch, tmp_path):
    monkeypatch.setattr(stan_csv, "BYTES_AT_ONCE", 20)
    path = tmp_path / "draws.csv"
    rows = b"-1.5,nan,inf\r\n# Adapted, at last\r\n2,-inf,1e-300\r\n3,-nan,0.1\r\n\r\n# Time\r\n"
    path.write_bytes(b"# caf\xe9\r\nlp__,x.1,x.2\r\n" + rows)
    found = stan_csv.read_chains([path], 3, cores=1)
    np.testing.assert_array_equal(found["lp__"], [[-1.5, 2, 3]])
    np.testing.assert_allclose(found["x"][0], [[np.nan, np.inf], [-np.inf, 1e-300], [np.nan, 0.1]])
    with pytest.raises(ValueError, match="3 of 4 draws"):
        stan_csv.read_chains([path], 4, cores=1)
