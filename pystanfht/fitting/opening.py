"""What every account of a fit opens with: the answer in words, one table, and the verdicts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import pandas as pd

from ..labels import margin_sentence
from ..posterior.posterior import Posterior
from ..standard.methods import METHODS
from .answer import Answer, Inquiry, answer_and_rivals
from .answer_tables import Ratios, arm_table, pooled_table
from .answer_text import headlines, margin_dissents, scope_lines
from .basis_text import basis_text, overall_lines
from .question import Question
from .verdict import Verdict, judgement


@dataclass(frozen=True)
class Opening:
    fit: Posterior
    # None if there are no arms to compare.
    answer: Answer | None
    # The standard analysis that stands beside our ratios.
    beside: Ratios | None
    # Its method, in a sentence.
    beside_text: str
    # None unless one was asked for.
    margin: float | None
    # The sentences on a trial without arms. The second says what the others rest on.
    overall: list[str]
    # On the comparison of arms, if there is one, and then on the model. The first is the answer's.
    verdicts: list[Verdict]
    rivals: pd.DataFrame
    # Whether the model adds to those rivals.
    worth: str
    title: str | None
    event_name: str | None
    # The conclusions of a confirmatory analysis, if one was run beside the fit.
    confirmed: Sequence[str] = ()

    @classmethod
    def of(
        cls,
        fit: Posterior,
        doubts: list[str],
        question: Question | None = None,
        title: str | None = None,
        event_name: str | None = None,
    ) -> Self:
        """What is left out is what the fit was saved with."""
        question = question or Question()
        study = fit.info.get("study") or {}
        inquiry = Inquiry(fit, question)
        answer, rivals = answer_and_rivals(fit, question)
        verdicts, worth = judgement(fit, doubts, answer, rivals)
        beside, beside_text = None, ""
        if answer:
            beside = Ratios.standard(answer.adjusted or answer.crude, bool(answer.adjusted))
            beside_text = _standard_text(fit, answer)
        return cls(
            fit=fit,
            answer=answer,
            beside=beside,
            beside_text=beside_text,
            margin=inquiry.question.margin,
            overall=overall_lines(inquiry),
            verdicts=verdicts,
            rivals=rivals,
            worth=worth,
            title=title or study.get("title"),
            event_name=event_name or study.get("event_name"),
        )

    @property
    def subject(self) -> str:
        """What was analysed, as a heading."""
        what = f"The rate of {self.event_name}" if self.event_name else "Recurrent events"
        text = f"{what} in {len(self.fit.events.subjects):,} subjects"
        return f"{text}, by {self.answer.arms.name}" if self.answer else text

    @property
    def findings(self) -> list[tuple[str, str]]:
        """A sentence for each comparison, and what it means for any margin."""
        if not (self.answer and self.beside):
            return [(line, "") for line in [*self.overall[:1], *self.overall[2:]]]
        sentences = headlines(self.answer, self.event_name)
        if not self.margin:
            return [(sentence, "") for sentence in sentences]
        ours = Ratios.ours(self.answer)
        on_margin = [margin_sentence(low, high, self.margin) for _, low, high in ours.values]
        if not self.confirmed:
            dissents = margin_dissents(ours, self.beside, self.margin)
            on_margin = [" ".join(pair).strip() for pair in zip(on_margin, dissents, strict=True)]
        return list(zip(sentences, on_margin, strict=True))

    @property
    def confirmed_lines(self) -> list[str]:
        return [f"Confirmatory analysis of {conclusion}" for conclusion in self.confirmed]

    @property
    def table(self) -> pd.DataFrame:
        if self.answer and self.beside:
            return arm_table(self.answer, self.beside)
        return pooled_table(self.fit.events)

    @property
    def scope(self) -> list[str]:
        return scope_lines(self.fit.events)

    @property
    def basis(self) -> str:
        """What the answer rests on."""
        return basis_text(self.answer) if self.answer else "".join(self.overall[1:2])


def _standard_text(fit: Posterior, answer: Answer) -> str:
    method = METHODS[(answer.adjusted or answer.crude).method].name
    text = f"The standard analysis is {method}, over all the time at risk"
    if answer.adjusted:
        others = [name for name in fit.designs.covariates if name != answer.arms.name]
        text += f", adjusted for the model's other covariates ({', '.join(others)})"
    return f"{text}. Its confidence interval (CI) is Wald's."
