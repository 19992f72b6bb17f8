"""Figures as images that a page can hold."""

import base64
import io
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import matplotlib
from matplotlib import style
from matplotlib.figure import Figure

# Text stays text, so that the browser supplies the letters that matplotlib's font lacks.
SETTINGS: dict[Any, Any] = {"svg.fonttype": "none", "svg.hashsalt": "pystanfht", "font.size": 9.5}


class Picture(NamedTuple):
    title: str
    caption: str
    address: str


def picture(
    title: str, caption: str, draw: Callable[..., object], *arguments: Any, **options: Any
) -> Picture:
    with style.context("default"), matplotlib.rc_context(SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure, svg = Figure(), io.BytesIO()
        draw(*arguments, ax=figure, **options)
        figure.savefig(
            svg, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"])
        )
    return Picture(
        title, caption, "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
    )
