"""Find a Stan program and flatten its includes, remembering where each line came from."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from ..definition.parameters import StanValues
from ..definition.parts.base import Part
from ..definition.specification import Specification
from ..errors import InputError
from .assembly import Assembly
from .plain_names import PLAIN_ONLY, from_plain, outside_name, to_plain

_PACKAGE = Path(__file__).parents[1]
# A wheel carries stan/ inside the package; a checkout keeps it alongside.
STAN_FOLDER = _PACKAGE / "stan" if (_PACKAGE / "stan").is_dir() else _PACKAGE.parent / "stan"
# An export's main file and its data.stan say so.
EXPORT_FORMAT, STAMP = 3, re.compile(r"pystanfht export format (\d+)")
SIMULATED = ("simulated_count", "simulated_day", "simulated_levels")
INCLUDE = re.compile(r"""\s*#include\s+(?:"(.+?)"|<(.+?)>|'(.+?)'|(\S+?))\s*(?://.*)?""")
COMPOUND = re.compile("tuple|complex(_vector|_row_vector|_matrix)?")
COMMENTS = re.compile(r'"[^"\n]*"|//[^\n]*|/\*.*?\*/', re.DOTALL)
# Stan names the flattened text as it pleases, and then gives a line in it.
POSITION = re.compile(r"'[^'\n]*', line (\d+)((?:, column \d+)? to line (\d+))?")
EXCERPT_LINE = re.compile(r"^ *(\d+):(?=  |$)", re.MULTILINE)
# The package's files as an export of the paper's models has them.
EXPORTED = Assembly(is_plain=True, is_export=True)

Line = tuple[str, Path, int]
# From the name that an include gives, and the file that it stands in: a file and its text.
Finder = Callable[[str, Path], tuple[Path, str] | None]


@dataclass(frozen=True)
class Program:
    # With every include in place, so that the text alone identifies a build.
    text: str
    origins: tuple[tuple[Path, int], ...]
    # The text of each of its files, by the name that an export gives it.
    sources: Mapping[str, str] = field(default_factory=dict, compare=False)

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
        return "alpha_intercepts" not in self.parameters

    @property
    def is_tied(self) -> bool:
        """Whether its barrier has no frailty of its own."""
        return not self.is_plain and "theta2_values" not in self.outside_parameters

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
    def can_simulate(self) -> bool:
        return set(SIMULATED) <= self.output_words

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
        words = set()
        title = ""
        depth = 0
        for token in re.findall(r"\w+|[{}]", self.code):
            if token == "{":
                depth += 1
            elif token == "}":
                depth -= 1
            if depth == 0:
                title = token
            elif depth == 1 and title in ("parameters", "quantities"):
                words.add(token)
        return words

    @property
    def compound_types(self) -> list[str]:
        """Those of its output on which stanli fails, or drops values without a word."""
        return sorted(word for word in self.output_words if COMPOUND.fullmatch(word))

    def program_values(self, values: StanValues) -> StanValues:
        """Values under the family's names, as this program's parameters."""
        if self.is_plain:
            return to_plain(values, self.parameters)
        return {name: values[name] for name in self.parameters if name in values}

    def outward(self, output: StanValues) -> StanValues:
        """Its variables under the family's names."""
        return from_plain(output) if self.is_plain else output

    def declared(self, block: str) -> list[str]:
        """The names in the data or the parameters block, which hold only declarations."""
        bare = re.sub(r"\[[^;]*\]|<[^;]*>|\([^;]*\)", " ", self._declarations(block))
        return re.findall(r"(\w+)\s*[,;]", bare)

    def sizes_of(self, name: str) -> list[str]:
        """The sizes, as they are written, in the declaration of some data."""
        match = re.search(rf"([^;]*[\]>\s]){re.escape(name)}\s*;", self._declarations("data"))
        declared_type = match[1] if match else ""
        brackets = re.findall(r"\[(.*?)\]", re.sub("<[^;]*?>", "", declared_type))
        sizes = [size.strip() for group in brackets for size in group.split(",")]
        is_square = re.search(r"(?:cov|corr)_matrix|cholesky_factor_corr", declared_type)
        return sizes + sizes[-1:] if is_square else sizes

    def _declarations(self, block: str) -> str:
        match = re.search(rf"(?:^|\}})\s*{block}\s*\{{(.*?)\}}\s*(?:[a-z]|$)", self.code, re.DOTALL)
        return match[1] if match else ""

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


def package_program(
    model: Specification, is_latent: bool = False, is_export: bool = False
) -> Program:
    """The package's program for this model, whether or not the model names an edited one.

    An export can also simulate. The package's own fits leave that out, and so compile sooner.
    """
    if model.is_from_paper:
        return plain_program(model, is_latent, is_export)
    return family_program(model, is_export)


def plain_program(model: Specification, is_latent: bool, is_export: bool = False) -> Program:
    find = _in_package(_package_folders(model), Assembly(is_plain=True, is_export=is_export))
    return _from_main(f"fht_{'latent' if is_latent else 'mixture'}.stan", model, find)


def family_program(model: Specification, is_export: bool = False) -> Program:
    assembly = Assembly(
        [_part_text(part) for part in model.sampled_parts if part.stan_file],
        is_plain=False,
        is_export=is_export,
        has_z1=bool(model.counts.theta1),
        has_z2=bool(model.counts.theta2),
    )
    find = _in_package([STAN_FOLDER / "family", *_package_folders(model)], assembly)
    return _from_main("fht_family.stan", model, find)


def _from_main(name: str, model: Specification, find: Finder) -> Program:
    path_and_text = find(name, STAN_FOLDER)
    assert path_and_text
    return _flattened(*path_and_text, main_file(model), find)


def _part_text(part: Part) -> str:
    text = _text(STAN_FOLDER / "parts" / str(part.stan_file))
    for placeholder, word in part.stan_words.items():
        text = text.replace(placeholder, word)
    return text


def is_tuned_for_o1(program: Program) -> bool:
    """stanc's --O1 speeds up only the paper's marginal program, and slows every compile."""
    models = (Specification(), Specification(rounding="times"))
    return program.text in (package_program(model).text for model in models)


def program_of(model: Specification, is_latent: bool = False) -> Program:
    """An include that is not beside an edited program comes from the package."""
    if not model.stan_file:
        return package_program(model, is_latent)
    main = Path(model.stan_file)
    main = main / main_file(model) if main.is_dir() else main
    if not main.is_file():
        raise InputError(f"There is no Stan program at {main}.")
    _check_format(main)
    exported = package_program(model, is_export=True).sources
    in_package = _in_package(_package_folders(model), EXPORTED)
    find = _first_of(_beside(main), _among(exported), in_package)
    return _flattened(main, _text(main), main.name, find)


def read_program(main: Path) -> Program:
    """Any other program that includes the package's functions."""
    find = _first_of(_beside(main), _in_package([STAN_FOLDER], EXPORTED))
    return _flattened(main, _text(main), main.name, find)


def _check_format(main: Path) -> None:
    files = [path for path in (main, main.parent / "data.stan") if path.is_file()]
    formats = [int(number) for path in files for number in STAMP.findall(_text(path))]
    if max(formats, default=0) > EXPORT_FORMAT:
        raise InputError(f"{main} has export format {max(formats)}. Upgrade pystanfht to fit it.")
    if not formats:
        raise InputError(
            f"{main} has no line that says 'pystanfht export format {EXPORT_FORMAT}'. If you "
            "deleted that line, put it back. If an early version exported the folder, export the "
            "model again and carry your edit over, as CHANGELOG.md describes."
        )


def _package_folders(model: Specification) -> list[Path]:
    """stan/observed has the terms for a stationary first gap and for rounded times."""
    names = [part.stan_folder for part in model.parts if part.stan_folder]
    if model.observation.departures():
        names.append("observed")
    return [*(STAN_FOLDER / name for name in names), STAN_FOLDER]


def _text(path: Path) -> str:
    # Only a comment can hold a letter beyond ASCII, so a wrong code page does no harm.
    return path.read_text(encoding="utf-8-sig", errors="replace")


def _in_folders(folders: Sequence[Path]) -> Finder:
    def find(name: str, _: Path) -> tuple[Path, str] | None:
        for folder in folders:
            if (folder / name).is_file():
                return folder / name, _text(folder / name)
        return None

    return find


def _in_package(folders: Sequence[Path], assembly: Assembly) -> Finder:
    """The package's files are templates, and a user's are not."""

    def find(name: str, within: Path) -> tuple[Path, str] | None:
        if not (path_and_text := _in_folders(folders)(name, within)):
            return None
        path, template = path_and_text
        return path, assembly.finished(template)

    return find


def _beside(main: Path) -> Finder:
    """In the main file's folder, or in that of a user's file that includes it."""

    def find(name: str, within: Path) -> tuple[Path, str] | None:
        folders = [main.parent]
        if within.is_absolute() and not within.is_relative_to(STAN_FOLDER):
            folders.append(within.parent)
        return _in_folders(folders)(name, within)

    return find


def _among(sources: Mapping[str, str]) -> Finder:
    return lambda name, _: (Path(name), sources[name]) if name in sources else None


def _first_of(*finders: Finder) -> Finder:
    def find(name: str, within: Path) -> tuple[Path, str] | None:
        for finder in finders:
            if path_and_text := finder(name, within):
                return path_and_text
        return None

    return find


def _flattened(main: Path, text: str, name: str, find: Finder) -> Program:
    sources = {name: text}

    def lines_of(path: Path, source: str, within: tuple[Path, ...]) -> Iterator[Line]:
        if path.resolve() in within:
            raise InputError(f"{path} includes itself.")
        # An include inside a comment or a string does not count.
        masked = COMMENTS.sub(lambda match: re.sub("#", " ", match[0]), source)
        pairs = zip(source.split("\n"), masked.split("\n"), strict=True)
        for number, (line, masked_line) in enumerate(pairs, start=1):
            if not (match := INCLUDE.fullmatch(masked_line)):
                yield line, path, number
                continue
            included = next(filter(None, match.groups()))
            if (path_and_text := find(included, path)) is None:
                raise InputError(
                    f"Line {number} of {path} includes {included}, which is not there."
                )
            sources[included] = path_and_text[1]
            yield from lines_of(*path_and_text, (*within, path.resolve()))

    lines = list(lines_of(main, text, ()))
    whole = "".join(f"{line}\n" for line, _, _ in lines)
    origins = tuple((path, number) for _, path, number in lines)
    return Program(whole, origins, sources)
