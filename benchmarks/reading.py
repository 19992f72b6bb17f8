"""The time and memory that `describe` takes on synthetic files of 100,000 and 1,000,000 rows.

    python benchmarks/reading.py

Each runs with its address space capped at 1.5 GB. Run it on an idle Linux machine.
"""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from speed import measure

# Run apart, as a child's peak memory starts from its parent's.
WRITE = """
import sys, numpy as np, pandas as pd
rows, rng = int(sys.argv[2]), np.random.default_rng(1)
subject, place = np.divmod(np.arange(rows), 20)
first = np.datetime64("2024-01-01") + subject % 300
table = pd.DataFrame({"id": [f"TRIAL-{n:06}" for n in subject], "first": first})
table["time"] = first + 9 * place + rng.integers(0, 9, rows)
table["event"], table["arm"] = (place < 19) * 1, np.array(["control", "treated"])[subject % 2]
for n in range(10):
    table[f"x{n}"] = rng.normal(size=rows // 20).round(3)[subject]
table.to_csv(sys.argv[1], index=False)
"""

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        paths = {rows: Path(folder, f"{rows}.csv") for rows in (100, 100_000, 1_000_000)}
        for rows, path in paths.items():
            subprocess.run([sys.executable, "-c", WRITE, path, str(rows)], check=True)
        resource.setrlimit(resource.RLIMIT_AS, (1_500_000_000,) * 2)
        for rows, path in paths.items():
            print(rows, measure("-m", "pystanfht", "describe", str(path), "--entry", "first"))
