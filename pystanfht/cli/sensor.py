"""The commands that turn a sensor's traces into episodes, and that write synthetic traces."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ..errors import InputError, check_count
from ..files import check_destination, scratch_in, staged_file, write_csv
from .options import Overwrite, Seed, assignments, comma_separated, with_options

if TYPE_CHECKING:
    import pandas as pd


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
    subjects: Annotated[
        Path | None, Option(help="A table with a row per subject, whose columns are kept.")
    ] = None,
    entry: Annotated[
        str | None,
        Option(metavar="COLUMN", help="The date of randomisation. Wear before it is the run-in."),
    ] = None,
    exit: Annotated[str | None, Option(metavar="COLUMN", help="The last date that counts.")] = None,
    subjects_where: Annotated[
        list[str] | None,
        Option(metavar="COLUMN=VALUE", help="Keep only these subjects. Repeat it for more values."),
    ] = None,
    subjects_sheet: Annotated[str | None, Option(help="The sheet of --subjects.")] = None,
    drop: Annotated[
        list[str] | None, Option(help="Faults to leave out: missing, broken, unlisted.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Turn glucose sensor readings into episodes and time at risk, ready for rates and fit."""
    from dataclasses import replace

    from ..data.description import caveats
    from ..data.reading.notes import Notes
    from ..data.reading.options import as_filters
    from ..data.sensor import episode_table, trace_options
    from ..data.sensor.written import with_subjects, with_warnings

    check_destination(out, overwrite)
    notes = Notes()
    options = trace_options(**reading, has_subjects=subjects is not None)
    subject_options = replace(
        options.table,
        entry=entry,
        exit=exit,
        filters=as_filters(subjects_where=assignments("--subjects-where", subjects_where)),
        drop=comma_separated(drop),
    )
    table = episode_table(trace, options, notes)
    table = with_subjects(table, subjects, subjects_sheet, subject_options, notes)
    with staged_file(out, overwrite) as scratch:
        write_csv(with_warnings(table, notes), scratch)
    remarks = [note for note in notes.remarks if note not in notes.doubts]
    print(*caveats({"dropped": notes.dropped, "notes": remarks, "warnings": []}), sep="\n")
    print(*_totals(table, out), sep="\n")
    notes.warn()


def _totals(table: "pd.DataFrame", out: Path) -> Iterator[str]:
    from ..data.reading import AT_RISK

    start, stop = table[AT_RISK[0]], table[AT_RISK[1]]
    days = stop - start
    is_run_in = start < 0
    rows = table[~is_run_in]
    yield (
        f"Wrote {rows['event'].sum()} episode(s) of {rows['id'].nunique()} subject(s), in "
        f"{days[~is_run_in].sum():.1f} days of wear, to {out}. rates, fit and describe read it "
        "with no options."
    )
    if rows["event"].any():
        night = f", and {rows['night'].sum()} began at night" if rows["night"].count() else ""
        yield f"Of the episodes, {(rows['level'] == 2).sum()} reached level 2{night}."
    if rows["extended"].sum():
        yield f"{rows['extended'].sum()} were extended: over 120 minutes in a row under 70 mg/dL."
    if is_run_in.any():
        yield (
            f"The run-in has {table['event'][is_run_in].sum()} more episode(s) in "
            f"{days[is_run_in].sum():.1f} days, which give the covariate baseline_rate."
        )


def traces(
    out: Annotated[Path, Option(help="A new folder, for subjects.csv and the exports.")],
    n: Annotated[int, Option(help="The number of patients.")] = 200,
    seed: Seed = None,
) -> None:
    """Write a synthetic sensor trial: an export for each patient, and a subject table."""
    import numpy as np

    from ..data.sensor.synthetic import TRUE_RATIO, exports, sensor_trial

    if out.is_symlink() or out.exists():
        raise InputError(f"{out} already exists. Give --out the name of a new folder.")
    if seed is not None:
        check_count("seed", seed, 0)
    rng = np.random.default_rng(seed)
    trial = sensor_trial(n, rng)
    with scratch_in(out.parent, out) as scratch:
        folder = scratch / "trial" / "exports"
        folder.mkdir(parents=True)
        write_csv(trial.subjects.reset_index(), folder.parent / "subjects.csv")
        for id, text in exports(trial, rng):
            (folder / f"{id}.csv").write_text(text, encoding="utf-8")
        folder.parent.rename(out)
    print(f"Wrote {n} synthetic patients to {out}. The true rate ratio is {TRUE_RATIO}.")
