"""Put a program of the wider family together from the Stan files of its parts.

A part's file opens with a comment that says what it adds. Its sections follow, each as
`title { ... }`, and go where the frame in stan/family or another part has `// <title>`.
Three are special:

- A function in `functions` replaces the frame's function of that name, if there is one.
- `helpers` holds new functions that the frame's may call. Those that none calls are left out.
- `arguments` declares values that those functions use. They are passed down to them from the
  program's blocks, by way of every function in between.
"""

import re
import textwrap
from collections import defaultdict
from collections.abc import Iterable, Mapping

MAIN = "fht_family.stan"
# The frame's files whose functions a part may replace. Those that nothing calls are left out.
LIBRARIES = ("functions/frailty.stan", "functions/masses.stan", "functions/integration.stan")
# A part may include this file, which may call them too.
TABLES = "likelihood_tables.stan"
# reduce_sum gives this function subjects a to b, so it cuts each argument of length N to those.
PARTIAL_SUM = "marginal_log_lik"
SECTION = re.compile(r"^(\w[\w ]*) \{\n(.*?)^\}\n", re.MULTILINE | re.DOTALL)
FUNCTION = re.compile(
    r"^(?:/\*\*.*?\*/\n)?\w[\w\[\] ]* (\w+)\(.*?^\}\n\n?", re.MULTILINE | re.DOTALL
)
SLOT = re.compile(r"^( *)// <([\w ]+)>\n", re.MULTILINE)
WIDTH = 100


def assemble(frame: Mapping[str, str], parts: Iterable[str], tables: str) -> dict[str, str]:
    """The frame's files, by name, with the parts in their places. `tables` is that of TABLES."""
    sections = _sections(parts)
    sections["parameters"] += sections.pop("latent parameters", "")  # they come last
    own = _functions(sections.pop("functions", ""))
    files = dict(frame)
    for name in LIBRARIES:
        files[name] = FUNCTION.sub(lambda old: own.pop(old[1], old[0]), files[name])
    sections["functions"] = "".join(f"\n{text.rstrip()}\n" for text in own.values())

    def filled(text: str) -> str:
        return SLOT.sub(lambda slot: textwrap.indent(filled(sections[slot[2]]), slot[1]), text)

    files = {name: filled(text) for name, text in files.items()}
    files = _without_unused(files, tables * (TABLES in files[MAIN]))
    for declaration in re.findall(r"(.+);", sections["arguments"]):
        files = _with_argument(files, declaration)
    return {name: f"{text.rstrip()}\n" for name, text in files.items()}


def _sections(parts: Iterable[str]) -> defaultdict[str, str]:
    sections = defaultdict[str, str](str)
    for text in parts:
        opening = re.match(r"(?://.*\n)*", text)
        assert opening
        sections["summary"] += opening[0].replace("// ", "//   ").replace("//   ", "// - ", 1)
        for title, body in SECTION.findall(text):
            sections[title] += textwrap.dedent(body) + "\n" * (
                title in ("data", "functions", "helpers")
            )
    return sections


def _functions(text: str) -> dict[str, str]:
    return {found[1]: found[0] for found in FUNCTION.finditer(text)}


def _without_unused(files: dict[str, str], includes: str) -> dict[str, str]:
    unused = {name: text for file in LIBRARIES for name, text in _functions(files[file]).items()}
    words = _words(files[MAIN] + includes)
    while called := [unused.pop(name) for name in words & set(unused)]:
        words = _words("".join(called))
    for file in LIBRARIES:
        files[file] = FUNCTION.sub(lambda found: found[0] * (found[1] not in unused), files[file])
        if not _functions(files[file]):
            files[MAIN] = re.sub(rf".*{re.escape(file)}.*\n", "", files[MAIN])
    return files


def _with_argument(files: dict[str, str], declaration: str) -> dict[str, str]:
    name, takers = declaration.split()[-1], set[str]()
    functions = {k: v for file in LIBRARIES for k, v in _functions(files[file]).items()}
    while new := {k for k, v in functions.items() if _words(v) & {name, *takers}} - takers:
        takers |= new
    if not takers:
        return files
    # A function's name starts its definition, a call of it, or a call by way of reduce_sum.
    uses = re.compile(rf"(^\w[\w\[\] ]* )?\b(?:{'|'.join(takers)})[(,]", re.MULTILINE)

    def passed(text: str) -> str:
        partial_sum = _functions(text).get(PARTIAL_SUM, "") if "[N]" in declaration else ""
        first = text.find(partial_sum)
        for use in reversed(list(uses.finditer(text))):
            value = name + "[a:b]" * (first <= use.start() < first + len(partial_sum))
            text = _appended(text, use.end(), declaration.replace("[N]", "") if use[1] else value)
        return text

    return {file: passed(text) for file, text in files.items()}


def _appended(text: str, start: int, argument: str) -> str:
    """With one more argument in the list that is open at `start`."""
    end, depth = start, 1
    while depth := depth + (text[end] == "(") - (text[end] == ")"):
        end += 1
    line_start = text.rfind("\n", 0, end) + 1
    line, gap = text[line_start : text.index("\n", end)], " "
    if len(line) + len(argument) + 2 > WIDTH:
        gap = "\n" + " " * (start - text.rfind("\n", 0, start) - 1)
        gap = gap if line_start < start else "\n" + line[: -len(line.lstrip())]
    return f"{text[:end]},{gap}{argument}{text[end:]}"


def _words(code: str) -> set[str]:
    return set(re.findall(r"\w+", re.sub(r"//[^\n]*|/\*.*?\*/", "", code, flags=re.DOTALL)))
