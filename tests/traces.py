"""Synthetic sensor traces."""

import numpy as np
import pandas as pd

START = pd.Timestamp("2024-03-12 22:00")


def trace(levels, minutes=None, id="A"):
    minutes = 5 * np.arange(len(levels)) if minutes is None else minutes
    return pd.DataFrame(
        {"id": id, "time": START + pd.to_timedelta(minutes, "min"), "glucose": levels}
    )


def onsets(events):
    """In minutes, less the half step by which an onset is placed."""
    return (events.event_times()["time"] * 1440 - 2.5).round(3).tolist()
