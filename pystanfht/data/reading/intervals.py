"""Join start-stop rows into follow-up."""

import pandas as pd

from ...errors import option
from .clock import SAME_TIME, opens_new_day
from .records import KeptRecords, drop_advice


def join_intervals(records: KeptRecords, start: str, stop: str, counts_both_ends: bool) -> bool:
    """Set `time` and `follows_break` in the rows. Return whether they hold whole units."""
    records.rows = records.rows.sort_values(["start", "stop"], kind="stable")
    options = records.options
    holds_whole_units = counts_both_ends or options.whole_units
    if counts_both_ends:
        rows = records.rows
        is_shared = ~opens_new_day(rows["start"], rows["stop"], rows["id"])
        records.rows = rows.assign(start=rows["start"] + is_shared, stop=rows["stop"] + 1)
    elif not options.whole_units and _is_inclusive(records):
        holds_whole_units = options.unit == max(options.time_unit, 1)
        starts = records.rows["start"]
        earlier = (starts - max(options.time_unit, 1)).clip(lower=0)
        records.rows = records.rows.assign(start=earlier.mask(starts < 0, starts))
    rows = records.rows
    step, is_first = _steps(rows)
    is_allowed = (step > SAME_TIME) & bool(options.allow_breaks)
    step = step.mask(is_allowed, 0)
    is_reversed = rows["stop"] < rows["start"] - SAME_TIME
    if counts_both_ends:  # a spell has at least its first day
        is_reversed |= (is_first | is_allowed) & (rows["stop"] < rows["start"] + SAME_TIME)
    is_faulty = is_reversed | (step.abs() > SAME_TIME)
    from_fault_on = is_faulty.groupby(rows["id"]).cummax()
    if "broken" not in options.drop:
        allow = option("allow_breaks", True)
        cost = records.cost_of_rows(from_fault_on)
        lost = cost and cost._replace(subjects=int((is_faulty & is_first).sum()))
        cut = drop_advice("end follow-up at the first fault", lost, "broken")
        # A break often follows each event, so to cut there would discard every recurrence.
        for bad, name, fault, advice in [
            (is_reversed, stop, "intervals that stop before they start", cut),
            (
                is_first & is_faulty,
                start,
                "first intervals that do not start at entry",
                f"If follow-up begins there, give {option('entry', start)}. If the time before "
                f"it was not at risk, give {allow}.",
            ),
            (
                step < -SAME_TIME,
                start,
                "overlapping intervals",
                f"Each must start where the last stopped. {cut}",
            ),
            (
                step > SAME_TIME,
                start,
                "breaks between intervals",
                f"If the time between them was not at risk, give {allow}. If each interval "
                f"includes its first day, give {option('inclusive', True)}.",
            ),
        ]:
            records.settle_rows(bad, name, fault, None, advice=advice)
    records.drop_subjects(rows["id"][is_faulty & is_first], "a faulty first interval", True)
    kept = records.rows.index
    records.drop_rows(from_fault_on.loc[kept], "a faulty interval, or after one", is_fault=True)
    rows = records.rows
    records.rows = rows.assign(time=rows["stop"], follows_break=is_allowed.loc[rows.index])
    follows_break, is_first = is_allowed.loc[rows.index], is_first.loc[rows.index]
    if count := (follows_break & ~is_first).sum():
        records.notes.add(f"The time in {count} break(s) between intervals is not at risk.")
    if count := (follows_break & is_first).sum():
        records.notes.add(f"For {count} subject(s), the time at risk begins after entry.")
    return holds_whole_units


def _steps(rows: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """The time from the last stop, or from entry, to each start; and whether it is from entry."""
    step = rows["start"] - rows.groupby("id")["stop"].shift(fill_value=0.0)
    return step, ~rows["id"].duplicated()


def _is_inclusive(records: KeptRecords) -> bool:
    """Whether an interval holds both its first day and its last, as in 1 to 10 and 11 to 25."""
    options, notes = records.options, records.notes
    step, is_first = _steps(records.rows)
    is_one = (step - max(options.time_unit, 1)).abs() < SAME_TIME
    from_one = is_one[is_first].all()
    later = is_one[~is_first]
    if options.inclusive or (from_one and later.all() and not options.allow_breaks):
        counted = "from 1" if from_one else "from entry"
        notes.add(f"Days are counted inclusively {counted}: each interval holds its first day.")
        return True
    # Breaks may hide the pattern, but then no interval starts where the last stopped.
    is_spaced = len(later) and later.mean() >= 0.5 and (step[~is_first] > SAME_TIME).all()
    if is_spaced and options.allow_breaks:
        notes.refuse(
            "times",
            "Intervals start one day after the last stopped, and that day is not counted.",
            f"If each includes its first day, give {option('inclusive', True)}.",
        )
    return False
