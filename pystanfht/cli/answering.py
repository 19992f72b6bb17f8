"""The commands that compare the arms."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import pystanfht as fht

from .modelling import Arm, Reference
from .options import EventsFile, Overwrite, SavedFit, comma_separated, numbers, with_options
from .predicting import Draws, Out, Probability, load_with_warnings
from .reader import reader_options

if TYPE_CHECKING:
    import pandas as pd

    from ..fitting.answer import Inquiry


def arm_options(arm: Arm = None, reference: Reference = None) -> dict[str, Any]:
    return dict(locals())


def question_options(
    days: Annotated[
        list[str] | None, Option(help="The periods, as 30,90. [default: median follow-up]")
    ] = None,
    subgroups: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="Give the effects within these too.")
    ] = None,
    margin: Annotated[
        float | None, Option(help="The ratio to rule out, as 1.3 for non-inferiority.")
    ] = None,
    anchored: Annotated[
        bool | None,
        Option(
            "--anchored/--no-anchored",
            help="Count the observed events as they are, and impute only the rest. "
            "[default: anchored]",
            show_default=False,
        ),
    ] = None,
) -> dict[str, Any]:
    """With `arm_options`, the keyword arguments that `Fit.effects` and `write_report` share."""
    return dict(locals()) | {
        "days": numbers("--days", days),
        "subgroups": comma_separated(subgroups),
    }


def wording_options(
    title: Annotated[str | None, Option(help="The study's title, to head the report.")] = None,
    event_name: Annotated[
        str | None, Option(help='What the report calls the events, as "hypoglycemia".')
    ] = None,
) -> dict[str, str | None]:
    return dict(locals())


def rates_options(
    by: Annotated[
        str | None,
        Option(metavar="COLUMN", help="The column that holds the arm. [default: pool everyone]"),
    ] = None,
    adjust: Annotated[str | None, Option(help='Other covariates, as "age + sex".')] = None,
    reference: Reference = None,
    method: Annotated[
        str,
        Option(
            help="nb for negative binomial, lwyy for Andersen-Gill with robust errors, paired "
            "for an arm that changes, "
            "or mean-count or while-alive, which let death compete."
        ),
    ] = "nb",
    days: Annotated[
        float | None,
        Option(help="The period of those last two. [default: the median follow-up, or all wear]"),
    ] = None,
    types: Annotated[
        list[str] | None,
        Option(metavar="COLUMN", help="Give rows for each type of event, as level,night."),
    ] = None,
    robust: Annotated[
        bool, Option("--robust", help="Give the negative binomial sandwich errors.")
    ] = False,
    margin: Annotated[
        float | None, Option(help="The ratio to rule out, as 1.3 for non-inferiority.")
    ] = None,
    prob: Annotated[float, Option(help="The confidence level of the intervals.")] = 0.95,
    subgroups: Annotated[
        list[str] | None,
        Option(metavar="COLUMN", help="Give the ratios within these too, and test interaction."),
    ] = None,
    multiplicity: Annotated[
        str | None,
        Option(help="Adjust for several arms: holm, hochberg, hommel, bonferroni or sidak."),
    ] = None,
) -> dict[str, Any]:
    """The keyword arguments of `rates`."""
    return dict(locals())


@with_options(asked=rates_options, reading=reader_options)
def rates(
    events: EventsFile,
    asked: dict[str, Any],
    reading: dict[str, Any],
    out: Annotated[Path | None, Option(help="A CSV file to write as well.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Give events, patient-years, rates and rate ratios by arm, or pooled. It needs no Stan."""
    from .tables import check_table, show_caveats, show_or_write

    check_table(out, overwrite)
    data = fht.read_events(events, **reading)
    table = fht.rates(data, **asked)
    # The sentences below the table give the margin, and the dispersion if there is only one.
    shown = table.drop(columns="margin", errors="ignore")
    if table["dispersion"].isna().all() or not {"type", "subgroup"} & set(table):
        del shown["dispersion"]
    if "margin_met" in shown:
        shown["margin_met"] = shown["margin_met"].map({True: "yes", False: "no"})
    show_or_write(shown, None, overwrite)
    for kind in ("conclusions", "footnotes", "notes"):
        for sentence in table.attrs[kind]:
            print(sentence)
    show_caveats(data)
    if out:
        show_or_write(table, out, overwrite)


@with_options(arms=arm_options, question=question_options)
def effects(
    fit: SavedFit,
    arms: dict[str, Any],
    question: dict[str, Any],
    prob: Probability = 0.95,
    draws: Draws = 1000,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Give each arm's events a patient-year and risk, with their ratios and differences."""
    from ..fitting.answer import Inquiry
    from ..fitting.question import Question
    from .tables import check_table, show_or_write

    check_table(out, overwrite)
    saved = load_with_warnings(fit)
    table = saved.effects(**arms, **question, prob=prob, draws=draws)
    inquiry = Inquiry(saved.posterior, Question.of(**arms, **question))
    conclusions = _margin_sentences(table, inquiry, prob)
    if out is None and table["subgroup"].nunique() == 1:
        table = table.drop(columns=["subgroup", "subjects"])
    show_or_write(table, out, overwrite)
    for sentence in conclusions:
        print(sentence)
    if out is None:
        print("Rates and their differences are events a patient-year.")
    if out is None and "imputed" in table:
        print(
            "These figures are anchored on the events that were seen. unobserved is the share of "
            "the arm's time that was not, and imputed the share of its figure that was filled "
            "in. The columns named model_ come from the model alone."
        )


def _margin_sentences(table: "pd.DataFrame", inquiry: "Inquiry", prob: float) -> list[str]:
    """For everyone's rate ratios, if a margin was given here or saved with the fit."""
    from ..fitting.answer import period_text
    from ..labels import margin_sentence, ratio_text
    from ..standard.subgroups import EVERYONE

    if (margin := inquiry.question.margin) is None:
        return []
    arms = inquiry.required_arms()
    ratios = table[(table["subgroup"] == EVERYONE) & (table["quantity"] == "rate_ratio")]
    sentences = []
    for row in ratios.itertuples():
        blocks = inquiry.wear.over(row.days) if inquiry.wear.is_in_blocks else None
        sentences.append(
            f"{arms.label(arms.levels.index(row.level))} against {arms.label(0)}, "
            f"{period_text(row.days, blocks)}: the rate ratio is {ratio_text(row.median)}. "
            + margin_sentence(row.hdi_low, row.hdi_high, margin, prob)
        )
    return sentences


@with_options(arms=arm_options, question=question_options, wording=wording_options)
def report(
    fit: SavedFit,
    arms: dict[str, Any],
    question: dict[str, Any],
    wording: dict[str, Any],
    out: Annotated[Path, Option(help="The HTML file to write, or a .docx for the Word tables.")],
    overwrite: Overwrite = False,
) -> None:
    """Write a saved fit's report again, for another arm, period or subgroup."""
    fht.write_report(fht.load(fit), out, overwrite=overwrite, **arms, **question, **wording)
    print(f"Open {out}")
