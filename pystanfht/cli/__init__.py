"""The command line. Each command imports what it needs, so that --help is instant."""

import io
import json
import signal
import sys
import warnings
from pathlib import Path
from types import FrameType
from typing import Annotated, Any

import typer
from typer import Argument, Option

import pystanfht as fht

from ..files import staged_file
from .reader import with_reader_options

app = typer.Typer(
    help="Bayesian mixture models of recurrent events as first hitting times.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

EventsFile = Annotated[
    Path, Argument(help="A CSV, TSV, Excel, Parquet, SAS, Stata or SPSS file of events.")
]
Structure = Annotated[str, Option(help="CS-C-FV, CS-I-FV, CS-I or CS-N.")]
Seed = Annotated[int | None, Option(help="Makes the result repeatable.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace an earlier result.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"pystanfht {fht.__version__}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[
        bool, Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    warnings.showwarning = lambda message, *_, **__: print(f"Warning: {message}", file=sys.stderr)


@app.command()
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
    """Fit a model, and write estimates, membership and criteria."""
    from .outputs import check_result_folder, format_fit, write_results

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
    print(f"{format_fit(result)}\nResults are in {out}", flush=True)
    for doubt in result.warnings:
        print(f"Warning: {doubt}", file=sys.stderr)


@app.command()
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


@app.command()
def compare(
    fits: Annotated[list[Path], Argument(help="Folders written by fit, or saved fits.")],
) -> None:
    """Compare fits of the same events by DIC and LPML."""
    from .outputs import format_comparison

    names = [path.name for path in fits]
    if len(set(names)) < len(names):
        names = [str(path) for path in fits]
    loaded = {name: fht.load(path) for name, path in zip(names, fits, strict=True)}
    print(format_comparison(fht.compare(loaded)))


@app.command()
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


def _as_interrupt(_: int, frame: FrameType | None) -> None:
    """Treat a polite kill as Ctrl-C, by way of whatever is now watching for that."""
    handler = signal.getsignal(signal.SIGINT)
    (handler if callable(handler) else signal.default_int_handler)(signal.SIGINT, frame)


def main() -> None:
    signal.signal(signal.SIGTERM, _as_interrupt)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a label may not fit the terminal's code page
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="pystanfht")
    except (fht.InputError, fht.EngineError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, fht.InputError) else 1)
