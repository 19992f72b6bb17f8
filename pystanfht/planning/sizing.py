"""Choose a test that holds its level, and find the total that gives it the power."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError, option
from .power import TESTS, Curve, Trials
from .protocol import critical_value

# The curve's totals, as multiples of the one that large-sample theory gives.
MULTIPLES = (0.25, 0.5, 0.7, 0.85, 1, 1.2, 1.5)
FEWEST_IN_ARM, MOST_SUBJECTS = 5, 100_000
# By default, the trials of one size hold about so many subjects between them.
SIMULATED_SUBJECTS, FEWEST_TRIALS, MOST_TRIALS = 1_200_000, 400, 5000
# The same for the trials with no effect, which are more because their level decides the test.
NULL_SUBJECTS, MOST_NULL_TRIALS = 10_000_000, 20_000
# A variance so many times the one that the usual errors assume turns a level of 5% into 5.5%.
MOST_VARIANCE_RATIO = 1.04
# A test holds its level unless it passes the nominal one by so many Monte Carlo errors.
# A threshold that has to be lowered anyway is held closer.
LEVEL_ERRORS, LOWERED_LEVEL_ERRORS = 3, 1
# The thresholds tried for the p-value, as shares of alpha. Coarse steps vary less with the seed.
THRESHOLD_SHARES = (0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1)


class SizedTest(NamedTuple):
    # One of TESTS, and the two-sided p-value under which it rejects.
    errors: str
    threshold: float
    curve: Curve
    subjects: int
    subjects_mcse: float
    level: float
    null_trials: int

    def holds(self, nominal: float, within: int) -> bool:
        return self.level <= nominal + within * _share_error(nominal, self.null_trials)

    def summary(self) -> dict[str, Any]:
        return {
            "subjects": self.subjects,
            "subjects_mcse": self.subjects_mcse,
            "level": self.level,
            "level_mcse": float(_share_error(self.level, self.null_trials)),
        }


def standard_errors(null: Trials) -> str:
    """The standard errors that were named, or else the usual ones if they suit the counts.

    The whole pool's variance decides, since it varies less with the seed than a simulated level.
    """
    robust = null.protocol.robust
    if robust is None:
        robust = null.variance_ratio() > MOST_VARIANCE_RATIO
    return "robust" if robust else "usual"


class Sizing:
    """From the trials with the ratio hoped for, and those with the margin's."""

    def __init__(self, hoped: Trials, null: Trials, count: int | None, seed: int) -> None:
        self.hoped, self.null, self.seed = hoped, null, seed
        self.protocol = protocol = hoped.protocol
        self.errors = standard_errors(null)
        rough = dict(zip(TESTS, hoped.rough_totals()[:, 0], strict=True))
        if not rough[self.errors] <= MOST_SUBJECTS:
            raise InputError(
                f"This trial would need about {rough[self.errors]:,.0f} subjects, and plan stops "
                f"at {MOST_SUBJECTS:,}. Give a {option('rate_ratio')} further from "
                f"{protocol.margin:g}."
            )
        self.least = FEWEST_IN_ARM * (1 + max(protocol.allocation, 1 / protocol.allocation))
        affordable = SIMULATED_SUBJECTS // rough["usual"]
        self.count = count or int(np.clip(affordable, FEWEST_TRIALS, MOST_TRIALS))
        # The other test needs a point near its total too.
        grid = [*np.multiply(MULTIPLES, max(rough[self.errors], 2 * self.least)), *rough.values()]
        self.z_values = hoped.at_totals(set(map(self._whole, grid)), self.count, seed)

    def results(self, needs: np.ndarray) -> tuple[dict[str, Any], pd.DataFrame]:
        """`needs` has a row for each test: the factors on the total that the pilot leaves open."""
        protocol = self.protocol
        relative = needs[TESTS.index(self.errors)]
        at_alpha = {errors: self._sized(errors, protocol.alpha) for errors in TESTS}
        test = at_alpha[self.errors]
        if protocol.robust is None:
            test = self._tightened(test)
        needed, _ = test.curve.total(protocol.power)
        ends = np.quantile(relative, [0.025, 0.975])
        control, treated = protocol.arm_sizes(test.subjects)
        sizes = test.summary() | {
            "control": control,
            "treated": treated,
            "subjects_low": self._whole(needed * ends[0]),
            "subjects_high": self._whole(needed * ends[1]),
            "assurance": float(test.curve.power(test.subjects / relative).mean()),
            "is_least": needed < self.least,
            "robust": test.errors == "robust",
            "threshold": test.threshold,
            "is_test_named": protocol.robust is not None,
            "tests": {errors: sized.summary() for errors, sized in at_alpha.items()},
            "trials": self.count,
        }
        return sizes, self._table(test, ends)

    def _tightened(self, test: SizedTest) -> SizedTest:
        """Wald's test rejects too often in a small trial, which a lower threshold corrects."""
        nominal = self.protocol.nominal_level
        if test.holds(nominal, LEVEL_ERRORS):
            return test
        for share in THRESHOLD_SHARES:
            test = self._sized(test.errors, float(f"{share * self.protocol.alpha:.6g}"))
            if test.holds(nominal, LOWERED_LEVEL_ERRORS):
                break
        return test

    def _sized(self, errors: str, threshold: float) -> SizedTest:
        curve = Curve.through(self._powers(errors, threshold), self.count, self.protocol.power)
        needed, mcse = curve.total(self.protocol.power)
        total = self._whole(needed)
        trials = 2 * self.count
        if errors == self.errors:
            trials = max(trials, min(NULL_SUBJECTS // total, MOST_NULL_TRIALS))
        levels = self.null.level(total, trials, self.seed + 1, critical_value(threshold))
        level = float(levels[TESTS.index(errors)])
        return SizedTest(errors, threshold, curve, total, mcse, level, trials)

    def _powers(self, errors: str, threshold: float) -> pd.Series:
        """By the total. A trial with no ratio fails."""
        row = TESTS.index(errors)
        critical = critical_value(threshold)
        shares = {total: (z[row] > critical).mean() for total, z in self.z_values.items()}
        return pd.Series(shares).sort_index()

    def _table(self, test: SizedTest, ends: np.ndarray) -> pd.DataFrame:
        if test.subjects not in self.z_values:
            self.z_values |= self.hoped.at_totals({test.subjects}, self.count, self.seed)
        powers = self._powers(test.errors, test.threshold)
        totals = powers.index.to_numpy()
        table = pd.DataFrame({"subjects": totals, "power": powers.to_numpy()})
        table["power_mcse"] = _share_error(table["power"], self.count)
        table["pilot_low"], table["pilot_high"] = test.curve.power(totals / ends[::-1, None])
        # Sizes that are nearly the same would differ mostly by chance.
        is_crowded = (abs(totals / test.subjects - 1) < 0.05) & (totals != test.subjects)
        return table[~is_crowded].reset_index(drop=True)

    def _whole(self, total: float) -> int:
        return sum(self.protocol.arm_sizes(max(total, self.least)))


def _share_error(share: Any, trials: int) -> Any:
    return np.sqrt(share * (1 - share) / trials)
