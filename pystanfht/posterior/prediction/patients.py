"""What a patient's own history says of their component, their frailties and their next event."""

import numpy as np
import pandas as pd

from ...data.events import Events
from ...distribution import areas, series
from .patient_draws import draw_patients
from .predictor import OVERALL, Predictor, summarise_draws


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
    patients = zip(draw_patients(predictor, events, rng), waited, is_stationary, strict=True)
    for own, so_far, began_anywhere in patients:
        # No path tells a barrier above exp(60) from a higher one, or moves below exp(-60).
        sigma, height, stretch = np.exp(np.clip(own.levels, -60, 60))
        width = drop * stretch + height
        times = np.maximum(so_far + np.append(0, days), 1e-100)[:, None]
        u, r = times * (sigma / width) ** 2, drop * stretch / width
        log_survival = areas.log_area(u, np.inf, r) if began_anywhere else series.log_sf(u, r)
        risk = abs(np.expm1(log_survival[1:] - log_survival[0]))
        frailties = [own.volatility_frailty, own.barrier_frailty]
        values = [own.membership.T[:count], *frailties, sigma, model.nu + width, risk]
        summaries.append(summarise_draws(np.vstack(values), prob))
    table = pd.DataFrame(labels * len(waited), columns=["quantity", "component", "days"])
    table.insert(0, "id", events.subjects.index.repeat(len(labels)))
    return table.join(pd.concat(summaries, ignore_index=True))
