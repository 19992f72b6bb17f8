"""The encoding of some bytes, as chardet finds it."""

import codecs
import re

import chardet

from ...errors import InputError, option
from .notes import Notes

# A table's few words cannot tell one code page from the next, so the others must be named.
ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
# In bytes. A sensor's file may be too large to hold.
MOST_EXAMINED = 64_000_000
BYTE_ORDER_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
NOT_ASCII = re.compile(rb"[\x80-\xff][^\s,;|]{0,30}")


def encoding_of(raw: bytes, name: str, given: str | None, notes: Notes) -> str:
    """`given` is for text that does not mark its own. `name` is the source, for messages."""
    if given and not raw.startswith(BYTE_ORDER_MARKS):
        return given
    encoding = chardet.detect(
        raw,
        max_bytes=MOST_EXAMINED,
        include_encodings=ENCODINGS,
        no_match_encoding=None,
        compat_names=False,
    )["encoding"]
    if encoding is None:
        expected = "printable UTF-8 or Windows-1252"
        raise not_text(name) if b"\0" in raw else undecodable(name, expected)
    if encoding == "cp1252" and (letters := NOT_ASCII.search(raw)):
        around = raw[max(letters.start() - 30, 0) : letters.end()].decode(encoding)
        word = re.split(r"[ ,;|\t\r\n]", around)[-1]
        notes.doubt(
            f"{name} is not UTF-8, so it was read as Windows-1252. If {word!r} is misspelt, name "
            f"the code page with {option('encoding')}."
        )
    return encoding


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
