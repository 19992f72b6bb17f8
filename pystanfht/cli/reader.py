"""The options of `read_events`, shared by every command that reads events."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from .options import assignments, comma_separated


def _column(description: str) -> Any:
    return Option(help=description, metavar="COLUMN")


def reader_options(
    id: Annotated[str, _column("Names the subject.")] = "id",
    time: Annotated[str, _column("Days since entry, or dates.")] = "time",
    event: Annotated[str | None, _column("1 for an event, 0 otherwise. [default: event]")] = None,
    gap: Annotated[str | None, _column("Days since the last event, in place of --time.")] = None,
    start: Annotated[str | None, _column("Where each row's interval starts.")] = None,
    stop: Annotated[str | None, _column("Where each row's interval stops.")] = None,
    subjects: Annotated[Path | None, Option(help="A table with a row per subject.")] = None,
    entry: Annotated[str | None, _column("Where follow-up starts; dates need it.")] = None,
    exit: Annotated[str | None, _column("Where follow-up ends.")] = None,
    unit: Annotated[
        str | None,
        Option(
            help="How finely times were recorded: week, day, hour, minute, second, exact, or a "
            "number of time units. [default: 1]"
        ),
    ] = None,
    round_times: Annotated[bool, Option("--round-times", help="Round times to the unit.")] = False,
    event_codes: Annotated[list[str] | None, Option(help="Codes of an event, as 2 or a,b.")] = None,
    censor_codes: Annotated[list[str] | None, Option(help="More codes of censoring.")] = None,
    where: Annotated[
        list[str] | None,
        Option(metavar="COLUMN=VALUE", help="Keep only these; repeat it for more."),
    ] = None,
    drop: Annotated[
        list[str] | None,
        Option(help="Faults to leave out: missing, early, late, broken, unlisted."),
    ] = None,
    complete: Annotated[list[str] | None, _column("Leave out subjects who lack it.")] = None,
    baseline: Annotated[list[str] | None, _column("Take its earliest value.")] = None,
    end_on_last_event: Annotated[
        bool, Option("--end-on-last-event", help="Accept data in which every row is an event.")
    ] = False,
    allow_no_events: Annotated[
        bool, Option("--allow-no-events", help="Accept data without events.")
    ] = False,
    encoding: Annotated[str | None, Option(help="The code page, as cp1250.")] = None,
    decimal: Annotated[str | None, Option(help="The decimal mark: . or ,")] = None,
    date_order: Annotated[str | None, Option(help="dmy, mdy or ymd.")] = None,
    sheet: Annotated[str | None, Option(help="The sheet of a workbook.")] = None,
    subjects_sheet: Annotated[str | None, Option(help="The same for --subjects.")] = None,
    allow_breaks: Annotated[
        bool, Option("--allow-breaks", help="Let start-stop rows leave out time not at risk.")
    ] = False,
    window: Annotated[
        str | None, Option(metavar="A,B", help="Keep only the time and events after A, up to B.")
    ] = None,
    once_a_day: Annotated[
        bool, Option("--once-a-day", help="Count days with an event, and not events.")
    ] = False,
    time_unit: Annotated[
        str | None,
        Option(
            help="What the numbers count: year, month, week, day (the default), hour or minute."
        ),
    ] = None,
) -> dict[str, Any]:
    """The keyword arguments of `read_events`."""
    given = {name: value for name, value in locals().items() if value is not None}
    for name in ("event_codes", "censor_codes", "drop", "complete", "baseline"):
        given[name] = comma_separated(given.get(name))
    return given | {"where": assignments("--where", where)}
