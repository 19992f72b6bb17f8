"""The command that turns a sensor's traces into episodes."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ..files import check_destination, staged_file, write_csv
from .options import Overwrite, assignments, with_options


def _words(side: str) -> Any:
    return Option(
        metavar="WORD", help=f"Stands for a reading {side} the range. Repeat it for more."
    )


def sensor_options(
    id: Annotated[
        str, Option(metavar="COLUMN", help="Names the subject; or several, as site,id.")
    ] = "id",
    one_subject: Annotated[
        bool, Option("--one-subject", help="A file is one person's, and has no ids.")
    ] = False,
    time: Annotated[
        str, Option(metavar="COLUMN", help="The timestamps; or two columns, as Date,Time.")
    ] = "time",
    glucose: Annotated[str, Option(metavar="COLUMN", help="The readings.")] = "glucose",
    rows_where: Annotated[
        list[str] | None,
        Option(
            metavar="COLUMN=VALUE",
            help="Read only these rows. Repeat it for more values.",
        ),
    ] = None,
    sheet: Annotated[str | None, Option(help="The sheet or member, in a file of several.")] = None,
    below: Annotated[float, Option(help="The threshold, in mg/dL or in mmol/L.")] = 70,
    grid: Annotated[
        int, Option(metavar="MINUTES", help="The step to which readings are interpolated.")
    ] = 5,
    night: Annotated[str, Option(help="Its first and its last minute.")] = "00:00-05:59",
    low: Annotated[list[str] | None, _words("under")] = None,
    high: Annotated[list[str] | None, _words("over")] = None,
    glucose_unit: Annotated[
        str | None, Option(help="mg/dL or mmol/L. [default: as the readings show]")
    ] = None,
    time_unit: Annotated[
        str | None, Option(help="What the times count if they are numbers, as millisecond.")
    ] = None,
    time_zone: Annotated[
        str | None, Option(help="The patients' zone, as Europe/Rome, if the times are in another.")
    ] = None,
    date_order: Annotated[str | None, Option(help="dmy, mdy or ymd.")] = None,
    encoding: Annotated[str | None, Option(help="The code page, as cp1250.")] = None,
) -> dict[str, Any]:
    """The keyword arguments that `read_cgm` has for a trace."""
    given = dict(locals()) | {"rows_where": assignments("--rows-where", rows_where)}
    if given.pop("one_subject"):
        given["id"] = None
    return given


@with_options(reading=sensor_options)
def episodes(
    trace: Annotated[
        Path,
        Argument(help="A file with a row per reading, or a folder or zip with a file a patient."),
    ],
    out: Annotated[Path, Option(help="The CSV file to write.")],
    reading: dict[str, Any],
    overwrite: Overwrite = False,
) -> None:
    """Turn glucose sensor readings into episodes and time at risk, ready for rates and fit."""
    from ..data.reading import AT_RISK
    from ..data.reading.notes import Notes
    from ..data.sensor import episode_table, trace_options

    check_destination(out, overwrite)
    notes = Notes()
    table = episode_table(trace, trace_options(**reading), notes)
    with staged_file(out, overwrite) as scratch:
        write_csv(table, scratch)
    for note in notes.remarks:
        if note not in notes.doubts:
            print(f"Note: {note}")
    days = (table[AT_RISK[1]] - table[AT_RISK[0]]).sum()
    print(
        f"Wrote {table['event'].sum()} episode(s) of {table['id'].nunique()} subject(s), in "
        f"{days:.1f} days of wear, to {out}. rates, fit and describe read it with no options."
    )
    if table["event"].any():
        at_night = f", and {table['night'].sum()} began at night" * bool(table["night"].count())
        print(f"Of the episodes, {(table['level'] == 2).sum()} reached level 2{at_night}.")
    notes.warn()
