"""The hazards of death and drop-out as ratios, in plain words."""

import numpy as np
import pandas as pd

from ..definition.arms import Arms
from ..definition.design import Design
from ..definition.hazards import Frame
from ..definition.parts.leaving import WORDS
from ..labels import ratio_text, term_label
from ..posterior.posterior import Posterior

HAZARDS_HEADING = (
    "Hazard ratios, with 95% intervals. Each compares subjects who are alike in all else, their "
    "event rate included."
)


def hazard_ratios(fit: Posterior) -> pd.DataFrame | None:
    """As text, with a column for each cause."""
    if not fit.model.hazards:
        return None
    frame = Frame(**fit.model.hazards)
    draws = fit.groups["posterior"]
    # The link is a slope on the log event rate, so doubling the rate adds log(2) times it.
    changes = {
        "link": ("Twice the event rate", np.log(2)),
        "after": (f"The {frame.after_days:g} days after an event", 1),
    }
    cells = {}
    for cause in frame.cuts:
        log_ratios = {}
        for ending, (change, size) in changes.items():
            name = f"{cause}_{ending}"
            for label, terms in _terms_by_arm(fit.designs[name]).items():
                log_ratios[change + label] = size * draws[name].to_numpy() @ terms
        matrix = fit.designs[cause].matrix
        for j, term in enumerate(matrix.columns[1:], start=1):
            label = term_label(term)
            if matrix[term].nunique() > 2:
                label += ", for 1 more"
            log_ratios[label] = draws[cause].to_numpy()[..., j]
        cells[WORDS[cause].capitalize()] = {row: _ratio(logs) for row, logs in log_ratios.items()}
    return pd.DataFrame(cells)


def _terms_by_arm(design: Design) -> dict[str, np.ndarray]:
    """One subject's terms in each arm, by the end of its label; or anyone's, if arms share them."""
    matrix = design.matrix.to_numpy()
    if not design.covariates:
        return {"": matrix[0]}
    arms = Arms.of(list(design.covariates.values())[-1])
    return {
        f", with {arms.label(arm)}": matrix[(arms.codes == arm).argmax()]
        for arm in range(len(arms.levels))
    }


def _ratio(log_ratios: np.ndarray) -> str:
    middle, low, high = map(ratio_text, np.exp(np.quantile(log_ratios, [0.5, 0.025, 0.975])))
    return f"{middle} ({low} to {high})"
