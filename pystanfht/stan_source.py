"""Find the Stan program and flatten its includes."""

import re
from pathlib import Path

_PACKAGE = Path(__file__).parent
# A wheel carries stan/ inside the package; a checkout keeps it alongside.
STAN_FOLDER = _PACKAGE / "stan" if (_PACKAGE / "stan").is_dir() else _PACKAGE.parent / "stan"


def flatten(source: str) -> str:
    """Replace each #include by its file, so that the text alone identifies a build."""

    def included(match: re.Match[str]) -> str:
        return flatten((STAN_FOLDER / match[1]).read_text(encoding="utf-8"))

    return re.sub(r"^[ \t]*#include[ \t]+(\S+)[ \t]*$", included, source, flags=re.MULTILINE)


def stan_program() -> str:
    return flatten("#include fht_mixture.stan")
