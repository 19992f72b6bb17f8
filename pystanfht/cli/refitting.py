"""The commands that fit a model many times: sensitivity, components and study."""

import warnings
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import pystanfht as fht

from .modelling import model_options, read_priors, refit_options, sampler_options
from .options import (
    Chains,
    Draws,
    EventsFile,
    Overwrite,
    Prior,
    PriorDraws,
    PriorSet,
    ResultFolder,
    SavedFit,
    Warmup,
    comma_separated,
    numbers,
    with_options,
)
from .reader import reader_options
from .record import RECORD

Several = list[str] | None


@with_options(sampler=refit_options)
def sensitivity(
    fit: SavedFit,
    out: ResultFolder,
    sampler: dict[str, Any],
    analyses: Annotated[
        Several,
        Option(
            help="Some of x0, random_x0, tolerance, rho, priors and dropout. "
            "[default: the first four]"
        ),
    ] = None,
    x0: Annotated[Several, Option(help="Other starting points, as 8,12.")] = None,
    tolerance: Annotated[Several, Option(help="Other tolerances, as 1e-6,1e-12.")] = None,
    rho: Annotated[Several, Option(help="Initial weights, as 0.2,0.8; repeat it for more.")] = None,
    priors: PriorSet = None,
    arm: Annotated[str | None, Option(help="For dropout: the arm's column.")] = None,
    reference: Annotated[str | None, Option(help="For dropout: the arm to compare with.")] = None,
    days: Annotated[float | None, Option(help="For dropout: the period from entry.")] = None,
    margin: Annotated[float | None, Option(help="For dropout: the ratio that decides.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Refit with other settings or priors, or let those who dropped out fare worse."""
    from .folders import check_result_folder
    from .outputs import write_sensitivity

    primary = fht.load(fit)
    check_result_folder(out, "sensitivity", overwrite)
    options: dict[str, Any] = sampler | {
        "arm": arm,
        "reference": reference,
        "days": days,
        "margin": margin,
    }
    result = fht.sensitivity(
        primary,
        comma_separated(analyses),
        x0=numbers("--x0", x0) or None,
        tolerance=numbers("--tolerance", tolerance) or None,
        rho=[numbers("--rho", [weights]) for weights in rho or []] or None,
        priors=read_priors(priors, None),
        **{name: value for name, value in options.items() if value is not None},
    )
    write_sensitivity(result, out, overwrite)
    print(f"{result}\nResults are in {out}; open {out / 'report.html'}")


@with_options(model=model_options, sampler=sampler_options, reading=reader_options)
def components(
    events: EventsFile,
    model: "fht.Model",
    sampler: dict[str, Any],
    reading: dict[str, Any],
    out: ResultFolder,
    up_to: Annotated[int, Option(help="The most components to try.")] = 3,
    overwrite: Overwrite = False,
) -> None:
    """Fit a model with 1, 2, 3, ... components, and compare the fits."""
    from ..fitting.printing import comparison_cells
    from .folders import check_result_folder
    from .outputs import write_components

    data = fht.read_events(events, **reading)
    check_result_folder(out, "components", overwrite, [f"K{k + 1}.nc" for k in range(up_to)])
    table, fits = fht.compare_components(model, data, up_to, **sampler)
    if len({fit.engine for fit in fits.values()}) == 1:
        RECORD.get().note_fit(max(fits.values(), key=lambda fit: fit.info["threads"]))
    write_components(fits, table, out, overwrite)
    print(comparison_cells(table).to_string())
    print(f"The fits are in {out}; open {out / 'report.html'}")


def study(
    truth: Annotated[
        str, Option(help="CS-C-FV, CS-I-FV, CS-I, opposite, a scenario file or a saved fit.")
    ],
    out: Annotated[Path, Option(help="The study's folder. The same command resumes it.")],
    n: Annotated[
        Several, Option(help="Subjects, as 200 or 200,1000. [default: the scenario's]")
    ] = None,
    replicates: Annotated[int, Option(help="Trials to simulate at each n.")] = 100,
    candidates: Annotated[
        Several, Option(help="Structures to fit beside the true one. [default: the scenario's]")
    ] = None,
    priors: PriorSet = None,
    prior: Prior = None,
    prior_draws: PriorDraws = None,
    seed: Annotated[int, Option(help="Fixes every trial and fit.")] = 1,
    chains: Chains = 2,
    draws: Draws = 500,
    warmup: Warmup = None,
    engine: Annotated[str, Option(help="embedded or cmdstan.")] = "embedded",
    workers: Annotated[int | None, Option(help="Local processes. [default: one a core]")] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler instead.")
    ] = None,
) -> None:
    """Simulate many trials, and tabulate bias, coverage, model choice, power and run time."""
    from ..studies.study import study_text

    with warnings.catch_warnings(record=True) as doubts:  # given after the tables
        result = fht.run_study(
            truth,
            out,
            n=numbers("--n", n, int) or None,
            replicates=replicates,
            candidates=comma_separated(candidates) or None,
            priors=read_priors(priors, prior),
            prior_draws=prior_draws,
            seed=seed,
            chains=chains,
            draws=draws,
            warmup=warmup,
            engine=engine,
            workers=workers,
            scheduler=scheduler,
        )
    print(f"{study_text(result)}\n\nThe tables are in {out}", flush=True)
    for doubt in doubts:
        warnings.warn(doubt.message, stacklevel=1)
    if (result.fits()["status"] == "failed").all():
        raise fht.EngineError(f"Every fit failed. The first said: {result.fits()['error'][0]}")
