"""A fit's coefficients against another reference arm. The model and its draws stay the same."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import InputError
from ..model.arms import Arms
from ..model.design import Design
from ..model.parameters import KINDS
from ..posterior.posterior import Posterior
from ..posterior.results import TERMS
from .question import formulas_reference


def against_reference(fit: Posterior, arms: Arms | None) -> Posterior:
    """To show its summary by. A formula that takes the arm as a measurement keeps its terms."""
    if arms is None:
        return fit
    column = fit.events.subjects[arms.name]
    if formulas_reference(list(fit.designs), arms.name, column, arms.in_order[0]) == arms.levels[0]:
        return fit
    subjects = fit.events.subjects.assign(
        **{arms.name: pd.Categorical.from_codes(arms.codes, arms.levels)}
    )
    designs, draws = list(fit.designs), fit.groups["posterior"]
    for name, kind in KINDS.items():
        if kind.formula is None or name not in draws:
            continue
        if recoded := _recoded(designs[kind.formula], arms.name, subjects):
            designs[kind.formula], change = recoded
            axis, old = TERMS[kind.formula], draws[name]
            new = xr.DataArray(old.transpose(..., axis).values @ change.T, dims=old.dims)
            draws = draws.assign({name: new}).assign_coords({axis: recoded[0].terms})
    return replace(fit, groups={**fit.groups, "posterior": draws}, known_designs=designs)


def _recoded(design: Design, arm: str, subjects: pd.DataFrame) -> tuple[Design, np.ndarray] | None:
    """The design with the subjects' first level as reference, and the map of its coefficients."""
    coded = rf"C\((`?{re.escape(arm)}`?), (?:'.*?'|\".*?\"|[^()]|\((?:'.*?'|\".*?\"|[^()])*\))*\)"
    try:
        other = Design(re.sub(coded, r"C(\1)", design.formula, flags=re.IGNORECASE), subjects)
    except (InputError, TypeError):
        return None
    old, new = design.matrix.to_numpy(), other.matrix.to_numpy()
    change = np.linalg.lstsq(new, old)[0].round(12)
    return (other, change) if old.shape == new.shape and np.allclose(new @ change, old) else None
