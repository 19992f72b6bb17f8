"""A study's folder: its plan, and a result file for each replicate."""

import json
import warnings
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from ..definition.priors import Priors
from ..definition.specification import Specification
from ..errors import FitWarning, InputError, listed
from ..files import staged_file
from .executors import Task
from .plan import StudyPlan
from .replicate import FORMAT_VERSION, Result

PLAN_FILE = "study.json"
RECODED = (
    "This study began in format 1, which coded poly(), bs(), center() and scale() anew in each "
    "trial, so its true effects differ among trials. It goes on in that way. Give a new folder "
    "to freeze the coding."
)


def claim(folder: Path, plan: StudyPlan, replicates: int) -> StudyPlan:
    """Start a study here, or check that the one here is the same. Its length may change."""
    if (folder / PLAN_FILE).exists():
        saved = read_plan(folder)[0]
        if "coded_on" in plan.scenario and "coded_on" not in saved.scenario:
            warnings.warn(RECODED, FitWarning, stacklevel=3)
            scenario = dict(plan.scenario)
            del scenario["coded_on"]
            plan = replace(plan, scenario=scenario)
        if changed := _differences(asdict(saved), asdict(plan)):
            raise InputError(
                f"{folder} holds a study with other settings: {listed(changed, 4)}. Give the same "
                "settings to resume it, or another folder."
            )
    elif others := [path.name for path in folder.iterdir() if not path.name.startswith(".")]:
        raise InputError(f"{folder} holds other files ({listed(others, 3)}). Give a new folder.")
    record = {"format": FORMAT_VERSION, "replicates": replicates, "plan": asdict(plan)}
    _write(folder / PLAN_FILE, record)
    return plan


def read_plan(folder: Path) -> tuple[StudyPlan, int]:
    if not (folder / PLAN_FILE).is_file():
        raise InputError(f"There is no study in {folder}.")
    record = _read(folder / PLAN_FILE, "")
    return StudyPlan(**record["plan"]), record["replicates"]


def all_tasks(plan: StudyPlan, replicates: int) -> list[Task]:
    return [(n, number) for number in range(1, replicates + 1) for n in plan.n]


def result_path(folder: Path, task: Task) -> Path:
    return folder / "replicates" / "n{}-{:04d}.json".format(*task)


def write_result(folder: Path, result: Result) -> None:
    _write(result_path(folder, (result["n"], result["replicate"])), result)


def read_results(folder: Path, tasks: list[Task]) -> dict[Task, Result]:
    """Those that are finished."""
    paths = {task: result_path(folder, task) for task in sorted(tasks)}
    advice = " Delete it, and the study will run that replicate again."
    return {task: _read(path, advice) for task, path in paths.items() if path.exists()}


def _write(path: Path, record: dict[str, Any]) -> None:
    with staged_file(path) as scratch:
        scratch.write_text(json.dumps(record) + "\n", encoding="utf-8")


def _read(path: Path, advice: str) -> dict[str, Any]:
    try:
        record = json.loads(path.read_bytes())
        is_newer = record["format"] > FORMAT_VERSION
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged.{advice}") from error
    if is_newer:
        raise InputError(f"{path} has format {record['format']}. Upgrade pystanfht to read it.")
    return record


def _differences(saved: dict[str, Any], given: dict[str, Any]) -> list[str]:
    defaults = asdict(Specification()) | asdict(Priors()) | {"priors": None}
    differences = []
    for name in {**saved, **given}:
        # An option that is newer than the study stood at its default.
        was = saved.get(name, defaults.get(name))
        now = given.get(name, defaults.get(name))
        if isinstance(was, dict) and isinstance(now, dict):
            differences += _differences(was, now)
        elif was != now:
            is_short = len(str(was)) < 40 and was is not None
            differences.append(f"{name} was {was}" if is_short else f"{name} differs")
    return list(dict.fromkeys(differences))
