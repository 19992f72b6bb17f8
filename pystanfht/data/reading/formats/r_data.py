"""R's .rda and .rds files, through rdata."""

import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ....errors import listed
from ..table import Table
from .date_formats import DAY, SECOND, from_epoch
from .request import Request, explained

Attributes = Mapping[str, Any]
EPOCH = np.datetime64("1970-01-01", "ms")
DIFFTIME = {"secs": SECOND, "mins": 60 * SECOND, "hours": DAY // 24, "days": DAY, "weeks": 7 * DAY}


def read_r_data(path: Path, request: Request) -> Table:
    import rdata

    classes: dict[str | bytes, Any] = {
        "Date": _dates,
        "POSIXct": _stamps,
        "difftime": _durations,
        "integer64": _long,
        "data.frame": _data_frame,
    }
    # It warns of each class that it treats as its parent, such as a tibble.
    with explained(path, "an R data file"), warnings.catch_warnings(action="ignore"):
        content = rdata.conversion.convert(
            rdata.parser.parse_file(path),
            {**rdata.conversion.DEFAULT_CLASS_MAP, **classes},
            default_encoding=request.encoding or "utf-8",
        )
    objects = content if isinstance(content, dict) else {path.stem: content}
    frames = {
        str(name): value for name, value in objects.items() if isinstance(value, pd.DataFrame)
    }
    frame = frames[request.choose(path, frames, "data frame")]
    table = Table(frame.set_axis(range(1, len(frame) + 1)), path.name, declared=set(frame))
    if lists := frame.attrs.get("lists"):
        request.notes.add(f"In {path.name}, {listed(lists)} holds lists, and was not read.")
    table.frame.attrs.clear()
    for name, column in table.frame.items():
        if getattr(column.dtype, "tz", None) and str(column.dt.tz) == "Etc/GMT":
            table.cautions[str(name)] = (
                f"Column {name!r} names no time zone, so its days are those of UTC. If that "
                "moves any, save it with as.Date()."
            )
    return table


def _data_frame(columns: Mapping[str, Any], attributes: Attributes) -> pd.DataFrame:
    """A column may be a matrix, as scale() and Surv() make, a data frame or a list."""
    from rdata.conversion import DEFAULT_CLASS_MAP

    plain: dict[str, Any] = {}
    for name, values in columns.items():
        plain.update(_vectors(str(name), values))
    lists = [name for name, values in plain.items() if isinstance(values, list | dict)]
    kept = {name: values for name, values in plain.items() if name not in lists}
    frame = DEFAULT_CLASS_MAP["data.frame"](kept, attributes)
    frame.attrs["lists"] = lists
    return frame


def _vectors(name: str, values: Any) -> Iterator[tuple[str, Any]]:
    """They are named as R prints them."""
    if isinstance(values, pd.DataFrame):
        yield from ((f"{name}.{part}", column.array) for part, column in values.items())
        return
    labels = None
    if hasattr(values, "coords"):  # rdata gives an array that has names as xarray's
        labels, values = values.coords.get(values.dims[-1]), values.to_numpy()
    if not isinstance(values, np.ndarray) or values.ndim == 1:
        yield name, values
        return
    matrix = values.reshape(len(values), -1, order="F")
    is_labelled = labels is not None and len(set(labels.values)) == matrix.shape[1]
    for i, column in enumerate(matrix.T):
        part = labels.values[i] if labels is not None and is_labelled else i + 1
        yield (name if matrix.shape[1] == 1 else f"{name}.{part}"), column


def _elapsed(values: np.ndarray, milliseconds: int) -> np.ndarray:
    return from_epoch(np.ma.filled(values.astype(float), np.nan), milliseconds)


def _dates(values: np.ndarray, _: Attributes) -> Any:
    return pd.array(EPOCH + _elapsed(values, DAY))


def _stamps(values: np.ndarray, attributes: Attributes) -> Any:
    zone = str(attributes.get("tzone", [""])[0]) or "Etc/GMT"
    return pd.array(EPOCH + _elapsed(values, SECOND)).tz_localize("UTC").tz_convert(zone)


def _durations(values: np.ndarray, attributes: Attributes) -> Any:
    return pd.array(_elapsed(values, DIFFTIME[str(attributes["units"][0])]))


def _long(values: np.ndarray, _: Attributes) -> Any:
    """The package bit64 keeps whole numbers in the bits of doubles."""
    numbers = np.asarray(values, np.float64).view(np.int64)
    return pd.arrays.IntegerArray(numbers, numbers == np.iinfo(np.int64).min)
