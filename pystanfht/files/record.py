"""Which files in a folder we wrote: a record holds their names and checksums."""

import hashlib
import json
import os
import re
from collections.abc import Iterable
from pathlib import Path

from .scratch import flush

# A folder may hold one of each.
RECORDS = {kind: f".pystanfht-{kind}.json" for kind in ("result", "export", "study")}
Checksums = dict[str, str]

# Version 0.1 kept no record. Its files are known by how they begin, and by a signed one among them.
SIGNED = {
    "result": {
        r"report\.html": rb"<!DOCTYPE html>(.*<footer>Written by pystanfht |The report could not)",
        r"(fit|K\d+)\.nc": rb"\x89HDF.*pystanfht_format",
    },
    "export": {r"data\.json": rb'\{.*"gap_count": '},
    "study": {r"study\.json": rb'\{"format": \d+, "replicates": '},
}
OPENINGS = {
    r"(summary|diagnostics)\.csv": rb"parameter,component,term,",
    r"(membership|cpo|loo|forecasts)\.csv": rb"id,(p1,|log_cpo|elpd_loo,|days,event,This model)",
    r"occupied\.csv": rb"components,probability,mcse",
    r"checks\.csv": rb"check,at,observed,",
    r"structure\.csv": rb"structure,components,",
    r"effects\.csv": rb"subgroup,subjects,days,",
    r"(rivals|comparison)\.csv": rb"model,(elpd_loo|structure),",
    r"criteria\.json": rb'\{\s+"dic": ',
    r"(sensitivity|estimates)\.csv": rb"analysis,setting,",
    r"tipping\.csv": rb"assumption,factor,",
    r"plan\.json": rb'\{\s+"subjects": \d+,\s+"subjects_mcse": ',
    r"power\.csv": rb"subjects,power,power_mcse,",
    r"(scores|calibration)\.csv": rb"forecaster,subjects,",
    r"groups\.csv": rb"component,subjects,past_rate,",
    r"(estimation|selection|power|runtime|fits|estimates)\.csv": rb"n,(model|criterion|replicate),",
    r"replicates-n\d+\.png": rb"\x89PNG.*Matplotlib",
    r"inits\.json": rb'\{.*"(alpha|beta)\w*": ',
    r".*\.stan": rb"",
}


def is_inside(folder: Path, name: str) -> bool:
    """Whether the name stays in the folder, and passes through no link."""
    path = Path(name)
    if path.anchor or ".." in path.parts or not name.isprintable():
        return False
    return Path(os.path.realpath(folder / path)) == Path(os.path.realpath(folder), path)


def checksum(path: Path) -> str | None:
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def read_record(folder: Path, record: str) -> Checksums:
    """One that is missing or damaged names no file, and none names a file outside the folder."""
    try:
        files = json.loads((folder / record).read_bytes())["files"]
        return {name: str(digest) for name, digest in files.items() if is_inside(folder, name)}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}


def write_record(path: Path, files: Checksums) -> None:
    path.write_text(json.dumps({"files": files}, indent=2) + "\n", encoding="utf-8")
    flush(path)


def renew_record(path: Path, scratch: Path) -> None:
    """A result's file that we have written again, as `report` may do, is still ours."""
    record = RECORDS["result"]
    if path.name in (files := read_record(path.parent, record)):
        write_record(scratch / record, files | {path.name: str(checksum(path))})
        os.replace(scratch / record, path.parent / record)


def unrecorded_files(folder: Path, kind: str, names: Iterable[str]) -> list[str]:
    """Those of these files that version 0.1 wrote."""
    if not any(_begins_as(folder, path.name, SIGNED[kind]) for path in folder.glob("*")):
        return []
    return [name for name in names if _begins_as(folder, name, SIGNED[kind] | OPENINGS)]


def _begins_as(folder: Path, name: str, openings: dict[str, bytes]) -> bool:
    return any(
        re.match(opening, (folder / name).read_bytes(), re.DOTALL)
        for pattern, opening in openings.items()
        if re.fullmatch(pattern, name) and is_inside(folder, name) and (folder / name).is_file()
    )
