"""The printed form of `Events.describe`."""

import re
from collections.abc import Collection
from typing import Any

from ..errors import listed, subjects_named

ARM_NAMES = (r"(?i)(?:^|[^a-z])(?:(?:act)?arm(?:cd)?(?:$|[^a-z])|treat|trt)", r"(?i)^group$")
LEAVERS = {"death": "Deaths", "dropout": "Drop-outs"}


def named_like_arm(names: Collection[str]) -> str | None:
    for pattern in ARM_NAMES:
        for name in names:
            if re.search(pattern, name):
                return name
    return None


def format_description(description: dict[str, Any]) -> str:
    lines = [f"{label:<12}{text}" for label, text in data_facts(description).items()]
    width = max(map(len, description["covariates"]), default=0)
    lines += ["Covariates" if width else "Covariates  none"]
    for name, about in description["covariates"].items():
        lines.append(f"  {name:<{width}}  {covariate_text(about)}")
    return "\n".join([*lines, *caveats(description)])


def data_facts(description: dict[str, Any]) -> dict[str, str]:
    shortest, median, longest = description["follow_up_by_subject"].values()
    facts = {
        "Subjects": f"{description['subjects']} ({description['event_free_subjects']} event-free)",
        "Events": f"{description['events']} ({description['zero_gaps']} after a gap of 0)",
        "Follow-up": f"{description['follow_up']:.10g} days in all; it ends on an event for "
        f"{description['ending_on_event']} subject(s)",
        "Per subject": f"{shortest:g} to {longest:g} days, with median {median:g}",
    }
    if breaks := description["breaks"]:
        facts["Breaks"] = f"{breaks}, which do not count as follow-up"
    for cause, about in description.get("leaving", {}).items():
        facts[LEAVERS[cause]] = _leavers(about)
    for label, about in description.get("wear", {}).items():
        facts[label] = _wear(about)
    if rate := description["event_rate"]:
        facts["Event rate"] = f"{rate:.4g} a day, or {365.25 * rate:.4g} a year"
    else:
        facts["Event rate"] = "undefined"
    unit = description["unit"]
    facts["Recorded to"] = {0: "the exact time", 1: "1 day"}.get(unit, f"{unit:.6g} days")
    return facts


def _leavers(about: dict[str, Any]) -> str:
    text = str(about["subjects"])
    within = [f"{left} of {size} with {level}" for level, (left, size) in about["levels"].items()]
    if within:
        text += f"; by {about['by']}, {', '.join(within)}"
    return text


def _wear(about: dict[str, Any]) -> str:
    text = f"{about['days']:.1f} days of wear"
    if about["span"]:
        text += " around days {:g} to {:g}".format(*about["span"])
    if about["levels"]:
        within = [f"{days:.1f} with {level}" for level, days in about["levels"].items()]
        text += f"; by {about['by']}, {', '.join(within)}"
    if about["without"]:
        text += f"; none for {len(about['without'])}: {listed(about['without'], 5)}"
    return text


def covariate_text(about: dict[str, Any]) -> str:
    if about["type"] == "changing":
        use = "only the volatility's formula can" if about.get("timed") else "no formula can"
        text = f"changes within {about['subjects']} subject(s), so {use} use it"
    elif about["type"] == "periods":
        text = f"periods: {listed(about['levels'], 20)}"
    elif about["type"] == "numeric":
        text = f"numeric, {about['min']:g} to {about['max']:g}"
    else:
        text = f"categorical: {listed(about['levels']) or 'no values'}"
    if about.get("missing"):
        text += f"; missing for {about['missing']} subject(s)"
    return text


def caveats(description: dict[str, Any]) -> list[str]:
    """A line for each thing that the reader left out, assumed or doubted."""
    lines = []
    for loss in description["dropped"]:
        if loss["subjects"]:
            what = f"{loss['subjects']} subject(s) and their {loss['rows']} row(s)"
            line = f"Dropped {what}, for {loss['reason']}: {subjects_named(loss['ids'])}."
        else:
            line = f"Dropped {loss['rows']} row(s), for {loss['reason']}."
        if "events" in loss:
            subjects = None if loss["subjects"] else 0  # they have been counted already
            line += f" That cost {loss_text(subjects, loss['events'], loss['days'])}."
        lines.append(line)
    doubts = description["warnings"]
    lines += [f"Note: {note}" for note in description["notes"] if note not in doubts]
    return [*lines, *(f"Warning: {doubt}" for doubt in doubts)]


def loss_text(subjects: int | None, events: int, days: float | None) -> str:
    length = "an unknown number of" if days is None else f"{days:.10g}"
    people = "" if subjects is None else f"{subjects} subject(s), "
    return f"{people}{events} event(s) and {length} days of follow-up"
