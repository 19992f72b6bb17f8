"""Terms, parameters and numbers as people read them."""

import math
import re
from collections.abc import Sequence

import pandas as pd

MINUS = "\u2212"


def term_label(term: str) -> str:
    """C(arm, Treatment('a'))[T.b] becomes arm = b."""
    term = re.sub(r"C\((\w+|`.*?`)(?:, .*?)?\)(?=\[)", r"\1", term)
    return re.sub(r"\[T\.(.*?)\](?=$|:)", r" = \1", term).replace("`", "")


def parameter_label(row: pd.Series) -> str:
    """A row of the summary as beta[1, bmi]."""
    name, *index = row[["parameter", "component", "term"]].dropna()
    return f"{name}[{', '.join(map(str, index))}]" if index else name


def printable(text: object) -> str:
    """With a mark for each control character, which the XML of SVG and Word files cannot hold."""
    return re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]", "\ufffd", str(text))


def component_label(component: object) -> str:
    return "Overall" if component == "overall" else f"Component {component}"


def decimals_for(sd: float) -> int:
    """Enough to show two digits of the uncertainty, and at least three places."""
    return min(max(1 - math.floor(math.log10(sd)), 3), 10) if 0 < sd < math.inf else 3


def number_text(value: float, decimals: int) -> str:
    """A variance that the data do not inform can have a mean of sixty digits."""
    return f"{value:.{decimals}f}" if abs(value) < 1e7 else f"{value:.2e}"


def short_number(value: float) -> str:
    """Three digits, but none where they would be the grid's and not the data's."""
    if abs(value) < 1e-4:
        return "0.000"
    if abs(value) > 1e5:
        return "over 100,000" if value > 0 else f"under {MINUS}100,000"
    text = f"{value:,.0f}" if abs(value) >= 100 else f"{value:#.3g}".rstrip(".")
    return text.replace("-", MINUS)


def ratio_text(value: float) -> str:
    if 0.1 <= value < 100:
        return f"{value:.2f}"
    return f"{value:.2g}" if value < 1 else f"{value:,.0f}"


def margin_sentence(low: float, high: float, margin: float, prob: float = 0.95) -> str:
    """Whether a ratio's interval lies wholly under a margin. Fewer events are better."""
    claim = "Non-inferiority" if margin > 1 else "Superiority"
    if math.isnan(high):
        return f"{claim} cannot be judged against the margin of {margin:g}: there is no interval."
    # As many digits as it takes to tell the limit from the margin.
    digits = next((places for places in range(2, 6) if round(high, places) != margin), 2)
    limit = f"the upper end of the {100 * prob:g}% interval, {high:.{digits}f},"
    if high < margin:
        return f"{claim} was met: {limit} is under the margin of {margin:g}."
    sentence = f"{claim} was not met: {limit} is not under the margin of {margin:g}."
    return f"{sentence} The whole interval is above it." if low > margin else sentence


def joined(clauses: Sequence[str]) -> str:
    return ", and ".join(filter(None, [", ".join(clauses[:-1]), clauses[-1]]))
