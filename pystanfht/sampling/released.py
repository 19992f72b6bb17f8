"""All that folders exported by 65d6c91 and d61d086 need. They bear no stamp of a format.

Nothing here may change. stan/released holds the files as d61d086 had them, for any include that
such a folder lacks.
"""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from ..definition.observation import Form
from ..definition.prior_laws import variance_prior
from ..definition.problem import Problem
from ..definition.specification import Specification
from ..errors import InputError, listed, option

FOLDER_NAME = "released"
# Only the family's programs declare this.
FAMILY_MARK = b"alpha_intercepts"
# Today's names of parameters and data, with theirs. The paper's programs had theta1_values.
PARAMETERS = {"theta1_values": "s_variances", "theta2_values": "k_variances", "h_raw": "k_raw"}
DATA = {
    "grid_h": "grid_k",
    "point_h": "point_k",
    "h_pooling": "k_pooling",
    "first_term": "first_gap",
}
# Their family's programs give each of these, whether or not the model has it.
FAMILY_RESULTS = ("alpha", "beta", "delta", "theta1", "theta2", "theta3", "gamma")
PART_FILES = frozenset(
    f"{name}.stan"
    for name in (
        *("barrier", "volatility", "two_frailties", "shared_frailty", "no_frailty", "student_t"),
        *("random_start", "correlation", "mixture", "weights", "sparse"),
    )
)
KINDS = (Form.INTERVAL, Form.DENSITY, Form.AREA, Form.AVERAGE, Form.TRIANGLE, Form.NARROW_TRIANGLE)
NEVER = 1e100


def include_folders(frozen: Path, main: Path, model: Specification) -> list[Path]:
    is_family = FAMILY_MARK in main.read_bytes()
    is_observed = is_family or bool(model.observation.departures())
    return [*[frozen / "observed"] * is_observed, *[frozen / "family"] * is_family, frozen]


def original(frozen: Path, is_plain: bool, is_latent: bool, family_name: str) -> Path:
    """The main file of which a user's is an edited copy."""
    if is_plain:
        return frozen / f"fht_{'latent' if is_latent else 'mixture'}.stan"
    return frozen / "family" / family_name


def stan_data(problem: Problem, current: dict[str, Any]) -> dict[str, Any]:
    """What they were given, from what today's programs are."""
    model, terms = problem.model, problem.gap_terms
    kind = terms["form"].map({form: code for code, form in enumerate(KINDS)}).to_numpy(float)
    return {DATA.get(name, name): value for name, value in current.items()} | {
        **{f"n_{name}": int(count) for name, count in model.counts._asdict().items()},
        "sparse": int(model.sparse),
        "df": int(model.frailty_df or 0),
        "R": problem.layout.terms["delta"],
        "Z": problem.matrices.weights,
        "gap_lower": terms["lower"].to_numpy(),
        "gap_upper": np.where(kind == 1, NEVER, np.minimum(terms["upper"], NEVER)),
        "gap_kind": kind,
        "gap_exact": (kind == 1).astype(float),
    }


def check(problem: Problem, words: Counter[str]) -> None:
    """Refuse what such a program would misread. `words` counts those in its code."""
    model = problem.model
    newer = (part for part in model.parts if part.stan_file not in {*PART_FILES, None})
    if departures := [words for part in newer for words in part.departures()]:
        raise InputError(
            f"{model.stan_file} was exported before there was a {listed(departures)}. Export this "
            "model, and carry your edit over."
        )
    # One mention is only the declaration.
    has_centres = max(words["alpha_intercept_prior"], words["beta_intercept_prior"]) > 1
    variances = (variance_prior(model.priors, f"theta{n}") for n in (1, 2, 3))
    if (model.priors.intercept_sd and not has_centres) or (
        any(own.is_log_normal for own in variances) and not words["lognormal_lpdf"]
    ):
        raise InputError(
            f"{model.stan_file} cannot take weak or log-normal priors: it lacks the lines that "
            "read them. Fit it with the paper's priors (--priors paper), or export the program "
            "again and carry your edit over."
        )
    if words["gap_exact"] > 1 and (problem.has_blurred_terms or problem.events.once_a_day):
        raise InputError(
            f"{model.stan_file} cannot take a stationary first gap or rounded times, or "
            f"once_a_day. Fit it with {option('first_gap', 'renewal')} and "
            f"{option('rounding', 'gaps')}, or export again and carry your edit over."
        )
