"""The commands that compare the arms."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import pystanfht as fht

from .options import EventsFile, Overwrite, SavedFit, comma_separated, numbers, with_options
from .predicting import Draws, Out, Probability, load_with_warnings
from .reader import reader_options

Reference = Annotated[
    str | None, Option(metavar="LEVEL", help="The arm to compare with. [default: the first]")
]


def question_options(
    arm: Annotated[
        str | None,
        Option(
            metavar="COLUMN", help="The covariate that holds the arm. [default: an evident one]"
        ),
    ] = None,
    reference: Reference = None,
    days: Annotated[
        list[str] | None, Option(help="The periods, as 30,90. [default: median follow-up]")
    ] = None,
    subgroups: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="Give the effects within these too.")
    ] = None,
    margin: Annotated[
        float | None, Option(help="Give the probability that a ratio is under this. [default: 1]")
    ] = None,
) -> dict[str, Any]:
    """The keyword arguments that `Fit.effects` and `write_report` share."""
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
    out: Annotated[Path | None, Option(help="A CSV file to write as well.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Give events, patient-years and negative binomial rate ratios by arm. It needs no Stan."""
    from .tables import show_caveats, show_or_write

    data = fht.read_events(events, **reading)
    table = fht.rates(data, by, adjust, reference=reference)
    show_or_write(table, None, overwrite)
    print("Crude rates are a patient-year. Ratios are negative binomial, with 95% intervals.")
    show_caveats(data)
    if out:
        show_or_write(table, out, overwrite)


@with_options(question=question_options)
def effects(
    fit: SavedFit,
    question: dict[str, Any],
    prob: Probability = 0.95,
    draws: Draws = 1000,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Give each arm's events a patient-year and risk, with their ratios and differences."""
    from .tables import show_or_write

    table = load_with_warnings(fit).effects(**question, prob=prob, draws=draws)
    if out is None and table["subgroup"].nunique() == 1:
        table = table.drop(columns=["subgroup", "subjects"])
    show_or_write(table, out, overwrite)


@with_options(question=question_options)
def report(
    fit: SavedFit,
    question: dict[str, Any],
    out: Annotated[Path, Option(help="The HTML file to write.")],
    overwrite: Overwrite = False,
) -> None:
    """Write a saved fit's report again, for another arm, period or subgroup."""
    fht.write_report(fht.load(fit), out, overwrite=overwrite, **question)
    print(f"Open {out}")
