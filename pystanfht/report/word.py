"""Tables as a Word file, to paste into a study report."""

import io
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

import pandas as pd

from ..labels import printable
from ..version import __version__
from .exhibits import Exhibit

# In inches, what fits both A4 and US Letter within the margins.
TEXT_WIDTH, MARGIN = 6.5, 0.9
# Word keeps no longer title among a file's properties.
LONGEST_PROPERTY = 255


def word_file(title: str, exhibits: Sequence[Exhibit], record: Mapping[str, str]) -> bytes:
    import docx  # only the writers of Word files pay for it

    document = docx.Document()
    _set_up(document, printable(title))
    document.add_heading(printable(title), 1)
    for number, exhibit in enumerate(exhibits, start=1):
        document.add_heading(printable(f"Table {number}. {exhibit.heading}"), 2)
        _add_table(document, exhibit.cells)
        for note in exhibit.notes:
            document.add_paragraph(printable(note), "Table Note")
        for sentence in exhibit.findings:
            document.add_paragraph(printable(sentence))
    if record:
        document.add_heading("Record of the analysis", 2)
    for name, text in record.items():
        document.add_paragraph(printable(f"{name}: {text}"), "Table Note")
    written = io.BytesIO()
    document.save(written)
    return written.getvalue()


def _set_up(document: Any, title: str) -> None:
    from docx.enum.style import WD_STYLE_TYPE
    from docx.shared import Inches, Pt, RGBColor

    about = document.core_properties
    about.title, about.author = title[:LONGEST_PROPERTY], ""
    about.comments = f"Written by pystanfht {__version__}"
    about.created = about.modified = datetime.now(UTC)
    page = document.sections[0]
    page.left_margin = page.right_margin = Inches(MARGIN)
    normal = document.styles["Normal"]
    normal.font.name, normal.font.size = "Calibri", Pt(10)
    normal.paragraph_format.space_before = normal.paragraph_format.space_after = Pt(6)
    for name, points in {"Heading 1": 15, "Heading 2": 11}.items():
        font = document.styles[name].font
        font.size, font.color.rgb = Pt(points), RGBColor(0, 0, 0)
    for name, points in {"Table Text": 9, "Table Note": 8}.items():
        style = document.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        style.base_style, style.font.size = normal, Pt(points)
        spacing = style.paragraph_format
        spacing.space_before, spacing.space_after, spacing.line_spacing = Pt(2), Pt(2), 1


def _add_table(document: Any, cells: pd.DataFrame) -> None:
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.shared import Inches

    rows = [["", *cells.columns], *cells.itertuples(name=None)]
    table = document.add_table(0, len(rows[0]), "Table Grid")
    table.autofit = False
    cell_width = min(2.0, TEXT_WIDTH / (len(cells.columns) + 1.3))
    for position, column in enumerate(table.columns):
        inches = cell_width if position else TEXT_WIDTH - cell_width * len(cells.columns)
        column.width = Inches(inches)
    text_style = document.styles["Table Text"]
    for number, texts in enumerate(rows):
        row = table.add_row()
        for position, (cell, text) in enumerate(zip(row.cells, texts, strict=True)):
            paragraph = cell.paragraphs[0]
            paragraph.style = text_style
            paragraph.paragraph_format.keep_with_next = True
            if position:
                paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
            run = paragraph.add_run(printable(text))
            if number == 0:
                run.bold = True
