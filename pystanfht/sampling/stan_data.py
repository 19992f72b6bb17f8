"""The data that the Stan programs read."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..definition.observation import Form
from ..definition.problem import Problem
from ..integration.rule import Rule
from .source import Program

StanData = dict[str, Any]
# JSON has no infinity that every Stan version reads.
NEVER = 1e100
# With these, an export simulates nothing.
NO_SPELLS: StanData = {
    "n_spells": 0,
    **dict.fromkeys(("spell_subject", "spell_lag", "spell_days"), np.empty(0, int)),
    **dict.fromkeys(("is_stationary", "gap_unit", "most_events", "event_room"), 0),
}


class LatentAxes(NamedTuple):
    """How the latent method parametrises each subject's s and h; see the Stan program."""

    h_pooling: np.ndarray
    s_slope: np.ndarray


def data_for(
    program: Program, problem: Problem, rule: Rule, latent: LatentAxes | None = None
) -> StanData:
    """What the program declares, with any data of the user's. `latent` selects that method."""
    known = event_times(problem) | NO_SPELLS | stan_data(problem, rule, latent) | problem.extra_data
    return {name: known[name] for name in program.declared("data") if name in known}


def stan_data(problem: Problem, rule: Rule, latent: LatentAxes | None = None) -> StanData:
    """All that the package's own programs can read for this problem."""
    model = problem.model
    axes = latent or LatentAxes(np.empty(0), np.empty(0))
    parts_data: StanData = {}
    for part in model.parts:
        parts_data |= part.stan_data(problem.matrices)
    starts = 1
    if model.law.start.is_random:
        # No audit mends latent draws, and beside their series more starts cost little.
        starts = 2 * rule.starts if latent else rule.starts
    return {
        "K": model.component_count,
        **parts_data,
        **problem.event_data,
        "nu": model.nu,
        "x0": model.x0,
        "tolerance": model.tolerance,
        **problem.priors.stan_data(),
        "N": problem.subject_count,
        "subject_weight": problem.subject_weights,
        **_gap_data(problem.gap_terms),
        **_rule_data(rule, model.component_count),
        **_speed_data(problem, rule, may_pool=latent is None),
        "J": starts,
        "latent": int(latent is not None),
        "scalar_series": 1,
        **axes._asdict(),
    }


def table_data(rule: Rule, log_lik: np.ndarray) -> StanData:
    """What gives the package's own program a table like `Rule.log_lik`, in place of its series."""
    if not rule.points:
        table = log_lik.swapaxes(1, 2) - rule.log_lik_peak[:, None, None]
        return {"n_rough": len(table), "rough_log_lik": np.maximum(table, -700).round(4)}
    # It joins the points' weights. Each subject keeps one term, which counts for nothing.
    blank = {"form": Form.INTERVAL, "lower": 0.0, "upper": np.inf, "count": 0}
    terms = pd.DataFrame({"subject": range(len(log_lik)), **blank})
    weights = rule.points[2] + np.maximum(log_lik, -NEVER).swapaxes(0, 1)
    return _gap_data(terms) | {"point_log_weight": weights.round(7)}


def _rule_data(rule: Rule, components: int) -> StanData:
    subjects = len(rule.log_lik_peak)
    point_s, point_h, point_log_weight = rule.points or [np.empty((components, subjects, 0))] * 3
    grid_s, grid_h = rule.grid or [np.empty((subjects, 0))] * 2
    return {
        "M": point_s.shape[2],
        "point_s": point_s,
        "point_h": point_h,
        "point_log_weight": point_log_weight,
        "A": grid_s.shape[1],
        "B": grid_h.shape[1],
        "grid_s": grid_s,
        "grid_h": grid_h,
        "n_rough": 0,
        "rough_log_lik": np.empty(0),
        "log_lik_peak": rule.log_lik_peak,
    }


def _speed_data(problem: Problem, rule: Rule, may_pool: bool) -> StanData:
    """For a clock. With pools, only their leading terms move with the parameters."""
    if not rule.expansion:
        return {}
    anchor, nodes, reach, pools = rule.expansion
    terms = problem.gap_terms
    data = {"n_nodes": len(nodes), "speed_nodes": nodes, "speed_reach": reach}
    if not (may_pool and pools and rule.points):
        unpooled = {"speed_anchor": anchor, "n_pooled": 0, "pooled_log_lik": np.empty(0)}
        return data | unpooled | _no_followers(rule, len(terms))
    # Each leader is also listed as a follower that counts for nothing, so that no pool is empty.
    order = np.argsort(pools.numbers, kind="stable")
    leaders = terms[pools.leads]
    first = np.searchsorted(pools.numbers[order], np.arange(len(leaders) + 1))
    count = np.where(pools.leads, 0, terms["count"])
    gaps = _gap_data(terms)
    # To speed a path up is to lengthen its gap. That rescales a density, and an area the other way.
    log_speed, at_event = pools.at_moves(nodes)
    bounds = np.transpose([gaps["gap_lower"], gaps["gap_upper"], gaps["gap_blur"]])[:, None, None]
    scaled = np.where(bounds < NEVER, bounds * np.exp(log_speed)[..., None], NEVER)
    power = count * terms["form"].map({Form.DENSITY: 1, Form.AREA: -1}).fillna(0).to_numpy()
    gains = power[:, None, None] * log_speed + np.where(pools.leads[:, None, None], 0, at_event)
    gains = np.moveaxis(np.add.reduceat(gains[order], first[:-1]), 0, -1)[..., None]
    components, _, points = rule.points[0].shape
    data |= {
        "speed_anchor": anchor[pools.leads],
        "n_followers": len(terms),
        "follower_leader": pools.numbers[order] + 1,
        "first_follower": first + 1,
        "follower_count": count[order].astype(float),
        "follower_gap": np.moveaxis(scaled[order], 0, -1),
        "n_pooled": components,
        "pooled_log_lik": gains + np.zeros((components, 1, 1, points)),
    }
    leaders = leaders.reset_index(drop=True)
    return data | _gap_data(leaders) | problem.term_data(leaders)


def pooled_table_data(rule: Rule, log_lik: np.ndarray) -> StanData:
    """What gives the program a table like `Pools.followers_log_lik`, in place of their series."""
    return _no_followers(rule, log_lik.shape[2]) | {"pooled_log_lik": log_lik.round(7)}


def _no_followers(rule: Rule, leaders: int) -> StanData:
    assert rule.expansion
    return {
        "n_followers": 0,
        "follower_leader": np.empty(0, int),
        "first_follower": np.ones(leaders + 1, int),
        "follower_count": np.empty(0),
        "follower_gap": np.empty((rule.expansion.anchor.shape[1], len(rule.expansion.nodes), 3, 0)),
    }


def event_times(problem: Problem) -> StanData:
    """None of the package's programs needs these, but an edited one may declare them."""
    events = problem.events.event_times()
    return {
        "n_events": len(events),
        "event_subject": events["subject"].to_numpy() + 1,
        "event_day": events["time"].to_numpy(float),
        "last_day": problem.events.spans()[1].astype(float),
    }


def _gap_data(terms: pd.DataFrame) -> StanData:
    """Stan tells a term's formula from when its gap ended, and from how unsure its start is."""
    subject = terms["subject"].to_numpy()
    form = terms["form"].to_numpy()
    lower = terms["lower"].to_numpy()
    upper = np.where(form == Form.DENSITY, lower, np.minimum(terms["upper"].to_numpy(), NEVER))
    is_average = form == Form.AVERAGE
    is_triangle = form >= Form.TRIANGLE
    # Those two span the blur at the gap's start as well as the interval in which it ended.
    unit = (upper - lower) * (is_average + is_triangle / 2)
    return {
        "G": len(terms),
        "gap_lower": lower + unit / 2,
        "gap_upper": np.where(is_average, NEVER, upper - unit / 2),
        "gap_blur": np.where(form == Form.AREA, NEVER, unit),
        "gap_count": terms["count"].to_numpy(dtype=float),
        "gap_subject": subject + 1,
        "first_term": np.searchsorted(subject, np.arange(subject[-1] + 2)) + 1,
    }
