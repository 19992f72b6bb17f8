"""Colours, panels and labels that all figures share."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import InputError
from ..labels import printable

Target: TypeAlias = Axes | Sequence[Axes] | np.ndarray | Figure | None
# Okabe and Ito's palette, which colour-blind readers can tell apart. Dashes and markers vary too.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
MARKERS = "osD^v"
INK, GREY = "#222222", "#8C8C8C"
WIDTH = 9.0
# Of a label: in characters, in lines and in inches.
LINE_LENGTH, MOST_LINES, LINE_HEIGHT = 28, 4, 0.16


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def line(index: int) -> dict[str, Any]:
    return {"color": colour(index), "linestyle": DASHES[index % len(DASHES)]}


def new_panels(
    target: Target, count: int, columns: int = 3, height: float = 3.0, width: float | None = None
) -> np.ndarray:
    """`count` axes: those given, or a new grid of them whose rows are `height` inches high."""
    if target is None:
        from matplotlib import pyplot  # picks a display, which a report does not need

        target = pyplot.figure()
    if not isinstance(target, Figure):
        axes = np.ravel(np.array(target, dtype=object))
        if len(axes) < count:
            raise InputError(f"This figure has {count} panels, but ax holds {len(axes)} axes.")
        return axes[:count]
    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    target.set_size_inches(width or (WIDTH if count > 1 else 0.8 * WIDTH), rows * height + 0.3)
    target.set_layout_engine("constrained", hspace=0.08, wspace=0.05)
    axes = np.array([target.add_subplot(rows, columns, i + 1) for i in range(count)])
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return axes


def new_panel(target: Target, height: float = 3.2, width: float | None = None) -> Axes:
    return new_panels(target, 1, height=height, width=width)[0]


def plain(text: object) -> str:
    """Users' text, in lines short enough to fit, which matplotlib must not read as mathematics."""
    lines = textwrap.wrap(printable(text), LINE_LENGTH) or [""]
    if len(lines) > MOST_LINES:  # levels often differ only at their end
        lines = [*lines[: MOST_LINES - 2], f"{lines[MOST_LINES - 2]}\u2026", lines[-1]]
    return "\n".join(lines).replace("$", r"\$")


def label_height(labels: Iterable[str], least: float) -> float:
    """The inches that even rows need, for the tallest of their labels."""
    lines = [label.count("\n") + 1 for label in labels]
    return len(lines) * max(least, LINE_HEIGHT * max(lines) + 0.05)


def legend(ax: Axes, target: Target) -> None:
    """A legend above all panels of a figure laid out here, or else inside the caller's axes."""
    artists = [*ax.lines, *ax.collections, *ax.patches]
    # Matplotlib's own labels start so; a user's may start with an underscore too.
    shown = [
        artist
        for artist in artists
        if artist.get_label() and not str(artist.get_label()).startswith(("_child", "_nolegend"))
    ]
    labels = [f" {artist.get_label()}" for artist in shown]
    if target is None or isinstance(target, Figure):
        longest = max(len(text_line) for label in labels for text_line in label.split("\n"))
        columns = max(1, min(len(shown), int(11 * ax.figure.get_figwidth()) // (8 + longest)))  # type: ignore[union-attr]
        ax.figure.legend(shown, labels, loc="outside upper center", ncols=columns, frameon=False)
    else:
        ax.legend(shown, labels, frameon=False, fontsize="small")
