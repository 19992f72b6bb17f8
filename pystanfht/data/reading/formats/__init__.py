"""Open a file as a table, by the reader that its ending calls for."""

from collections.abc import Callable
from pathlib import Path

from ..table import Table
from .archives import opened
from .dataset_json import read_dataset_json
from .excel import read_excel
from .parquet import read_parquet
from .r_data import read_r_data
from .request import Request
from .statistical import ENDINGS, read_statistical
from .text import read_text
from .transport import read_transport

Reader = Callable[[Path, Request], Table]
# A file with any other ending is delimited text.
READERS: dict[str, Reader] = {
    **dict.fromkeys((".xlsx", ".xlsm"), read_excel),
    **dict.fromkeys((".parquet", ".pq"), read_parquet),
    **dict.fromkeys(ENDINGS, read_statistical),
    **dict.fromkeys((".xpt", ".xport", ".cpt", ".cport"), read_transport),
    **dict.fromkeys((".rda", ".rdata", ".rds"), read_r_data),
    **dict.fromkeys((".json", ".jsonl", ".ndjson", ".dsjc"), read_dataset_json),
}


def reader_of(path: Path) -> Reader:
    return READERS.get(path.suffix.lower(), read_text)


def read_file(path: Path, request: Request) -> Table:
    with opened(path, request) as plain:
        table = reader_of(plain)(plain, request)
    request.check_part_was_used(path)
    return table
