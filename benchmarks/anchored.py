"""How often the anchored intervals hold the true ratios, on trials from other processes.

    python benchmarks/anchored.py FOLDER [TRIALS [SCENARIO ...]]

Every trial is synthetic. Its fit and scores are kept in FOLDER, so the same command resumes a run.
Delete the files that end in .json to score the same fits again. The scenarios in QUICK take one
component and the rehearsal's two short chains, in place of a whole fit.
"""

import json
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from other_processes import DAYS, SCENARIOS
from threadpoolctl import threadpool_limits

import pystanfht as fht
from pystanfht.data.wear import Wear
from pystanfht.definition.arms import Arms
from pystanfht.definition.problem import Problem
from pystanfht.integration.surface import Surface
from pystanfht.model import run_fit
from pystanfht.posterior.prediction.anchoring import anchored_effects, beside_the_model
from pystanfht.posterior.prediction.effects import Comparison, effects, subgroups_of
from pystanfht.posterior.prediction.predictor import Predictor
from pystanfht.sampling.engines import open_engine
from pystanfht.sampling.loader import Loader
from pystanfht.sampling.modes import search
from pystanfht.sampling.settings import Settings
from pystanfht.sampling.tuning import rehearsal

SUBJECTS, QUICK_DRAWS = 120, 100
QUICK = ("waning", "regular", "never", "dropout", "own_model")


def fit_of(folder: Path, events: fht.Events, name: str, number: int) -> fht.Fit:
    if not (path := folder / f"{name}-{number:03d}.nc").exists():
        settings = Settings(seed=number, chains=1, draws=400, cores=1, engine="embedded")
        # With no spread by arm and no trend, the model is wrong where the arms differ in those.
        model = fht.Model("arm + score", spread="1", trend="none", first_gap="stationary")
        run_fit(Problem(model, events), settings, False).save(path)
    return fht.load(path)


def quick_predictor(events: fht.Events, seed: int, formula: str = "arm + score") -> Predictor:
    problem = Problem(fht.Model(formula, structure="CS-N", first_gap="stationary"), events)
    loader = Loader(problem, Surface(events, problem.model), open_engine("embedded"))
    peak = search(loader, rng := np.random.default_rng(seed))
    output = peak.model.sample(rehearsal(problem.layout, peak, rng, cores=1))
    draws = problem.layout.from_stan(output).pooled()
    draws = draws[:: len(draws) // QUICK_DRAWS].rescaled(problem.to_user)
    return Predictor(problem.model, events, draws, problem.designs)


def scores(folder: Path, name: str, number: int) -> dict:
    if (path := folder / f"{name}-{number:03d}.json").exists():
        return json.loads(path.read_text())
    rng = np.random.default_rng([list(SCENARIOS).index(name), number])
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        events = fht.read_events(SCENARIOS[name].trial(SUBJECTS, rng))
        if name in QUICK:
            predictor, arms = quick_predictor(events, number), Arms.of(events.subjects["arm"])
            asked = Comparison(
                arms, np.array([DAYS]), subgroups_of(events, (), "arm"), 1, 0.95, Wear.of(events)
            )
            ours = beside_the_model(anchored_effects(predictor, asked), effects(predictor, asked))
        else:
            ours = fit_of(folder, events, name, number).effects("arm", DAYS, draws=400)
        ours, ends = ours.set_index("quantity"), ["median", "hdi_low", "hdi_high"]
        standard = fht.rates(events, "arm", "score").loc[1, ["rate_ratio", "ci_low", "ci_high"]]
    result = {
        "rate_ratio: anchored": ours.loc["rate_ratio", ends].tolist(),
        "rate_ratio: model": ours.loc["rate_ratio", [f"model_{e}" for e in ends]].tolist(),
        "rate_ratio: nb": standard.tolist(),
        "risk_ratio: anchored": ours.loc["risk_ratio", ends].tolist(),
        "risk_ratio: model": ours.loc["risk_ratio", [f"model_{e}" for e in ends]].tolist(),
    }
    path.write_text(json.dumps(result))
    return result


def summary(name: str, results: list[dict]) -> pd.DataFrame:
    """`width` is the geometric mean, on the log scale, against the negative binomial's."""
    truth, rows = SCENARIOS[name].truth(), {}
    logs = {key: np.log([own[key] for own in results]) for key in results[0]}
    widths = {key: np.log(own[:, 2] - own[:, 1]).mean() for key, own in logs.items()}
    for key, own in logs.items():
        true = truth[key.partition(":")[0]]
        rows[key] = {
            "truth": true,
            "estimate": np.exp(own[:, 0].mean()),
            "sd_of_log": own[:, 0].std(),
            "coverage": ((own[:, 1] <= np.log(true)) & (np.log(true) <= own[:, 2])).mean(),
            "width": np.exp(widths[key] - widths["rate_ratio: nb"]) if "rate" in key else np.nan,
        }
    return pd.DataFrame(rows).T.round(3)


def main(folder: Path, trials: int, names: list[str]) -> None:
    folder.mkdir(exist_ok=True)
    with ProcessPoolExecutor(2) as pool:
        for name in names:
            results = list(pool.map(partial(scores, folder, name), range(1, trials + 1)))
            print(f"\n{name}, {trials} trials\n{summary(name, results).to_string()}", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 100, sys.argv[3:] or [*SCENARIOS])
