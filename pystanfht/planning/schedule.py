"""When a new trial's subjects are at risk: throughout, or in the pilot's blocks of wear."""

from typing import Any

import numpy as np

from ..data.at_risk import lives_in_wear, marked_spells, spells_in_wear
from ..data.course import SLACK
from ..data.events import Events
from ..errors import InputError, option

# A follow-up may run so much longer than the last block, as visits have windows.
LONGEST_SHARE = 1.1


class WearSchedule:
    """The days on which a new subject is at risk. They count from the pilot's origin."""

    def __init__(self, events: Events) -> None:
        self.wear, self.origin = events.wear(), events.origin
        # The day on which each of the pilot's subjects was last followed.
        self.ends = events.spans()[1] - self.origin
        if not self.wear.is_in_blocks:
            return
        spells = marked_spells(events)
        lives, spells = lives_in_wear(spells, self.wear), spells_in_wear(spells, self.wear)
        self.ends[lives["subject"]] = lives["start"] + lives["length"] - self.origin
        block = np.searchsorted(self.wear.starts, spells["start"] + SLACK) - 1
        worn = np.zeros(self.wear.delays.shape)
        np.add.at(worn, (spells["subject"], block), spells["length"])
        # Those who wore none of the last block left, and drop-out is simulated apart.
        self._worn = worn[worn[:, -1] > 0]

    def check(self, follow_up: float) -> None:
        last = self.wear.stops[-1] - self.origin
        if not self.planned_days(follow_up) or follow_up > LONGEST_SHARE * last:
            raise InputError(
                f"The new trial keeps the pilot's blocks of wear, on {self.wear}. Give a "
                f"{option('follow_up')} that ends within or between them, or leave it out; got "
                f"{follow_up:g} days."
            )

    def planned_days(self, follow_up: float) -> float:
        """At risk, for a subject who misses none."""
        return self.wear.over(follow_up).days

    def summary(self, follow_up: float) -> dict[str, Any] | None:
        if not self.wear.is_in_blocks:
            return None
        wear = self.wear.over(follow_up)
        return {"days": wear.days, "blocks": str(wear)}

    def draw(self, subjects: int, rng: np.random.Generator) -> np.ndarray:
        """As (subject, block), the days that each would wear if it stayed to the end."""
        if not self.wear.is_in_blocks:
            return np.full((subjects, 1), np.inf)
        return rng.choice(self._worn, subjects)

    def at_risk(self, worn: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """What is left of those days if follow-up ends on these."""
        return np.clip(ends[:, None] - (self.wear.starts - self.origin), 0, worn)
