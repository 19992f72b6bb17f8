"""Put a program together from the package's Stan files, and from those of a model's parts.

The files are Jinja templates whose marks are Stan's comments: `//%` opens a statement, and
`/*{ }*/` holds a value. A part's file opens with a comment that says what it adds. Its sections
follow, each as `title { ... }`, and are joined where another file has `// <title>`. Two kinds are
special:

- `function NAME` stands in for the function that a file marks as `replaceable("NAME")`.
- `KIND arguments` declares values that the part's functions need from the program's blocks. A
  function's definition marks their place with `takes`, and a call of it with `passes`.
"""

import re
import textwrap
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cache

from jinja2 import Environment, StrictUndefined, Template

SECTION = re.compile(r"^(\w[\w ]*) \{\n(.*?)^\}\n", re.MULTILINE | re.DOTALL)
WIDTH = 100

_FRAILTIES = {"density", "spread", "correlation"}
_LEAVING = {"rate", "cause"}
_TABLE = {"table", *_LEAVING}
# The lists that `takes` and `passes` name, each with the kinds of argument that it holds.
ARGUMENT_LISTS = {
    "density": {"density"},
    "z1": {"density", "spread"},
    "z2": {"correlation"},
    "frailties": _FRAILTIES,
    "rate": {"rate"},
    "causes": {"cause"},
    "leaving": _LEAVING,
    "table": _TABLE,
    "integrals": {"grids", *_FRAILTIES, *_TABLE},
    "marginal": {"start", "grids", *_FRAILTIES, *_TABLE},
    "latent density": {"start", *_FRAILTIES},
    "latent joint": {"speed", "start", *_FRAILTIES},
    "speed": {"speed"},
    "gaps": {"speed", *_LEAVING},
}


class Assembly:
    """The texts of some parts, and the switches that the templates ask about."""

    def __init__(self, parts: Iterable[str] = (), **switches: bool) -> None:
        self.switches = switches
        self.sections = defaultdict[str, str](str)
        # Each one's kind and declaration, in the order of the parts.
        self.arguments: list[tuple[str, str]] = []
        for text in parts:
            self._add(text)
        self.sections["parameters"] += self.sections["latent parameters"]  # they come last

    def finished(self, template: str) -> str:
        """A file as Stan reads it."""
        lines = self._rendered(template).rstrip().split("\n")
        return "".join(f"{_wrapped(line)}\n" for line in lines)

    def _add(self, text: str) -> None:
        opening = re.match(r"(?://.*\n)*", text)
        assert opening
        summary = opening[0].replace("// ", "//   ").replace("//   ", "// - ", 1)
        self.sections["summary"] += summary
        for title, indented in SECTION.findall(text):
            body = textwrap.dedent(indented)
            if title.endswith(" arguments"):
                kind = title.removesuffix(" arguments")
                self.arguments += [(kind, line.rstrip(";")) for line in body.splitlines()]
            elif title == "functions":
                self.sections[title] += f"\n{body}"
            elif title in ("data", "helpers") or title.startswith("function "):
                self.sections[title] += f"{body}\n"
            else:
                self.sections[title] += body

    def _rendered(self, template: str) -> str:
        return _compiled(self._joined(template)).render(
            self.switches, takes=self._takes, passes=self._passes, replaceable=self._replaceable
        )

    def _joined(self, text: str) -> str:
        lines = []
        for line in text.splitlines(keepends=True):
            indent, _, title = line.partition("// <")
            if title.endswith(">\n") and not indent.strip():
                lines.append(textwrap.indent(self._joined(self.sections[title[:-2]]), indent))
            else:
                lines.append(line)
        return "".join(lines)

    def _replaceable(self, name: str, caller: Callable[[], str]) -> str:
        replacement = self.sections[f"function {name}"]
        return self._rendered(replacement) if replacement else caller()

    def _declarations(self, name: str) -> list[str]:
        return [declared for kind, declared in self.arguments if kind in ARGUMENT_LISTS[name]]

    def _takes(self, name: str) -> str:
        return "".join(f", {declared.replace('[N]', '')}" for declared in self._declarations(name))

    def _passes(self, name: str, rows: str = "") -> str:
        """`rows` cuts each argument that has a row for each subject."""
        passed = ""
        for declared in self._declarations(name):
            passed += f", {declared.split()[-1]}"
            if "[N]" in declared:
                passed += rows
        return passed


@cache
def _compiled(template: str) -> Template:
    return Environment(
        block_start_string="/*%",
        block_end_string="%*/",
        variable_start_string="/*{",
        variable_end_string="}*/",
        comment_start_string="/*#",
        comment_end_string="#*/",
        line_statement_prefix="//%",
        keep_trailing_newline=True,
        undefined=StrictUndefined,
    ).from_string(template)


def _wrapped(line: str) -> str:
    """Added arguments can make a line of code too long to read."""
    head, comma, _ = line[:WIDTH].rpartition(", ")
    if len(line) <= WIDTH or not comma or "//" in line or line.lstrip().startswith(("/*", "*")):
        return line
    indent = " " * (len(line) - len(line.lstrip()))
    return f"{head},\n{indent}    {line.removeprefix(head + comma)}"
