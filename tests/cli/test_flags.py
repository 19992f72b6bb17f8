"""Each flag of a command reaches the function that does the work."""

import inspect
import shlex
from unittest import mock

import pytest
from made_up import saved
from shell import cli

import pystanfht as fht
from pystanfht.data import sensor
from pystanfht.studies import trials

QUESTION = "--arm arm --reference b --days 7,30 --subgroups sex,age --margin 1.3"
ASKED = {
    "arm": "arm",
    "reference": "b",
    "days": [7, 30],
    "subgroups": ["sex", "age"],
    "margin": 1.3,
}
SUMMARY, SUMMARISED = "--prob 0.8 --draws 50", {"prob": 0.8, "draws": 50}
RUN = "--engine cmdstan --chains 3 --draws 40 --warmup 60"
RAN = {"engine": "cmdstan", "chains": 3, "draws": 40, "warmup": 60}
SAMPLER = f"{RUN} --cores 5 --seed 7 --method latent --target-accept 0.9"
SAMPLED = RAN | {"cores": 5, "seed": 7, "method": "latent", "target_accept": 0.9}
# The command, the function's owner and name, and the arguments that it should get.
CASES = [
    (
        "rates a.csv --by arm --adjust age --reference b",
        (fht, "rates"),
        {"by": "arm", "adjust": "age", "reference": "b"},
    ),
    (f"effects fit {QUESTION} {SUMMARY}", (fht.Fit, "effects"), ASKED | SUMMARISED),
    (
        f"report fit {QUESTION} --out r.html --overwrite",
        (fht, "write_report"),
        ASKED | {"overwrite": True},
    ),
    (
        f"predict fit --quantities risk,hazard {SUMMARY}",
        (fht.Fit, "predict"),
        SUMMARISED | {"quantities": ["risk", "hazard"]},
    ),
    (f"patients fit --seed 7 {SUMMARY}", (fht.Fit, "predict_patients"), SUMMARISED | {"seed": 7}),
    ("patients fit a.csv --id patient", (fht, "read_events"), {"id": "patient"}),
    (
        f"contrast fit arm --days 7,30 {SUMMARY}",
        (fht.Fit, "contrast"),
        SUMMARISED | {"days": [7, 30]},
    ),
    (f"checks fit --seed 7 {SUMMARY}", (fht.Fit, "checks"), SUMMARISED | {"seed": 7}),
    (
        "plan fit --out o --rate-ratio 0.9 --power 0.7 --follow-up 50 --allocation 2 --dropout 0 "
        "--alpha 0.1 --margin 1.3 --control-rate 4 --robust --arm a --reference b --trials 200 "
        "--seed 7",
        (fht, "plan"),
        {"rate_ratio": 0.9, "power": 0.7, "follow_up": 50, "allocation": 2, "dropout": 0}
        | {"alpha": 0.1, "margin": 1.3, "control_rate": 4, "robust": True, "arm": "a"}
        | {"reference": "b", "trials": 200, "seed": 7},
    ),
    (
        f"validate fit --out o --landmark 28 --days 7 --cores 5 {RUN}",
        (fht, "validate"),
        RAN | {"landmark": 28, "days": 7, "cores": 5},
    ),
    ("compare one other --prior-draws 9", (fht, "compare"), {"prior_draws": 9}),
    (f"fit a.csv --out o {SAMPLER}", (fht.Model, "fit"), SAMPLED),
    (
        f"components a.csv --out o --up-to 4 {SAMPLER}",
        (fht, "compare_components"),
        SAMPLED | {"up_to": 4},
    ),
    (
        "export a.csv --out o --method latent --overwrite",
        (fht.Model, "export"),
        {"method": "latent", "overwrite": True},
    ),
    (
        "simulate --out b.csv --structure CS-I --seed 7 --truth",
        (fht, "simulate_trial"),
        {"structure": "CS-I", "seed": 7, "truth": True},
    ),
    (
        "simulate --out b.csv --scenario opposite --n 9 --seed 7 --truth",
        (trials, "one_trial"),
        {"truth": "opposite", "n": 9, "seed": 7, "with_truth": True},
    ),
    (
        "sensitivity fit --out o --analyses x0,rho --x0 8,12 --tolerance 1e-6 --rho 0.2,0.8 "
        f"--priors weak --cores 5 {RUN}",
        (fht, "sensitivity"),
        RAN
        | {"analyses": ["x0", "rho"], "x0": [8, 12], "tolerance": [1e-6], "rho": [[0.2, 0.8]]}
        | {"priors": fht.Priors.weak(), "cores": 5},
    ),
    (
        "study --truth CS-I --out o --n 20,30 --replicates 6 --candidates CS-N --priors weak "
        f"--prior beta_sd=2 --prior-draws 9 --seed 7 --workers 5 {RUN}",
        (fht, "run_study"),
        RAN
        | {"n": [20, 30], "replicates": 6, "candidates": ["CS-N"], "prior_draws": 9, "seed": 7}
        | {"priors": fht.Priors.weak(beta_sd=2), "workers": 5},
    ),
    (
        "episodes a.csv --out b.csv --one-subject --time t --glucose g --glucose-unit mmol/L "
        "--time-unit minute --date-order dmy --encoding cp1250 --sheet s --rows-where k=v "
        "--grid 15 --low a --low b --high c --night 22:00-06:59 --time-zone UTC --below 3",
        (sensor, "trace_options"),
        {"id": None, "time": "t", "glucose": "g", "glucose_unit": "mmol/L"}
        | {"time_unit": "minute", "date_order": "dmy", "encoding": "cp1250", "sheet": "s"}
        | {"rows_where": {"k": ["v"]}, "grid": 15, "low": ["a", "b"], "high": ["c"]}
        | {"night": "22:00-06:59", "time_zone": "UTC", "below": 3},
    ),
]
# An option that is 0 must not be taken for one that was left out.
MODELS = {
    "--paper --volatility a --barrier b --weights c --structure CS-I --components 3 --own-barrier "
    "--frailty correlated --frailty-df 7": fht.Model.paper(
        "a",
        "b",
        weights="c",
        structure="CS-I",
        components=3,
        own_barrier=True,
        frailty="correlated",
        frailty_df=7,
    ),
    "--paper --x0 5 --nu 0 --tolerance 0 --first-gap stationary --rounding times": fht.Model.paper(
        x0=5, nu=0, tolerance=0, first_gap="stationary", rounding="times"
    ),
    "--practical --first-gap renewal --rounding gaps --sparse --random-x0": fht.Model.paper(
        priors=fht.Priors.weak(), sparse=True, random_x0=True
    ),
}


class Reached(Exception):
    """Stops a command before the work begins."""


@pytest.mark.parametrize(
    ("command", "target", "expected"), CASES, ids=[case[1][1] for case in CASES]
)
def test_flags_reach_their_function(command, target, expected, tmp_path, monkeypatch):
    (tmp_path / "a.csv").write_text("id,time,event\n1,2,1\n1,5,0\n2,4,0\n")
    fit, signature = saved("format_4"), inspect.signature(getattr(*target))
    monkeypatch.setattr(fht, "load", lambda _: fit)
    with (
        mock.patch.object(*target, autospec=True, side_effect=Reached) as work,
        pytest.raises(Reached),
    ):
        cli(*shlex.split(command), cwd=tmp_path)
    given = signature.bind(*work.call_args.args, **work.call_args.kwargs).arguments
    given |= work.call_args.kwargs
    assert {name: given.get(name, "not given") for name in expected} == expected


@pytest.mark.parametrize("flags", MODELS, ids=["family", "constants", "practical"])
def test_flags_reach_the_model(flags, tmp_path):
    (tmp_path / "a.csv").write_text("id,time,event,a,b,c\n1,2,1,1,2,3\n1,5,0,1,2,3\n2,4,0,4,5,6\n")
    with (
        mock.patch.object(fht.Model, "fit", autospec=True, side_effect=Reached) as work,
        pytest.raises(Reached),
    ):
        cli("fit", "a.csv", "--out", "o", *flags.split(), cwd=tmp_path)
    assert work.call_args.args[0] == MODELS[flags]


def test_the_help_of_describe_names_all_that_is_counted_by_a_column():
    words = " ".join(cli("describe", "--help").stdout.split())
    assert "Count deaths, drop-outs and sensor wear within this column." in words
