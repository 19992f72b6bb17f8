"""The commands that describe, simulate, fit, compare and export."""

import json
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import pystanfht as fht

from ..files import check_destination, staged_file
from .answering import question_options
from .guards import COMPARISON
from .modelling import model_options, sampler_options
from .options import EventsFile, Method, Overwrite, PriorDraws, ResultFolder, Seed, with_options
from .reader import reader_options


@with_options(
    model=model_options, question=question_options, sampler=sampler_options, reading=reader_options
)
def fit(
    events: EventsFile,
    model: "fht.Model",
    question: dict[str, Any],
    sampler: dict[str, Any],
    reading: dict[str, Any],
    out: ResultFolder,
    prior_draws: PriorDraws = None,
    overwrite: Overwrite = False,
) -> None:
    """Fit a model, and write estimates, membership, criteria, checks and a report."""
    from ..fitting.preparation import prepared
    from ..fitting.printing import warning_lines
    from ..fitting.question import Question
    from ..posterior.prediction.prior_sampling import check_prior_draws
    from .folders import check_result_folder
    from .outputs import write_results

    data, asked = fht.read_events(events, **reading), Question.of(model.arm, **question)
    check_prior_draws(model.for_events(data), prior_draws)
    whole, coded = prepared(model, data)
    whole = whole.for_events(coded)
    asked.arms(whole.designs(coded.course), coded, whole)  # to fail early
    check_result_folder(out, "fit", overwrite)
    # The doubts are given after the table, where they will be seen.
    with warnings.catch_warnings(action="ignore", category=fht.FitWarning):
        result = model.fit(data, **sampler)
        result.info["question"] = vars(asked)
        criteria = result.criteria(prior_draws=prior_draws)
        write_results(result, out, overwrite, criteria)
    if prior_draws:
        print(
            "By the paper's estimator: DIC {paper_dic:.1f}, LPML {paper_lpml:.1f}".format(
                **criteria
            )
        )
    print(f"Results are in {out}; open {out / 'report.html'}", flush=True)
    for line in warning_lines(result.warnings):
        print(line, file=sys.stderr)


@with_options(reading=reader_options)
def describe(
    events: EventsFile,
    reading: dict[str, Any],
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    by: Annotated[str | None, Option(help="Count deaths and drop-outs within this column.")] = None,
) -> None:
    """Show how a file of events is understood."""
    from ..data.description import format_description

    # The description holds each doubt too.
    with warnings.catch_warnings(action="ignore", category=fht.DataWarning):
        description = fht.read_events(events, **reading).describe(by)
    print(json.dumps(description, indent=2) if as_json else format_description(description))


def compare(
    fits: Annotated[list[Path], Argument(help="Folders written by fit, or saved fits.")],
    out: Annotated[
        Path | None, Option(help="The folder for the report. [default: comparison]")
    ] = None,
    prior_draws: PriorDraws = None,
    overwrite: Overwrite = False,
) -> None:
    """Compare fits of the same events by DIC, LPML and PSIS-LOO, and write a report."""
    from ..fitting.printing import comparison_cells
    from .folders import check_result_folder, result_folder
    from .outputs import write_comparison

    names = [path.name for path in fits]
    if len(set(names)) < len(names):
        names = [str(path) for path in fits]
    loaded = {name: fht.load(path) for name, path in zip(names, fits, strict=True)}
    folder = out or COMPARISON
    is_kept = not (out or overwrite) and result_folder(folder, "compare", overwrite).is_taken()
    if not is_kept:
        check_result_folder(folder, "compare", overwrite)
    table = fht.compare(loaded, prior_draws=prior_draws)
    print(comparison_cells(table).to_string(), flush=True)
    if is_kept:
        warnings.warn(
            f"The earlier report in {folder} was kept. Give --overwrite or --out.", stacklevel=1
        )
        return
    write_comparison(loaded, table, folder, overwrite)
    print(f"Open {folder / 'report.html'}")


@with_options(model=model_options, reading=reader_options)
def export(
    events: EventsFile,
    model: "fht.Model",
    reading: dict[str, Any],
    out: Annotated[Path, Option(help="The folder for the Stan files.")],
    method: Method = "auto",
    overwrite: Overwrite = False,
) -> None:
    """Copy the Stan sources and data into a folder, to edit or to run with plain CmdStan."""
    main = model.export(fht.read_events(events, **reading), out, method=method, overwrite=overwrite)
    program, folder = main.absolute().with_suffix(""), out.absolute()
    print(f"Edit {main}, and fit it with --stan-file. Or, in CmdStan's folder:")
    print(f"  make STANCFLAGS=--include-paths={program.parent} {program}")
    print(f"  {program} sample data file={folder / 'data.json'} init={folder / 'inits.json'}")


def simulate(
    out: Annotated[Path, Option(help="The CSV file to write.")],
    n: Annotated[
        int | None, Option(help="The number of patients. [default: 1943, or the scenario's]")
    ] = None,
    structure: Annotated[str, Option(help="CS-C-FV, CS-I-FV, CS-I or CS-N.")] = "CS-C-FV",
    scenario: Annotated[
        str | None, Option(help="Simulate this instead: a scenario, as study's --truth takes.")
    ] = None,
    seed: Seed = None,
    truth: Annotated[
        bool, Option("--truth", help="Add each patient's true component, sigma and kappa.")
    ] = False,
    overwrite: Overwrite = False,
) -> None:
    """Write a synthetic trial: of diabetes at the paper's estimates, or from a scenario."""
    from ..studies.trials import one_trial

    check_destination(out, overwrite)
    if scenario is None:
        trial = fht.simulate_trial(
            1943 if n is None else n, structure=structure, seed=seed, truth=truth
        )
    elif structure != "CS-C-FV":
        raise fht.InputError("A scenario has its own structure. Leave --structure out.")
    else:
        trial = one_trial(scenario, n, seed, truth)
    with staged_file(out, overwrite) as scratch:
        trial.to_csv(scratch, index=False, lineterminator="\n")
    patients, events = trial["id"].nunique(), trial["event"].sum()
    print(f"Wrote {patients} synthetic patients with {events} events to {out}")
