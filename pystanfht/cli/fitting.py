"""The commands that describe, simulate, fit, compare and export."""

import json
import sys
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self

from typer import Argument, Option

import pystanfht as fht

from ..files import check_destination, staged_file
from .answering import question_options, wording_options
from .guards import COMPARISON
from .inputs import short_names
from .modelling import model_options, sampler_options
from .options import EventsFile, Method, Overwrite, PriorDraws, ResultFolder, Seed, with_options
from .reader import reader_options
from .record import RECORD

if TYPE_CHECKING:
    from ..definition.arms import Arms
    from ..fitting.question import Question


@dataclass(frozen=True)
class CheckedFit:
    """A fit whose data and options have passed every check that needs no sampling."""

    data: "fht.Events"
    model: "fht.Model"
    question: "Question"
    arms: "Arms | None"
    sampler: dict[str, Any]
    wording: dict[str, str | None]
    prior_draws: int | None

    @classmethod
    def of(
        cls,
        events: Path,
        model: "fht.Model",
        question: dict[str, Any],
        sampler: dict[str, Any],
        reading: dict[str, Any],
        wording: dict[str, str | None],
        prior_draws: int | None,
    ) -> Self:
        from ..fitting.preparation import prepared
        from ..fitting.question import Question
        from ..posterior.prior_sampling import check_prior_draws
        from ..sampling.settings import Settings

        Settings(**sampler).is_latent(model)
        data = fht.read_events(events, **reading)
        asked = Question.of(model.arm, **question)
        check_prior_draws(model.for_events(data), prior_draws)
        whole, coded = prepared(model, data)
        whole = whole.for_events(coded)
        arms = asked.arms(whole.designs(coded.course), coded, whole)
        return cls(data, model, asked, arms, sampler, wording, prior_draws)

    def run(self, out: Path, overwrite: bool) -> "fht.Fit":
        """Fit, and write the result. Its doubts are left for the caller to give."""
        from .outputs import write_results

        record = RECORD.get()
        with warnings.catch_warnings(action="ignore", category=fht.FitWarning):
            result = self.model.fit(self.data, **self.sampler)
            record.note_fit(result)
            result.info.update(
                question=vars(self.question), study=self.wording, record=record.facts
            )
            criteria = result.criteria(prior_draws=self.prior_draws)
            write_results(result, out, overwrite, criteria)
        if self.prior_draws:
            dic, lpml = criteria["paper_dic"], criteria["paper_lpml"]
            print(f"By the paper's estimator: DIC {dic:.1f}, LPML {lpml:.1f}")
        return result


@with_options(
    wording=wording_options,
    reading=reader_options,
    model=model_options,
    question=question_options,
    sampler=sampler_options,
)
def fit(
    events: EventsFile,
    model: "fht.Model",
    question: dict[str, Any],
    sampler: dict[str, Any],
    reading: dict[str, Any],
    wording: dict[str, str | None],
    out: ResultFolder,
    prior_draws: PriorDraws = None,
    overwrite: Overwrite = False,
) -> None:
    """Fit a model, and write estimates, membership, criteria, checks and a report."""
    from ..fitting.printing import warning_lines
    from .folders import check_result_folder

    checked = CheckedFit.of(events, model, question, sampler, reading, wording, prior_draws)
    check_result_folder(out, "fit", overwrite)
    result = checked.run(out, overwrite)
    print(f"Results are in {out}; open {out / 'report.html'}", flush=True)
    # The doubts are given after the table, where they will be seen.
    for line in warning_lines(result.warnings):
        print(line, file=sys.stderr)


@with_options(reading=reader_options)
def describe(
    events: EventsFile,
    reading: dict[str, Any],
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    by: Annotated[
        str | None, Option(help="Count deaths, drop-outs and sensor wear within this column.")
    ] = None,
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

    loaded = {name: fht.load(path) for path, name in short_names(fits).items()}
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
