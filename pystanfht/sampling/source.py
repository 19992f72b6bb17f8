"""Find a Stan program and flatten its includes, remembering where each line came from."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from ..errors import InputError
from ..model.parameters import PARAMETER_NAMES, StanValues
from ..model.specification import Specification
from .plain_names import PLAIN_ONLY, RESULTS, outside_name, to_plain

_PACKAGE = Path(__file__).parents[1]
# A wheel carries stan/ inside the package; a checkout keeps it alongside.
STAN_FOLDER = _PACKAGE / "stan" if (_PACKAGE / "stan").is_dir() else _PACKAGE.parent / "stan"
FAMILY_FOLDER = STAN_FOLDER / "family"
# Its gaps.stan serves every convention. The paper's programs take it only where they need it.
OBSERVED_FOLDER = STAN_FOLDER / "observed"
# Only the family's programs, and copies of them, declare this.
FAMILY_MARK = "alpha_intercepts"
INCLUDE = re.compile(r"""\s*#include\s+(?:"(.+?)"|<(.+?)>|'(.+?)'|(\S+?))\s*(?://.*)?""")
COMMENTS = re.compile(r'"[^"\n]*"|//[^\n]*|/\*.*?\*/', re.DOTALL)
# Stan names the flattened text as it pleases, and then gives a line in it.
POSITION = re.compile(r"'[^'\n]*', line (\d+)((?:, column \d+)? to line (\d+))?")
EXCERPT_LINE = re.compile(r"^ *(\d+):(?=  |$)", re.MULTILINE)

Line = tuple[str, Path, int]


@dataclass(frozen=True)
class Program:
    # With every include in place, so that the text alone identifies a build.
    text: str
    origins: tuple[tuple[Path, int], ...]

    @cached_property
    def code(self) -> str:
        """The text without its comments and strings."""
        return COMMENTS.sub(" ", self.text)

    @cached_property
    def mentions(self) -> Counter[str]:
        return Counter(re.findall(r"\w+", self.code))

    @cached_property
    def parameters(self) -> list[str]:
        return self.declared("parameters")

    @property
    def is_plain(self) -> bool:
        """Whether it is a program for the paper's models alone, which has only one method."""
        return FAMILY_MARK not in self.parameters

    @property
    def is_only_latent(self) -> bool:
        return self.is_plain and "s_raw" in self.parameters

    @property
    def outside_parameters(self) -> list[str]:
        """The parameters, as results and initial values name them."""
        if not self.is_plain:
            return self.parameters
        return [outside_name(name) for name in self.parameters if name not in PLAIN_ONLY]

    @property
    def results(self) -> tuple[str, ...]:
        """The variables from which the model's parameters are read."""
        return RESULTS if self.is_plain else PARAMETER_NAMES

    @property
    def has_threads(self) -> bool:
        return "reduce_sum" in self.code

    @property
    def files(self) -> list[Path]:
        """The main one first."""
        return list(dict.fromkeys([self.origins[-1][0], *(path for path, _ in self.origins)]))

    @property
    def output_words(self) -> set[str]:
        """Those at the top level of the blocks whose variables Stan writes out."""
        words, title, depth = set(), "", 0
        for token in re.findall(r"\w+|[{}]", self.code):
            depth += (token == "{") - (token == "}")
            if depth == 0:
                title = token
            elif depth == 1 and title in ("parameters", "quantities"):
                words.add(token)
        return words

    def own_values(self, values: StanValues) -> StanValues:
        """Values under the family's names, as this program's parameters."""
        if self.is_plain:
            return to_plain(values, self.parameters)
        return {name: values[name] for name in self.parameters if name in values}

    def declared(self, block: str) -> list[str]:
        """The names in the data or the parameters block, which hold only declarations."""
        bare = re.sub(r"\[[^;]*\]|<[^;]*>|\([^;]*\)", " ", self._declarations(block))
        return re.findall(r"(\w+)\s*[,;]", bare)

    def sizes_of(self, name: str) -> list[str]:
        """The sizes, as they are written, in the declaration of some data."""
        found = re.search(rf"([^;]*[\]>\s]){re.escape(name)}\s*;", self._declarations("data"))
        brackets = re.findall(r"\[(.*?)\]", re.sub("<[^;]*?>", "", found[1]) if found else "")
        sizes = [size.strip() for group in brackets for size in group.split(",")]
        is_square = found and re.search(r"(?:cov|corr)_matrix|cholesky_factor_corr", found[1])
        return sizes + sizes[-1:] if is_square else sizes

    def _declarations(self, block: str) -> str:
        found = re.search(rf"(?:^|\}})\s*{block}\s*\{{(.*?)\}}\s*(?:[a-z]|$)", self.code, re.DOTALL)
        return found[1] if found else ""

    def syntax_error(self, message: str) -> InputError:
        return InputError(f"Stan cannot read the program.\n{self.located(message)}")

    def located(self, message: str) -> str:
        """Stan's message, with the files and lines that the user sees."""

        def origin(line: str) -> tuple[Path, int]:
            return self.origins[min(max(int(line), 1), len(self.origins)) - 1]

        def position(match: re.Match[str]) -> str:
            path, line = origin(match[1])
            end = f"{match[2].rpartition(' ')[0]} {origin(match[3])[1]}" if match[2] else ""
            return f"'{path}', line {line}{end}"

        message = EXCERPT_LINE.sub(lambda m: f"{origin(m[1])[1]:>{len(m[0]) - 1}}:", message)
        return POSITION.sub(position, message)


def main_file(model: Specification) -> str:
    """The program's name in an exported folder."""
    return "fht_mixture.stan" if model.counts.theta2 else "fht_tied.stan"


def own_program(model: Specification, is_latent: bool = False) -> Program:
    """The package's program for this model, whether or not the model names an edited one."""
    if not model.is_from_paper:
        return family_program(model)
    return read_program(STAN_FOLDER / f"fht_{'latent' if is_latent else 'mixture'}.stan", model)


def is_tuned_for_o1(program: Program) -> bool:
    """stanc's --O1 speeds up only the paper's marginal program, and slows every compile."""
    models = (Specification(), Specification(rounding="times"))
    return program.text in (own_program(model).text for model in models)


def family_program(model: Specification) -> Program:
    return read_program(FAMILY_FOLDER / main_file(model), model)


def program_of(model: Specification, is_latent: bool = False) -> Program:
    if not model.stan_file:
        return own_program(model, is_latent)
    path = Path(model.stan_file)
    return read_program(path / main_file(model) if path.is_dir() else path, model)


def read_program(main: Path, model: Specification | None = None) -> Program:
    """An include that is not beside the program comes from the package."""
    if not main.is_file():
        raise InputError(f"There is no Stan program at {main}.")
    is_family = FAMILY_MARK.encode() in main.read_bytes()
    folders = [FAMILY_FOLDER] * is_family + [STAN_FOLDER]
    if is_family or (model and model.observation.departures()):
        folders.insert(0, OBSERVED_FOLDER)
    if main.parent != STAN_FOLDER:
        folders.insert(0, main.parent)
    lines = list(_lines(main, tuple(folders), ()))
    return Program("".join(f"{line[0]}\n" for line in lines), tuple(line[1:] for line in lines))


def _lines(path: Path, folders: tuple[Path, ...], within: tuple[Path, ...]) -> Iterator[Line]:
    if path.resolve() in within:
        raise InputError(f"{path} includes itself.")
    # Only a comment can hold a letter beyond ASCII, so a wrong code page does no harm.
    source = path.read_text(encoding="utf-8-sig", errors="replace")
    in_comments = COMMENTS.sub(lambda match: re.sub("#", " ", match[0]), source)
    pairs = zip(source.split("\n"), in_comments.split("\n"), strict=True)
    for number, (text, live) in enumerate(pairs, start=1):
        if not (match := INCLUDE.fullmatch(live)):
            yield text, path, number
            continue
        name = next(filter(None, match.groups()))
        places = (folders[0] / name, path.parent / name, *(f / name for f in folders[1:]))
        if (found := next((place for place in places if place.is_file()), None)) is None:
            raise InputError(f"Line {number} of {path} includes {name}, which is not there.")
        yield from _lines(found, folders, (*within, path.resolve()))
