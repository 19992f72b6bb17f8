"""What the reports of a plan and of a validation hold."""

from typing import Any

from .. import plots
from ..planning.result import Plan, plan_sentences
from ..refitting.validation_result import Validation, group_cells, score_cells
from .pictures import picture

POWER_COLUMNS = {
    "power": "Power",
    "power_mcse": "Monte Carlo error",
    "pilot_low": "Pilot's uncertainty, from",
    "pilot_high": "to",
    "closed_form": "Closed form",
}


def plan_content(plan: Plan) -> dict[str, Any]:
    table = plan.power().set_index("subjects").rename(columns=POWER_COLUMNS)
    caption = "The bars are 95% Monte Carlo intervals, and the band is the pilot's 95% interval."
    return {
        "heading": "The size of the next trial",
        "sentences": plan_sentences(plan.summary()),
        "doubts": plan.warnings,
        "picture": picture("Power", caption, plots.power_curve, plan),
        "tables": {"Power": table.map("{:.3f}".format).rename("{:,} subjects".format)},
    }


def validation_content(result: Validation) -> dict[str, Any]:
    tables = {"Scores, with 95% intervals": score_cells(result.scores())}
    if result.has_groups:
        tables["The hidden groups, before and after the landmark"] = group_cells(result.groups())
    caption = (
        "Each point is a group of subjects with similar forecasts, with a 95% interval. Good "
        "forecasts lie on the line."
    )
    return {
        "heading": "How well the forecasts held",
        "sentences": result.verdict(),
        "doubts": result.warnings,
        "picture": picture("Calibration", caption, plots.calibration, result),
        "tables": tables,
    }
