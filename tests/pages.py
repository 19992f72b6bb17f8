"""Run the code in a page of the manual, as a reader would, in the current folder.

    python tests/pages.py docs/tutorial.md

Run as a script, it also saves the page's pictures again.
"""

import os
import re
import shlex
import sys
import tempfile
from pathlib import Path

import matplotlib

matplotlib.use("agg")

from matplotlib import pyplot
from shell import cli

ROOT = Path(__file__).resolve().parents[1]
PARTS = re.compile(r"^```(\w+)(?: title=\"(.*?)\")?\n(.*?)^```|^!\[[^\]]*\]\((.*?)\)", re.M | re.S)


def run_page(page, pictures, shell_options=()):
    """Returns the page's variables, and what each of its commands printed."""
    Path("data").symlink_to(ROOT / "data")
    variables, printed, shown = {}, [], 0
    for language, title, code, picture in PARTS.findall(page.read_text(encoding="utf-8")):
        if title:
            Path(title).write_text(code, encoding="utf-8")
        elif language == "python":
            pyplot.close("all")
            exec(code, variables)
            shown = 0
        elif language == "sh":
            # The README's lines begin by installing the package.
            lines = [line.rpartition(".venv/bin/")[2] for line in code.splitlines()]
            printed += [_run_command(own, shell_options) for own in lines if "venv" not in own]
        elif language == "output":
            _check_output(code, printed[-1])
        elif picture and variables:  # a block's figures follow it in order
            (pictures / picture).parent.mkdir(exist_ok=True)
            pyplot.figure(pyplot.get_fignums()[shown]).savefig(pictures / picture, dpi=90)
            shown += 1
    pyplot.close("all")
    return variables, printed


def _check_output(shown, printed):
    """The words must be those printed. Estimates may differ, as the chains are shorter."""
    for line in filter(None, shown.splitlines()):
        assert _words(line) in _words(printed), f"{line!r} is not in:\n{printed}"


def _words(text):
    return " ".join(re.sub(r"[-<>]?\d[\d.,]*", "0", text).split())


def _run_command(line, fit_options):
    command = shlex.split(line)
    extra = fit_options if command[1] in ("fit", "sensitivity") else ()
    done = cli(*command[1:], *extra)
    assert done.returncode == 0, done.stderr
    return done.stdout


if __name__ == "__main__":
    page = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        print(*run_page(page, page.parent)[1], sep="\n")
