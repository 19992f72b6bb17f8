"""Print a table, or write it."""

from pathlib import Path

import pandas as pd

from ..data.description import caveats
from ..data.events import Events
from ..files import check_destination, staged_file, write_csv


def check_table(path: Path | None, overwrite: bool) -> None:
    if path is not None:
        check_destination(path, overwrite)


def show_or_write(table: pd.DataFrame, path: Path | None, overwrite: bool) -> None:
    if path is None:
        print(table.to_string(index=False, na_rep="", float_format="{:.4g}".format))
        return
    with staged_file(path, overwrite) as scratch:
        write_csv(table, scratch)
    print(f"Wrote {len(table)} rows to {path}")


def show_caveats(events: Events) -> None:
    """What the reader left out or assumed. It has given its warnings already."""
    for line in caveats(events.describe()):
        if not line.startswith("Warning"):
            print(line)
