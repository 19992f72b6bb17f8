"""Who was at risk, and who was alive, at each time."""

import numpy as np
import pandas as pd

from .events import Events


def marked_spells(events: Events) -> pd.DataFrame:
    """The spells at risk, with whether each ended in death."""
    spells = events.spells()
    is_last = _is_last(spells["subject"].to_numpy())
    return spells.assign(died=events.has_left("death")[spells["subject"]] & is_last)


def cut_spells(spells: pd.DataFrame, ends: np.ndarray, died: np.ndarray) -> pd.DataFrame:
    """Had each subject's follow-up ended on these days, which may be later than it did."""
    own = {name: spells[name].to_numpy() for name in ("subject", "start", "length", "head_start")}
    left = ends[own["subject"]] - own["start"]
    own["length"] = np.where(_is_last(own["subject"]), left, np.minimum(own["length"], left))
    own = {name: values[left >= 0] for name, values in own.items()}
    return pd.DataFrame(own | {"died": died[own["subject"]] & _is_last(own["subject"])})


def _is_last(subject: np.ndarray) -> np.ndarray:
    return np.diff(subject, append=-1) != 0


def planned_ends(ends: np.ndarray, has_left: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """When follow-up would have ended had nobody left.

    Those who left draw that day from the later ones of those who stayed, by Kaplan and Meier.
    """
    order = np.lexsort((~has_left, ends))
    not_yet = np.cumprod(1 - ~has_left[order] / np.arange(len(ends), 0, -1))
    planned = np.empty(len(ends))
    later = np.searchsorted(-not_yet, -not_yet * rng.random(len(ends)))
    planned[order] = ends[order][np.minimum(later, len(ends) - 1)]
    return np.where(has_left, planned, ends)


class AtRisk:
    """Of some subjects, from their `marked_spells`."""

    def __init__(self, spells: pd.DataFrame, unit: float) -> None:
        subject, start, length, died = (
            spells[n].to_numpy() for n in ("subject", "start", "length", "died")
        )
        ends = start + length
        self.starts, self.ends = np.sort(start), np.sort(ends)
        # A later spell that opens after its recorded start does not hold that day.
        self.opens = np.sort(start + np.where(start > start.min(), spells.get("head_start", 0), 0))
        # Past here too few subjects are left for a steady estimate.
        self.last_steady_day = np.quantile(ends[_is_last(subject)], 0.9)
        # Sums of recorded times carry rounding noise, which must not move one across a threshold.
        self.slack = max(unit * 1e-6, 1e-7)
        self.death_days, deaths = np.unique(ends[died].round(7), return_counts=True)
        self.death_risks = deaths / self.followed(self.death_days)

    def followed(self, days: np.ndarray) -> np.ndarray:
        begun = np.searchsorted(self.opens, days + self.slack, side="right")
        return begun - np.searchsorted(self.ends, days - self.slack)

    def days_between(self, edges: np.ndarray) -> np.ndarray:
        """The time at risk in each of the intervals that these days bound."""
        until = edges[:, None]
        return np.diff((np.minimum(self.ends, until) - np.minimum(self.starts, until)).sum(axis=1))

    def alive(self, days: np.ndarray) -> np.ndarray:
        """Kaplan and Meier's estimate of the share who were, just before each day."""
        shares = np.append(1, np.cumprod(1 - self.death_risks))
        return shares[np.searchsorted(self.death_days, days - self.slack)]

    def mean_cumulative(self, times: np.ndarray, days: np.ndarray) -> np.ndarray:
        """Ghosh and Lin's estimate: each event adds the share alive, over the number followed.

        Without deaths it is Nelson and Aalen's.
        """
        times = np.sort(times)
        steps = self.alive(times) / np.maximum(self.followed(times), 1)
        return np.append(0, steps.cumsum())[np.searchsorted(times, days + self.slack, side="right")]
