"""The command that turns a sensor's traces into episodes."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..files import check_destination, staged_file, write_csv
from .options import Overwrite


def episodes(
    trace: Annotated[Path, Argument(help="A file with a row per glucose reading.")],
    out: Annotated[Path, Option(help="The CSV file to write.")],
    id: Annotated[str, Option(metavar="COLUMN", help="Names the subject.")] = "id",
    one_subject: Annotated[bool, Option("--one-subject", help="The file has no ids.")] = False,
    time: Annotated[str, Option(metavar="COLUMN", help="The timestamps.")] = "time",
    glucose: Annotated[str, Option(metavar="COLUMN", help="The readings.")] = "glucose",
    below: Annotated[float, Option(help="The threshold, in mg/dL or in mmol/L.")] = 70,
    glucose_unit: Annotated[
        str | None, Option(help="mg/dL or mmol/L. [default: as the readings show]")
    ] = None,
    time_unit: Annotated[
        str | None, Option(help="What the times count if they are numbers, as minute.")
    ] = None,
    date_order: Annotated[str | None, Option(help="dmy, mdy or ymd.")] = None,
    encoding: Annotated[str | None, Option(help="The code page, as cp1250.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Turn glucose sensor readings into episodes and time at risk, ready for fit."""
    from ..data.reading import AT_RISK
    from ..data.reading.notes import Notes
    from ..data.sensor import episode_table

    check_destination(out, overwrite)
    notes, columns = Notes(), {"id": None if one_subject else id, "time": time, "glucose": glucose}
    reading = {"time_unit": time_unit, "date_order": date_order, "encoding": encoding}
    table = episode_table(trace, notes, glucose_unit, below, **columns, **reading)
    with staged_file(out, overwrite) as scratch:
        write_csv(table, scratch)
    for note in notes.remarks:
        if note not in notes.doubts:
            print(f"Note: {note}")
    days = (table[AT_RISK[1]] - table[AT_RISK[0]]).sum()
    print(
        f"Wrote {table['event'].sum()} episode(s) of {table['id'].nunique()} subject(s), in "
        f"{days:.1f} days of wear, to {out}. fit and describe read it with no options."
    )
    notes.warn()
