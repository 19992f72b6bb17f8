"""One self-contained HTML page about a fit, or about a comparison of fits."""

import os
from collections.abc import Mapping
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined
from threadpoolctl import threadpool_limits

from .. import __version__
from ..files import check_destination, staged_file
from ..fit import Fit
from .comparison_page import comparison_content
from .fit_page import fit_content


def write_report(
    fits: Fit | Mapping[str, Fit], path: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """Write the report of one fit, or of several by name, as an HTML file that needs no other."""
    path = Path(path).expanduser()
    check_destination(path, overwrite)
    with threadpool_limits(1):
        if isinstance(fits, Fit):
            template, content = "fit.html", fit_content(fits)
        else:
            template, content = "comparison.html", comparison_content(fits)
    environment = Environment(
        loader=PackageLoader(__name__), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    page = environment.get_template(template).render(content, version=__version__)
    with staged_file(path, overwrite) as scratch:
        scratch.write_text(page, encoding="utf-8")
