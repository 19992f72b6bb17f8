"""One patient's export that was split into numbered files."""

import re
from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ...errors import listed
from ..reading.notes import Notes
from .codes import by_row
from .episodes import LONGEST_HOLE
from .options import TraceOptions

NUMBERED = re.compile(r"(.*[^\W\d_].*?)[-_ ]*\(?(?<!\d)\d+\)?")


def with_parts_joined(
    subjects: pd.Categorical,
    clock: np.ndarray,
    titles: Mapping[str, str],
    options: TraceOptions,
    notes: Notes,
) -> pd.Categorical:
    """`titles` has each id that is a file's name, with any line in which it names its patient.

    Numbered files that follow one another are joined if that line is the same. If the user says
    that there is one subject, it is enough that each begins where the last ended.
    """
    by_stem = defaultdict(list)
    for id in titles:
        if id in subjects.categories and (numbered := NUMBERED.fullmatch(id)):
            by_stem[numbered[1], titles[id]].append(id)
    candidates = {
        (stem, title): ids
        for (stem, title), ids in by_stem.items()
        if len(ids) > 1 and (title or not options.has_ids)
    }
    if not candidates:
        return subjects
    spans = pd.Series(clock).groupby(subjects, observed=False).agg(["min", "max"])
    joined: dict[str, str] = {}
    for (stem, title), ids in candidates.items():
        parts = spans.loc[ids].dropna().sort_values("min")
        holes = parts["min"].to_numpy()[1:] - parts["max"].to_numpy()[:-1]
        longest = np.inf if title else 60 * LONGEST_HOLE
        if ((holes >= -60 * LONGEST_HOLE) & (holes <= longest)).all():
            name = stem.rpartition("/")[0] or stem
            if name in [*joined.values(), *subjects.categories]:
                name = ids[0]
            joined |= dict.fromkeys(ids, name)
            notes.add(f"{listed(ids)} are parts of one export, and so one subject, {name}.")
    positions, names = pd.factorize(subjects.categories.map(lambda id: joined.get(id, id)))
    codes = by_row(subjects, positions.astype(np.int32), np.int32(-1))
    return pd.Categorical.from_codes(codes, names)
