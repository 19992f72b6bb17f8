"""The commands that plan the next trial, and that score a fit's forecasts."""

import json
import warnings
from functools import partial
from typing import Annotated, Any

from typer import Option

import pystanfht as fht

from .modelling import refit_options
from .options import Overwrite, ResultFolder, SavedFit, with_options
from .predicting import load_with_warnings


def plan(
    fit: SavedFit,
    rate_ratio: Annotated[float, Option(help="The true ratio, treated over control.")],
    out: ResultFolder,
    power: Annotated[float, Option(help="The chance wanted that the trial succeeds.")] = 0.8,
    follow_up: Annotated[
        float | None, Option(metavar="DAYS", help="[default: the pilot's median, or all its wear]")
    ] = None,
    allocation: Annotated[float, Option(help="The treated subjects for each control.")] = 1,
    dropout: Annotated[
        float | None,
        Option(metavar="SHARE", help="The share who drop out. [default: as in the pilot]"),
    ] = None,
    alpha: Annotated[float, Option(help="The two-sided significance level.")] = 0.05,
    margin: Annotated[float, Option(help="For non-inferiority, the ratio to rule out.")] = 1,
    control_rate: Annotated[
        float | None, Option(help="Events a patient-year. [default: from the pilot]")
    ] = None,
    robust: Annotated[
        bool | None,
        Option(
            "--robust/--no-robust",
            help="Size the test with robust standard errors, or with the usual ones. "
            "[default: a test that holds its level]",
        ),
    ] = None,
    arm: Annotated[
        str | None, Option(metavar="COLUMN", help="The pilot's arm. [default: an evident one]")
    ] = None,
    reference: Annotated[
        str | None, Option(metavar="LEVEL", help="The arm that the controls will be like.")
    ] = None,
    pooled: Annotated[
        bool, Option("--pooled", help="The fit is a blinded look at both arms together.")
    ] = False,
    trials: Annotated[
        int | None, Option(help="Trials to simulate at each size. [default: 400 to 5,000]")
    ] = None,
    seed: Annotated[int, Option(help="For the simulation.")] = 1,
    overwrite: Overwrite = False,
) -> None:
    """Find how many subjects the next trial needs, from the fit of a pilot."""
    asked = {
        name: value for name, value in locals().items() if name not in ("fit", "out", "overwrite")
    }
    from ..files import write_csv
    from .folders import check_result_folder, replacing_result

    check_result_folder(out, "plan", overwrite)
    pilot = load_with_warnings(fit)
    with warnings.catch_warnings(action="ignore", category=fht.FitWarning):
        result = fht.plan(pilot, **asked)
    with replacing_result(out, "plan", overwrite, partial(fht.write_report, result)) as scratch:
        (scratch / "plan.json").write_text(json.dumps(result.summary(), indent=2) + "\n")
        write_csv(result.power(), scratch / "power.csv")
    _show(result, out)


@with_options(sampler=refit_options)
def validate(
    fit: SavedFit,
    landmark: Annotated[
        float, Option(metavar="DAY", help="The day after entry on which to forecast.")
    ],
    days: Annotated[float, Option(help="How far ahead to forecast.")],
    out: ResultFolder,
    sampler: dict[str, Any],
    overwrite: Overwrite = False,
) -> None:
    """Refit up to a landmark, and score the forecasts beside those of the standard models."""
    from ..files import write_csv
    from .folders import check_result_folder, replacing_result

    check_result_folder(out, "validate", overwrite)
    with warnings.catch_warnings(action="ignore", category=fht.FitWarning):
        result = fht.validate(fht.load(fit), landmark, days, **sampler)
    with replacing_result(out, "validate", overwrite, partial(fht.write_report, result)) as scratch:
        write_csv(result.scores(), scratch / "scores.csv")
        write_csv(result.calibration(), scratch / "calibration.csv")
        write_csv(result.forecasts(), scratch / "forecasts.csv")
        if result.has_groups:
            write_csv(result.groups(), scratch / "groups.csv")
    _show(result, out)


def _show(result: "fht.Plan | fht.Validation", out: ResultFolder) -> None:
    """The warnings come last, where they are seen."""
    print(f"{result}\n\nResults are in {out}; open {out / 'report.html'}", flush=True)
    for doubt in result.warnings:
        warnings.warn(doubt, fht.FitWarning, stacklevel=1)
