"""Fits and comparisons as text, for terminals and notebooks."""

from html import escape
from typing import TypeAlias

import pandas as pd
from pandas.api.types import is_integer_dtype

from ..data.description import caveats
from ..definition.text import model_name
from ..labels import decimals_for, number_text
from ..posterior.cross_validation import loo_totals
from ..posterior.posterior import Posterior
from .answer_tables import estimate_table, stage_table
from .answer_text import death_lines, stage_sentences, standard_doubts
from .leaving_text import HAZARDS_HEADING, hazard_ratios
from .opening import Opening
from .reference import against_reference

# Lines that belong together, or a table.
Block: TypeAlias = list[str] | pd.DataFrame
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
    """The answer and the verdicts, without the tables."""
    opening = Opening.of(fit, doubts)
    lines = [*_titles(opening), *_findings(opening), *opening.scope, *map(str, opening.verdicts)]
    return "\n".join([*lines, *_heading(fit), *warning_lines(doubts)])


def fit_text(fit: Posterior, doubts: list[str], with_warnings: bool = True) -> str:
    blocks = _blocks(Opening.of(fit, doubts))
    if with_warnings:
        blocks.append(warning_lines(doubts))
    return "\n\n".join(_as_text(block) for block in blocks if len(block))


def fit_html(fit: Posterior, doubts: list[str]) -> str:
    parts = [_as_html(block) for block in _blocks(Opening.of(fit, doubts))]
    parts.append(
        _as_html(warning_lines(doubts), "border-left: 4px solid #D55E00; padding-left: 0.6em")
    )
    # Notebooks would otherwise typeset text between dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def first_screen_text(opening: Opening) -> str:
    return "\n\n".join(_as_text(block) for block in _first_screen(opening) if len(block))


def _as_text(block: Block) -> str:
    if isinstance(block, pd.DataFrame):
        return block.to_string(index=_has_row_names(block))
    return "\n".join(block)


def _as_html(block: Block, style: str = "") -> str:
    if isinstance(block, pd.DataFrame):
        return block.to_html(index=_has_row_names(block), border=0)
    return "".join(f'<p style="{style}">{escape(line)}</p>' for line in block)


def _has_row_names(table: pd.DataFrame) -> bool:
    return not is_integer_dtype(table.index)


def _blocks(opening: Opening) -> list[Block]:
    """In the order of the report."""
    return [_titles(opening), *_first_screen(opening), *_other_estimates(opening), *_model(opening)]


def _titles(opening: Opening) -> list[str]:
    if opening.title:
        return [opening.title, opening.subject]
    return [opening.subject] if opening.event_name else []


def _findings(opening: Opening) -> list[str]:
    sentences = [sentence for pair in opening.findings for sentence in pair if sentence]
    return [*sentences, *opening.confirmed_lines]


def _first_screen(opening: Opening) -> list[Block]:
    closing = [*opening.scope, opening.basis, str(opening.verdicts[0])]
    return [_findings(opening), opening.table, [line for line in closing if line]]


def _other_estimates(opening: Opening) -> list[Block]:
    if not (answer := opening.answer):
        return [[opening.worth]]
    table = estimate_table(answer, opening.margin).rename_axis(columns="Rate ratio (95% interval)")
    notes = [f"Note: {doubt}" for doubt in standard_doubts(answer)]
    blocks: list[Block] = [table, [*death_lines(answer), *notes]]
    for name in answer.stages:
        blocks += [stage_table(answer, name), stage_sentences(answer, name)]
    return [*blocks, [str(opening.verdicts[-1]), opening.worth]]


def _model(opening: Opening) -> list[Block]:
    fit, answer = opening.fit, opening.answer
    shown = against_reference(fit, answer.arms if answer else None)
    estimates = _estimates(shown)
    blocks: list[Block] = [_heading(fit), estimates, _legend(fit, estimates)]
    if (ratios := hazard_ratios(shown)) is not None:
        blocks += [[HAZARDS_HEADING], ratios]
    return [*blocks, _footer(fit)]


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
    lines = [_criteria(fit), *_quadrature(fit), *correction_sentences(fit)]
    if fit.info.get("structure_choice"):
        lines.append("Part of the model was chosen from the data. The report says how.")
    if fit.model.sparse:
        shares = (f"{row.components}: {row.probability:.3f}" for row in fit.occupied.itertuples())
        lines.insert(0, f"Probability of each number of occupied components: {', '.join(shares)}")
    return lines


def _estimates(fit: Posterior) -> pd.DataFrame:
    summary = fit.summary
    # Random effects can run to hundreds of rows. The report and the summary have them.
    random_effects = [name for name, parameter in fit.model.parameters.items() if parameter.sd]
    summary = summary[~summary["parameter"].isin(random_effects)]
    table = summary[["parameter", "component", "term"]].astype("string").fillna("")
    if summary["component"].isna().all():
        del table["component"]
    places = summary["sd"].map(decimals_for)
    for name in ("mean", "sd", "hdi_low", "hdi_high"):
        table[name] = list(map(number_text, summary[name], places))
    for name, form in {"ess_bulk": "{:.0f}", "ess_tail": "{:.0f}", "r_hat": "{:.3f}"}.items():
        table[name] = summary[name].map(form.format)
    return table


def _legend(fit: Posterior, estimates: pd.DataFrame) -> list[str]:
    words = {name: parameter.label for name, parameter in fit.model.parameters.items()} | MEANINGS
    if fit.model.law.shape.is_heavy_tailed:
        for name in ("theta1", "theta2"):
            words[name] = words[name].replace("variance", "squared scale")
    shown = estimates["parameter"].unique()
    return [THE_MODEL, *(f"{name}: {words[name]}." for name in shown if name in words)]


def _criteria(fit: Posterior) -> str:
    criteria = fit.criteria | loo_totals(fit.loo)
    estimates = (
        f"{label} {criteria[name]:.1f} ({criteria[f'{name}_mcse']:.1f})"
        for name, label in {"dic": "DIC", "p_d": "p_D", "lpml": "LPML"}.items()
    )
    text = f"{', '.join(estimates)}, with Monte Carlo errors; LOO elpd {criteria['elpd_loo']:.1f}"
    if fit.criteria_doubt:
        text += f". Do not trust these: {fit.criteria_doubt}."
    return text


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


def _quadrature(fit: Posterior) -> list[str]:
    if fit.model.frailty == "none":
        return []
    about = fit.info["integration"]
    rejected = " and ".join(about["rejected_rules"])
    refined = f" (refined after trying {rejected})" if rejected else ""
    return [
        f"Integration: {about['rule']}{refined}; the log-likelihood's error has SD "
        f"{about['error_sd']:.3f} against {about['reference']}."
    ]
