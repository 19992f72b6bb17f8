"""The tables of a study report, each with its heading and its footnotes on the method."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple

import pandas as pd

from ..definition.text import model_name
from ..fitting.answer import Answer
from ..fitting.answer_tables import stage_table
from ..fitting.answer_text import death_lines, stage_sentences, standard_doubts
from ..fitting.opening import Opening
from .answer_section import has_subgroups, subgroup_table


class Exhibit(NamedTuple):
    heading: str
    cells: pd.DataFrame
    # What it shows, in sentences, and its footnotes.
    findings: Sequence[str] = ()
    notes: Sequence[str] = ()


def main_exhibit(opening: Opening, heading: str) -> Exhibit:
    findings = [f"{sentence} {on_margin}".strip() for sentence, on_margin in opening.findings]
    findings += opening.confirmed_lines
    notes = [*method_notes(opening), *opening.scope]
    if opening.answer:
        notes += [*death_lines(opening.answer), *standard_doubts(opening.answer)]
    return Exhibit(heading, opening.table, findings, [*notes, str(opening.verdicts[0])])


def method_notes(opening: Opening) -> list[str]:
    """What each row of the main table is."""
    observed = "The counts, patient-years and events a patient-year are those of all follow-up."
    model = f"The model is a Bayesian hitting-time model, {model_name(opening.fit.model)}."
    if not (answer := opening.answer):
        return [observed, f"{opening.basis} {model}".strip()]
    if answer.arms.split:
        observed += " A subject is counted under each arm that it had."
    interval = "is the highest posterior density interval"
    if answer.is_anchored:
        interval = "comes from a Bayesian bootstrap of the subjects"
    ours = (
        f"The rate ratio compares the rates {'while alive ' if answer.has_deaths else ''}"
        f"{answer.period_text}, and its interval {interval}."
    )
    ours += f" {opening.basis}"
    if not answer.by_regression:
        ours += f" {model}"
    return [observed, ours, opening.beside_text]


def stage_exhibits(answer: Answer, heading: str) -> list[Exhibit]:
    return [
        Exhibit(
            f"{heading}: the rate ratio by {name}",
            stage_table(answer, name),
            notes=["The intervals are 95%.", *stage_sentences(answer, name)],
        )
        for name in answer.stages
    ]


def subgroup_exhibits(answer: Answer, heading: str) -> list[Exhibit]:
    if not has_subgroups(answer):
        return []
    about = (
        f"These are rate ratios against {answer.arms.label(0)}, with 95% intervals. The standard "
        "analysis is of each subgroup alone, and is not adjusted."
    )
    notes = [about] if answer.is_anchored else [about, *answer.subgroup_doubts]
    return [Exhibit(f"{heading}: subgroups", subgroup_table(answer), notes=notes)]


def record_facts(record: Mapping[str, Any] | None) -> dict[str, str]:
    """When and how an analysis was run, and on which files. A fit from Python has no record."""
    if not record:
        return {}
    date = datetime.fromisoformat(record["date"])
    facts = {"Date": f"{date:%Y-%m-%d %H:%M %Z}".strip(), "Command": record["command"]}
    facts |= {f"SHA-256 of {name}": digest for name, digest in record["inputs"].items()}
    versions = ", ".join(f"{name} {number}" for name, number in record["versions"].items())
    return facts | {"Versions": versions}
