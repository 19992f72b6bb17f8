"""The Word file, the figures and the tables that a fit's folder holds beside its report."""

from xml.etree import ElementTree

import docx
import pandas as pd
import pytest
from made_up import SAVED, saved
from test_report import Page

import pystanfht as fht
from pystanfht.cli.outputs import write_results
from pystanfht.plots.style import new_panel, plain
from pystanfht.report import fit_page
from pystanfht.report.pictures import picture

pytestmark = pytest.mark.filterwarnings("ignore:The counts show no overdispersion")
# Markup, mathematics, a template, a Word field, a spreadsheet's formula and other scripts.
AWKWARD = "</w:t><script>$\\x$ &amp; {{7*7}} { DATE } =1+1 \u4f4e\u8840\u7cd6"
RECORD = {
    "date": "2026-03-04T05:06:07+00:00",
    "command": "pystanfht fit '<a>.csv'",
    "inputs": {"<a>.csv": "0f" * 32},
    "versions": {"pystanfht": "9.9"},
}


def word_text(path):
    return "\n".join(paragraph.text for paragraph in docx.Document(path).paragraphs)


def word_tables(path):
    """Each by its rows' names, with a column for each heading."""
    tables = []
    for table in docx.Document(path).tables:
        headings, *rows = ([cell.text for cell in row.cells] for row in table.rows)
        tables.append(pd.DataFrame(rows, columns=headings).set_index(""))
    return tables


def svg_text(path):
    return " ".join(" ".join(ElementTree.parse(path).getroot().itertext()).split())


@pytest.fixture(scope="module")
def fit():
    fit = fht.load(SAVED / "format_4_arms.nc")
    study = {"title": f"{AWKWARD}\x07", "event_name": "<i>falls</i>"}
    fit.info.update(study=study, record=RECORD, question={"margin": 1.3})
    return fit


@pytest.fixture(scope="module")
def folder(fit, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit")
    write_results(fit, folder, overwrite=False)
    return folder


def test_the_word_table_has_the_trials_own_numbers(fit, folder):
    (table,) = word_tables(folder / "tables.docx")
    subjects = fit.events.subjects.assign(count=fit.events.counts(), days=fit.events.follow_up())
    for arm, rows in subjects.groupby("arm", observed=True):
        with_event, years = rows["count"] > 0, rows["days"].sum() / 365.25
        assert table[arm][:4].tolist() == [
            str(len(rows)),
            f"{with_event.sum()} ({with_event.mean():.1%})",
            str(rows["count"].sum()),
            f"{years:.1f}",
        ]
        rate = float(table[arm]["Events a patient-year"])
        assert rate == pytest.approx(rows["count"].sum() / years, rel=0.005)
    ours = fit.effects().set_index("quantity").loc["rate_ratio"]
    standard = fht.rates(fit.events, "arm").loc[1]
    assert table["treated"][-2:].tolist() == [
        "{median:.2f} ({hdi_low:.2f} to {hdi_high:.2f})".format(**ours),
        "{rate_ratio:.2f} ({ci_low:.2g} to {ci_high:.2f})".format(**standard),
    ]


def test_the_page_and_the_word_file_give_the_study_the_margin_and_the_record(folder):
    page = Page((folder / "report.html").read_text(encoding="utf-8"))
    assert not page.tags & {"script", "i"}
    facts = [AWKWARD, "the rate of <i>falls</i> over", "Non-inferiority was met"]
    facts += ["2026-03-04 05:06 UTC", RECORD["command"], "SHA-256 of <a>.csv", "0f" * 32]
    for text in (page.text, word_text(folder / "tables.docx")):
        assert [fact for fact in facts if fact not in text] == []


def test_the_figures_are_those_of_the_page(folder):
    shown = Page((folder / "report.html").read_text(encoding="utf-8")).figures()
    for name in ("forest", "cumulative"):
        assert "".join(ElementTree.parse(folder / f"{name}.svg").getroot().itertext()) in shown
        assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    assert "Margin, 1.3" in svg_text(folder / "forest.svg")


def test_the_folder_has_the_standard_ratios_and_no_membership_of_one_component(fit, folder):
    written, direct = pd.read_csv(folder / "standard.csv"), fht.rates(fit.events, "arm")
    pd.testing.assert_frame_equal(written[direct.columns], direct, check_dtype=False)
    assert written["margin_met"][1] and not (folder / "membership.csv").exists()


def test_arms_names_stay_text_in_the_word_file_and_the_figures(three_arm_fit, tmp_path):
    write_results(three_arm_fit, tmp_path, overwrite=False)
    arms, subgroups = word_tables(tmp_path / "tables.docx")
    names = three_arm_fit.events.subjects["arm"].unique()
    assert set(arms.columns) == set(names) and len(subgroups) == 6
    for figure in ("forest.svg", "cumulative.svg"):
        assert all(name in svg_text(tmp_path / figure) for name in names)


def test_a_control_character_cannot_spoil_a_figure():
    drawn = picture("", "", lambda ax: new_panel(ax).set_title(plain("a\x01b")))
    assert "a\ufffdb" in "".join(ElementTree.fromstring(drawn.svg).itertext())


def test_python_writes_the_word_file_by_its_ending(tmp_path):
    fit, path = saved("format_4_observed"), tmp_path / "tables.DOCX"
    fht.write_report(fit, path, title="T" * 300, event_name="falls")
    assert word_text(path).startswith(f"{'T' * 300}\nTable 1. The rate of falls in")
    assert word_tables(path)[0]["All subjects"]["Events"] == str(fit.events.counts().sum())
    with pytest.raises(fht.InputError, match="already exists"):
        fht.write_report(fit, path)
    with pytest.raises(fht.InputError, match="would hold HTML"):
        fht.write_report({"a": fit, "b": fit}, tmp_path / "both.docx")
    with pytest.raises(fht.InputError, match="title must be text"):
        fht.write_report(fit, tmp_path / "report.html", title=3)


def test_a_section_that_is_left_out_costs_nothing_else(monkeypatch, tmp_path):
    monkeypatch.setattr(fit_page, "SECTIONS", {})
    fht.write_report(saved("format_4_arms"), tmp_path / "report.html")
    page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert "details" not in page.tags and len(page.figures()) == 2
