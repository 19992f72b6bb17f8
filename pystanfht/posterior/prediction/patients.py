"""What a patient's own history says of their component, their frailties and their next events."""

import re
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

from ...data.events import Events
from ...definition.paths import Histories
from ...distribution import areas, series
from ...errors import DataWarning, option
from .frailty_grid import expected_counts
from .outlook import Outlook
from .patient_draws import PatientDraws, draw_patients
from .predictor import OVERALL, Predictor, summarise_draws
from .replicates import cap_for
from .unobserved import unobserved_stretches

COUNT = "expected_events"
DEATH_NAME = re.compile("died|dead|death|dthfl|status", re.IGNORECASE)


def predict_patients(
    predictor: Predictor, events: Events, days: np.ndarray, prob: float, rng: np.random.Generator
) -> pd.DataFrame:
    drawn = list(draw_patients(predictor, events, rng))
    table = given_history(predictor, events, drawn, days, prob)
    risks = table.loc[table["quantity"] == "risk", "mean"].to_numpy()
    table = pd.concat([table, _what_follows(predictor, events, drawn, risks, days, prob, rng)])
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


def given_history(
    predictor: Predictor, events: Events, drawn: list[PatientDraws], days: np.ndarray, prob: float
) -> pd.DataFrame:
    """The rows that need no simulated events: membership, frailties and the risk of an event.

    For a patient who has waited w, the risk in t more days is 1 - S(w + t) / S(w), where S is the
    survival function of that wait at the patient's drawn frailties.
    """
    model = predictor.model
    drop = model.x0 - model.nu
    is_last = ~events.gaps["subject"].duplicated(keep="last").to_numpy()
    last_gaps = (events.gaps["length"].to_numpy() - events.head_start())[is_last]
    # Those whose present wait began at any moment, and not at an event.
    is_stationary = events.starts_spell()[is_last] & model.observation.is_stationary
    waited = events.bounds(last_gaps, event=False)[0] * events.has_history()
    components = 0 if model.sparse else model.component_count
    labels = [("membership", str(k + 1), np.nan) for k in range(components)]
    labels += [
        (name, OVERALL, np.nan)
        for name in ("volatility_frailty", "barrier_frailty", "sigma", "kappa")
    ]
    labels += [("risk", OVERALL, day) for day in days]
    summaries = []
    terms = predictor.matrices(events.course)
    began = events.spans()[1] + events.unit / 2 - waited
    patients = zip(drawn, waited, is_stationary, strict=True)
    for i, (patient, so_far, began_anywhere) in enumerate(patients):
        # No path tells a barrier above exp(60) from a higher one, or moves below exp(-60).
        sigma, height, stretch = np.exp(np.clip(patient.levels, -60, 60))
        width = drop * stretch + height
        clock = model.clock(predictor.draws, terms.rows(i))
        clock = clock.at((np.arange(len(sigma)), patient.component))
        times = np.maximum(clock.elapsed(began[i], so_far + np.append(0, days)[:, None]), 1e-100)
        u, r = times * (sigma / width) ** 2, drop * stretch / width
        log_survival = areas.log_area(u, np.inf, r) if began_anywhere else series.log_sf(u, r)
        risk = abs(np.expm1(log_survival[1:] - log_survival[0]))
        frailties = [patient.volatility_frailty, patient.barrier_frailty]
        values = [patient.membership.T[:components], *frailties, sigma, model.nu + width, risk]
        summaries.append(summarise_draws(np.vstack(values), prob))
    table = pd.DataFrame(labels * len(waited), columns=["quantity", "component", "days"])
    table.insert(0, "id", events.subjects.index.repeat(len(labels)))
    return table.join(pd.concat(summaries, ignore_index=True))


def _what_follows(
    predictor: Predictor,
    events: Events,
    drawn: list[PatientDraws],
    risks: np.ndarray,
    days: np.ndarray,
    prob: float,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Counts, and risks of leaving. Each draw's own future events raise its hazards."""
    length = np.ceil(days.max() / events.unit) * events.unit if events.unit else days.max()
    stretches = unobserved_stretches(events, np.inf).query("is_last").assign(length=length)
    asked = [(cause, day) for cause in predictor.leaving.causes for day in days]
    names = [(COUNT, day) for day in days] + [(f"{cause}_risk", day) for cause, day in asked]
    values = np.zeros((len(events.subjects), len(names), len(predictor.draws)))
    if len(stretches):
        outlook = Outlook(events, stretches, predictor, rng, known=drawn)
        cap = cap_for(events)
        for d in range(len(predictor.draws)):
            new = outlook.draw(d, rng, cap)
            counts = _counts(outlook, d, new, days, rng)
            leaving = [outlook.risks(d, new, cause, day) for cause, day in asked]
            values[outlook.owner, :, d] = np.transpose([*counts, *leaving])
    labels = [(id, name, OVERALL, day) for id in events.subjects.index for name, day in names]
    table = pd.DataFrame(labels, columns=["id", "quantity", "component", "days"])
    table = table.join(summarise_draws(values.reshape(len(table), -1), prob))
    # The first event's share of the mean is the risk, which is known with far less noise.
    further = np.maximum(values[:, : len(days)] - 1, 0).mean(axis=2)
    table.loc[table["quantity"] == COUNT, "mean"] = risks + further.ravel()
    return table


def _counts(
    outlook: Outlook, d: int, new: Histories, days: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """As (day, stretch). A period may end within a recording unit, so events are spread in it."""
    predictor, size = outlook.predictor, len(outlook.owner)
    ahead = new.time - outlook.stretches["start"].to_numpy()[new.subject]
    ahead = np.maximum(ahead - predictor.events.unit * rng.random(len(ahead)), 1e-9)
    counts = np.array([np.bincount(new.subject, ahead <= day, size) for day in days], float)
    for stretch in new.capped:  # after so many events, the expected number serves for the rest
        height, log_scale, clock = outlook.paths.at(d).at(stretch)
        days_left = days - ahead[new.subject == stretch].max()
        reached = new.time[new.subject == stretch].max()
        speed = np.exp(clock.mean_log_speed(reached, days_left) - log_scale)
        counts[:, stretch] += expected_counts(predictor, days_left, speed, expit(-height)).round()
    return counts
