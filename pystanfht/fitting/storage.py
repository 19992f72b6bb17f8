"""The saved form of a fit: NetCDF groups of arrays, and JSON for the rest. Never a pickle."""

import json
import re
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.events import Events
from ..definition.priors import Priors
from ..definition.specification import Specification
from ..doubts import About, Doubt, kind_of
from ..errors import InputError
from ..files import check_finished, staged_file
from ..posterior.diagnostics import unsought_doubts
from ..posterior.posterior import Posterior
from . import netcdf

FORMAT_VERSION = 6
# Formats 1 to 4 kept only each doubt's text, which began in one of these ways.
OPENINGS = {
    About.CONVERGENCE: "The chains ",
    About.SAMPLER: r"\d+ of \d+ draws diverged|\d+% of draws reached|The effective sample size",
    About.INTEGRATION: "The edited program's integrals|Even the finest grid",
    About.IDENTIFICATION: r"The (barrier|volatility)[\w ]* is weakly|All \d+ comp|One component is",
    About.PRIOR: "The prior's ",
    About.CRITERIA: "p_D is |Pareto k ",
    About.MISFIT: "The model does not fit ",
    About.FIRST_GAP: r"A \w+ first gap fits",
    About.EDIT: "The edited Stan program changes",
}


def write(path: Path, saved: Posterior, doubts: list[str], overwrite: bool) -> None:
    events = saved.events
    record = {
        "model": asdict(saved.model),
        "info": saved.info,
        "warnings": doubts,
        "warning_kinds": list(map(kind_of, doubts)),
        "unit": events.unit,
        "once_a_day": events.once_a_day,
        "window": events.window,
        "whole_units": events.whole_units,
        "unusable": events.unusable,
        "time_unit": events.time_unit,
        "changing": events.changing,
        "dropped": events.dropped,
        "notes": events.notes,
        "data_warnings": events.warnings,
        "cautions": events.cautions,
        "leaving": {cause: has_left.tolist() for cause, has_left in events.leaving.items()},
        "periods": events.periods,
        "run_in": None if events.run_in is None else events.run_in[events.subjects.index].tolist(),
        "changes": None if events.changes is None else _encode_changes(events.changes),
        "ids": events.subjects.index.tolist(),
        "covariates": {name: encode_column(column) for name, column in events.subjects.items()},
    }
    text = json.dumps(record, default=_for_json)
    groups = {
        "/": xr.Dataset(attrs={"pystanfht_format": FORMAT_VERSION}),
        "record": xr.Dataset({"json": ("byte", np.frombuffer(text.encode(), dtype=np.uint8))}),
        "gaps": xr.Dataset(
            {name: ("gap", column.to_numpy()) for name, column in events.gaps.items()}
        ),
        **saved.groups,
    }
    with staged_file(path, overwrite) as scratch:
        netcdf.write(scratch, groups)


def _for_json(value: object) -> object:
    return value.item() if isinstance(value, np.generic) else str(value)


def read(path: Path, model_type: type[Specification]) -> tuple[Posterior, list[str]]:
    check_finished(path)
    if not path.is_file():
        raise InputError(f"There is no saved fit at {path}.")
    try:
        attributes, groups = netcdf.read(path)
        version = np.ravel(attributes["pystanfht_format"]).item()
    except MemoryError:
        raise
    except Exception as error:  # damage reaches us as any of the libraries' errors
        raise InputError(f"{path} is not a fit saved by pystanfht, or is damaged.") from error
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format {version}, and this pystanfht reads up to {FORMAT_VERSION}. "
            "Upgrade pystanfht."
        )
    try:
        posterior, doubts = _from_groups(groups, version, model_type)
        if version < 4:
            doubts += unsought_doubts(posterior)
        return posterior, doubts
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged: {error}") from error


def _from_groups(
    groups: dict[str, xr.Dataset], version: int, model_type: type[Specification]
) -> tuple[Posterior, list[str]]:
    record = json.loads(groups.pop("record")["json"].values.tobytes())
    if version == 1:  # its reader never dropped or assumed anything
        record |= {"dropped": [], "notes": []}
    covariates = {name: decode_column(column) for name, column in record["covariates"].items()}
    ids = pd.Index(record["ids"], name="id")
    events = Events(
        subjects=pd.DataFrame(covariates, index=ids),
        gaps=groups.pop("gaps").to_dataframe().reset_index(drop=True),
        unit=record["unit"],
        changing=record["changing"],
        dropped=record["dropped"],
        notes=record["notes"],
        once_a_day=record.get("once_a_day", False),
        window=record.get("window") and tuple(record["window"]),
        time_unit=record.get("time_unit", 1.0),
        whole_units=record.get("whole_units", False),
        unusable=record.get("unusable", {}),
        warnings=record.get("data_warnings", []),
        cautions=record.get("cautions", {}),
        leaving={cause: np.array(left) for cause, left in record.get("leaving", {}).items()},
        changes=record.get("changes") and _decode_changes(record["changes"]),
        periods=tuple(record.get("periods", ())),
        run_in=record.get("run_in") and pd.Series(record["run_in"], ids),
    )
    if version < 6:
        record["model"]["as_written"] = True
    # Earlier formats name fewer options and priors, and meant the defaults of the rest.
    options = Specification(**record["model"] | {"priors": Priors(**record["model"]["priors"])})
    # A formula that Model now refuses may have been fitted before, and its fit must still open.
    model = object.__new__(model_type)
    for field in fields(options):
        object.__setattr__(model, field.name, getattr(options, field.name))
    texts = record["warnings"]
    kinds = record["warning_kinds"] if version >= 5 else map(_kind_by_opening, texts)
    return Posterior(model, events, record["info"], groups), list(map(Doubt, texts, kinds))


def _kind_by_opening(text: str) -> About:
    return next((kind for kind, start in OPENINGS.items() if re.match(start, text)), About.OTHER)


def _encode_changes(changes: pd.DataFrame) -> dict[str, Any]:
    values = {name: encode_column(column) for name, column in changes.items()}
    return {"index": changes.index.to_frame().to_dict("list"), "values": values}


def _decode_changes(encoded: dict[str, Any]) -> pd.DataFrame:
    values = {name: decode_column(column) for name, column in encoded["values"].items()}
    return pd.DataFrame(values, pd.MultiIndex.from_frame(pd.DataFrame(encoded["index"])))


def encode_column(column: pd.Series) -> dict[str, Any]:
    encoded = {"values": column.astype(object).where(column.notna(), None).tolist()}
    if isinstance(column.dtype, pd.CategoricalDtype):
        # Their order sets the reference level.
        encoded["categories"] = column.cat.categories.tolist()
    return encoded


def decode_column(encoded: dict[str, Any]) -> Any:
    if "categories" in encoded:
        return pd.Categorical(encoded["values"], encoded["categories"])
    return encoded["values"]
