"""The test against a margin and the adjustment for several arms, with their conclusions."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import bdtr, ndtr, ndtri

from ..definition.arms import Arms
from ..errors import InputError, check_choice, is_finite, option
from ..labels import margin_sentence, ratio_text

# A study report gives any smaller p-value as under this.
LEAST_P_VALUE = 0.0001
# Each holds the chance of any false claim. The values are statsmodels' name and the reader's.
ADJUSTMENTS = {
    "holm": ("holm", "Holm's method"),
    "hochberg": ("simes-hochberg", "Hochberg's method"),
    "hommel": ("hommel", "Hommel's method"),
    "bonferroni": ("bonferroni", "Bonferroni's method"),
    "sidak": ("sidak", "Sidak's method"),
}


@dataclass(frozen=True)
class Hypotheses:
    """The fields are arguments of `rates`."""

    margin: float | None
    prob: float
    multiplicity: str | None

    def __post_init__(self) -> None:
        if self.margin is not None and not (is_finite(self.margin) and self.margin > 0):
            raise InputError(
                f"{option('margin')} must be a ratio above 0, such as 1.3; got {self.margin!r}."
            )
        if not (is_finite(self.prob) and 0.5 <= self.prob < 1):
            raise InputError(
                f"{option('prob')} is the intervals' confidence level, from 0.5 to under 1, such "
                f"as 0.95; got {self.prob!r}."
            )
        if self.multiplicity is not None:
            check_choice("multiplicity", self.multiplicity, ADJUSTMENTS)

    @property
    def one_sided_level(self) -> float:
        return (1 - self.prob) / 2

    def tested(self, table: pd.DataFrame) -> pd.DataFrame:
        """With the columns of these tests. The table has a row for each arm."""
        if self.multiplicity:
            table = table.assign(p_adjusted=self._adjusted(table["p_value"]))
        if self.margin is None:
            return table
        deciding = self._margin_p_values(table)
        table = table.assign(margin=float(self.margin), p_margin=deciding)
        if self.multiplicity:
            table["p_margin_adjusted"] = deciding = self._adjusted(deciding)
        is_met = (deciding < self.one_sided_level).astype("boolean")
        return table.assign(margin_met=is_met.mask(deciding.isna()))

    def _margin_p_values(self, table: pd.DataFrame) -> pd.Series:
        """One-sided, and by the same method as each interval.

        Wald's is Phi(log(ratio / margin) / SE). The exact one is the binomial chance of so few of
        the two arms' events, if the true ratio is the margin.
        """
        assert self.margin
        ratio, high = table["rate_ratio"], table["ci_high"]
        with np.errstate(divide="ignore", invalid="ignore"):
            errors = np.log(high / ratio) / -ndtri(self.one_sided_level)
            p_values = ndtr(np.log(ratio / self.margin) / errors)
        if "interval" in table:
            events, years = table["events"], table["years"]
            share_at_margin = self.margin * years / (self.margin * years + years[0])
            exact = bdtr(events, events + events[0], share_at_margin)
            p_values = p_values.mask(table["interval"] == "exact", exact)
        return p_values.where(table["p_value"].notna())

    def _adjusted(self, p_values: pd.Series) -> pd.Series:
        """A comparison that was planned counts, even if it gave no p-value."""
        from statsmodels.stats.multitest import multipletests

        assert self.multiplicity
        planned = p_values.iloc[1:].fillna(1)
        with np.errstate(divide="ignore"):
            adjusted = multipletests(planned, method=ADJUSTMENTS[self.multiplicity][0])[1]
        return pd.Series([np.nan, *adjusted], p_values.index).where(p_values.notna())

    def conclusions(self, table: pd.DataFrame, arms: Arms) -> list[str]:
        """Whether each comparison of everyone met the margin. The table is from `tested`."""
        if not self.margin:
            return []
        sentences = []
        for position, row in enumerate(table.itertuples()):
            arm = position % len(arms.levels)
            if arm == 0:
                continue
            heading = f"{arms.label(arm)} against {arms.label(0)}"
            if "type" in table:
                heading += f", for the type '{row.type}'"
            if np.isfinite(row.rate_ratio):
                heading += f": the ratio is {ratio_text(row.rate_ratio)}"
            sentences.append(f"{heading}. {self._conclusion(row, len(arms.levels) - 1)}")
        return sentences

    def _conclusion(self, row: pd.Series, comparisons: int) -> str:
        assert self.margin
        high = np.nan if np.isnan(row.p_margin) else row.ci_high
        if not self.multiplicity or comparisons == 1 or np.isnan(high):
            return margin_sentence(row.ci_low, high, self.margin, self.prob)
        claim = "Non-inferiority" if self.margin > 1 else "Superiority"
        p_value, level = row.p_margin_adjusted, self.one_sided_level
        # As many digits as it takes to tell the p-value from the level.
        digits = next((n for n in range(2, 6) if f"{p_value:.{n}g}" != f"{level:.{n}g}"), 2)
        was, under = ("was", "under") if row.margin_met else ("was not", "not under")
        if p_value < LEAST_P_VALUE:
            result = f"{under} {level:g} (p < {LEAST_P_VALUE:g})"
        else:
            result = f"{p_value:.{digits}g}, which is {under} {level:g}"
        sentence = (
            f"{claim} {was} met: the one-sided p-value against the margin of {self.margin:g}, "
            f"adjusted for {comparisons} comparisons by {ADJUSTMENTS[self.multiplicity][1]}, is "
            f"{result}."
        )
        if high < self.margin and not row.margin_met:
            sentence += " The interval is under the margin, but it is not adjusted."
        return sentence

    def footnotes(self, comparisons: int) -> list[str]:
        sentences = []
        if self.margin:
            sentences.append(
                f"The p-value against the margin of {self.margin:g} is one-sided, and is tested "
                f"at {self.one_sided_level:g}."
            )
        if self.multiplicity:
            sentences.append(
                f"The adjusted p-values allow for {comparisons} comparison(s) with the reference, "
                f"by {ADJUSTMENTS[self.multiplicity][1]}. The intervals are not adjusted, and "
                "nothing is adjusted over endpoints or subgroups."
            )
        return sentences
