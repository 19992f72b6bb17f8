"""The anchored estimate, which rests on the events that were seen and imputes only the rest.

It is an augmented estimator. Within a group of subjects, the mean outcome under arm a is given by

    g(mean_a) = g(completed_a) + g(predicted_all) - g(predicted_a)

completed_a     the mean outcome of arm a's subjects: what was seen, plus what is imputed
predicted_a     their mean outcome as predicted from their covariates alone
predicted_all   the same prediction under arm a, as a mean over all of the group's subjects
g               the log for a count or for the days alive, and the log odds for a risk

For a risk, `_augmented` may shrink the adjustment. The estimate is the median over posterior draws.

A rate is the mean count over the days (alive), and the anchored ratio is one arm's rate over the
reference's: see `effects.comparisons`. With full follow-up and no covariates, it is the crude
ratio. The intervals come from a Bayesian bootstrap of the subjects (Rubin, 1981).
"""

import math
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
from .records import COUNT, DAYS_ALIVE, RISK, Records
from .stages import StageComparison
from .standardise import FLOOR
from .within import Stays

# The posterior draws that complete the records, and the bootstrap's, which they share out.
COMPLETIONS, RESAMPLES = 200, 4000
# Fewer subjects than this say too little about how an arm's subjects vary.
FEWEST_SUBJECTS = 4
ABOUT_IMPUTATION = ["unobserved", "imputed", "imputation"]


class Anchored(NamedTuple):
    """Each arm's mean count, risk and perhaps days alive, as (outcome, arm, group)."""

    estimate: np.ndarray
    # With the bootstrap's resamples on a last axis.
    resampled: np.ndarray
    # The share of the time that was not observed, and the share of the mean that was imputed.
    unobserved: np.ndarray
    imputed: np.ndarray
    # What imputed it, if anything had to.
    imputation: np.ndarray


class Resamples(NamedTuple):
    """Weights, with a column for each resample. Column 0 is the trial itself, for the estimate."""

    # As (subject, column).
    weights: np.ndarray
    # Jeffreys' prior adds to each arm half a subject with an event, and half a subject without.
    # These are their weights, as (arm, 1, column). They are 0 in the estimate's column.
    with_event: np.ndarray
    without_event: np.ndarray

    @property
    def added_subjects(self) -> np.ndarray:
        return self.with_event + self.without_event


def anchored_effects(
    predictor: Predictor, asked: Comparison, what_if: WhatIf | None = None
) -> pd.DataFrame:
    """The table of `effects`, with anchored figures and with how much of each was imputed."""
    staged_by = asked.column if isinstance(asked, StageComparison) else None
    if asked.arms.split or asked.stages[0].held:
        stays = Stays(predictor, asked.arms, staged_by)
        by_stage = [
            _within_subjects(stays, asked, stage, level=number if staged_by else 0)
            for number, stage in enumerate(asked.stages)
        ]
    else:
        by_stage = [_between_subjects(predictor, asked, stage, what_if) for stage in asked.stages]
    # Each field becomes (outcome, stage, arm, group).
    anchored = Anchored(*(np.stack(field, axis=1) for field in zip(*by_stage, strict=True)))
    table = _table(asked, anchored)
    is_of_one_arm = table["quantity"].isin(["rate", "risk"])
    outcomes = [COUNT] if staged_by else [COUNT, RISK]
    for name in ABOUT_IMPUTATION:
        # The rows run by group, stage, outcome and arm.
        in_row_order = getattr(anchored, name)[outcomes].transpose(3, 1, 0, 2)
        table.loc[is_of_one_arm, name] = in_row_order.ravel()
    # An earlier release's fit gives the very table that it gave.
    return table.drop(columns="imputation") if predictor.model.as_written else table


def imputes_by_regression(predictor: Predictor, records: Records) -> bool:
    """Whichever imputes also adjusts for the covariates. With unbroken follow-up, the model does.

    Only the model knows a link for drop-out, and an earlier release's fit keeps its answer.
    """
    model = predictor.model
    if not predictor.follows_formulas:
        return True
    is_broken = records.is_in_blocks or records.unobserved.any()
    return bool(is_broken and not (model.link_dropout or model.as_written))


def _between_subjects(
    predictor: Predictor, asked: Comparison, stage: Stage, what_if: WhatIf | None
) -> Anchored:
    """The formula above, for subjects who each keep one arm.

    A period's figures do not depend on the reference, the subgroups or the other periods.
    """
    arms, groups = asked.arms, asked.masks
    records = Records(predictor.events, asked.wear, stage.days, stage.since)
    is_in_arm = arms.codes == np.arange(len(arms.levels))[:, None]
    # A cell is one arm within one group. This marks its subjects, as (arm, group, subject).
    cells = is_in_arm[:, None] & groups
    sizes = _usable_sizes(cells)
    # With no time at risk in a period, an arm's figure would be wholly imputed.
    sizes[cells @ (records.unobserved < 1) == 0] = np.nan

    if imputes_by_regression(predictor, records):
        imputation = "gamma frailty"
        courses = asked.courses(predictor.events, stage)
        imputer = RegressionImputer(predictor, records, arms, courses, what_if)
        by_draw = imputer.summands(cells, groups)
    else:
        imputation = "model"
        predictions = StageModel(predictor, asked, stage).by_subject
        by_draw = ModelImputer(predictor, records, what_if).summands(cells, groups, predictions)

    linked, completed_totals = [], []
    for resamples, summands in zip(_bootstrap(predictor, arms), by_draw, strict=False):
        totals = summands.totals(resamples.weights)
        cell_size, group_size = cells @ resamples.weights, groups @ resamples.weights
        with np.errstate(divide="ignore", invalid="ignore"):
            completed = _means_with_prior(totals.completed, cell_size, resamples, records.days)
            predicted_in_arm = np.maximum(totals.predicted_in_arm / cell_size, FLOOR)
            predicted_in_all = np.maximum(totals.predicted_in_all / group_size, FLOOR)
            linked.append(_augmented(completed, predicted_in_arm, predicted_in_all))
        completed_totals.append(totals.completed[..., 0])

    estimate, resampled = _pooled(linked, sizes)
    seen = (cells * records.seen[:, None, None]).sum(axis=-1)
    total = np.median(completed_totals, axis=0)
    unobserved = np.array([cells @ records.unobserved / sizes] * 2)  # for the count and the risk
    return Anchored(
        estimate,
        resampled,
        unobserved,
        imputed=(total - seen).round(9) / np.maximum(total, 1e-9),
        imputation=np.where(unobserved > 0, imputation, ""),
    )


def _within_subjects(stays: Stays, asked: Comparison, stage: Stage, level: int) -> Anchored:
    """For subjects who move between arms, or between the levels that make the stages.

    Nothing is imputed. For the count, completed_a / predicted_a is the cell's factor from
    `Stays.factors`. For the risk, they are the seen and expected shares of stays with an event.
    """
    predictor, arms, groups = stays.predictor, asked.arms, asked.masks
    arm_count = len(arms.levels)
    is_in_arm = (stays.arm == np.arange(arm_count)[:, None]) & (stays.level == level)
    # As (arm, group, stay).
    cells = is_in_arm[:, None] & groups[:, stays.owner]
    sizes = _usable_sizes(cells)
    at_level = slice(level * arm_count, (level + 1) * arm_count)
    predictions = StageModel(predictor, asked, stage).by_subject

    linked = []
    for d, resamples in enumerate(_bootstrap(predictor, arms)):
        weights, stay_weights = resamples.weights, resamples.weights[stays.owner]
        expected_counts, expected_risks = stays.expected(d)
        predicted = predictions(d)[:, :, None]
        with np.errstate(divide="ignore", invalid="ignore"):
            predicted_in_all = (groups * predicted) @ weights / (groups @ weights)
            seen, predicted_in_arm = np.ones((2, *predicted_in_all.shape))

            factors = [stays.factors(expected_counts, weights * group[:, None]) for group in groups]
            expected = cells * expected_counts @ stay_weights
            seen[COUNT] = np.stack(factors, axis=1)[at_level] + resamples.with_event / expected

            cell_size = cells @ stay_weights
            with_event = cells * (stays.counts > 0) @ stay_weights + resamples.with_event
            seen[RISK] = with_event / (cell_size + resamples.added_subjects)
            predicted_in_arm[RISK] = cells * expected_risks @ stay_weights / cell_size
            linked.append(_augmented(seen, predicted_in_arm, predicted_in_all))

    estimate, resampled = _pooled(linked, sizes)
    zeros = np.array([0 * sizes] * 2)  # and missing where the size is
    return Anchored(estimate, resampled, zeros, zeros, imputation=np.full(zeros.shape, ""))


def _augmented(
    completed: np.ndarray, predicted_in_arm: np.ndarray, predicted_in_all: np.ndarray
) -> np.ndarray:
    """g(completed_a) + g(predicted_all) - g(predicted_a), by outcome.

    Where the predicted risk q is nearer to 0 or 1 than the arm's own p, its log odds overstate the
    adjustment, which is therefore multiplied by q (1 - q) / (p (1 - p)).
    """
    adjustment = _link(predicted_in_all) - _link(predicted_in_arm)
    p, q = completed[RISK], predicted_in_arm[RISK]
    adjustment[RISK] *= np.minimum((q * (1 - q)).clip(1e-12) / (p * (1 - p)).clip(1e-12), 1)
    return _link(completed) + adjustment


def _link(means: np.ndarray) -> np.ndarray:
    """g. On these scales an adjustment keeps a count above 0, and a risk between 0 and 1."""
    risk = np.minimum(means[RISK], 1 - 1e-12)
    return np.array([np.log(means[COUNT]), logit(risk), *np.log(means[DAYS_ALIVE:])])


def _inverse_link(linked: np.ndarray) -> np.ndarray:
    return np.array([np.exp(linked[COUNT]), expit(linked[RISK]), *np.exp(linked[DAYS_ALIVE:])])


def _usable_sizes(cells: np.ndarray) -> np.ndarray:
    """As (arm, group). A cell that is too small has none, and so gets no figures."""
    sizes = cells.sum(axis=2)
    return np.where(sizes < FEWEST_SUBJECTS, np.nan, sizes)


def _bootstrap(predictor: Predictor, arms: Arms) -> Iterator[Resamples]:
    """Each posterior draw's resamples. A subject's weight is Exp(1), and a half's is Gamma(1/2)."""
    rng = random_stream(1)
    subject_count = len(predictor.events.subjects)
    per_draw = math.ceil(RESAMPLES / len(predictor.draws))
    for _ in range(len(predictor.draws)):
        weights = np.ones((subject_count, 1 + per_draw))
        weights[:, 1:] = rng.standard_exponential((subject_count, per_draw))
        halves = np.zeros((2, len(arms.levels), 1, 1 + per_draw))
        # By `places`, an arm gets the same ones whichever is the reference.
        halves[..., 1:] = rng.standard_gamma(0.5, halves[..., 1:].shape)[:, arms.places]
        yield Resamples(weights, *halves)


def _means_with_prior(
    totals: np.ndarray, size: np.ndarray, resamples: Resamples, days: float
) -> np.ndarray:
    """Each outcome's mean in a cell. With the prior, one without events still has an interval."""
    with_event, without_event = resamples.with_event, resamples.without_event
    size_with_prior = size + resamples.added_subjects
    means = [(totals[COUNT] + with_event) / size, (totals[RISK] + with_event) / size_with_prior]
    if len(totals) > DAYS_ALIVE:  # the first half dies midway, and the other lives
        added_days = days * (with_event / 2 + without_event)
        means.append((totals[DAYS_ALIVE] + added_days) / size_with_prior)
    return np.array(means)


def _pooled(linked: list[np.ndarray], sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From each posterior draw's g(mean): the median estimate, and all of the resamples.

    The bootstrap's variance is too small in an arm of few subjects, n. Multiplying it by
    (n + 1) / (n - 3) gives that of Student's t with n - 1 degrees of freedom.
    """
    estimates = np.stack([of_draw[..., 0] for of_draw in linked], axis=-1)
    estimate = np.median(_inverse_link(estimates), axis=-1)
    resampled = np.concatenate([of_draw[..., 1:] for of_draw in linked], axis=-1)
    centre = np.median(resampled, axis=-1, keepdims=True)
    widening = np.sqrt((sizes + 1) / (sizes - 3))[..., None]
    with np.errstate(invalid="ignore"):  # an arm may have no time at risk
        widened = centre + widening * (resampled - centre)
    return np.where(np.isnan(sizes), np.nan, estimate), _inverse_link(widened)


def _table(asked: Comparison, anchored: Anchored) -> pd.DataFrame:
    """The intervals are the resamples', and the column `median` holds the estimate."""
    table = asked.table(anchored.resampled)
    with np.errstate(divide="ignore"):  # an arm may have no events
        _, values = asked.rows(anchored.estimate[..., None])
    estimate = pd.Series(values[:, 0]).replace(np.inf, np.nan)
    table["median"] = estimate
    # Where nobody or everybody had an event, the estimate is an end of its range.
    table["hdi_low"] = np.minimum(table["hdi_low"], estimate)
    table["hdi_high"] = np.maximum(table["hdi_high"], estimate)
    table.loc[estimate.isna(), ["margin", "p_below_margin"]] = np.nan
    return table


def beside_the_model(anchored: pd.DataFrame, model: pd.DataFrame) -> pd.DataFrame:
    return anchored.join(model[SPREAD].add_prefix("model_"))


def anchoring_doubts(table: pd.DataFrame) -> list[str]:
    """What a reader of the table alone might miss. The model's own table has none."""
    if "unobserved" not in table:
        return []
    doubts = []
    rates = table[table["quantity"] == "rate"]
    mostly_imputed = rates[(rates["subgroup"] == EVERYONE) & (rates["unobserved"] > 0.5)]
    if len(mostly_imputed):
        doubts.append(
            f"Over {mostly_imputed['days'].min():g} days, most of an arm's time was not observed, "
            "so the answer is mostly imputed."
        )
    too_small = rates[rates["unobserved"].isna()]
    if len(too_small):
        names = dict.fromkeys(f"{row.level} ({row.subgroup})" for row in too_small.itertuples())
        doubts.append(
            f"An anchored figure needs {FEWEST_SUBJECTS} subjects at risk in the arm, so there is "
            f"none for {listed(names)}."
        )
    return doubts
