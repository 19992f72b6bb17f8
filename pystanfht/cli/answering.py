"""The commands that compare the arms."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import pystanfht as fht

from .modelling import Arm, Reference
from .options import EventsFile, Overwrite, SavedFit, comma_separated, numbers, with_options
from .predicting import Draws, Out, Probability, load_with_warnings
from .reader import reader_options


def arm_options(arm: Arm = None, reference: Reference = None) -> dict[str, Any]:
    return dict(locals())


def question_options(
    days: Annotated[
        list[str] | None, Option(help="The periods, as 30,90. [default: median follow-up]")
    ] = None,
    subgroups: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="Give the effects within these too.")
    ] = None,
    margin: Annotated[
        float | None, Option(help="Give the probability that a ratio is under this. [default: 1]")
    ] = None,
    anchored: Annotated[
        bool | None,
        Option(
            "--anchored/--no-anchored",
            help="Count the observed events as they are, and use the model only for the rest. "
            "[default: anchored]",
            show_default=False,
        ),
    ] = None,
) -> dict[str, Any]:
    """With `arm_options`, the keyword arguments that `Fit.effects` and `write_report` share."""
    return dict(locals()) | {
        "days": numbers("--days", days),
        "subgroups": comma_separated(subgroups),
    }


@with_options(reading=reader_options)
def rates(
    events: EventsFile,
    reading: dict[str, Any],
    by: Annotated[str, Option(metavar="COLUMN", help="The column that holds the arm.")],
    adjust: Annotated[str | None, Option(help='Other covariates, as "age + sex".')] = None,
    reference: Reference = None,
    method: Annotated[
        str,
        Option(
            help="nb for negative binomial, lwyy for Andersen-Gill with robust errors, paired "
            "for an arm that changes, "
            "or mean-count or while-alive, which let death compete."
        ),
    ] = "nb",
    days: Annotated[
        float | None, Option(help="The period of those last two. [default: the median follow-up]")
    ] = None,
    types: Annotated[
        list[str] | None,
        Option(metavar="COLUMN", help="Give rows for each type of event, as level,night."),
    ] = None,
    robust: Annotated[
        bool, Option("--robust", help="Give the negative binomial sandwich errors.")
    ] = False,
    out: Annotated[Path | None, Option(help="A CSV file to write as well.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Give events, patient-years, rates and rate ratios by arm. It needs no Stan."""
    from ..standard.rates import METHODS, ROBUST_NB, Summary
    from .tables import check_table, show_caveats, show_or_write

    check_table(out, overwrite)
    data = fht.read_events(events, **reading)
    table = fht.rates(
        data, by, adjust, reference=reference, method=method, days=days, types=types, robust=robust
    )
    show_or_write(table if types else table.drop(columns="dispersion"), None, overwrite)
    period = f" over {days or data.usual_follow_up():g} days" * isinstance(METHODS[method], Summary)
    units = "Crude rates and estimates are events a patient-year."
    if method == "mean-count":
        units = "Crude rates are events a patient-year, and estimates are events a subject."
    used = ROBUST_NB if robust else METHODS[table.attrs["method"]]
    print(
        f"{units} The estimates, ratios, 95% intervals and p-values{period} are by "
        f"{used.name}{', unless marked exact' * bool(types)}."
    )
    if not types and (dispersion := table["dispersion"][0]) > 0:
        print(f"The dispersion k is {dispersion:.4g}: a count's variance is mean + k * mean^2.")
    for note in table.attrs["notes"]:
        print(note)
    show_caveats(data)
    if out:
        show_or_write(table, out, overwrite)


@with_options(arms=arm_options, question=question_options)
def effects(
    fit: SavedFit,
    arms: dict[str, Any],
    question: dict[str, Any],
    prob: Probability = 0.95,
    draws: Draws = 1000,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Give each arm's events a patient-year and risk, with their ratios and differences."""
    from .tables import check_table, show_or_write

    check_table(out, overwrite)
    table = load_with_warnings(fit).effects(**arms, **question, prob=prob, draws=draws)
    if out is None and table["subgroup"].nunique() == 1:
        table = table.drop(columns=["subgroup", "subjects"])
    show_or_write(table, out, overwrite)
    if out is None:
        print("Rates and their differences are events a patient-year.")
    if out is None and "imputed" in table:
        print(
            "These figures are anchored on the events that were seen. unobserved is the share of "
            "the arm's time that was not, and imputed the share of its figure that the model "
            "supplied. The columns named model_ come from the model alone."
        )


@with_options(arms=arm_options, question=question_options)
def report(
    fit: SavedFit,
    arms: dict[str, Any],
    question: dict[str, Any],
    out: Annotated[Path, Option(help="The HTML file to write.")],
    overwrite: Overwrite = False,
) -> None:
    """Write a saved fit's report again, for another arm, period or subgroup."""
    fht.write_report(fht.load(fit), out, overwrite=overwrite, **arms, **question)
    print(f"Open {out}")
