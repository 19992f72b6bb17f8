"""The page that sets our simulation results beside the paper's shows the committed tables."""

import re
import runpy

import pandas as pd
from pages import ROOT

STUDIES = ROOT / "benchmarks" / "studies"
page = runpy.run_path(str(STUDIES / "page.py"))


def test_the_pages_tables_are_current():
    text = page["PAGE"].read_text(encoding="utf-8")
    assert "<!-- table: " in text
    assert page["with_tables"](text) == text


def test_no_text_runs_on_from_a_table():
    """Markdown would show it as one more row."""
    for path in [*ROOT.glob("*.md"), *ROOT.glob("benchmarks/**/*.md"), *ROOT.glob("docs/*.md")]:
        assert not re.search(r"(?m)^\|.*\|\n[^|\n]", path.read_text(encoding="utf-8")), path.name


def test_each_share_stands_under_its_own_model():
    table = page["markdown"](page["selection"](1000))
    header, _, *rows = (line.split("|") for line in table.splitlines())
    for _, truth, criterion, *cells, _ in rows:
        chosen = pd.read_csv(STUDIES / f"{truth.strip()}-1000" / "selection.csv", index_col=[1, 2])
        for model, cell in zip(header[3:-1], cells, strict=True):
            expected = chosen["chosen"][criterion.strip().lower(), model.strip()]
            assert float(cell.strip(" *").split(" / ")[0]) == expected


def test_only_a_difference_beyond_chance_is_bold():
    # For 100 trials a side, the two z statistics are 2.26 and 3.09.
    assert page["shares"](0.60, 0.75, 100) == "0.60 / 0.75"
    assert page["shares"](0.80, 0.60, 100) == "**0.80 / 0.60**"
