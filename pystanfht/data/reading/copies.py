"""Rows that were pasted or joined twice.

Two events on one day also make two equal rows, so only a pattern of repeats is a sign of copies.
"""

import numpy as np
import pandas as pd

from ...errors import option, subjects_named
from .records import KeptRecords

# A repeated block shorter than this may be chance.
SHORTEST_BLOCK = 4


def settle_copies(records: KeptRecords, counts: pd.Series) -> None:
    """Refuse them, drop them or keep them, as the options say. `counts` has each row's events."""
    while copies := _copies(records, counts):
        finding, is_copy = copies
        if "copies" not in records.options.drop:
            records.notes.refuse(
                "copies",
                f"{finding}.",
                f"If rows were pasted or joined twice, give {option('drop', 'copies')}, which "
                f"leaves out {is_copy.sum()} row(s) and keeps the first of each.",
            )
            return
        records.drop_rows(is_copy, "being copies of earlier rows")


def _copies(records: KeptRecords, counts: pd.Series) -> tuple[str, pd.Series] | None:
    table = records.events
    ids = records.rows["id"]
    hashes = pd.util.hash_pandas_object(table.frame.loc[ids.index], index=False)
    codes = pd.Series(pd.factorize(hashes)[0], ids.index)
    if len(ids) < SHORTEST_BLOCK or codes.is_unique:
        return None
    copies = codes.groupby(codes).transform("size")
    counts = counts.loc[ids.index]
    fewest = copies.groupby(ids).transform("min")
    # No subject's follow-up ends twice, so a row without an event shows how often its rows stand.
    has_quiet_row = (counts == 0).groupby(ids).transform("any")
    if copies.min() > 1:
        repeats = fewest.where(has_quiet_row, copies.min())
        return f"Every row of {table.name} stands twice or more", _surplus(codes, ids, repeats)
    block = _repeated_block(codes.to_numpy())
    if block and ids.iloc[block].nunique() > 1:
        rows = ids.index[block]
        finding = f"In {table.name}, {table.row_word}s {rows[0]} to {rows[-1]} repeat earlier ones"
        return finding, pd.Series(ids.index.isin(rows), ids.index)
    is_doubled = (fewest > 1) & has_quiet_row & ids.isin(ids[counts > 0])
    if is_doubled.any():
        finding = f"Every row stands twice or more for {subjects_named(ids[is_doubled])}"
        return finding, _surplus(codes, ids, fewest.where(is_doubled, 1))
    return None


def _surplus(codes: pd.Series, ids: pd.Series, repeats: pd.Series) -> pd.Series:
    """The copies, where each row stands `repeats` times. True repeats keep their order."""
    place = codes.groupby(codes).cumcount()
    size = codes.groupby(codes).transform("size")
    run = (codes != codes.groupby(ids).shift()).groupby(ids).cumsum()
    in_run = codes.groupby([ids, run]).transform("size")
    # A join puts the copies side by side, and pasting puts them after all the originals.
    is_joined = (in_run % repeats == 0).groupby(ids).transform("all")
    return (place % repeats > 0).where(is_joined, place * repeats >= size)


def _repeated_block(codes: np.ndarray) -> slice | None:
    """The longest run of rows that stood before in the same order."""
    is_repeat = pd.Series(codes).duplicated().to_numpy()
    edges = np.flatnonzero(np.diff(is_repeat, prepend=False, append=False)).reshape(-1, 2)
    start, end = edges[np.diff(edges).argmax()]
    # The run may begin with a true repeat, and go on into a further copy.
    for first in range(start, min(start + SHORTEST_BLOCK, end)):
        earlier = np.flatnonzero(codes == codes[first])[0]
        most = min(end - first, first - earlier)
        is_same = codes[first : first + most] == codes[earlier : earlier + most]
        if (length := np.cumprod(is_same).sum()) >= SHORTEST_BLOCK:
            return slice(first, first + length)
    return None
