"""Find a text file's encoding."""

import codecs
import re
from pathlib import Path

from ....errors import InputError, option
from ..notes import Notes

PIECE = 1 << 20
# UTF-32's mark starts with UTF-16's, so it comes first.
MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
    (codecs.BOM_UTF8,): "utf-8-sig",
}


def encoding_of(path: Path, given: str | None, notes: Notes) -> str:
    """One in which the whole file can be read."""
    with path.open("rb") as file:
        start = file.read(PIECE)
    marked = next((name for marks, name in MARKS.items() if start.startswith(marks)), None)
    known = marked or given or _unmarked_utf16(start[:1000])
    if not known and b"\0" in start:
        raise InputError(
            f"{path.name} is not text. Other formats are known by their ending: .xlsx, .parquet, "
            ".xpt, .sas7bdat, .dta, .sav, .rda, .rds or .zip."
        )
    for attempt in [known] if known else ["utf-8", "cp1252"]:
        try:
            word = _first_unusual_word(path, attempt)
        except (UnicodeError, LookupError):
            continue
        if attempt == "cp1252" and not known:
            notes.doubt(
                f"{path.name} is not UTF-8, so it was read as Windows-1252. If {word!r} is "
                f"misspelt, name the code page with {option('encoding')}."
            )
        return attempt
    raise InputError(
        f"{path.name} is not {known or 'UTF-8 or Windows-1252'} text. Name its code page, as in "
        f"{option('encoding', 'cp1250')}, or save it as UTF-8."
    )


def _first_unusual_word(path: Path, encoding: str) -> str:
    """The first that is not ASCII. It reads to the end, so that a wrong encoding fails here."""
    word = ""
    with path.open(encoding=encoding) as file:
        while text := file.read(PIECE):
            if "\0" in text:
                raise InputError(f"{path.name} is not text throughout. It may be damaged.")
            if not word and (letter := re.search(r"[^\0-\x7f]", text)):
                near = text[max(letter.start() - 20, 0) : letter.end() + 20]
                word = re.findall(r"[^\s,;|]*[^\0-\x7f][^\s,;|]*", near)[0]
    return word


def _unmarked_utf16(start: bytes) -> str | None:
    """Mostly Latin text in UTF-16 has a zero in every other byte."""
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > 0.3 * len(start) > 30 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
