"""The files and printed tables that the command line makes of fits."""

import json
from pathlib import Path

import pandas as pd

from ..description import caveats
from ..errors import InputError
from ..files import staged
from ..fit import Fit

RESULT_FILES = ("summary.csv", "criteria.json", "membership.csv", "cpo.csv", "fit.nc")


def check_result_folder(folder: Path, overwrite: bool) -> None:
    """Fail now, not after sampling, if the results could not or should not be written."""
    _check_vacant(folder, overwrite)
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    with staged(nearest):
        pass


def _check_vacant(folder: Path, overwrite: bool) -> None:
    if not overwrite and any((folder / name).exists() for name in RESULT_FILES):
        raise InputError(f"{folder} already holds a result. Add --overwrite to replace it.")


def write_results(fit: Fit, folder: Path, overwrite: bool) -> None:
    with staged(folder) as scratch:
        tables = {"summary": fit.summary(), "membership": fit.membership(), "cpo": fit.cpo()}
        for name, table in tables.items():
            _inert(table).to_csv(scratch / f"{name}.csv", index=False)
        (scratch / "criteria.json").write_text(json.dumps(dict(fit.criteria()), indent=2) + "\n")
        fit.save(scratch / "fit.nc")
        _check_vacant(folder, overwrite)  # another fit may have finished meanwhile


def _inert(table: pd.DataFrame) -> pd.DataFrame:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    labels = [name for name in ("id", "term") if name in table]
    return table.assign(
        **{name: table[name].replace(r"^(?=[=+\-@\t\r])", "'", regex=True) for name in labels}
    )


def format_fit(fit: Fit) -> str:
    summary = fit.summary()
    for name in ("component", "term"):
        summary[name] = summary[name].astype("string").fillna("")
    for name in ("ess_bulk", "ess_tail"):
        summary[name] = summary[name].map("{:.0f}".format)
    summary["r_hat"] = summary["r_hat"].map("{:.3f}".format)
    criteria = fit.criteria()
    estimates = ", ".join(
        f"{label} {criteria[name]:.1f} (Monte Carlo error {criteria[f'{name}_mcse']:.1f})"
        for name, label in {"dic": "DIC", "p_d": "p_D", "lpml": "LPML"}.items()
    )
    heading, integration, *_ = repr(fit).splitlines()
    table = summary.to_string(index=False, float_format="{:.4f}".format)
    about_data = caveats(fit.events.dropped, fit.events.notes)
    return "\n".join([heading, *about_data, "", table, "", estimates, integration])


def format_comparison(table: pd.DataFrame) -> str:
    """Criteria as rows and models as columns, as in the paper."""
    rows = {
        "structure": "{structure}",
        "DIC": "{dic:.1f}",
        "DIC - best (SE)": "{dic_diff:.1f} ({dic_diff_se:.1f})",
        "DIC Monte Carlo error": "{dic_mcse:.1f}",
        "p_D": "{p_d:.1f}",
        "LPML": "{lpml:.1f}",
        "LPML - best (SE)": "{lpml_diff:.1f} ({lpml_diff_se:.1f})",
        "LPML Monte Carlo error": "{lpml_mcse:.1f}",
    }
    cells = {name: [row.format(**fit) for row in rows.values()] for name, fit in table.iterrows()}
    return pd.DataFrame(cells, index=list(rows)).to_string()
