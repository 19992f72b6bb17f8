"""The names, arguments and flags of whichever pystanfht is imported, and those its docs show.

At a release, record them with: python tests/interface.py > tests/saved/interface_COMMIT.json
"""

import dataclasses
import inspect
import json
import re
from pathlib import Path

import typer

import pystanfht as fht
from pystanfht.cli import app

RETURNED_ONLY = ("Events", "Fit", "Plan", "Sensitivity", "Study", "Validation")
# The docs show these words, but as the names of other things.
NAMESAKES = {
    *("Events.changing", "Events.leaving", "Events.warnings"),
    *("Events.dropped", "Events.follow_up", "Events.notes", "Events.unit"),
    *("Fit.posterior", "Priors.theta3"),
}
CODE = re.compile(r"^```(?:python|sh)\b.*?^```|`[^`\n]+`", re.M | re.S)


def interface():
    return {*_python_interface(), *_shell_interface()}


def promised(entries, root):
    """Those of the entries that the docs under `root` show."""
    pages = {path.name: path.read_text(encoding="utf-8") for path in root.glob("docs/*.md")}
    pages["README.md"] = (root / "README.md").read_text(encoding="utf-8")
    code = " ".join(text for page in pages.values() for text in CODE.findall(page))
    words = {word.replace("-", "_") for word in re.findall(r"\w[\w-]*", code)}
    members = set(re.findall(r"\.(\w+)", code)) | set(re.findall(r"`(\w+)(?:\(|\.csv)", code))
    members |= set(re.findall(r"`(\w+)`", pages["reference.md"]))

    def is_shown(entry):
        if flag := re.fullmatch(r"pystanfht \w+ --([\w-]+)", entry):
            return flag[1].replace("-", "_") in words
        if entry.startswith("pystanfht "):
            return True
        name, argument = re.match(r"([\w.]+)(?:\((?:\d+: )?(\w+))?", entry).groups()
        owner, _, member = name.rpartition(".")
        if name in NAMESAKES or (owner and member not in members):
            return False
        if argument is None:
            return True
        return name not in RETURNED_ONLY and argument in words

    return sorted(filter(is_shown, entries))


def _python_interface():
    named = {name: getattr(fht, name) for name in fht.__all__}
    named |= {f"plots.{name}": getattr(fht.plots, name) for name in fht.plots.__all__}
    for name, value in list(named.items()):
        if _is_plain_class(value):
            fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
            for member in (*dir(value), *(field.name for field in fields)):
                if not member.startswith("_"):
                    named[f"{name}.{member}"] = getattr(value, member, None)
    for name, value in named.items():
        yield name
        if inspect.isfunction(value) or _is_plain_class(value):
            for position, argument in enumerate(inspect.signature(value).parameters.values()):
                place = f"{position}: " if argument.kind == argument.POSITIONAL_OR_KEYWORD else ""
                default = "" if argument.default is argument.empty else f"={argument.default!r}"
                yield f"{name}({place}{argument.name}{default})"


def _is_plain_class(value):
    return inspect.isclass(value) and not issubclass(value, Exception)


def _shell_interface():
    for name, command in typer.main.get_command(app).commands.items():
        arguments = [param.name for param in command.params if param.param_type_name == "argument"]
        yield from (f"pystanfht {name} {n}: {argument}" for n, argument in enumerate(arguments))
        flags = [flag for param in command.params for flag in param.opts if flag.startswith("-")]
        yield from (f"pystanfht {name} {flag}" for flag in flags)


if __name__ == "__main__":
    print(json.dumps(promised(interface(), Path(fht.__file__).parents[1]), indent=0))
