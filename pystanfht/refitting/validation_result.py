"""A validation's tables, and what they say."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..doubts import About, kind_of
from ..errors import InputError, listed, option
from ..fitting.fit import Fit
from ..labels import joined, short_number
from ..standard.forecasts import PAST_RATE

# With fewer subjects than this on either side, the bootstrap's intervals are too narrow.
FEW_OUTCOMES = 10
SAMPLING = (About.CONVERGENCE, About.SAMPLER, About.INTEGRATION)


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """Get one from `validate`."""

    # The fit to the events up to the landmark.
    fit: Fit
    # Reasons to doubt the scores. Each was also given as a FitWarning.
    warnings: list[str]
    _tables: dict[str, pd.DataFrame]
    _facts: dict[str, Any]

    def scores(self) -> pd.DataFrame:
        """A row per forecaster: AUC, Brier score, mean forecast and our lead, with intervals."""
        return self._tables["scores"].copy()

    def calibration(self) -> pd.DataFrame:
        """The predicted and the observed risk, in groups of subjects with similar forecasts."""
        return self._tables["calibration"].copy()

    def forecasts(self) -> pd.DataFrame:
        """A row per subject: its outcome, which is missing if censored, and each forecast."""
        return self._tables["forecasts"].copy()

    def groups(self) -> pd.DataFrame:
        """The later events a patient-year of the subjects assigned to each hidden group."""
        if "groups" not in self._tables:
            raise InputError("This model has no hidden groups with labels, so there is no table.")
        return self._tables["groups"].copy()

    @property
    def has_groups(self) -> bool:
        """Whether the model has hidden groups to which subjects can be assigned."""
        return "groups" in self._tables

    def verdict(self) -> list[str]:
        """What the tables say, in sentences. The first is whether our forecasts are better."""
        scores, facts = self._tables["scores"], self._facts
        sentences = [_comparison(scores), _calibration(scores.iloc[0])]
        sentences.append(_scored(self._tables["forecasts"], facts))
        if self.fit.model.has_clock:
            sentences.append(
                "This model lets risk change with time. The others do not, and take each covariate "
                "at its value at entry."
            )
        if self.has_groups:
            sentences.append(_groups(self.groups(), facts))
        return sentences

    def __repr__(self) -> str:
        tables = [score_cells(self.scores())]
        if self.has_groups:
            tables.append(group_cells(self.groups()))
        return "\n\n".join(["\n".join(self.verdict()), *(table.to_string() for table in tables)])


def score_cells(scores: pd.DataFrame) -> pd.DataFrame:
    rows = scores.dropna(subset="brier").set_index("forecaster").rename_axis(None)
    cells = {
        title: rows.apply(_cell, axis=1, args=(name, form.format))
        for title, name, form in [
            ("AUC", "auc", "{:.2f}"),
            ("Brier score", "brier", "{:.3f}"),
            ("Our lead in Brier score", "brier_lead", "{:+.3f}"),
        ]
    }
    cells["Our lead in Brier score"].iloc[0] = ""
    return pd.DataFrame(cells | {"Mean forecast": rows["predicted"].map("{:.2f}".format)})


def group_cells(groups: pd.DataFrame) -> pd.DataFrame:
    rows = groups.set_axis([f"Component {k}" for k in groups["component"]])
    cells = {
        "Subjects": rows["subjects"],
        "Events a year before": rows["past_rate"].map(short_number),
        "Events a year after": rows.apply(_cell, axis=1, args=("rate", short_number)),
        "If grouped by past rate": rows["rate_by_past"].map(short_number),
    }
    return pd.DataFrame(cells)


def _cell(row: pd.Series, name: str, form: Callable[[float], str]) -> str:
    value, low, high = (form(row[name + end]) for end in ("", "_low", "_high"))
    return "none" if pd.isna(row[name]) else f"{value} ({low} to {high})"


def _comparison(scores: pd.DataFrame) -> str:
    others = scores[1:].dropna(subset="brier")
    names = others["forecaster"].map(
        lambda name: "the subject's own past rate" if name == PAST_RATE else f"the {name} model"
    )
    is_better, is_worse = others["brier_lead_low"] > 0, others["brier_lead_high"] < 0
    sides = {
        "better than": is_better,
        "worse than": is_worse,
        "neither clearly better nor worse than": ~is_better & ~is_worse,
    }
    clauses = []
    for words, is_on_side in sides.items():
        if is_on_side.any():
            *rest, last = names[is_on_side]
            clauses.append(f"{words} {listed(rest)} and {last}" if rest else f"{words} {last}")
    return f"By the Brier score, this model's forecasts are {joined(clauses)}."


def _calibration(ours: pd.Series) -> str:
    finding = "On average they agree with what happened, within chance"
    if ours["excess_low"] > 0 or ours["excess_high"] < 0:
        finding = f"On average they are too {'high' if ours['excess'] > 0 else 'low'}"
    return (
        f"{finding}: the mean risk was {ours['predicted']:.2f} as forecast, and "
        f"{ours['observed']:.2f} as observed."
    )


def _scored(forecasts: pd.DataFrame, facts: dict[str, Any]) -> str:
    text = (
        f"Of {len(forecasts):,} subjects at risk on day {facts['landmark']:g}, "
        f"{forecasts['event'].sum():,} had an event in the next {facts['days']:g} days"
    )
    if facts.get("next_block") is not None:
        text = (
            f"Of {len(forecasts):,} subjects seen by day {facts['landmark']:g} who began the next "
            f"block of wear, around day {facts['next_block']:.0f}, {forecasts['event'].sum():,} "
            f"had an event in its first {facts['days']:g} days"
        )
    if censored := forecasts["event"].isna().sum():
        text += f", and {censored:,} were censored first"
    if facts["died"]:
        text += f" ({facts['died']:,} by death, as the forecasts are for those who stay alive)"
    return text + "."


def _groups(groups: pd.DataFrame, facts: dict[str, Any]) -> str:
    first, last = groups.iloc[0], groups.iloc[-1]
    if len(groups) == 1:
        text = f"Every subject was assigned to component {first['component']:.0f}."
    else:
        differ = last["rate_ratio_low"] > 1 or last["rate_ratio_high"] < 1
        differ |= last["rate_low"] > first["rate_high"]  # the first may have had no events
        text = (
            f"The hidden groups {'differed' if differ else 'did not clearly differ'} afterwards: "
            f"component {last['component']:.0f} had {short_number(last['rate'])} events a "
            f"patient-year, and component {first['component']:.0f} had "
            f"{short_number(first['rate'])}. Groups of the same sizes, chosen by past rate alone, "
            f"had {short_number(last['rate_by_past'])} and {short_number(first['rate_by_past'])}."
        )
    if facts["is_regrouped"]:
        text += (
            " The events up to the landmark favour one component, so these groups come from a "
            "second fit to them, with the full fit's structure."
        )
    return text


def validation_doubts(tables: dict[str, pd.DataFrame], fits: list[Fit]) -> list[str]:
    scores, event = tables["scores"], tables["forecasts"]["event"]
    sampling_doubts = dict.fromkeys(
        warning for fit in fits for warning in fit.warnings if kind_of(warning) in SAMPLING
    )
    doubts = [f"In the fit up to the landmark: {warning}" for warning in sampling_doubts]
    for value, what, change in ((1, "had an event", "more"), (0, "stayed free of events", "fewer")):
        if (count := (event == value).sum()) < FEW_OUTCOMES:
            result = "the scores and their intervals are rough" if count else "there is no AUC"
            doubts.append(f"{count} subject(s) {what}, so {result}. Try {change} {option('days')}.")
    if event.isna().mean() > 0.5:
        doubts.append(
            "Most subjects were censored before their outcome was known, so the scores rest on the "
            f"others. Try fewer {option('days')}."
        )
    if len(failed := scores["forecaster"][scores["brier"].isna()]):
        doubts.append(f"These models could not be fitted, and have no scores: {listed(failed)}.")
    return doubts
