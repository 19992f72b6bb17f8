"""What a patient's own history says of their component, their frailties and their next event."""

import re
import warnings

import numpy as np
import pandas as pd

from ...data.events import Events
from ...distribution import areas, series
from ...errors import DataWarning, option
from .outlook import Outlook, unobserved_stretches
from .patient_draws import draw_patients
from .predictor import OVERALL, Predictor, summarise_draws

DEATH_NAME = re.compile("died|dead|death|dthfl|status", re.IGNORECASE)


def predict_patients(
    predictor: Predictor, events: Events, days: np.ndarray, prob: float, rng: np.random.Generator
) -> pd.DataFrame:
    model, drop = predictor.model, predictor.model.x0 - predictor.model.nu
    is_last = ~events.gaps["subject"].duplicated(keep="last").to_numpy()
    last = (events.gaps["length"].to_numpy() - events.head_start())[is_last]
    # Those whose present wait began at any moment, and not at an event.
    is_stationary = events.starts_spell()[is_last] & model.observation.is_stationary
    waited = events.bounds(last, event=False)[0] * events.has_history()
    count = 0 if model.sparse else model.component_count
    labels = [("membership", str(c + 1), np.nan) for c in range(count)]
    labels += [
        (name, OVERALL, np.nan)
        for name in ("volatility_frailty", "barrier_frailty", "sigma", "kappa")
    ]
    labels += [("risk", OVERALL, day) for day in days]
    summaries = []
    terms, began = predictor.matrices(events.course), events.spans()[1] + events.unit / 2 - waited
    patients = zip(draw_patients(predictor, events, rng), waited, is_stationary, strict=True)
    for i, (own, so_far, began_anywhere) in enumerate(patients):
        # No path tells a barrier above exp(60) from a higher one, or moves below exp(-60).
        sigma, height, stretch = np.exp(np.clip(own.levels, -60, 60))
        width = drop * stretch + height
        clock = model.clock(predictor.draws, terms.rows(i))
        clock = clock.at((np.arange(len(sigma)), own.component))
        times = np.maximum(clock.elapsed(began[i], so_far + np.append(0, days)[:, None]), 1e-100)
        u, r = times * (sigma / width) ** 2, drop * stretch / width
        log_survival = areas.log_area(u, np.inf, r) if began_anywhere else series.log_sf(u, r)
        risk = abs(np.expm1(log_survival[1:] - log_survival[0]))
        frailties = [own.volatility_frailty, own.barrier_frailty]
        values = [own.membership.T[:count], *frailties, sigma, model.nu + width, risk]
        summaries.append(summarise_draws(np.vstack(values), prob))
    table = pd.DataFrame(labels * len(waited), columns=["quantity", "component", "days"])
    table.insert(0, "id", events.subjects.index.repeat(len(labels)))
    table = table.join(pd.concat(summaries, ignore_index=True))
    if model.hazards:
        table = pd.concat([table, _leaving_risks(predictor, events, days, prob, rng)])
        order = np.argsort(events.subjects.index.get_indexer(table["id"]), kind="stable")
        table = table.iloc[order].reset_index(drop=True)
    if predictor.has_deaths and "death" not in events.leaving:
        for name in filter(DEATH_NAME.fullmatch, events.subjects):
            warnings.warn(
                f"These patients are all taken to be alive. If column {name!r} says who died, read "
                f"them with {option('death', name)}.",
                DataWarning,
                stacklevel=3,
            )
    is_dead = table["id"].isin(events.subjects.index[events.has_left("death")])
    table.loc[is_dead & table["days"].notna(), "mean":] = np.nan
    return table


def _leaving_risks(
    predictor: Predictor, events: Events, days: np.ndarray, prob: float, rng: np.random.Generator
) -> pd.DataFrame:
    """Each draw has its own future events, which raise the hazards."""
    stretches = unobserved_stretches(events, np.inf).query("is_last").assign(length=days.max())
    asked = [(cause, day) for cause in predictor.leaving.causes for day in days]
    risks = np.zeros((len(events.subjects), len(asked), len(predictor.draws)))
    if len(stretches):
        outlook = Outlook(events, stretches, predictor, rng)
        for d in range(len(predictor.draws)):
            new = outlook.draw(d, rng)
            risks[outlook.owner, :, d] = np.transpose(
                [outlook.risks(d, new, *own) for own in asked]
            )
    labels = [
        (id, f"{cause}_risk", OVERALL, day) for id in events.subjects.index for cause, day in asked
    ]
    table = pd.DataFrame(labels, columns=["id", "quantity", "component", "days"])
    return table.join(summarise_draws(risks.reshape(len(table), -1), prob))
