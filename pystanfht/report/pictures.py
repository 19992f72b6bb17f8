"""Figures as images that a page can hold."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
from matplotlib import style
from matplotlib.figure import Figure

from .. import plots
from ..fitting.fit import Fit
from ..plots.estimates import PARTS

MOST_PANELS = 12
PRINT_DPI = 200
NO_METADATA = dict.fromkeys(["Creator", "Date", "Format", "Type"])
# Text stays text, so that the browser supplies the letters that matplotlib's font lacks.
SETTINGS: dict[Any, Any] = {"svg.fonttype": "none", "svg.hashsalt": "pystanfht", "font.size": 9.5}


class Picture(NamedTuple):
    title: str
    caption: str
    svg: bytes
    png: bytes | None = None

    @property
    def address(self) -> str:
        return "data:image/svg+xml;base64," + base64.b64encode(self.svg).decode()

    def files(self, stem: str) -> dict[str, bytes]:
        assert self.png
        return {f"{stem}.png": self.png, f"{stem}.svg": self.svg}


def picture(
    title: str,
    caption: str,
    draw: Callable[..., object],
    *arguments: Any,
    with_png: bool = False,
    **options: Any,
) -> Picture:
    """With `with_png`, the same drawing also serves for a file to hand on."""
    svg, png = io.BytesIO(), io.BytesIO()
    with _drawn(draw, *arguments, **options) as figure:
        figure.savefig(svg, format="svg", metadata=NO_METADATA)
        if with_png:
            figure.savefig(png, format="png", dpi=PRINT_DPI)
    return Picture(title, caption, svg.getvalue(), png.getvalue() or None)


def forests(fits: Mapping[str, Fit]) -> dict[str, Picture]:
    """One for each part of the models that has slopes."""
    caption = "Posterior means with 95% HPD intervals."
    return {
        part: picture(f"Effects on the {part}", caption, plots.forest, fits, part)
        for part, (name, _) in PARTS.items()
        if any(fit.posterior.designs[name].matrix.shape[1] > 1 for fit in fits.values())
    }


def save_figure(path: Path, draw: Callable[..., object], *arguments: Any, **options: Any) -> None:
    with _drawn(draw, *arguments, **options) as figure:
        figure.savefig(path, dpi=110)


@contextmanager
def _drawn(draw: Callable[..., object], *arguments: Any, **options: Any) -> Iterator[Figure]:
    with style.context("default"), matplotlib.rc_context(SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure()
        draw(*arguments, ax=figure, **options)
        if layout := figure.get_layout_engine():
            # Left to savefig, this would cost a whole draw more.
            layout.execute(figure)
            figure.set_layout_engine(None)
        yield figure
