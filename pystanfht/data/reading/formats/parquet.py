"""Parquet files."""

from pathlib import Path

from ....errors import InputError
from ....limits import MOST_ROWS, check_limit
from ..table import Table
from .request import Request, explained


def read_parquet(path: Path, request: Request) -> Table:
    try:
        from pyarrow import parquet
    except ImportError as error:
        raise InputError(f"Reading {path.name} needs pyarrow: pip install pyarrow") from error
    with explained(path, "Parquet"):
        check_limit(path.name, parquet.read_metadata(path).num_rows, MOST_ROWS, "rows")
        # Threads would each reserve memory, and fail under a cap.
        frame = (
            parquet.ParquetFile(path, pre_buffer=False)
            .read(use_threads=False)
            .to_pandas(use_threads=False)
        )
        frame = frame.reset_index(drop=frame.index.names == [None])
    frame = frame.set_axis(frame.index + 1).rename(columns=str)
    return Table(frame, path.name, declared=set(frame))
