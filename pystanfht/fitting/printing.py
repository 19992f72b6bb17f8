"""Fits and comparisons as text, for terminals and notebooks."""

from html import escape

import pandas as pd

from ..data.description import caveats
from ..definition.priors import Priors
from ..definition.text import choice_text, model_name, prior_facts
from ..labels import decimals_for, number_text
from ..posterior.cross_validation import loo_totals
from ..posterior.posterior import Posterior
from .answer import Answer, Inquiry, answer_and_rivals
from .answer_text import (
    answer_lines,
    arm_table,
    headlines,
    scope_lines,
    stage_sentences,
    stage_table,
)
from .basis_text import basis_text, overall_lines
from .leaving_text import HAZARDS_HEADING, hazard_ratios
from .question import Question
from .reference import against_reference
from .verdict import judgement

COMPARISON_ROWS = {
    "structure": "{description}",
    "DIC": "{dic:.1f}",
    "DIC - best (SE)": "{dic_diff:.1f} ({dic_diff_se:.1f})",
    "DIC Monte Carlo error": "{dic_mcse:.1f}",
    "p_D": "{p_d:.1f}",
    "LPML": "{lpml:.1f}",
    "LPML - best (SE)": "{lpml_diff:.1f} ({lpml_diff_se:.1f})",
    "LPML Monte Carlo error": "{lpml_mcse:.1f}",
    "LOO elpd": "{elpd_loo:.1f}",
    "LOO elpd - best (SE)": "{elpd_loo_diff:.1f} ({elpd_loo_diff_se:.1f})",
    "Subjects flagged by LOO": "{loo_flagged:.0f}",
}
PAPER_ROWS = {"The paper's DIC": "{paper_dic:.1f}", "The paper's LPML": "{paper_lpml:.1f}"}
THE_MODEL = (
    "An event occurs when a subject's hidden level, which wanders below a barrier, falls far "
    "enough."
)
# The parameters of other parts go by their own labels.
MEANINGS = {
    "alpha": "effects on the log height of the barrier. Higher means fewer events",
    "beta": "effects on the log volatility (how fast the level moves). Higher means more events",
    "theta1": "the variance of the subjects' own random effects on the log volatility",
    "theta2": "the variance of their own random effects on the log height of the barrier",
    "rho": "the share of subjects in each component, or hidden risk group",
}


def fit_overview(fit: Posterior, doubts: list[str]) -> str:
    return "\n".join([*_heading(fit), _integration(fit), *warning_lines(doubts)])


def fit_text(fit: Posterior, doubts: list[str], with_warnings: bool = True) -> str:
    answer, closing = _opening(fit, doubts)
    lines = [*(answer_lines(answer) if answer else []), *closing, "", *_heading(fit)]
    estimates = _estimates(fit, answer)
    lines += ["", estimates.to_string(index=False), "", *_legend(fit, estimates), ""]
    if (ratios := _hazard_ratios(fit, answer)) is not None:
        lines += [HAZARDS_HEADING, ratios.to_string(), ""]
    lines += _footer(fit)
    return "\n".join([*lines, *warning_lines(doubts) * with_warnings])


def _opening(fit: Posterior, doubts: list[str]) -> tuple[Answer | None, list[str]]:
    answer, rivals = answer_and_rivals(fit, Question())
    verdicts, worth = judgement(fit, doubts, answer, rivals)
    overall = overall_lines(Inquiry(fit, Question()).overall(), fit.model.link_dropout)
    return answer, [*overall, *scope_lines(fit.events), *map(str, verdicts), worth]


def fit_html(fit: Posterior, doubts: list[str]) -> str:
    def paragraphs(lines: list[str], style: str = "") -> str:
        return "".join(f'<p style="{style}">{escape(line)}</p>' for line in lines)

    answer, closing = _opening(fit, doubts)
    estimates, ratios = _estimates(fit, answer), _hazard_ratios(fit, answer)
    parts = [
        paragraphs([" ".join(pair) for pair in headlines(answer)]) if answer else "",
        paragraphs([basis_text(answer)]) if answer else "",
        arm_table(answer).to_html(border=0) if answer else "",
        *(
            stage_table(answer, name).to_html(border=0) + paragraphs(stage_sentences(answer, name))
            for name in (answer.stages if answer else ())
            if answer
        ),
        paragraphs([*closing, *_heading(fit)]),
        paragraphs(warning_lines(doubts), "border-left: 4px solid #D55E00; padding-left: 0.6em"),
        estimates.to_html(index=False, border=0),
        paragraphs(_legend(fit, estimates)),
        "" if ratios is None else paragraphs([HAZARDS_HEADING]) + ratios.to_html(border=0),
        paragraphs(_footer(fit)),
    ]
    # Notebooks would otherwise typeset text between dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def warning_lines(doubts: list[str]) -> list[str]:
    return [f"Warning: {doubt}" for doubt in doubts]


def comparison_cells(table: pd.DataFrame) -> pd.DataFrame:
    """Criteria as rows and models as columns, as in the paper."""
    rows = COMPARISON_ROWS | (PAPER_ROWS if "paper_dic" in table else {})
    if table["doubt"].any():
        rows["Not ranked, because"] = "{doubt}"
    forms = rows.values()
    cells = {name: [form.format(**fit) for form in forms] for name, fit in table.iterrows()}
    return pd.DataFrame(cells, index=list(rows))


def _heading(fit: Posterior) -> list[str]:
    title = (
        f"{model_name(fit.model)} fit to {len(fit.events.subjects)} subjects: "
        f"{fit.info['chains']} x {fit.info['draws']} draws, {fit.info['method']} method, "
        f"{fit.info['engine']} engine, seed {fit.info['seed']}"
    )
    return [title, *caveats(fit.events.describe())]


def _footer(fit: Posterior) -> list[str]:
    lines = [_criteria(fit), _integration(fit), *_priors(fit), *_structure_choice(fit)]
    if fit.model.sparse:
        shares = (f"{row.components}: {row.probability:.3f}" for row in fit.occupied.itertuples())
        lines.insert(0, f"Probability of each number of occupied components: {', '.join(shares)}")
    return lines


def _estimates(fit: Posterior, answer: Answer | None) -> pd.DataFrame:
    summary = against_reference(fit, answer.arms if answer else None).summary
    # Random effects can run to hundreds of rows. The report and the summary have them.
    summary = summary[
        ~summary["parameter"].isin(k for k, v in fit.model.parameters.items() if v.sd)
    ]
    table = summary[["parameter", "component", "term"]].astype("string").fillna("")
    places = summary["sd"].map(decimals_for)
    for name in ("mean", "sd", "hdi_low", "hdi_high"):
        table[name] = list(map(number_text, summary[name], places))
    for name, form in {"ess_bulk": "{:.0f}", "ess_tail": "{:.0f}", "r_hat": "{:.3f}"}.items():
        table[name] = summary[name].map(form.format)
    return table


def _legend(fit: Posterior, estimates: pd.DataFrame) -> list[str]:
    words = {name: own.label for name, own in fit.model.parameters.items()} | MEANINGS
    if fit.model.law.shape.is_heavy_tailed:
        for name in ("theta1", "theta2"):
            words[name] = words[name].replace("variance", "squared scale")
    shown = estimates["parameter"].unique()
    return [THE_MODEL, *(f"{name}: {words[name]}." for name in shown if name in words)]


def _hazard_ratios(fit: Posterior, answer: Answer | None) -> pd.DataFrame | None:
    return hazard_ratios(against_reference(fit, answer.arms if answer else None))


def _criteria(fit: Posterior) -> str:
    criteria = fit.criteria | loo_totals(fit.loo)
    estimates = (
        f"{label} {criteria[name]:.1f} ({criteria[f'{name}_mcse']:.1f})"
        for name, label in {"dic": "DIC", "p_d": "p_D", "lpml": "LPML"}.items()
    )
    text = f"{', '.join(estimates)}, with Monte Carlo errors; LOO elpd {criteria['elpd_loo']:.1f}"
    return text + f". Do not trust these: {fit.criteria_doubt}." * bool(fit.criteria_doubt)


def _priors(fit: Posterior) -> list[str]:
    if fit.model.stan_file:
        return ["Priors: those of the edited program."]
    if fit.model.priors == Priors():
        return ["Priors: the paper's."]
    return [f"{name}: {text}." for name, text in prior_facts(fit.model, fit.events).items()]


def _structure_choice(fit: Posterior) -> list[str]:
    return [choice_text(choice)] if (choice := fit.info.get("structure_choice")) else []


def _integration(fit: Posterior) -> str:
    return " ".join([_quadrature(fit), *correction_sentences(fit)])


def correction_sentences(fit: Posterior) -> list[str]:
    """How the draws came to be those of the whole trial, if they needed correcting."""
    if not (correction := fit.info["integration"].get("reweighted")):
        return []
    subset, count = fit.info.get("subset", {}), len(fit.events.subjects)
    rounds = f", in round {subset['rounds']}" if subset.get("rounds", 1) > 1 else ""
    how = "ran on a coarser rule"
    if subset.get("subjects", count) < count:
        how = f"ran on {subset['subjects']} weighted subjects who stand for all {count}"
    return [
        f"The chains {how}{rounds}, and the draws were reweighted with "
        f"{correction['efficiency']:.0%} efficiency."
    ]


def _quadrature(fit: Posterior) -> str:
    if fit.model.frailty == "none":
        return "Integration: none is needed."
    about = fit.info["integration"]
    rejected = " and ".join(about["rejected_rules"])
    refined = f" (refined after trying {rejected})" if rejected else ""
    return (
        f"Integration: {about['rule']}{refined}; the log-likelihood's error has SD "
        f"{about['error_sd']:.3f} against {about['reference']}."
    )
