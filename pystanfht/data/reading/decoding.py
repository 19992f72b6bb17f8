"""The encoding of some bytes, as charset-normalizer finds it."""

import codecs
import math
import re
from collections.abc import Sequence

from charset_normalizer import from_bytes

from ...errors import InputError, option
from .notes import Notes

# A table's few words cannot tell one code page from the next, so the others must be named.
NARROW = ("utf_8", "cp1252")
WIDE = ("utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be")


def encoding_of(
    raw: bytes, name: str, given: str | None, notes: Notes, narrow: Sequence[str] = NARROW
) -> str:
    """A byte-order mark outranks the `given` one. `name` is the text's source, for messages."""
    # The library's scores are for prose. They would reject a table, take its UTF-8 for 1252, or
    # prefer a reading in which it has no lines.
    candidates = [*narrow, *WIDE * (b"\0" in raw)]
    matches = from_bytes(raw, cp_isolation=candidates, threshold=math.inf)
    match = min(
        matches, key=lambda own: ("\n" not in str(own), own.encoding in narrow[1:]), default=None
    )
    if given and not (match and match.bom):
        return given
    if match is None or "\0" in str(match):
        raise not_text(name) if b"\0" in raw else undecodable(name, "UTF-8 or Windows-1252")
    if match.encoding in narrow[1:]:
        word = next(own for own in re.split(r"[ \t\r\n,;|]", str(match)) if not own.isascii())
        page = "Windows-1252" if match.encoding == "cp1252" else match.encoding
        notes.doubt(
            f"{name} is not UTF-8, so it was read as {page}. If {word[:40]!r} is misspelt, name "
            f"the code page with {option('encoding')}."
        )
    return codecs.lookup(match.encoding).name


def not_text(name: str) -> InputError:
    return InputError(
        f"{name} is not text throughout, so it may be damaged. Other formats are known by their "
        "ending: .xlsx, .parquet, .xpt, .sas7bdat, .dta, .sav, .rda, .rds, .dsjc or .zip."
    )


def undecodable(name: str, encoding: str) -> InputError:
    return InputError(
        f"{name} is not {encoding} text. Name its code page, as in "
        f"{option('encoding', 'cp1250')}, or save it as UTF-8."
    )
