"""The --help of a command that reads events: in sections, with what most people need first."""

from typing import Any

from typer.core import TyperCommand

from .commands import options_of

FIRST = "Main options"
# Each section's options by name, and the groups whose other options it takes.
SECTIONS = {
    FIRST: ("out volatility reference margin subgroups subjects id time event entry exit seed", ""),
    "The comparison of arms, and its report": ("arm", "question wording"),
    "Other layouts of the events": (
        "gap start stop event_times count event_codes censor_codes study_days inclusive "
        "allow_breaks absent_days time_unit unit round_times",
        "",
    ),
    "Which subjects, events and days count": (
        "subjects_where events_where rows_where window periods once_a_day fill complete baseline",
        "",
    ),
    "Death and drop-out": ("death dropout link_dropout leaving", ""),
    "Files, and faults in them": ("", "reading"),
    "The model": ("", "model"),
    "Priors": ("priors prior prior_draws", ""),
    "An edited Stan program": ("stan_file extra_data", ""),
    "Sampling": ("", "sampler"),
}


def sectioned(groups: dict[str, Any]) -> type[TyperCommand]:
    """For a command with these groups. Its own options, unless named above, come first."""

    class Sectioned(TyperCommand):
        def format_options(self, ctx: Any, formatter: Any) -> None:
            titles = _titles(groups)
            sections: dict[str, list] = {title: [] for title in ("Arguments", *SECTIONS)}
            # Within a section, the order is that of the definitions, but for these.
            places = {"volatility": -1, "by": -1, "overwrite": 1, "help": 2}
            options = sorted(
                self.get_params(ctx), key=lambda option: places.get(str(option.name), 0)
            )
            for option in options:
                is_argument = option.param_type_name == "argument"
                title = "Arguments" if is_argument else titles.get(option.name, FIRST)
                sections[title].append(option.get_help_record(ctx))
            for title, rows in sections.items():
                if rows:
                    with formatter.section(title):
                        formatter.write_dl(rows)

    return Sectioned


def _titles(groups: dict[str, Any]) -> dict[str | None, str]:
    titles: dict[str | None, str] = {}
    for title, (names, group_names) in SECTIONS.items():
        titles |= dict.fromkeys(names.split(), title)
        for group in groups.keys() & group_names.split():
            titles = dict.fromkeys(options_of(groups[group]), title) | titles
    return titles
