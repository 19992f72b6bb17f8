"""CmdStan's files of draws."""

import io
import math
import re
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from ...definition.parameters import StanValues
from .base import Arrays

BYTES_AT_ONCE = 2**21
INDEX = re.compile(r"\.(\d+)")

# Before 3.1, which retires this option, pandas can be out in a number's last digits without it.
IS_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
EXACTLY = {"float_precision": "round_trip"} if IS_OLD_PANDAS else {}


def read_table(path: Path) -> tuple[list[str], np.ndarray]:
    return _columns(path), np.concatenate(list(_row_batches(path)))


def read_chains(paths: Sequence[str], draws: int, cores: int) -> Arrays:
    """Every variable as (chain, draw, ...)."""

    def read(chain: int) -> None:
        done = 0
        for rows in _row_batches(Path(paths[chain])):
            table[chain, done : (done := done + len(rows))] = rows
        if done < draws:
            raise ValueError(f"its output holds {done} of {draws} draws. Is the disk full?")

    columns = _columns(Path(paths[0]))
    table = np.empty((len(paths), draws, len(columns)))
    with ThreadPoolExecutor(cores) as pool:
        list(pool.map(read, range(len(paths))))
    return variables(columns, table)


def _columns(path: Path) -> list[str]:
    with path.open(encoding="latin-1") as file:
        return next(line for line in file if not line.startswith("#")).strip().split(",")


def _row_batches(path: Path) -> Iterator[np.ndarray]:
    """Read as one long column, which pandas does several times faster than a wide table."""
    with path.open("rb") as file:
        width = next(line for line in file if not line.startswith(b"#")).count(b",") + 1
        while lines := file.readlines(BYTES_AT_ONCE):
            if rows := [row for line in lines if (row := line.strip()) and row[:1] != b"#"]:
                text = io.BytesIO(b",".join(rows))
                cells = pd.read_csv(
                    text, sep=";", lineterminator=",", header=None, dtype=float, **EXACTLY
                )
                yield cells.to_numpy().reshape(-1, width)


def variables(columns: list[str], table: np.ndarray) -> Arrays:
    """From a table whose last axis is the column, each variable in its declared shape.

    Each real piece of a tuple or a complex number is a variable, such as `t_1` or `z_real`.
    """
    is_piece = [":" in column or column.endswith((".real", ".imag")) for column in columns]
    plain = {n: column for n, column in enumerate(columns) if not is_piece[n]}
    found = _views(plain, table)
    for path, values in _pieces(
        {n: c for n, c in enumerate(columns) if is_piece[n]}, table
    ).items():
        name = re.sub("[.:]", "_", path)
        while name in found:  # the program may declare a `t_1` of its own
            name += "_stan"
        found[name] = values
    return found


def _pieces(columns: dict[int, str], table: np.ndarray) -> Arrays:
    """Pieces' columns are interleaved, so each is placed by the indices in its name."""
    places: dict[str, dict[tuple[int, ...], int]] = {}
    for position, column in columns.items():
        index = tuple(map(int, INDEX.findall(column)))
        places.setdefault(INDEX.sub("", column), {})[index] = position
    return {
        path: table[..., np.reshape([own[index] for index in sorted(own)], max(own))]
        for path, own in places.items()
    }


def _views(columns: dict[int, str], table: np.ndarray) -> Arrays:
    # A variable's last column is named by its sizes.
    last = {column.partition(".")[0]: position for position, column in columns.items()}
    found, lead = {}, table.ndim - 1
    for name, position in last.items():
        shape = [int(size) for size in columns[position].split(".")[1:]]
        flat = table[..., position + 1 - math.prod(shape) : position + 1]
        values = flat.reshape((*table.shape[:-1], *reversed(shape)))
        found[name] = values.transpose((*range(lead), *reversed(range(lead, values.ndim))))
    return found


def write_points(path: Path, points: Sequence[StanValues]) -> None:
    """As a file of draws. Stan runs through a variable's first index fastest."""
    columns = [
        ".".join([name, *(str(index + 1) for index in reversed(place))])
        for name, values in points[0].items()
        for place in np.ndindex(np.shape(values)[::-1])
    ]
    rows = [np.concatenate([np.ravel(own, "F") for own in point.values()]) for point in points]
    np.savetxt(path, rows, "%.17g", ",", header=",".join(columns), comments="")
