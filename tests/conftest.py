import os
import warnings
from dataclasses import replace

import leavers
import numpy as np
import pandas as pd
import pytest
from filelock import FileLock
from get_cmdstan import get_cmdstan
from matplotlib import pyplot

import pystanfht as fht

pyplot.switch_backend("agg")

LONGEST = (
    "cmdstan",
    "threaded",
    "test_family_recovery",
    "test_manual",
    "test_hard_cases",
    "test_fit",
    "test_study_runs",
)
ARMS = ["<script>alert(1)</script>", "=1+1", "Insulin lispro mix 75/25 twice daily, with metformin"]
TRUTH = {
    "alpha": [2.9, 0.2],
    "beta": [[-0.2, -0.3], [1.4, -0.05]],
    "theta1": [0.3, 0.1],
    "theta2": 0.3,
    "rho": [0.4, 0.6],
}


@pytest.hookimpl(wrapper=True)
def pytest_collection_modifyitems(items):
    """One worker starts on CmdStan's tests, and the other on the threaded builds, if any.

    The rest go by file, which keeps their fixtures in one worker, and the longest go first.
    CmdStan's tests that need a threaded build come after those that do not, so as not to wait.
    """

    def group(item):
        if mark := item.get_closest_marker("xdist_group"):
            return mark.args[0]
        engine = getattr(item, "callspec", None) and item.callspec.params.get("engine")
        return (
            "cmdstan" if engine == "cmdstan" or "cmdstan" in item.fixturenames else item.path.stem
        )

    for item in items:
        item.add_marker(pytest.mark.xdist_group(group(item)))
    yield
    items.sort(key=lambda item: not item.get_closest_marker("unthreaded"))
    items.sort(key=lambda item: [*LONGEST, group(item)].index(group(item)))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="session")
def cmdstan():
    """Installs CmdStan if need be. Failure is an error, never a skip."""
    os.environ["CMDSTAN"] = str(get_cmdstan())


@pytest.fixture(scope="session", params=["embedded", "cmdstan"])
def engine(request):
    if request.param == "cmdstan":
        request.getfixturevalue("cmdstan")
    return request.param


# For a test that needs a compile of its own on CmdStan.
on_both_engines_by_tier = pytest.mark.parametrize(
    "engine", ["embedded", pytest.param("cmdstan", marks=pytest.mark.second_tier)], indirect=True
)


on_both_engines_and_methods = pytest.mark.parametrize(
    ("engine", "method"),
    [
        ("embedded", "marginal"),
        ("embedded", "latent"),
        ("cmdstan", "marginal"),
        pytest.param("cmdstan", "latent", marks=pytest.mark.second_tier),
    ],
    indirect=["engine"],
)


def synthetic(n, seed, follow_up=168, structure="CS-C-FV", **changes):
    """Synthetic events with one standardised covariate, x."""
    x = np.random.default_rng(seed).normal(size=n)
    subjects = pd.DataFrame({"x": (x - x.mean()) / x.std(ddof=1)})
    model = fht.Model.paper("x", structure=structure)
    return model.simulate(subjects, follow_up=follow_up, seed=seed + 1, **TRUTH | changes)


def single_component(n, seed, follow_up=60, **changes):
    values = {"beta": [1.2, -0.2], "theta1": 0.2, "rho": None} | changes
    return synthetic(n, seed, follow_up, "CS-N", **values)


def quiet_fit(model, events, **options):
    """A fit whose doubts stay in fit.warnings; short test runs always have some."""
    with warnings.catch_warnings(action="ignore", category=fht.FitWarning):
        return model.fit(events, **{"engine": "embedded", "seed": 1, "cores": 2} | options)


def with_groups(fit, **groups):
    """The fit with some of its arrays replaced."""
    return replace(fit, posterior=replace(fit.posterior, groups=fit.posterior.groups | groups))


@pytest.fixture(scope="session")
def trial():
    return synthetic(600, seed=1)


@pytest.fixture(scope="session")
def shared_fit(tmp_path_factory, worker_id):
    """Fit once in a run, whichever worker asks first."""
    base = tmp_path_factory.getbasetemp()
    folder = base if worker_id == "master" else base.parent

    def get(name, *arguments, **options):
        with FileLock(folder / f"{name}.lock"):
            if (folder / f"{name}.nc").exists():
                return fht.load(folder / f"{name}.nc")
            fit = quiet_fit(*arguments, **options)
            fit.save(folder / f"{name}.nc")
            return fit

    return get


@pytest.fixture(scope="session")
def mixture_fit(shared_fit, trial):
    return shared_fit("mixture", fht.Model.paper("x"), trial, draws=500)


@pytest.fixture(scope="session")
def three_arm_fit(shared_fit):
    """Its arms are named to break a page, a spreadsheet and a figure. The last has fewer events."""
    rng = np.random.default_rng(7)
    subjects = pd.DataFrame({"arm": ARMS * 40, "sex": rng.choice(["f", "m"], 120)})
    model = fht.Model.practical("arm * sex", "1", structure="CS-N")
    truth = {"alpha": [2.5], "beta": [1.3, 0, -0.5, 0.1, 0, 0], "theta1": 0.05, "theta2": 0.1}
    table = model.simulate(
        subjects.assign(age=rng.normal(60, 8, 120)), follow_up=90, seed=8, **truth
    )
    return shared_fit("three arms", model, table, draws=500)


@pytest.fixture(scope="session")
def leaving_fit(shared_fit):
    """With deaths and drop-outs."""
    model = replace(leavers.MODEL, anchored=True)
    return shared_fit("leaving", model, leavers.events(300, seed=1), chains=2, draws=250)


@pytest.fixture(scope="session")
def single_fit(shared_fit, trial):
    return shared_fit("single", fht.Model.paper("x", structure="CS-N"), trial, draws=500)
