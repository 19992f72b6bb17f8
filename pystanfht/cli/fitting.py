"""The commands that describe, simulate, fit and compare."""

import json
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import pystanfht as fht

from ..files import staged_file
from .reader import with_reader_options

EventsFile = Annotated[
    Path, Argument(help="A CSV, TSV, Excel, Parquet, SAS, Stata or SPSS file of events.")
]
Structure = Annotated[str, Option(help="CS-C-FV, CS-I-FV, CS-I or CS-N.")]
Seed = Annotated[int | None, Option(help="Makes the result repeatable.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace an earlier result.")]


@with_reader_options
def fit(
    events: EventsFile,
    reading: dict[str, Any],
    out: Annotated[Path, Option(help="The folder for the results.")],
    volatility: Annotated[str, Option(help='The formula for log sigma, as "arm + bmi".')] = "1",
    barrier: Annotated[
        str | None, Option(help="The formula for log(kappa - x0). [default: the volatility's]")
    ] = None,
    structure: Structure = "CS-C-FV",
    components: Annotated[int | None, Option(help="[default: 2, or 1 for CS-N]")] = None,
    x0: Annotated[float, Option(help="The level at which each gap starts.")] = 10.0,
    nu: Annotated[float, Option(help="The boundary whose hitting is an event.")] = 3.9,
    tolerance: Annotated[float, Option(help="Where Stan cuts the series off.")] = 1e-10,
    engine: Annotated[str, Option(help="auto, cmdstan or embedded.")] = "auto",
    method: Annotated[str, Option(help="auto, marginal or latent.")] = "auto",
    seed: Seed = None,
    chains: Annotated[int, Option(help="The number of chains.")] = 4,
    draws: Annotated[int, Option(help="Draws kept in each chain.")] = 1000,
    warmup: Annotated[int | None, Option(help="Warm-up iterations in each chain.")] = None,
    target_accept: Annotated[float | None, Option(help="Raise it against divergences.")] = None,
    cores: Annotated[int | None, Option(help="The most cores to use. [default: all]")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Fit a model, and write estimates, membership, criteria and a report."""
    from ..printing import fit_text, warning_lines
    from .outputs import check_result_folder, write_results

    model = fht.Model(
        volatility,
        barrier,
        structure=structure,
        components=components,
        x0=x0,
        nu=nu,
        tolerance=tolerance,
    )
    data = fht.read_events(events, **reading)
    check_result_folder(out, overwrite)
    # The doubts are given after the table, where they will be seen.
    with warnings.catch_warnings(action="ignore", category=fht.FitWarning):
        result = model.fit(
            data,
            seed=seed,
            chains=chains,
            draws=draws,
            warmup=warmup,
            engine=engine,
            method=method,
            target_accept=target_accept,
            cores=cores,
        )
    write_results(result, out, overwrite)
    print(fit_text(result, with_warnings=False))
    print(f"Results are in {out}; open {out / 'report.html'}", flush=True)
    for line in warning_lines(result):
        print(line, file=sys.stderr)


@with_reader_options
def describe(
    events: EventsFile,
    reading: dict[str, Any],
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show how a file of events is understood."""
    from ..description import format_description

    # The description holds each doubt too.
    with warnings.catch_warnings(action="ignore", category=fht.DataWarning):
        description = fht.read_events(events, **reading).describe()
    print(json.dumps(description, indent=2) if as_json else format_description(description))


def compare(
    fits: Annotated[list[Path], Argument(help="Folders written by fit, or saved fits.")],
    out: Annotated[
        Path | None, Option(help="The folder for the report. [default: comparison]")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Compare fits of the same events by DIC, LPML and PSIS-LOO, and write a report."""
    from ..printing import comparison_cells
    from .outputs import holds_result, write_comparison

    names = [path.name for path in fits]
    if len(set(names)) < len(names):
        names = [str(path) for path in fits]
    loaded = {name: fht.load(path) for name, path in zip(names, fits, strict=True)}
    table = fht.compare(loaded)
    print(comparison_cells(table).to_string(), flush=True)
    folder = out or Path("comparison")
    if out is None and holds_result(folder) and not overwrite:
        warnings.warn(
            f"The earlier report in {folder} was kept. Give --overwrite or --out.", stacklevel=1
        )
        return
    write_comparison(loaded, table, folder, overwrite)
    print(f"Open {folder / 'report.html'}")


def simulate(
    out: Annotated[Path, Option(help="The CSV file to write.")],
    n: Annotated[int, Option(help="The number of patients.")] = 1943,
    structure: Structure = "CS-C-FV",
    seed: Seed = None,
    truth: Annotated[
        bool, Option("--truth", help="Add each patient's true component, sigma and kappa.")
    ] = False,
    overwrite: Overwrite = False,
) -> None:
    """Write a synthetic diabetes trial, simulated at the paper's estimates."""
    trial = fht.simulate_trial(n, structure=structure, seed=seed, truth=truth)
    with staged_file(out, overwrite) as scratch:
        trial.to_csv(scratch, index=False, lineterminator="\n")
    print(f"Wrote {n} synthetic patients with {trial['event'].sum()} events to {out}")
