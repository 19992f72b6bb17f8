"""Damage synthetic trials' files at random. Each must be read or refused, never crash.

    python tests/fuzz_reader.py MINUTES [FIRST_SEED]

It prints one seed for each kind of crash. `try_damaged(seed, folder)` repeats one.
"""

import itertools
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from trial_files import FORMATS, LAYOUTS, random_trial, write_trial

import pystanfht as fht
from pystanfht.data.reading.options import ACCEPTABLE

# The formats that we parse ourselves, in whole or in part.
ENDINGS = ["csv", "csv", "tsv", "txt", "dat", "csv.gz", "zip", "json", "ndjson", "xpt"]
CELLS = [
    *("", ".", ".A", "NA", "0", "1", "2", "-1", "0.5", "1,5", "1,234", "1e400", "inf", "9" * 30),
    *("999", "1e18", "007", "1.0", "Y", "true", "id", "time", "S01", "s01", "\u0663", "\u00b2"),
    *("2024-01-05", "9999-12-31", "0001-01-01", "05/06/24", "2024-01-05T14", "20240105", "2024-03"),
    *("2024-01-05 14:00 CET", "2024-01-05 14:00 IST", "2024-01-05T01:00+99:99", "3 days", "P1W"),
    *("1 days 04:00:00", "9" * 400 + " d", '"', "\n", "\r", "\0", ",", ";", " ", "[", "{}", "null"),
]
EXTRAS = {
    "drop": ["missing", "early", "late", "broken", "unlisted", "copies"],
    "round_times": True,
    "once_a_day": True,
    "allow_breaks": True,
    "allow_no_events": True,
    "end_on_last_event": True,
    "window": (2, 30),
    "unit": "exact",
    "time_unit": "week",
    "censor_codes": ["blank", 2],
    "subjects_where": {"id": "T1"},
    "accept": ACCEPTABLE,
    "absent_days": "unobserved",
    "events_where": {"id": "T1"},
    "date_order": "dmy",
    "decimal": ",",
}


def try_damaged(seed, folder):
    rng = np.random.default_rng(seed)
    layout, ending = rng.choice(LAYOUTS), str(rng.choice(ENDINGS))
    trial = random_trial(rng)
    path, options = write_trial(trial, layout, ending, folder)
    is_subjects = "subjects" in options and rng.random() < 0.4
    target = options["subjects"] if is_subjects else path
    if rng.random() < 0.6 and ending != "xpt":
        FORMATS[ending](_with_odd_cells(layout(trial)[int(is_subjects)], rng), target)
    else:
        target.write_bytes(_with_odd_bytes(target.read_bytes(), rng))
    options = {name: extra for name, extra in EXTRAS.items() if rng.random() < 0.05} | options
    if rng.random() < 0.5:
        options["drop"] = EXTRAS["drop"]
    try:
        with warnings.catch_warnings(action="ignore", category=fht.DataWarning):
            events = fht.read_events(path, **options)
    except fht.InputError:
        return "refused"
    assert np.isfinite(events.gaps["length"]).all() and (events.gaps["length"] >= 0).all()
    assert len(events.follow_up()) == len(events.subjects) and repr(events)
    assert (events.gaps["length"] >= events.head_start()).all()
    return "read"


def _with_odd_cells(frame, rng):
    frame = frame.reset_index(drop=True).astype(object)
    for _ in range(rng.integers(1, 4)):
        rows = slice(None) if rng.random() < 0.2 else rng.integers(len(frame))
        frame.iloc[rows, rng.integers(frame.shape[1])] = CELLS[rng.integers(len(CELLS))]
    return frame


def _with_odd_bytes(raw, rng):
    for _ in range(rng.integers(1, 3)):
        at, length = rng.integers(len(raw) + 1), rng.integers(1, 30)
        head, tail, cell = raw[:at], raw[at:], CELLS[rng.integers(len(CELLS))].encode()
        changes = [cell + tail, cell + tail[len(cell) :], rng.bytes(1) + tail[1:], tail[length:]]
        raw = head + [*changes, b"", raw][rng.integers(6)]
    return raw


if __name__ == "__main__":
    deadline, outcomes = time.process_time() + 60 * float(sys.argv[1]), Counter()
    with tempfile.TemporaryDirectory() as scratch:
        for seed in itertools.count(int((sys.argv[2:] or [0])[0])):
            if time.process_time() > deadline:
                break
            try:
                outcomes[try_damaged(seed, Path(scratch))] += 1
            except Exception as error:
                frames = traceback.extract_tb(error.__traceback__)
                ours = [frame for frame in frames if "pystanfht" in frame.filename] or frames
                place = f"{Path(ours[-1].filename).name}:{ours[-1].lineno} {type(error).__name__}"
                outcomes[place] += 1
                if outcomes[place] == 1:
                    print(f"Seed {seed}, {place}: {str(error)[:120]}", flush=True)
    print(dict(outcomes))
