"""The hazards of death and drop-out as ratios, in plain words."""

import numpy as np
import pandas as pd

from ..definition.arms import Arms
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
    frame, draws, cells = Frame(**fit.model.hazards), fit.groups["posterior"], {}
    changes = {"link": ("Twice the event rate", np.log(2))}
    changes["after"] = (f"The {frame.after_days:g} days after an event", 1)
    for cause in frame.cuts:
        logs = {}
        for ending, (change, size) in changes.items():
            design = fit.designs[f"{cause}_{ending}"]
            rows = {"": 0}
            for arms in map(Arms.of, design.covariates.values()):
                places = range(len(arms.levels))
                rows = {
                    f", with {arms.label(i)}": (arms.codes == i).argmax().item() for i in places
                }
            for label, row in rows.items():
                terms = design.matrix.to_numpy()[row]
                logs[change + label] = size * draws[f"{cause}_{ending}"].to_numpy() @ terms
        matrix = fit.designs[cause].matrix
        for j, term in enumerate(matrix.columns[1:], start=1):
            per = ", for 1 more" * (matrix[term].nunique() > 2)
            logs[term_label(term) + per] = draws[cause].to_numpy()[..., j]
        cells[WORDS[cause].capitalize()] = {name: _ratio(own) for name, own in logs.items()}
    return pd.DataFrame(cells)


def _ratio(log_ratios: np.ndarray) -> str:
    middle, low, high = map(ratio_text, np.exp(np.quantile(log_ratios, [0.5, 0.025, 0.975])))
    return f"{middle} ({low} to {high})"
