"""The trial's question: which arms to compare, over which days and in which subgroups."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any, Self

import pandas as pd
from numpy.typing import ArrayLike

from ..data.description import named_like_arm
from ..data.events import Events
from ..data.reading.options import as_list
from ..data.reading.table import typed
from ..definition.arms import Arms, evident_arm, levels_of
from ..definition.design import Designs
from ..definition.extra_data import columns_named
from ..definition.specification import Specification
from ..errors import InputError, find_name, is_finite, listed, option
from ..posterior.arms.effects import subgroups_of
from ..posterior.prediction.predictor import checked_horizons
from ..standard.periods import with_period

PLAIN = Specification()


@dataclass(frozen=True)
class Question:
    """What is left out is settled from the fit."""

    arm: str | None = None
    reference: object = None
    days: tuple[float, ...] = ()
    subgroups: tuple[str, ...] = ()
    margin: float | None = None
    # How to answer is no part of what is asked.
    anchored: bool | None = field(default=None, compare=False)

    @classmethod
    def of(
        cls,
        arm: str | None = None,
        reference: object = None,
        days: ArrayLike | None = None,
        subgroups: object = None,
        margin: float | None = None,
        anchored: bool | None = None,
    ) -> Self:
        if anchored not in (None, True, False):
            raise InputError(f"anchored must be True or False; got {anchored!r}.")
        if margin is not None and not (is_finite(margin) and margin > 0):
            raise InputError(f"margin must be a ratio above 0, such as 1.3; got {margin!r}.")
        horizons = tuple(checked_horizons(as_list(days)).tolist()) if as_list(days) else ()
        reference = None if reference is None else typed(reference)
        margin = margin and float(margin)
        return cls(arm, reference, horizons, tuple(as_list(subgroups)), margin, anchored)

    def over(self, saved: dict[str, Any]) -> Self:
        """This question, with the gaps filled from one that was saved about the same arm."""
        if self.arm and not find_name(self.arm, [saved.get("arm") or self.arm]):
            saved = {"anchored": saved.get("anchored")}
        earlier = vars(self.of(**saved))
        left_out = [name for name, value in vars(self).items() if value in (None, ())]
        return replace(self, **{name: earlier[name] for name in left_out})

    def arm_name(self, columns: dict[str, pd.Series], changing: Collection[str]) -> str | None:
        """None if no arm is named or evident, unless the question needs one."""
        name = find_name(self.arm, columns) if self.arm else evident_arm(columns, changing)
        if name is None and (self.arm or self != Question()):
            finding = f"The model does not use {self.arm!r}" if self.arm else "No arm is evident"
            raise InputError(
                f"{finding}. Name one of the model's covariates with {option('arm')}: "
                f"{listed(columns, 40) or 'it has none'}."
            )
        return name

    def _with_extra_data(
        self, columns: dict[str, pd.Series], events: Events, model: Specification
    ) -> dict[str, pd.Series]:
        """An edited program may take the arm as extra data, and not from a formula."""
        extra = columns_named(model.extra_data, events)
        asked = [find_name(name, extra) for name in (self.arm, model.arm) if name]
        names = filter(None, [*asked, named_like_arm([*columns, *extra])])
        return {name: extra[name] for name in names if name in extra} | columns

    def arms(self, designs: Designs, events: Events, model: Specification = PLAIN) -> Arms | None:
        """None if no arm is named or evident. It raises for a question that cannot be answered."""
        columns = self._with_extra_data(designs.covariates, events, model)
        if (name := self.arm_name(columns, events.changing)) is None:
            return None
        subgroups_of(events, self.subgroups, name)
        for subgroup in events.course.timed(self.subgroups):
            if Arms.in_events(events, subgroup).name == name:
                raise InputError(f"{name!r} is the arm, so it cannot also make subgroups.")
        reference = self.reference
        if reference is None and name == Question(model.arm).arm_name(columns, events.changing):
            reference = model.reference
        if reference is None:
            reference = formulas_reference(designs, name, columns[name])
        if name in events.changing:
            arms = Arms.in_events(events, name, reference)
        else:
            arms = Arms.of(columns[name], reference)
        if model.as_written:
            return arms
        if reference is None:
            arms = arms.against_control()
        period = with_period(events, arms, list(columns))[1]
        return arms._replace(period=period if period in columns else None)


def formulas_reference(
    designs: Designs, name: str, column: pd.Series, otherwise: object = None
) -> object:
    """The level that has no term of its own, as after C(arm, Treatment('placebo'))."""
    level_term = re.compile(rf"C\(`?{re.escape(name)}`?, .*?\)\[T\.(.*)\]", re.IGNORECASE)
    matches = [level_term.fullmatch(term) for terms in designs.terms.values() for term in terms]
    with_term = {match[1] for match in matches if match}
    without_term = [level for level in levels_of(column) if str(level) not in with_term]
    return without_term[0] if len(without_term) == 1 else otherwise
