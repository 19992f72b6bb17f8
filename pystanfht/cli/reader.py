"""The options of `read_events`, shared by every command that reads events."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from .options import assignments, comma_separated


def _column(description: str) -> Any:
    return Option(help=description, metavar="COLUMN")


def _filter(description: str) -> Any:
    return Option(help=f"{description} Repeat it for more values.", metavar="COLUMN=VALUE")


def reader_options(
    id: Annotated[str, _column("Names the subject; or several, as site,id.")] = "id",
    time: Annotated[str, _column("Days since entry, or dates.")] = "time",
    event: Annotated[str | None, _column("1 for an event, 0 otherwise. [default: event]")] = None,
    gap: Annotated[str | None, _column("Days since the last event, in place of --time.")] = None,
    start: Annotated[str | None, _column("Where each row's interval starts.")] = None,
    stop: Annotated[str | None, _column("Where each row's interval stops.")] = None,
    event_times: Annotated[
        list[str] | None, _column("A column for each event, as t1,t2,t3 or 'etime*'.")
    ] = None,
    count: Annotated[str | None, _column("Each row's number of events.")] = None,
    study_days: Annotated[
        bool, Option("--study-days", help="Entry is day 1, and there is no day 0, as in CDISC.")
    ] = False,
    inclusive: Annotated[
        bool, Option("--inclusive", help="An interval holds its first day: 1 to 10, 11 to 25.")
    ] = False,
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
    death: Annotated[str | None, _column("Flags who died; or codes, as status=2,3.")] = None,
    dropout: Annotated[str | None, _column("The same for who left early; or all.")] = None,
    subjects_where: Annotated[list[str] | None, _filter("Keep only these subjects.")] = None,
    events_where: Annotated[list[str] | None, _filter("Count only these events.")] = None,
    rows_where: Annotated[list[str] | None, _filter("Read only these rows.")] = None,
    drop: Annotated[
        list[str] | None,
        Option(help="Faults to leave out: missing, early, late, broken, unlisted, copies."),
    ] = None,
    accept: Annotated[
        list[str] | None,
        Option(
            metavar="KIND", help="Signs of a mistake to read as they stand. A refusal names it."
        ),
    ] = None,
    absent_days: Annotated[
        str | None, Option(help="What the days that a diary lacks are: unobserved or event-free.")
    ] = None,
    fill: Annotated[
        list[str] | None, _column("Keep subjects who lack it, by the mean or a category.")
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
    sheet: Annotated[str | None, Option(help="The sheet or member, in a file of several.")] = None,
    subjects_sheet: Annotated[str | None, Option(help="The same for --subjects.")] = None,
    allow_breaks: Annotated[
        bool, Option("--allow-breaks", help="Let start-stop rows leave out time not at risk.")
    ] = False,
    window: Annotated[
        str | None, Option(metavar="A,B", help="Keep only the time and events after A, up to B.")
    ] = None,
    periods: Annotated[
        str | None,
        Option(metavar="A,B", help="Cut the time there, and make the covariate period."),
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
    columns = ("fill", "complete", "baseline", "event_times")
    for name in ("event_codes", "censor_codes", "drop", "accept", *columns):
        given[name] = comma_separated(given.get(name))
    for name in ("subjects_where", "events_where", "rows_where"):
        given[name] = assignments("--" + name.replace("_", "-"), given.get(name))
    return given
