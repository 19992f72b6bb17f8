"""Run a page of the manual as a reader would, and compare its `output` blocks with what is printed.

    python tests/pages.py docs/tutorial.md              check the page
    python tests/pages.py docs/tutorial.md --rewrite    renew its output blocks and pictures
    python tests/pages.py docs/tutorial.md --reseed 1   check it with other draws in every fit

An `output` block quotes the shell or Python block before it: any lines or parts of lines, in order.
--rewrite renews the lines quoted, or pastes everything if the block is empty or its words are old.

Every number must match to its last digit, unless a comment just above the block gives it an
allowance for Monte Carlo error, as an amount or as a percentage:

    <!-- within 0.02: is ~ times -->
    <!-- within 4%: interval ~ to ~ -->
    <!-- within 0.1: ^lispro_mix # ~ ~$ -->

In such a phrase, ~ is a number that may move, # is one that may not, and ^ and $ are the ends of
a line. The phrase applies wherever it occurs in the block, and the last comment to name a number
holds. A number that may move also gets one unit of its last digit, for rounding.

Another machine makes other draws from the same seed, so allow four standard errors of the
difference between two runs, and no more. With 1,000 effective draws, that is about a fifteenth of
the 95% interval's width for an estimate, and a seventh for an end of the interval. Do not quote
figures as noisy as R-hat or an effective sample size.
"""

import argparse
import io
import re
import shlex
import tempfile
from contextlib import chdir, redirect_stdout
from dataclasses import dataclass, field
from functools import cache, wraps
from pathlib import Path
from unittest import mock

import matplotlib
import pytest

matplotlib.use("agg")

from matplotlib import pyplot
from shell import cli

import pystanfht as fht

ROOT = Path(__file__).resolve().parents[1]
PARTS = re.compile(
    r"(?P<comments>(?:^<!-- within [^\n]*\n+)*)"
    r'^```(?P<language>\w+)(?: title="(?P<title>[^"]*)")?\n(?P<text>.*?)^```'
    r"|^!\[[^\]]*\]\((?P<picture>.*?)\)",
    re.M | re.S,
)
ALLOWANCE = re.compile(r"<!-- within ([\d.]+)(%?): (.+) -->")
NUMBER = r"(?<![\w.])[<>]?[-+]?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?(?!\.?\d)"
# The manual's tests share one worker, so that `ran` runs each page once.
MARKS = [
    pytest.mark.second_tier,
    pytest.mark.xdist_group("test_manual"),
    pytest.mark.filterwarnings("ignore::pystanfht.FitWarning"),
]


@dataclass
class Run:
    """What a page left behind."""

    folder: Path
    variables: dict = field(default_factory=dict)
    printed: list = field(default_factory=list)  # by each shell command
    faults: list = field(default_factory=list)
    renewed: str = ""  # the page, with the output of this run


@cache
def ran(name):
    """The run of a page in docs/, such as "tutorial.md"."""
    return run_page(ROOT / "docs" / name, Path(_scratch().name) / Path(name).stem)


@cache
def _scratch():
    return tempfile.TemporaryDirectory()


def run_page(page, folder, pictures=None):
    """Run the page in `folder`. Its pictures go there too, unless `pictures` is another folder."""
    folder.mkdir(exist_ok=True)
    (folder / "data").symlink_to(ROOT / "data")
    source = page.read_text(encoding="utf-8")
    run, latest, figures, copied = Run(folder), "", [], 0
    with chdir(folder):
        for part in PARTS.finditer(source):
            if part["title"]:
                Path(part["title"]).write_text(part["text"], encoding="utf-8")
            elif part["language"] == "python":
                pyplot.close("all")
                with redirect_stdout(io.StringIO()) as output:
                    exec(part["text"], run.variables)
                latest, figures = output.getvalue(), pyplot.get_fignums()
            elif part["language"] == "sh":
                outputs = [_run_command(command) for command in _commands(part["text"])]
                run.printed += outputs
                latest = "".join(outputs)
            elif part["language"] == "output":
                faults, quoted = compare(part["text"], latest, part["comments"])
                run.faults += faults
                run.renewed += source[copied : part.start("text")] + quoted
                copied = part.end("text")
            elif part["picture"] and figures:  # a block's figures follow it in order
                path = (pictures or folder) / part["picture"]
                path.parent.mkdir(parents=True, exist_ok=True)
                pyplot.figure(figures.pop(0)).savefig(path, dpi=90)
    pyplot.close("all")
    run.renewed += source[copied:]
    return run


def _commands(block):
    """A block's commands, less those that install or test the package."""
    for line in block.replace("\\\n", " ").splitlines():
        for command in line.split(" && "):
            words = shlex.split(command, comments=True)
            if words and Path(words[0]).name not in ("python3", "pip", "pytest"):
                yield words


def _run_command(words):
    assert Path(words[0]).name == "pystanfht", f"cannot run {words[0]}"
    done = cli(*words[1:])
    assert done.returncode == 0, done.stderr
    return done.stdout


def compare(shown, printed, comments=""):
    """The faults of an output block, and the block as it should read."""
    if not shown.strip():
        return ["An output block is empty."], printed
    allowances = _allowances(shown, comments)
    faults, quoted, position = [], [], 0
    for line in re.finditer(r"^.*\n", shown, re.M):
        if not line[0].strip():
            quoted.append("")
            continue
        numbers = list(re.compile(NUMBER).finditer(shown, *line.span()))
        words = r"\s+".join(map(re.escape, re.sub(NUMBER, "\0", line[0]).split()))
        pattern = re.compile(r"(?:^ *)?" + words.replace("\0", f"({NUMBER})"), re.M)
        candidates = [
            (_wrong_numbers(numbers, match.groups(), allowances), match)
            for match in pattern.finditer(printed, position)
        ]
        if not candidates:
            return [*faults, f"{line[0].strip()!r} is not in:\n{printed[position:]}"], printed
        wrong, match = min(candidates, key=lambda candidate: len(candidate[0]))
        faults += [f"{fault} in {line[0].strip()!r}" for fault in wrong]
        quoted.append(match[0])
        position = match.end()
    return faults, "\n".join(quoted) + "\n"


def _allowances(shown, comments):
    """How far each number that may move can do so, by where it starts in the block."""
    signs = {"~": f"({NUMBER})", "#": NUMBER, "^": "^ *", "$": "$", " ": r"\s+"}
    allowances = {}
    for comment in filter(None, comments.splitlines()):
        parts = ALLOWANCE.fullmatch(comment)
        assert parts, f"{comment} is not an allowance"
        amount, percent, phrase = parts.groups()
        pattern = "".join(signs.get(letter, re.escape(letter)) for letter in phrase)
        for match in re.finditer(pattern, shown, re.M):
            for group, number in enumerate(match.groups(), start=1):
                scale = abs(_value(number)) / 100 if percent else 1
                allowances[match.start(group)] = float(amount) * scale + _last_digit(number)
    return allowances


def _wrong_numbers(shown, printed, allowances):
    wrong = []
    for number, actual in zip(shown, printed, strict=True):
        if number.start() in allowances:
            distance = abs(_value(number[0]) - _value(actual))
            is_right = round(distance - allowances[number.start()], 12) <= 0
        else:
            is_right = number[0] == actual
        if not is_right:
            wrong.append(f"{number[0]} was printed as {actual}")
    return wrong


def _value(number):
    return float(number.lstrip("<>").replace(",", ""))


def _last_digit(number):
    digits, _, exponent = number.partition("e")
    return 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))


def _reseeded(offset):
    """Give every fit other draws, as another machine would. Simulated data stay the same."""
    fit = fht.Model.fit

    @wraps(fit)
    def reseeded(*arguments, seed=None, **options):
        return fit(*arguments, seed=None if seed is None else seed + offset, **options)

    return mock.patch.object(fht.Model, "fit", reseeded)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("page", type=lambda name: Path(name).resolve())
    parser.add_argument("--rewrite", action="store_true")
    parser.add_argument("--reseed", type=int, default=0)
    options = parser.parse_args()
    with _reseeded(options.reseed), _scratch() as folder:
        run = run_page(options.page, Path(folder), options.page.parent if options.rewrite else None)
    if options.rewrite:
        options.page.write_text(run.renewed, encoding="utf-8")
    elif run.faults:
        raise SystemExit("\n".join(run.faults))


if __name__ == "__main__":
    main()
