"""The two engines that run the Stan program."""

import warnings

from ...errors import EngineError, check_choice
from ..source import Program
from .base import Engine
from .cmdstan import CmdStanEngine
from .embedded import EmbeddedEngine
from .toolchain import is_installed


def open_engine(name: str, program: Program, threads: int = 1) -> Engine:
    """An engine for `program`, with up to this many threads in each chain."""
    check_choice("engine", name, ("auto", "cmdstan", "embedded"))
    if name == "cmdstan":
        return CmdStanEngine(program, threads)
    if name == "auto" and is_installed():
        try:
            return CmdStanEngine(program, threads)
        except EngineError as error:
            warnings.warn(f"Using the embedded engine. {error}", stacklevel=2)
    return EmbeddedEngine(program, threads)
