"""What the report of a sensitivity analysis holds."""

from typing import Any

import pandas as pd

from ..labels import MINUS
from ..plots.effects import tipping_point
from ..refitting.sensitivity import PRIMARY, Sensitivity
from ..refitting.tipping import tipping_sentences
from .confirmatory_tables import tipping_cells
from .pictures import forests, picture

SECTIONS = {
    "x0": (
        "The value of the starting point",
        "Moving x0 only rescales the hidden level, so both intercepts should move by the log of "
        "the ratio of its distances from the boundary. Anything else moves only through the "
        "priors, or by Monte Carlo error.",
    ),
    "random_x0": (
        "A fixed or a random starting point",
        "A random start takes over some of the frailties' variance.",
    ),
    "tolerance": (
        "The series tolerance",
        "The fits share a seed, but a tiny change in the likelihood soon leads the chains apart. "
        "Shifts of the size of their Monte Carlo error are to be expected.",
    ),
    "rho": ("Initial weights", "Every chain of a fit started at the weights shown."),
    "priors": (
        "The priors",
        "An estimate that moves is one that the data alone do not settle.",
    ),
}
ROWS = {
    "largest_shift": ("Largest shift of a slope, in SDs", "{:.2f}"),
    "dic": ("DIC", "{:.1f}"),
    "lpml": ("LPML", "{:.1f}"),
    "reliable": ("Criteria are reliable (1) or not (0)", "{:.0f}"),
    "warnings": ("Warnings", "{:.0f}"),
    "agreement": ("Share of subjects in the same component", "{:.3f}"),
}


def sensitivity_content(result: Sensitivity) -> dict[str, Any]:
    summary = result.summary()
    sections = []
    for analysis, fits in result.fits.items():
        if analysis == "dropout":
            sections.append(_dropout_section(result.tipping()))
            continue
        title, text = SECTIONS[analysis]
        table = _cells(summary[summary["analysis"] == analysis].set_index("setting"))
        pictures = forests(fits).values()
        sections.append({"title": title, "text": text, "table": table, "pictures": pictures})
    everything = {name: fit for fits in result.fits.values() for name, fit in fits.items()}
    return {"sections": sections, "fits": everything, "primary": everything[PRIMARY]}


def _dropout_section(table: pd.DataFrame) -> dict[str, Any]:
    caption = "Anchored rate ratios with 95% intervals. The horizontal line is the margin."
    return {
        "title": "If those who dropped out fared worse",
        "text": " ".join(["This needs no refit.", *tipping_sentences(table)]),
        "table": tipping_cells(table),
        "pictures": [picture("The tipping point", caption, tipping_point, table)],
    }


def _cells(rows: pd.DataFrame) -> pd.DataFrame:
    cells = {}
    for name, values in rows.drop(columns="analysis").dropna(axis=1).items():
        if name.startswith("rho"):
            label, form = f"Weight of component {name[3:]}", "{:.3f}"
        elif name in ROWS:
            label, form = ROWS[name]
        else:
            before, after = name.split("->")
            label, form = f"Subjects from component {before} to {after}", "{:.0f}"
        cells[label] = values.map(form.format).str.replace("-", MINUS)
    return pd.DataFrame(cells).T
