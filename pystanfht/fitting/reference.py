"""A fit's coefficients against another reference arm. The model and its draws stay the same."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from ..definition.arms import Arms, with_levels
from ..definition.design import CentredDesign, Design, Designs
from ..errors import InputError
from ..posterior.posterior import Posterior
from .question import formulas_reference


def against_reference(fit: Posterior, arms: Arms | None) -> Posterior:
    """To show its summary by. A formula that takes the arm as a measurement keeps its terms."""
    if arms is None:
        return fit
    table = fit.events.course.pieces(fit.model.changing or ()).table
    column = table[arms.name]
    if formulas_reference(fit.designs, arms.name, column, arms.in_order[0]) == arms.levels[0]:
        return fit
    subjects = with_levels(table, arms)
    designs, draws = Designs(fit.designs), fit.groups["posterior"]
    for name, design in fit.designs.items():
        is_coded = name in fit.model.parameter_names and arms.name in design.covariates
        if not (is_coded and (recoded := _recoded(design, arms.name, subjects))):
            continue
        designs[name], change = recoded
        parameter = fit.model.parameters[name]
        first = parameter.first_term
        old = draws[name]
        new = xr.DataArray(old.values @ change[:, first:].T, dims=old.dims)
        if first:  # theta1 holds that intercept
            draws = draws.assign(theta1=draws["theta1"] * np.exp(2 * new[..., 0]))
        draws = draws.assign({name: new[..., first:]})
        draws = draws.assign_coords({parameter.axis: designs[name].terms[first:]})
    return replace(fit, groups={**fit.groups, "posterior": draws}, known_designs=designs)


def _recoded(design: Design, arm: str, subjects: pd.DataFrame) -> tuple[Design, np.ndarray] | None:
    """The design with the subjects' first level as reference, and the map of its coefficients."""
    coded = rf"C\((`?{re.escape(arm)}`?), (?:'.*?'|\".*?\"|[^()]|\((?:'.*?'|\".*?\"|[^()])*\))*\)"
    kind = CentredDesign if isinstance(design, CentredDesign) else Design
    try:
        other = kind(re.sub(coded, r"C(\1)", design.formula, flags=re.IGNORECASE), subjects)
    except (InputError, TypeError):
        return None
    old, new = design.on(subjects).matrix.to_numpy(), other.matrix.to_numpy()
    change = np.linalg.lstsq(new, old)[0].round(12)
    return (other, change) if old.shape == new.shape and np.allclose(new @ change, old) else None
