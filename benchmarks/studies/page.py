"""Write the tables of README.md from the results in this folder.

python benchmarks/studies/page.py
"""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

HERE = Path(__file__).parent
PAGE = HERE / "README.md"
SIZES = (200, 500, 1000, 2000)
MIXTURES = ("CS-C-FV", "CS-I-FV", "CS-I")
LABELS = ["parameter", "component", "term"]
PAPER_REPLICATES = 100
PAPER_POWER = {("CS-C-FV", "1"): 0.88, ("CS-C-FV", "2"): 0.86, ("CS-N", ""): 0.13}
# Chance alone gives a difference of this many standard errors one time in a hundred.
NOTABLE = 2.58

Rows = list[dict[str, Any]]


def read(name: str) -> pd.DataFrame:
    text = dict.fromkeys(LABELS, str)
    return pd.read_csv(HERE / f"{name}.csv", dtype=text).fillna(dict.fromkeys(LABELS, ""))


def markdown(rows: Rows) -> str:
    names = list(rows[0])
    lines = [names, ["---"] * len(names), *([row[name] for name in names] for row in rows)]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def pair(ours: float, paper: float, error: float, digits: int = 3, rounding: float = 0.0005) -> str:
    """`error` is the standard error of the difference, and `rounding` the paper's."""
    text = f"{ours:z.{digits}f} / {paper:z.{digits}f}"
    return f"**{text}**" if abs(ours - paper) > NOTABLE * error + rounding else text


def shares(ours: float, paper: float, replicates: int) -> str:
    pooled = np.average([ours, paper], weights=[replicates, PAPER_REPLICATES])
    variance = pooled * (1 - pooled) * (1 / replicates + 1 / PAPER_REPLICATES)
    return pair(ours, paper, np.sqrt(variance), digits=2, rounding=0)


def label(row: pd.Series) -> str:
    component = f"[{row.component}]" if row.component else ""
    return f"{row.parameter}{component} {row.term}".strip()


def estimation(n: int) -> Rows:
    return beside_the_paper([f"{truth}-{n}" for truth in MIXTURES])


def vague() -> Rows:
    # Under this prior the variance of an event-free component has no mean.
    return beside_the_paper(["vague-200"], without="theta1[1]")


def weak(n: int) -> Rows:
    return beside_the_paper([f"weak-{n}"])


def beside_the_paper(studies: list[str], without: str = "") -> Rows:
    paper = read("paper_estimation")
    # The paper's tables for 200 and 500 subjects hold truth less estimate.
    paper.loc[paper["n"] <= 500, "bias"] *= -1
    ours = pd.concat([read(f"{study}/estimation") for study in studies])
    both = ours.merge(paper, on=["n", "model", *LABELS], suffixes=("", "_paper"), validate="1:1")
    rows = []
    for _, row in both[~both.apply(label, axis=1).isin(["rho[2]", without])].iterrows():
        # The paper gives no errors. Those of its SDs are taken to be like ours.
        scale = np.sqrt(1 + row.replicates / PAPER_REPLICATES)
        bias_error = np.hypot(row.bias_mcse, row.empirical_sd_paper / np.sqrt(PAPER_REPLICATES))
        rows.append(
            {
                "Model": row.model,
                "Parameter": label(row),
                "True": f"{row.true:g}",
                "Bias": pair(row.bias, row.bias_paper, bias_error),
                "SD": pair(row.sd, row.sd_paper, scale * row.sd_mcse),
                "Empirical SD": pair(
                    row.empirical_sd, row.empirical_sd_paper, scale * row.empirical_sd_mcse
                ),
                "Coverage": shares(row.coverage, row.coverage_paper, row.replicates),
            }
        )
    return rows


def selection(n: int) -> Rows:
    paper = pd.read_csv(HERE / "paper_selection.csv", index_col=[0, 1, 2, 3])["chosen"]
    rows = []
    for truth in MIXTURES:
        ours = pd.read_csv(HERE / f"{truth}-{n}" / "selection.csv")
        for criterion, choices in ours.groupby("criterion"):
            cells = {
                row.model: shares(row.chosen, paper[n, truth, criterion, row.model], row.replicates)
                for row in choices.itertuples()
            }
            rows.append({"Truth": truth, "Criterion": criterion.upper()} | cells)
    return rows


def agreement() -> Rows:
    def overview(rows: Rows) -> dict[str, Any]:
        def agreeing(column: str) -> str:
            return f"{sum('**' not in row[column] for row in rows)} of {len(rows)}"

        coverages = np.array([row["Coverage"].strip("*").split(" / ") for row in rows], float)
        return {
            "Biases that agree": agreeing("Bias"),
            "Coverages that agree": agreeing("Coverage"),
            "Our lowest coverage": f"{coverages[:, 0].min():.2f}",
            "The paper's lowest": f"{coverages[:, 1].min():.2f}",
        }

    return [{"Subjects": f"{n:,}"} | overview(estimation(n)) for n in SIZES]


def true_choices() -> Rows:
    return [
        {"Subjects": f"{n:,}", "Criterion": criterion}
        | {row["Truth"]: row[row["Truth"]] for row in selection(n) if row["Criterion"] == criterion}
        for n in SIZES
        for criterion in ("DIC", "LPML")
    ]


def power() -> Rows:
    sizes = [read(f"{folder.name}/power") for folder in HERE.glob("opposite-*")]
    both = pd.concat(sizes).sort_values("n", kind="stable")
    return [
        {
            "n": row.n,
            "Model": row.model,
            "Parameter": label(row),
            "Mean estimate": f"{row.estimate:.3f}",
            "Power": shares(row.power, PAPER_POWER[row.model, row.component], row.replicates),
        }
        for _, row in both.iterrows()
        if (row.parameter, row.term) == ("beta", "x1")
    ]


def half_normal() -> Rows:
    studies = {"Inv-Gamma(1, 1)": "CS-C-FV-1000", "Half-normal(1)": "half-normal-1000"}
    rows = [
        {
            "Parameter": label(row),
            "True": f"{row.true:g}",
            "Prior": prior,
            "Bias": f"{row.bias:z.3f} ± {row.bias_mcse:.3f}",
            "SD": f"{row.sd:.3f}",
            "Empirical SD": f"{row.empirical_sd:.3f}",
            "Coverage": f"{row.coverage:.2f} ± {row.coverage_mcse:.2f}",
        }
        for prior, study in studies.items()
        for _, row in read(f"{study}/estimation").iterrows()
        if row.parameter.startswith("theta")
    ]
    return sorted(rows, key=lambda row: row["Parameter"])


def runs() -> Rows:
    rows = []
    for path in sorted(HERE.glob("*/runtime.csv")):
        runtime = pd.read_csv(path)
        rows.append(
            {
                "Study": f"[{path.parent.name}]({path.parent.name})",
                "Replicates": (runtime["replicates"] + runtime["failed"]).max(),
                "Fits": (runtime["replicates"] + runtime["failed"]).sum(),
                "Failed": runtime["failed"].sum(),
                "Unconverged": runtime["unconverged"].sum(),
                "With a divergence": runtime["diverged"].sum(),
                "CPU s a fit": f"{runtime['cpu_seconds'].mean():.0f}",
            }
        )
    return rows


TABLES = {"estimation": estimation, "selection": selection, "power": power}
TABLES |= {"vague": vague, "weak": weak, "half-normal": half_normal, "runs": runs}
TABLES |= {"agreement": agreement, "true-choices": true_choices}


def with_tables(page: str) -> str:
    """Replace the table under each `<!-- table: NAME [N] -->`."""

    def table(found: re.Match[str]) -> str:
        name, *sizes = found[1].split()
        return f"<!-- table: {found[1]} -->\n\n{markdown(TABLES[name](*map(int, sizes)))}"

    return re.sub(r"<!-- table: (.*?) -->\n\n(?:\|.*\n)*", table, page)


if __name__ == "__main__":
    PAGE.write_text(with_tables(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
