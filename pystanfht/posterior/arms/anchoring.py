"""Effects that rest on the events that were seen, with the rest imputed.

An arm's mean over its completed records is moved by as much as that arm's subjects are expected to
differ from all subjects. A Bayesian bootstrap of the subjects gives the intervals.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from ...definition.arms import Arms
from ...errors import listed
from ..prediction.predictor import Predictor, random_stream
from ..prediction.unobserved import WhatIf
from .effects import EVERYONE, SPREAD, Comparison, Stage, StageModel
from .imputation_by_model import ModelImputer
from .imputation_by_regression import RegressionImputer
from .records import Records
from .stages import StageComparison
from .standardise import FLOOR
from .within import Stays

# The posterior draws that complete the records, and the bootstrap's, which they share out.
COMPLETIONS, RESAMPLES = 200, 4000
# Fewer subjects than this say too little about how an arm's subjects vary.
FEWEST_SUBJECTS = 4
ABOUT_IMPUTATION = ["unobserved", "imputed", "imputation"]


class Anchored(NamedTuple):
    """Each arm's mean count, risk and perhaps days alive, as (outcome, level, group, ...)."""

    estimate: np.ndarray
    resampled: np.ndarray
    # The share of the time that was not observed, and the share of the mean that was imputed.
    unobserved: np.ndarray
    imputed: np.ndarray
    # What imputed it, if anything had to.
    imputation: np.ndarray


def anchored_effects(
    predictor: Predictor, asked: Comparison, what_if: WhatIf | None = None
) -> pd.DataFrame:
    column = asked.column if isinstance(asked, StageComparison) else None
    if asked.arms.split or asked.stages[0].held:
        stays = Stays(predictor, asked.arms, column)
        by_day = [_within(stays, asked, j, j * bool(column)) for j in range(len(asked.days))]
    else:
        by_day = [_anchor(predictor, asked, stage, what_if) for stage in asked.stages]
    estimate, resampled, *shares = (np.stack(own, axis=1) for own in zip(*by_day, strict=True))
    table = asked.table(resampled)
    with np.errstate(divide="ignore"):  # an arm may have no events
        value = pd.Series(asked.rows(estimate[..., None])[1][:, 0]).replace(np.inf, np.nan)
    table["median"] = value
    # Where nobody or everybody had an event, the estimate is an end of its range.
    table["hdi_low"] = np.minimum(table["hdi_low"], value)
    table["hdi_high"] = np.maximum(table["hdi_high"], value)
    table.loc[value.isna(), ["margin", "p_below_margin"]] = np.nan
    is_of_one_arm = table["quantity"].isin(["rate", "risk"])
    for name, share in zip(ABOUT_IMPUTATION, shares, strict=True):
        table.loc[is_of_one_arm, name] = share[: 1 if column else 2].transpose(3, 1, 0, 2).ravel()
    # An earlier release's fit gives the very table that it gave.
    return table.drop(columns="imputation") if predictor.model.as_written else table


def beside_the_model(anchored: pd.DataFrame, model: pd.DataFrame) -> pd.DataFrame:
    return anchored.join(model[SPREAD].add_prefix("model_"))


def anchoring_doubts(table: pd.DataFrame) -> list[str]:
    """What a reader of the table alone might miss. The model's own table has none."""
    if "unobserved" not in table:
        return []
    rates, doubts = table[table["quantity"] == "rate"], []
    if len(days := rates["days"][(rates["subgroup"] == EVERYONE) & (rates["unobserved"] > 0.5)]):
        doubts.append(
            f"Over {days.min():g} days, most of an arm's time was not observed, so the answer is "
            "mostly imputed."
        )
    if len(small := rates[rates["unobserved"].isna()]):
        names = dict.fromkeys(f"{row.level} ({row.subgroup})" for row in small.itertuples())
        doubts.append(
            f"An anchored figure needs {FEWEST_SUBJECTS} subjects at risk in the arm, so there is "
            f"none for {listed(names)}."
        )
    return doubts


def imputes_by_regression(predictor: Predictor, records: Records) -> bool:
    """Whichever imputes also adjusts for the covariates. With unbroken follow-up, the model does.

    Only the model knows a link for drop-out, and an earlier release's fit keeps its answer.
    """
    model = predictor.model
    if not predictor.follows_formulas:
        return True
    is_broken = records.is_in_blocks or records.unobserved.any()
    return bool(is_broken and not (model.link_dropout or model.as_written))


def _anchor(
    predictor: Predictor, asked: Comparison, stage: Stage, what_if: WhatIf | None
) -> Anchored:
    """A period's figures do not depend on the reference, the subgroups or the other periods."""
    arms, groups = asked.arms, asked.masks
    records = Records(predictor.events, asked.wear, stage.days, stage.since)
    cells = (arms.codes == np.arange(len(arms.levels))[:, None])[:, None] & groups
    sizes = np.where(cells.sum(axis=2) < FEWEST_SUBJECTS, np.nan, cells.sum(axis=2))
    # With no time at risk in a period, an arm's figure would be wholly imputed.
    sizes[cells @ (records.unobserved < 1) == 0] = np.nan
    if by_regression := imputes_by_regression(predictor, records):
        courses = asked.courses(predictor.events, stage)
        by_draw = RegressionImputer(predictor, records, arms, courses, what_if).summands(
            cells, groups
        )
    else:
        predictions = StageModel(predictor, asked, stage).by_subject
        by_draw = ModelImputer(predictor, records, what_if).summands(cells, groups, predictions)
    estimates, resampled, totals = [], [], []
    for (weights, halves), summands in zip(_resamples(predictor, arms), by_draw, strict=False):
        total, of_arm, of_all = (summands @ weights).clip(0)
        size = cells @ weights
        # For the days alive, the first half dies midway, and the other lives.
        added = np.array([halves[0], halves[0], records.days * (halves[0] / 2 + halves[1])])
        with np.errstate(divide="ignore", invalid="ignore"):
            sizes_with_halves = [size, *[size + halves.sum(axis=0)] * (len(total) - 1)]
            means = (total + added[: len(total)]) / sizes_with_halves
            predicted = np.maximum([of_arm / size, of_all / (groups @ weights)], FLOOR)
            linked = _moved(means, *predicted)
        estimates.append(linked[..., 0])
        resampled.append(linked[..., 1:])
        totals.append(total[..., 0])
    estimate = np.median(_unlink(np.stack(estimates, axis=-1)), axis=-1)
    seen, total = (cells * records.seen[:, None, None]).sum(axis=-1), np.median(totals, axis=0)
    unobserved = np.array([cells @ records.unobserved / sizes] * 2)
    return Anchored(
        np.where(np.isnan(sizes), np.nan, estimate),
        _unlink(_widened(np.concatenate(resampled, axis=-1), sizes)),
        unobserved,
        (total - seen).round(9) / np.maximum(total, 1e-9),
        np.where(unobserved > 0, "gamma frailty" if by_regression else "model", ""),
    )


def _within(stays: Stays, asked: Comparison, stage: int, level: int) -> Anchored:
    """Where subjects move between cells, each cell's own events scale the model's means."""
    predictor, arms, groups = stays.predictor, asked.arms, asked.masks
    of_arm = (stays.arm == np.arange(len(arms.levels))[:, None]) & (stays.level == level)
    cells = of_arm[:, None] & groups[:, stays.owner]
    sizes = np.where(cells.sum(axis=2) < FEWEST_SUBJECTS, np.nan, cells.sum(axis=2))
    predictions, linked = StageModel(predictor, asked, asked.stages[stage]).by_subject, []
    own_cells = slice(level * len(arms.levels), (level + 1) * len(arms.levels))
    for d, (weights, halves) in enumerate(_resamples(predictor, arms)):
        (counts, risks), predicted = stays.expected(d), predictions(d)[:, :, None]
        with np.errstate(divide="ignore", invalid="ignore"):
            of_all = (groups * predicted) @ weights / (groups @ weights)
            own, modelled = np.ones((2, *of_all.shape))
            factors = [stays.factors(counts, weights * own[:, None]) for own in groups]
            size, of_rows = cells @ weights[stays.owner], weights[stays.owner]
            own[0] = np.stack(factors, axis=1)[own_cells] + halves[0] / (cells * counts @ of_rows)
            own[1] = (cells * (stays.counts > 0) @ of_rows + halves[0]) / (size + halves.sum(0))
            modelled[1] = cells * risks @ of_rows / size
            linked.append(_moved(own, modelled, of_all))
    estimate = np.median(_unlink(np.stack([own[..., 0] for own in linked], axis=-1)), axis=-1)
    resampled = _widened(np.concatenate([own[..., 1:] for own in linked], axis=-1), sizes)
    none = np.array([0 * sizes] * 2)
    estimate = np.where(np.isnan(sizes), np.nan, estimate)
    return Anchored(estimate, _unlink(resampled), none, none, np.full(none.shape, ""))


def _resamples(predictor: Predictor, arms: Arms) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each draw, columns of the subjects' weights. The first gives them all the same.

    With them comes Jeffreys' prior: half a subject with an event, and half a subject without.
    """
    rng, per_draw = random_stream(1), -(-RESAMPLES // len(predictor.draws))
    for _ in range(len(predictor.draws)):
        weights = np.ones((len(predictor.events.subjects), 1 + per_draw))
        weights[:, 1:] = rng.standard_exponential((len(weights), per_draw))
        halves = np.zeros((2, len(arms.levels), 1, 1 + per_draw))
        halves[..., 1:] = rng.standard_gamma(0.5, halves[..., 1:].shape)[:, arms.places]
        yield weights, halves


def _widened(resampled: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The bootstrap's variance is too small in a small arm. This gives it that of Student's t."""
    centre = np.median(resampled, axis=-1, keepdims=True)
    factor = np.sqrt((sizes + 1) / (sizes - 3))[..., None]
    with np.errstate(invalid="ignore"):  # an arm may have no time at risk
        return centre + factor * (resampled - centre)


def _moved(own: np.ndarray, of_arm: np.ndarray, of_all: np.ndarray) -> np.ndarray:
    """An arm's own means, on the links' scale, moved as the model's move from it to everyone."""
    move = _link(of_all) - _link(of_arm)
    # Where the model's risk is nearer to 0 or 1 than the arm's, its log odds overstate the move.
    modelled, seen = ((risk * (1 - risk)).clip(1e-12) for risk in (of_arm[1], own[1]))
    move[1] *= np.minimum(modelled / seen, 1)
    return _link(own) + move


def _link(means: np.ndarray) -> np.ndarray:
    """On these scales a move keeps a count above 0, and a risk between 0 and 1."""
    return np.array([np.log(means[0]), logit(np.minimum(means[1], 1 - 1e-12)), *np.log(means[2:])])


def _unlink(linked: np.ndarray) -> np.ndarray:
    return np.array([np.exp(linked[0]), expit(linked[1]), *np.exp(linked[2:])])
