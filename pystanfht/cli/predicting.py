"""The commands that predict from a saved fit."""

import re
import warnings
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import pystanfht as fht

from .options import Overwrite, SavedFit, assignments, comma_separated, numbers, with_options
from .reader import reader_options

Probability = Annotated[float, Option(help="The probability of the HPD intervals.")]
Draws = Annotated[int, Option(help="The most posterior draws to use.")]
Out = Annotated[Path | None, Option(help="A CSV file to write, instead of printing.")]


def predict(
    fit: SavedFit,
    at: Annotated[
        list[str] | None,
        Option(metavar="COLUMN=VALUE", help="Repeat it for more. Other covariates stay typical."),
    ] = None,
    profiles: Annotated[Path | None, Option(help="Instead, a file with a row per profile.")] = None,
    days: Annotated[list[str] | None, Option(help="As 30,90. [default: median follow-up]")] = None,
    quantities: Annotated[
        list[str] | None,
        Option(
            help="Some of risk, survival, density, hazard, expected_events, median_gap and "
            "membership."
        ),
    ] = None,
    prob: Probability = 0.95,
    draws: Draws = 1000,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Predict gap times and counts of events for covariate profiles."""
    from .tables import check_table, show_or_write

    check_table(out, overwrite)
    if at and profiles:
        raise fht.InputError("Give --at or --profiles, not both.")
    chosen = assignments("--at", at)
    times = comma_separated(days) or None
    table = load_with_warnings(fit).predict(
        profiles or chosen, times, comma_separated(quantities), prob=prob, draws=draws
    )
    if out is None:  # covariates that all profiles share are said once
        covariates = table.columns[1 : table.columns.get_loc("quantity")]
        shared = [name for name in covariates if table[name].nunique() == 1]
        if shared:
            print("At", ", ".join(f"{name} = {table[name].iloc[0]}" for name in shared))
        table = table.drop(columns=shared)
    show_or_write(table, out, overwrite)


@with_options(reading=reader_options)
def patients(
    fit: SavedFit,
    reading: dict[str, Any],
    events: Annotated[
        Path | None, Argument(help="New patients' histories. [default: the trial's own]")
    ] = None,
    ids: Annotated[list[str] | None, Option(help="The patients wanted. [default: all]")] = None,
    days: Annotated[list[str] | None, Option(help="Days ahead, as 7,30. [default: 30]")] = None,
    prob: Probability = 0.95,
    draws: Draws = 1000,
    seed: Annotated[int, Option(help="For the draws of the frailties.")] = 1,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Give patients' membership, frailties, and risk and number of events, from their histories."""
    from ..data.reading.options import as_days
    from .tables import check_table, show_caveats, show_or_write

    check_table(out, overwrite)
    saved = load_with_warnings(fit)
    histories = None
    if events is None and reading != reader_options():
        raise fht.InputError("The options for reading apply only to a file of new patients.")
    if events:
        given = {
            name: value for name, value in reading.items() if value != reader_options().get(name)
        }
        days_in_one = as_days(given["time_unit"], "time_unit") if "time_unit" in given else None
        histories = fht.read_events(events, **saved.events.reading_options(days_in_one) | given)
        show_caveats(histories)
    wanted = comma_separated(ids) or None
    ahead = comma_separated(days) or ["30"]
    table = saved.predict_patients(histories, ahead, ids=wanted, prob=prob, draws=draws, seed=seed)
    show_or_write(table, out, overwrite)


def contrast(
    fit: SavedFit,
    covariate: Annotated[str, Argument(help="The column to set, such as the arm.")],
    levels: Annotated[
        list[str] | None, Argument(help="Its values, the reference first. [default: all levels]")
    ] = None,
    days: Annotated[list[str] | None, Option(help="As 30,90. [default: median follow-up]")] = None,
    prob: Probability = 0.95,
    draws: Draws = 1000,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Compare the events a day between arms, averaged over the trial's patients."""
    from .tables import check_table, show_or_write

    check_table(out, overwrite)
    saved = load_with_warnings(fit)
    # The parser lets unknown options through, so that a level such as -1 can be given.
    known = set(map(str, saved.events.subjects.get(covariate, ())))
    for word in [covariate, *(levels or ())]:
        if re.match("--|-[A-Za-z]", word) and word not in known:
            raise fht.InputError(f"There is no option {word}. See pystanfht contrast --help.")
    periods = numbers("--days", days) or None
    table = saved.contrast(covariate, levels, periods, prob=prob, draws=draws)
    if out is None:  # said once, as the table is wide already
        print(f"Rates and their differences are in {table.pop('unit').iloc[0]}.")
    show_or_write(table, out, overwrite)


def checks(
    fit: SavedFit,
    prob: Probability = 0.95,
    draws: Annotated[
        int | None, Option(help="The number of replicates. [default: 200 to 4,000, as needed]")
    ] = None,
    seed: Annotated[int, Option(help="For the replicates.")] = 1,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Set the trial beside replicates simulated from the fit, and say where the model misses it."""
    from ..report.findings import predictive_finding
    from .tables import check_table, show_or_write

    check_table(out, overwrite)
    saved = fht.load(fit)
    table = saved.checks(prob=prob, draws=draws, seed=seed)
    show_or_write(table, out, overwrite)
    if out is None:
        print("The median and its interval are the predicted figures, over the replicates.")
    print(predictive_finding(table), flush=True)
    _warn_of(saved)


def load_with_warnings(path: Path) -> "fht.Fit":
    fit = fht.load(path)
    _warn_of(fit)
    return fit


def _warn_of(fit: "fht.Fit") -> None:
    for doubt in fit.warnings:
        warnings.warn(doubt, fht.FitWarning, stacklevel=1)
