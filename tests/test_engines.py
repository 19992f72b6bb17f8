import subprocess
from concurrent.futures import ThreadPoolExecutor

import cmdstanpy
import numpy as np
import pytest
from conftest import quiet_fit, single_component

import pystanfht as fht
from pystanfht.model.parameters import Parameters
from pystanfht.model.problem import Problem
from pystanfht.progress import ProgressBar
from pystanfht.sampling.engines import embedded, open_engine, toolchain
from pystanfht.sampling.job import Job
from pystanfht.sampling.settings import Settings
from pystanfht.sampling.source import STAN_FOLDER, own_program, read_program

PROGRAM = own_program(fht.Model())


@pytest.fixture
def no_cmdstan(monkeypatch, tmp_path):
    monkeypatch.delenv("CMDSTAN", raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))


def test_without_cmdstan_auto_is_embedded_and_asking_says_how_to_get_it(no_cmdstan):
    assert open_engine("auto", PROGRAM).name == "embedded"
    with pytest.raises(fht.EngineError, match=r"none is installed.*install_cmdstan"):
        open_engine("cmdstan", PROGRAM)


@pytest.mark.parametrize(
    ("makefile", "python_side", "cause"),
    [
        (None, "1.3.2", "CMDSTAN variable"),
        ("CMDSTAN_VERSION := 2.20.0\n", "1.3.2", "2.27 or later, and it is 2.20"),
        ("CMDSTAN_VERSION := 2.36.0\n", "2.0.0", "2.37 or later, and it is 2.36"),
        ("CMDSTAN_VERSION := 2.27.0\n", "1.3.2", "could not build"),
    ],
)
def test_an_unusable_cmdstan_gives_its_cause(monkeypatch, tmp_path, makefile, python_side, cause):
    monkeypatch.setenv("CMDSTAN", str(tmp_path))
    monkeypatch.setenv("PYSTANFHT_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(cmdstanpy, "__version__", python_side)
    if makefile:
        (tmp_path / "makefile").write_text(makefile)
        (tmp_path / "bin").mkdir()
        (tmp_path / "bin" / "stanc").touch()
    with pytest.raises(fht.EngineError, match=cause):
        open_engine("cmdstan", PROGRAM)
    with pytest.warns(UserWarning, match=cause):
        assert open_engine("auto", PROGRAM).name == "embedded"


def test_a_program_is_compiled_once_and_again_when_it_changes(cmdstan, monkeypatch):
    version = toolchain.find_cmdstan()
    executable = toolchain.build(PROGRAM.text, version)
    compiled = []
    monkeypatch.setattr(toolchain, "_compile", lambda program, *_: compiled.append(program))
    assert toolchain.build(PROGRAM.text, version) == executable
    assert toolchain.build(PROGRAM.text + "\n", version) != executable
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
        executable, threaded = toolchain.build_fastest("program", (2, 37), threaded=True)
        assert (executable.exists(), threaded) == (True, False)
    assert attempts == [["cpp_options"], []]


@pytest.mark.second_tier
def test_cmdstan_compiles_every_stan_file(cmdstan):
    programs = [read_program(path) for path in STAN_FOLDER.glob("*.stan") if path.stem != "data"]
    for program in programs:
        executable = toolchain.build(program.text, toolchain.find_cmdstan())
        assert "stan_version_major" in subprocess.check_output([executable, "info"], text=True)
    used = {path for program in programs for path, _ in program.origins}
    assert used == set(STAN_FOLDER.rglob("*.stan"))


@pytest.mark.parametrize("method", ["marginal", "latent"])
def test_stan_data_runs_under_plain_cmdstanpy(cmdstan, method):
    model = fht.Model("x")
    data = model.stan_data(single_component(12, seed=1, follow_up=30), method=method)
    executable = toolchain.build(model.stan_code(), toolchain.find_cmdstan())
    fit = cmdstanpy.CmdStanModel(exe_file=executable).sample(
        data=data, chains=1, iter_warmup=30, iter_sampling=5, max_treedepth=5, seed=1
    )
    assert (fit.stan_variable("log_lik") < 0).all()
    np.testing.assert_allclose(fit.stan_variable("membership").sum(axis=2), 1, atol=1e-5)


def test_the_progress_bar_follows_every_chain(engine, monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    problem = Problem(fht.Model(structure="CS-N"), fht.read_events(single_component(10, seed=1)))
    job, bar = Job(problem, Settings(seed=1, chains=3, warmup=20, draws=25)), ProgressBar(True)
    with bar.sampling(135):
        open_engine(engine, PROGRAM).sample(job.stan_data(), job.run_settings(bar.enabled))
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
    model = fht.Model("x", structure="CS-N", priors=fht.Priors.weak())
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
    problem = Problem(fht.Model(structure="CS-N"), fht.read_events(single_component(4, seed=1)))
    job = Job(problem, Settings(seed=1, chains=1, warmup=20, draws=20))
    output = open_engine(engine, PROGRAM).sample(job.stan_data(), job.run_settings(False))
    again = open_engine("embedded", PROGRAM).generate(
        job.stan_data(), [problem.layout.to_stan(Parameters.from_stan(output)[0, -1])]
    )
    np.testing.assert_allclose(output["log_lik"][0, -1], again["log_lik"][0], rtol=1e-11)
