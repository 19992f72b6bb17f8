"""The printed form of `Events.describe`."""

from typing import Any

from .errors import listed


def format_description(description: dict[str, Any]) -> str:
    rate = description["event_rate"]
    facts = {
        "Subjects": f"{description['subjects']} ({description['event_free_subjects']} event-free)",
        "Events": f"{description['events']} ({description['zero_gaps']} after a gap of 0)",
        "Follow-up": f"{description['follow_up']:.10g} days in all; it ends on an event for "
        f"{description['ending_on_event']} subject(s)",
        "Event rate": "undefined" if rate is None else f"{rate:.4g} a day",
    }
    lines = [f"{label:<12}{text}" for label, text in facts.items()]
    width = max(map(len, description["covariates"]), default=0)
    for name, about in description["covariates"].items():
        if about["type"] == "changing":
            text = f"changes within {about['subjects']} subject(s), so no formula can use it"
        elif about["type"] == "numeric":
            text = f"numeric, {about['min']:g} to {about['max']:g}"
        else:
            text = f"categorical: {listed(about['levels'])}"
        missing = f"; missing for {about['missing']} subject(s)" if about.get("missing") else ""
        lines.append(f"  {name:<{width}}  {text}{missing}")
    return "\n".join(lines)
