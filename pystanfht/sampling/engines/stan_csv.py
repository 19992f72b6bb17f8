"""CmdStan's files of draws. pandas reads them, and stanio gives the variables their shapes.

`stanio.read_csv` is too slow for a column a subject. In the paper's fit of the example trial,
which takes 31 CPU seconds, it needs 5.7 where this reader needs 2.2.
"""

import io
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import stanio

from ...definition.parameters import StanValues
from .base import Arrays

BYTES_AT_ONCE = 2**21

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
            table[chain, done : done + len(rows)] = rows
            done += len(rows)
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
    rows = table.reshape(-1, len(columns))  # stanio would copy a table of three axes
    declared = stanio.stan_variables(stanio.parse_header(",".join(columns)), rows, object=False)
    arrays = {name: values for name, values in declared.items() if values.dtype.kind not in "cV"}
    for name in [name for name in declared if name not in arrays]:
        for piece_name, piece in _real_pieces(name, declared[name]):
            while piece_name in arrays:  # the program may declare a `t_1` of its own
                piece_name += "_stan"
            arrays[piece_name] = piece
    return {
        name: values.reshape(table.shape[:-1] + values.shape[1:]) for name, values in arrays.items()
    }


def _real_pieces(name: str, values: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    if values.dtype.names:
        for slot in values.dtype.names:
            yield from _real_pieces(f"{name}_{slot}", values[slot])
    elif np.iscomplexobj(values):
        yield f"{name}_real", values.real
        yield f"{name}_imag", values.imag
    else:
        yield name, values


def write_points(path: Path, points: Sequence[StanValues]) -> None:
    """As a file of draws. Stan runs through a variable's first index fastest."""
    columns = [
        ".".join([name, *(str(index + 1) for index in reversed(place))])
        for name, values in points[0].items()
        for place in np.ndindex(np.shape(values)[::-1])
    ]
    rows = [
        np.concatenate([np.ravel(values, "F") for values in point.values()]) for point in points
    ]
    np.savetxt(path, rows, "%.17g", ",", header=",".join(columns), comments="")
