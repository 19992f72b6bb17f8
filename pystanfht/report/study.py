"""One summary of a study's endpoints: a page, a Word file, a table of numbers and a forest plot."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..definition.arms import Arms
from ..files import write_csv
from ..fitting.answer import Inquiry
from ..fitting.answer_tables import STANDARD_NAMES, Ratios, margin_columns
from ..fitting.fit import Fit
from ..fitting.opening import Opening
from ..fitting.printing import first_screen_text
from ..fitting.question import Question
from ..refitting.tipping import tipping_sentences
from ..standard.rates import RATIO, rate_table
from .answer_section import forest_picture
from .confirmatory_tables import confirmatory_exhibits, of_everyone, tipping_exhibit
from .exhibits import Exhibit, main_exhibit, record_facts, stage_exhibits, subgroup_exhibits
from .rendering import quietly, render, shareable
from .word import word_file

COUNTS = ["level", "subjects", "with_event", "events", "years", "crude_rate"]


@dataclass(frozen=True)
class Endpoint:
    name: str
    # It has arms, though an edit to its Stan may leave it with no comparison of them.
    fit: Fit
    # As `Sensitivity.tipping` gives it.
    tipping: pd.DataFrame | None = None
    # As `rates` gives it.
    confirmatory: pd.DataFrame | None = None

    @property
    def arms(self) -> Arms:
        return Inquiry(self.fit.posterior, Question()).required_arms()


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
        compared = {name: opening for name, opening in openings.items() if opening.answer}
        forest = forest_picture(compared, with_png=True) if compared else None
    numbers = pd.concat(
        {endpoint.name: _numbers(endpoint, openings[endpoint.name]) for endpoint in endpoints}
    )
    write_csv(numbers.droplevel(1).reset_index(names="endpoint"), folder / "summary.csv")
    files = {"tables.docx": word_file(heading, exhibits, facts)}
    if forest:
        files |= forest.files("forest")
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
    if not opening.answer:
        reason = fit.posterior.no_model_ratio(endpoint.arms)
        finding = f"The fit of {endpoint.name!r} gives no comparison of the arms. {reason}"
        opening = replace(opening, overall=[finding])
    if (rates := endpoint.confirmatory) is None:
        return opening
    opening = replace(opening, confirmed=rates.attrs["conclusions"])
    rows = of_everyone(rates)
    method = rates.attrs["method"]
    has_same_arms = opening.answer and rows["level"].tolist() == opening.answer.arms.levels
    if not has_same_arms or method == "mean-count":
        return opening
    name = f"{STANDARD_NAMES[method]}, confirmatory"
    return replace(
        opening,
        beside=Ratios(name, rows[RATIO].to_numpy(float)[1:], rates.attrs["prob"]),
        beside_text="The confirmatory analysis has a table of its own, with its method.",
        margin=opening.margin or (rows["margin"].max() if "margin" in rows else None),
    )


def _further_exhibits(endpoint: Endpoint, opening: Opening) -> list[Exhibit]:
    name, rates = endpoint.name, endpoint.confirmatory
    exhibits = stage_exhibits(opening.answer, name) if opening.answer else []
    if rates is not None:
        exhibits += confirmatory_exhibits(rates, endpoint.arms, name)
    if opening.answer and (rates is None or "p_interaction" not in rates):
        exhibits += subgroup_exhibits(opening.answer, name)
    if endpoint.tipping is not None:
        exhibits.append(tipping_exhibit(endpoint.tipping, name))
    return exhibits


def _numbers(endpoint: Endpoint, opening: Opening) -> pd.DataFrame:
    """Those of the main table, with a row for each arm."""
    answer, beside = opening.answer, opening.beside
    if not (answer and beside):
        return _counts_alone(endpoint)
    reference_row = [1, np.nan, np.nan]
    table = answer.crude.table[COUNTS]
    table.insert(1, "reference", answer.arms.levels[0])
    table = table.assign(days=answer.rates["days"].max(), anchored=answer.is_anchored)
    table[["rate_ratio", "hdi_low", "hdi_high"]] = [reference_row, *Ratios.ours(answer).values]
    table = table.assign(**margin_columns(table["hdi_high"], opening.margin))
    table = table.assign(standard_method=beside.method, standard_prob=beside.prob)
    table[["standard_ratio", "standard_low", "standard_high"]] = [reference_row, *beside.values]
    return table.assign(verdict=opening.verdicts[0].grade)


def _counts_alone(endpoint: Endpoint) -> pd.DataFrame:
    """The rows of an endpoint with no comparison, whose ratios are left empty."""
    arms = endpoint.arms
    table = rate_table(endpoint.fit.events, arms).table[COUNTS]
    table.insert(1, "reference", arms.levels[0])
    table = table.reindex(columns=[*table, "days", "anchored", "rate_ratio", "hdi_low", "hdi_high"])
    return table.astype({"anchored": "boolean"})  # or the others' True would be written as 1.0


def _text(endpoint: Endpoint, opening: Opening) -> str:
    parts = [endpoint.name, first_screen_text(opening)]
    if endpoint.tipping is not None:
        parts.append("\n".join(tipping_sentences(endpoint.tipping)))
    return "\n\n".join(parts)
