"""One summary of a study's endpoints: a page, a Word file, a table of numbers and a forest plot."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..files import write_csv
from ..fitting.answer_tables import STANDARD_NAMES, Ratios, margin_columns
from ..fitting.fit import Fit
from ..fitting.opening import Opening
from ..fitting.printing import first_screen_text
from ..refitting.tipping import tipping_sentences
from ..standard.rates import RATIO
from .answer_section import forest_picture
from .confirmatory_tables import confirmatory_exhibits, of_everyone, tipping_exhibit
from .exhibits import Exhibit, main_exhibit, record_facts, stage_exhibits, subgroup_exhibits
from .rendering import quietly, render, shareable
from .word import word_file

COUNTS = ["level", "subjects", "with_event", "events", "years", "crude_rate"]


@dataclass(frozen=True)
class Endpoint:
    name: str
    # It compares arms.
    fit: Fit
    # As `Sensitivity.tipping` gives it.
    tipping: pd.DataFrame | None = None
    # As `rates` gives it.
    confirmatory: pd.DataFrame | None = None


def write_study(
    folder: Path, endpoints: Sequence[Endpoint], title: str | None, record: Mapping[str, Any] | None
) -> str:
    """Write into a scratch folder, and return the text to print."""
    heading = title or "Summary of the endpoints"
    facts = record_facts(record)
    with quietly():
        openings = {endpoint.name: _opening(endpoint) for endpoint in endpoints}
        exhibits = [main_exhibit(opening, name) for name, opening in openings.items()]
        for endpoint in endpoints:
            exhibits += _further_exhibits(endpoint, openings[endpoint.name])
        forest = forest_picture(openings, with_png=True)
    numbers = pd.concat({name: _numbers(opening) for name, opening in openings.items()})
    write_csv(numbers.droplevel(1).reset_index(names="endpoint"), folder / "summary.csv")
    files = forest.files("forest") | {"tables.docx": word_file(heading, exhibits, facts)}
    for name, data in files.items():
        (folder / name).write_bytes(data)
    content = {"openings": openings, "exhibits": exhibits, "forest": forest, "record": facts}
    render("study.html", content | {"heading": heading}, folder / "report.html")
    texts = [_text(endpoint, openings[endpoint.name]) for endpoint in endpoints]
    return "\n\n\n".join([title, *texts] if title else texts)


def _opening(endpoint: Endpoint) -> Opening:
    """With the confirmatory analysis for the standard one, where it estimates the same ratios."""
    fit = shareable(endpoint.fit)
    opening = Opening.of(fit.posterior, fit.warnings)
    if (rates := endpoint.confirmatory) is None:
        return opening
    assert opening.answer
    levels = opening.answer.arms.levels
    opening = replace(opening, confirmed=rates.attrs["conclusions"])
    rows = of_everyone(rates)
    method = rates.attrs["method"]
    if rows["level"].tolist() != levels or method == "mean-count":
        return opening
    name = f"{STANDARD_NAMES[method]}, confirmatory"
    return replace(
        opening,
        beside=Ratios(name, rows[RATIO].to_numpy(float)[1:], rates.attrs["prob"]),
        beside_text="The confirmatory analysis has a table of its own, with its method.",
        margin=opening.margin or (rows["margin"].max() if "margin" in rows else None),
    )


def _further_exhibits(endpoint: Endpoint, opening: Opening) -> list[Exhibit]:
    assert opening.answer
    name, rates = endpoint.name, endpoint.confirmatory
    exhibits = stage_exhibits(opening.answer, name)
    if rates is not None:
        exhibits += confirmatory_exhibits(rates, opening.answer.arms, name)
    if rates is None or "p_interaction" not in rates:
        exhibits += subgroup_exhibits(opening.answer, name)
    if endpoint.tipping is not None:
        exhibits.append(tipping_exhibit(endpoint.tipping, name))
    return exhibits


def _numbers(opening: Opening) -> pd.DataFrame:
    """Those of the main table, with a row for each arm."""
    answer, beside = opening.answer, opening.beside
    assert answer and beside
    reference_row = [1, np.nan, np.nan]
    table = answer.crude.table[COUNTS]
    table.insert(1, "reference", answer.arms.levels[0])
    table = table.assign(days=answer.rates["days"].max(), anchored=answer.is_anchored)
    table[["rate_ratio", "hdi_low", "hdi_high"]] = [reference_row, *Ratios.ours(answer).values]
    table = table.assign(**margin_columns(table["hdi_high"], opening.margin))
    table = table.assign(standard_method=beside.method, standard_prob=beside.prob)
    table[["standard_ratio", "standard_low", "standard_high"]] = [reference_row, *beside.values]
    return table.assign(verdict=opening.verdicts[0].grade)


def _text(endpoint: Endpoint, opening: Opening) -> str:
    parts = [endpoint.name, first_screen_text(opening)]
    if endpoint.tipping is not None:
        parts.append("\n".join(tipping_sentences(endpoint.tipping)))
    return "\n\n".join(parts)
