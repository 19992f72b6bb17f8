"""Read a year of synthetic 5-minute readings from 100 patients, and give the time and memory.

python benchmarks/sensor.py
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from speed import measure

if __name__ == "__main__":
    rng = np.random.default_rng(1)
    with tempfile.TemporaryDirectory() as folder:
        trace, out = Path(folder, "trace.csv"), Path(folder, "episodes.csv")
        for number in range(100):
            start = pd.Timestamp("2024-01-01") + pd.Timedelta(seconds=rng.integers(10**7))
            times = pd.date_range(start, periods=365 * 288, freq="5min")
            levels = 140 + 80 * np.sin(rng.normal(0, 0.15, len(times)).cumsum())
            table = pd.DataFrame({"id": f"SYN-{number}", "time": times, "glucose": levels.round()})
            table.to_csv(trace, index=False, header=not number, mode="a")
        print(measure("-m", "pystanfht", "episodes", str(trace), "--out", str(out)))
        print(pd.read_csv(out)["event"].sum(), "episodes")
