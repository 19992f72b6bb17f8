"""The forest plot of our rate ratios beside the standard analysis's."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, StrMethodFormatter

from ..fitting.answer import Inquiry
from ..fitting.answer_tables import Ratios, comparison_labels
from ..fitting.fit import Fit
from ..fitting.opening import Opening
from ..fitting.question import Question
from .style import GREY, INK, MARKERS, Target, colour, label_height, legend, new_panel, plain

# An interval may reach 0, which a log scale cannot show.
LEAST_RATIO, GREATEST_RATIO = 0.01, 100
WIDTH = 5.6


def rate_ratios(
    fit: Fit,
    arm: str | None = None,
    *,
    reference: object = None,
    margin: float | None = None,
    ax: Target = None,
) -> Axes:
    """A forest plot of each arm's rate ratio, beside the negative binomial's, with any margin."""
    question = Question.of(arm, reference, margin=margin)
    Inquiry(fit.posterior, question).required_arms()
    return draw_ratios({"": Opening.of(fit.posterior, fit.warnings, question)}, ax=ax)


def draw_ratios(endpoints: Mapping[str, Opening], *, ax: Target = None) -> Axes:
    """A row for each comparison, under its endpoint's name if that has one."""
    labels: list[str] = []
    points: list[tuple[float, Ratios, int]] = []
    margins: list[tuple[float, float, float]] = []
    headings = []
    references = {opening.answer.arms.label(0) for opening in endpoints.values() if opening.answer}
    for name, opening in endpoints.items():
        assert opening.answer and opening.beside
        arms = opening.answer.arms
        if name:
            headings.append(len(labels))
            labels.append(plain(name))
        first = len(labels)
        comparisons = comparison_labels(arms)
        for index in range(len(arms.levels) - 1):
            row = len(labels)
            label = arms.label(index + 1) if len(references) == 1 else comparisons[index]
            labels.append(plain(label))
            points.append((row - 0.19, Ratios.ours(opening.answer), index))
            points.append((row + 0.19, opening.beside, index))
        if opening.margin:
            margins.append((opening.margin, first - 0.5, len(labels) - 0.5))
    longest = max(len(line) for label in labels for line in label.split("\n"))
    panel = new_panel(ax, 1.0 + label_height(labels, 0.5), WIDTH + 0.07 * max(longest - 18, 0))
    panel.axvline(1, color=INK, linewidth=0.6)
    _draw_intervals(panel, points)
    for margin, top, bottom in margins:
        draw_margin(panel, margin, top, bottom)
    panel.set_yticks(range(len(labels)), labels)
    for row in headings:
        panel.get_yticklabels()[row].set_fontweight("bold")
    panel.tick_params(axis="y", length=0)
    panel.spines["left"].set_visible(False)
    panel.set(xscale="log", ylim=(len(labels) - 0.5, -0.5), xlabel="Rate ratio")
    if len(references) == 1:
        panel.set_xlabel(f"Rate ratio against {plain(*references)}")
    ratio_ticks(panel)
    legend(panel, ax)
    return panel


def _draw_intervals(ax: Axes, points: list[tuple[float, Ratios, int]]) -> None:
    methods: list[str] = []
    for height, ratios, index in points:
        method = ratios.method
        if ratios.prob != 0.95:
            method += f", {100 * ratios.prob:g}% CI"
        label = "_nolegend_" if method in methods else method
        if method not in methods:
            methods.append(method)
        number = methods.index(method)
        shade = GREY if number else colour(0)
        ratio, low, high = np.clip(ratios.values[index], LEAST_RATIO, GREATEST_RATIO)
        if ratio != ratios.values[index, 0] or np.isnan(low):
            ratio = np.nan
        ax.plot([low, high], [height, height], color=shade)
        marker = MARKERS[number % len(MARKERS)]
        ax.plot(ratio, height, marker, color=shade, markersize=5, label=label)
        # These spaces, which a browser keeps, also leave room for a viewer's wider font.
        text = f"\u2002{ratios.cells[index]}\u2002"
        ax.text(1, height, text, transform=ax.get_yaxis_transform(), va="center", color=INK)


def draw_margin(ax: Axes, margin: float, top: float, bottom: float) -> None:
    label = f"Margin, {margin:g}"
    if any(line.get_label() == label for line in ax.lines):
        label = "_nolegend_"
    ax.plot([margin, margin], [top, bottom], "--", color=colour(1), linewidth=1.2, label=label)


def ratio_ticks(ax: Axes) -> None:
    low, high = ax.get_xlim()
    if high > 50 * low:
        ax.xaxis.set_major_locator(LogLocator(subs=(1,)))
    elif high > 6 * low:
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    elif high > 2.5 * low:
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 5, 7)))
    else:
        ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_locator(NullLocator())
