"""What the report of one fit holds."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from .. import plots
from ..data.description import caveats, covariate_text, data_facts
from ..definition.arms import natural_levels
from ..fitting.fit import Fit
from ..fitting.leaving_text import HAZARDS_HEADING, hazard_ratios
from ..fitting.opening import Opening
from ..fitting.reference import against_reference
from ..plots.effects import draw_rates
from ..posterior.prediction.predictor import Predictor
from ..posterior.prediction.profiles import profile_table
from ..sampling.side_by_side import side_by_side
from .answer_section import answer_content, answer_pictures, arm_checks, rivals_table
from .exhibits import main_exhibit, record_facts, stage_exhibits, subgroup_exhibits
from .findings import predictive_finding, sampler_findings
from .pictures import MOST_PANELS, forests, picture
from .tables import estimates, other_estimates, with_intervals
from .word import word_file

MOST_LINES = 4
# These are also written as files.
MAIN_FIGURES = ("forest", "cumulative")
Tasks = dict[str, Callable[[], Any]]


class Section(NamedTuple):
    """One of the modeller's sections, which the page folds away."""

    content: dict[str, Any]
    # Its pictures and other slow work. All sections' run side by side.
    tasks: Tasks


def fit_content(fit: Fit, opening: Opening, with_files: bool = False) -> dict[str, Any]:
    """With `with_files`, "files" holds the Word file and the main figures, by name."""
    answer = opening.answer
    sections = {name: make(fit, opening) for name, make in _sections_of(fit).items()}
    tasks: Tasks = {}
    if with_files:
        tasks["word"] = partial(fit_tables, opening)
    for section in sections.values():
        tasks |= section.tasks
    tasks |= answer_pictures(opening, with_files)
    made = side_by_side(tasks, fit.info.get("cores"))
    description = fit.events.describe(answer.arms.name if answer else None)
    content = {
        "fit": fit,
        "opening": opening,
        "answer": answer and answer_content(answer, opening.margin),
        "data": data_facts(description),
        "caveats": caveats(description),
        "covariates": {
            name: covariate_text(description["covariates"][name])
            for name in fit.posterior.designs.covariates
        },
        "record": record_facts(fit.info.get("record")),
        "sections": list(sections),
        "made": made,
    }
    for section in sections.values():
        content |= section.content
    if with_files:
        content["files"] = {"tables.docx": made["word"]}
        for name in MAIN_FIGURES:
            if name in made:
                content["files"] |= made[name].files(name)
    return content


def fit_tables(opening: Opening) -> bytes:
    """As a Word file."""
    heading, answer = opening.subject, opening.answer
    exhibits = [main_exhibit(opening, heading)]
    if answer:
        exhibits += [*stage_exhibits(answer, heading), *subgroup_exhibits(answer, heading)]
    record = record_facts(opening.fit.info.get("record"))
    return word_file(opening.title or "Results", exhibits, record)


def _subjects(fit: Fit, opening: Opening) -> Section:
    columns = fit.posterior.designs.covariates
    arm = _grouping(opening)
    tasks: Tasks = {
        "timeline": partial(
            picture,
            "Events over time",
            "A line is one subject's follow-up, and a mark is an event. The subjects shown run "
            "evenly from the fewest events to the most.",
            plots.timeline,
            fit,
        )
    }
    others = [
        name
        for name, column in columns.items()
        if name != arm and len(natural_levels(column)) <= plots.data.MOST_LEVELS
        if not {name, arm} & set(fit.events.changing)
    ]
    if arm and arm in columns and others and columns[arm].nunique() <= plots.data.MOST_LEVELS:
        caption = "Boxes span the middle half of the subjects, with a line at the median."
        if len(others) > MOST_PANELS:
            caption += f" Only the first {MOST_PANELS} covariates are shown."
        draw = partial(plots.covariates, fit, arm, others[:MOST_PANELS])
        tasks["covariates"] = partial(picture, f"Covariates by {arm}", caption, draw)
    return Section({}, tasks)


def _model(fit: Fit, opening: Opening) -> Section:
    start, boundary = fit.model.x0, fit.model.nu
    path = partial(
        picture,
        "How the model makes events",
        "An illustration, not data or estimates. A higher volatility or a lower barrier brings "
        "the path to the boundary sooner.",
        partial(plots.path, start, boundary),
        kappa=start + 1.5 * (start - boundary),
        sigma=(start - boundary) / 2,
    )
    return Section({}, {"path": path})


def _estimates(fit: Fit, opening: Opening) -> Section:
    arms = opening.answer.arms if opening.answer else None
    shown = replace(fit, posterior=against_reference(fit.posterior, arms))
    headings, rows = estimates(shown)
    content = {
        "estimate_headings": headings,
        "estimates": rows,
        "other_estimates": other_estimates(shown),
        "hazards_heading": HAZARDS_HEADING,
        "hazard_ratios": hazard_ratios(shown.posterior),
        "occupied": fit.occupied() if fit.model.sparse else None,
    }
    tasks: Tasks = {"forests": partial(forests, {"": shown})}
    if fit.model.frailty != "none" and not fit.posterior.withholds:
        caption = "The fitted spread of log volatility among subjects with the same covariates."
        if fit.model.has_labels:
            caption += " Each component's area is its weight."
        tasks["frailty_densities"] = partial(
            picture, "Volatility across subjects", caption, plots.frailty_densities, fit
        )
    if fit.model.has_labels:
        tasks["membership"] = partial(
            picture,
            "Who belongs to which component",
            "Each subject is a thin bar. The steeper the edge between colours, the more surely "
            "subjects are classified.",
            plots.membership,
            fit,
        )
    return Section(content, tasks)


def _predictions(fit: Fit, opening: Opening) -> Section:
    risks = partial(
        picture,
        "Time to the next event",
        "A typical patient's chance of an event by each day after entry, with 95% bands.",
        partial(plots.predictions, fit, _grouping(opening)),
    )
    typical = partial(_typical_patient, fit, fit.posterior.predictor())
    return Section({}, {"predictions": risks, "typical": typical})


def _checks(fit: Fit, opening: Opening) -> Section:
    checks, answer = fit.posterior.checks, opening.answer
    content = {
        "predictive_finding": predictive_finding(checks),
        "arm_checks": arm_checks(answer) if answer else None,
    }
    tasks: Tasks = {
        "checks": partial(
            picture,
            "The trial and its replicates",
            "The trial was simulated many times from the fit, with the same covariates "
            "and follow-up. The observed lines should lie mostly within the 95% bands.",
            plots.checks,
            checks,
        )
    }
    if answer and answer.replicates:
        tasks["rates"] = partial(
            picture,
            "The event rate over time",
            "Solid steps are the events seen in each stretch of time, over the time at risk in "
            "it. Dashed lines and bands come from trials simulated from the fit.",
            partial(draw_rates, answer.replicates.rates, answer.arms),
        )
    return Section(content, tasks)


def _diagnostics(fit: Fit, opening: Opening) -> Section:
    tasks: Tasks = {
        "traces": partial(
            picture,
            "The chains that mixed least well",
            "Each colour is a chain. They should overlap, and show no trend.",
            plots.traces,
            fit,
        )
    }
    if fit.loo()["flagged"].any():
        tasks["pareto_k"] = partial(
            picture,
            "Influence of single subjects",
            "A high Pareto k marks a subject whose removal would change the fit markedly.",
            plots.pareto_k,
            fit,
        )
    return Section({"findings": sampler_findings(fit)}, tasks)


def _criteria(fit: Fit, opening: Opening) -> Section:
    content = {
        "criteria": fit.criteria(),
        "criteria_doubt": fit.posterior.criteria_doubt,
        "rivals": None if fit.posterior.other_data else rivals_table(opening.rivals),
    }
    return Section(content, {})


# The page shows those that are here, and does no work for any other.
SECTIONS = {
    "subjects": _subjects,
    "model": _model,
    "estimates": _estimates,
    "predictions": _predictions,
    "checks": _checks,
    "diagnostics": _diagnostics,
    "criteria": _criteria,
}


def _sections_of(fit: Fit) -> dict[str, Callable[[Fit, Opening], Section]]:
    """A warning says why an edited program has fewer."""
    is_withheld = {"predictions": fit.posterior.withholds, "checks": fit.posterior.no_replicates}
    return {name: make for name, make in SECTIONS.items() if not is_withheld.get(name)}


def _grouping(opening: Opening) -> str | None:
    """The figures group by the arm, or else by the first category."""
    if opening.answer:
        return opening.answer.arms.name
    columns = opening.fit.designs.covariates
    sizes = {name: len(natural_levels(column)) for name, column in columns.items()}
    return next((name for name, size in sizes.items() if 1 < size <= MOST_LINES), None)


def _typical_patient(fit: Fit, predictor: Predictor) -> dict[str, Any]:
    days = predictor.usual_follow_up
    names = {
        "risk": f"Chance of an event within {days:g} days",
        "expected_events": f"Expected events in {days:g} days",
        "median_gap": "Median gap, days",
    }
    table = fit.predict(None, days, list(names))
    values = profile_table(predictor, None).astype(object).iloc[0]
    shown = [f"{value:.4g}" if isinstance(value, float) else value for value in values]
    return {
        "table": with_intervals(table, table["quantity"].map(names)),
        "profile": dict(zip(values.index, shown, strict=True)),
    }
