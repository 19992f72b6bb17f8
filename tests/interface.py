"""The public names, arguments and flags of whichever pystanfht is imported.

At a release, record them with: python tests/interface.py > tests/saved/interface_COMMIT.json
"""

import dataclasses
import inspect
import json

import typer

import pystanfht as fht
from pystanfht.cli import app

RETURNED_ONLY = ("Fit", "Sensitivity", "Study")


def promises():
    return {*_python_promises(), *_shell_promises()}


def _python_promises():
    named = {name: getattr(fht, name) for name in fht.__all__}
    named |= {f"plots.{name}": getattr(fht.plots, name) for name in fht.plots.__all__}
    for name, value in list(named.items()):
        if inspect.isclass(value) and not issubclass(value, Exception):
            fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
            members = [own for own in (*dir(value), *(f.name for f in fields)) if own[0] != "_"]
            named |= {f"{name}.{own}": getattr(value, own, None) for own in members}
    for name, value in named.items():
        yield name
        is_built = inspect.isclass(value) and not issubclass(value, Exception)
        if inspect.isfunction(value) or (is_built and name not in RETURNED_ONLY):
            for position, own in enumerate(inspect.signature(value).parameters.values()):
                place = f"{position}: " * (own.kind == own.POSITIONAL_OR_KEYWORD)
                default = f"={own.default!r}" * (own.default is not own.empty)
                yield f"{name}({place}{own.name}{default})"


def _shell_promises():
    for name, command in typer.main.get_command(app).commands.items():
        arguments = [own.name for own in command.params if own.param_type_name == "argument"]
        yield from (f"pystanfht {name} {n}: {own}" for n, own in enumerate(arguments))
        flags = [flag for own in command.params for flag in own.opts if flag.startswith("-")]
        yield from (f"pystanfht {name} {flag}" for flag in flags)


if __name__ == "__main__":
    print(json.dumps(sorted(promises()), indent=0))
