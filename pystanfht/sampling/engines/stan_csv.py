"""CmdStan's files of draws."""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from ...model.parameters import StanValues
from .base import Arrays

# Each holds two copies of its chain for a while.
MOST_READERS = 2


def read_table(path: Path) -> tuple[list[str], np.ndarray]:
    with path.open(encoding="latin-1") as file:
        lines = (line for line in file if not line.startswith("#"))
        return next(lines).strip().split(","), np.loadtxt(lines, delimiter=",", ndmin=2)


def read_chains(paths: Sequence[str], draws: int, cores: int) -> Arrays:
    """Every variable as (chain, draw, ...). pandas is the quicker on files this large."""

    def read(chain: int) -> None:
        table[chain] = pd.read_csv(paths[chain], comment="#", dtype=float, encoding="latin-1")

    with open(paths[0], encoding="latin-1") as file:
        columns = next(line for line in file if not line.startswith("#")).strip().split(",")
    table = np.empty((len(paths), draws, len(columns)))
    with ThreadPoolExecutor(min(cores, MOST_READERS)) as pool:
        list(pool.map(read, range(len(paths))))
    return variables(columns, table)


def variables(columns: list[str], table: np.ndarray) -> Arrays:
    """Views of a table whose last axis is the column, each in its variable's declared shape."""
    # A variable's last column is named by its sizes.
    last = {column.partition(".")[0]: position for position, column in enumerate(columns)}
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
