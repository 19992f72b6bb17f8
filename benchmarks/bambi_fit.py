"""A bare Bayesian negative binomial regression of the README's trial, to time beside our fit.

    time python benchmarks/bambi_fit.py

It needs `pip install bambi "matplotlib<3.11"`, since the ArviZ 0.23 that comes with bambi fails on
a later matplotlib. PyMC compiles the model on the first run, so time the second.
"""

from pathlib import Path

import bambi
import numpy as np
import pandas as pd

EXAMPLE = Path(__file__).parents[1] / "data" / "synthetic_trial.csv"

if __name__ == "__main__":
    by_patient = pd.read_csv(EXAMPLE).groupby("id")
    patients = by_patient[["arm", "oral", "bmi"]].first()
    patients["events"] = by_patient["event"].sum()
    patients["log_days"] = np.log(by_patient["time"].max())
    formula = "events ~ arm + oral + bmi + offset(log_days)"
    model = bambi.Model(formula, patients, family="negativebinomial")
    result = model.fit(chains=4, draws=1000, cores=2, random_seed=1, progressbar=False)
    print(f"Rate ratio: {np.exp(result.posterior['arm'].median().item()):.2f}")
