"""Tell the control from the labels of a trial's arms."""

import re
from collections.abc import Sequence

from ..data.reading.table import spelling, typed

INERT = "placebo|pbo|plac|plb|pcb|sham|vehicle"
CONTROL = "(negative |historical |attention |concurrent )?(controls?|ctrl|ctl|cntrl)"
UNTREATED = (
    "(un|non ?|not )treated|no (treatment|therapy|intervention|drug)|none|observation|saline"
    "|wait(ing)? ?list( control)?|(dose )?0( 0+)?( (mg|mcg|ug|g|ml|iu|u|units?)( .*)?)?"
)
USUAL = "usual|standard|conventional|routine"
USUAL_CARE = (
    f"({USUAL})( of)?( ?(care|therapy|treatment|practice))?( control)?|(treatment|care) as usual"
    "|(best )?supportive care|soc|tau|uc|bsc"
)
# The surest first. Most must be the whole label: "poor control" and "Control-IQ" are no controls.
CONTROL_LABELS = (
    f"(matching )?({INERT})( control)?",
    CONTROL,
    rf"(?!.*\b(no|non|not|without) ({INERT})\b).*\b({INERT})\b.*",
    UNTREATED,
    USUAL_CARE,
    "(active )?(control|comparator)|reference|open( ?loop)?",
    rf"({USUAL}) (?!.*\b(plus|with|and)\b).*",
)
NO, YES = {"0", "n", "no", "f", "false", "off"}, {"1", "y", "yes", "t", "true", "on"}


def likely_controls(name: str, levels: Sequence[object]) -> list[object]:
    """The levels of this column that look most like a control. It is evident if there is one."""
    spelt = {spelling(level): level for level in levels}
    if len(levels) == 2 and spelt.keys() & NO and spelt.keys() & YES:
        marks_control = re.fullmatch(f"(is |on )?({INERT}|{CONTROL}|{USUAL_CARE})", _words(name))
        return [spelt[text] for text in spelt.keys() & (YES if marks_control else NO)]
    for pattern in CONTROL_LABELS:
        if controls := [level for level in levels if _is_labelled(level, pattern)]:
            return controls
    return []


def _is_labelled(level: object, pattern: str) -> bool:
    if not isinstance(level, str):
        return level == 0 and pattern == UNTREATED
    # "Arm B: control" and "Control (saline)" each say it in one of their parts.
    parts = [part for part in re.split(r"[():=]| - ", typed(level)) if part.strip()]
    named = [part for part in parts if not part.strip().isdecimal()] or parts
    return any(re.fullmatch(pattern, _words(part)) for part in named)


def _words(label: str) -> str:
    """In lower case, without the words and the numbering that any arm might have."""
    spaced = re.sub("(?<=[a-z]{2})(?=[A-Z][a-z])", " ", label).replace("+", " plus ")
    words = re.findall(r"[^\W\d_]+|\d+", spaced.casefold())
    text = " ".join(word for word in words if word not in ("arm", "group", "alone", "only"))
    return re.sub(r"^([a-z]|[1-9]) (?=[a-z])|(?<=[a-z]) ([a-z]|[1-9])$", "", text)
