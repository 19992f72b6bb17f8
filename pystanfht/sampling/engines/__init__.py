"""The two engines that run the Stan programs. Each is imported only when it is opened."""

from importlib.util import find_spec

from ...errors import EngineError, option
from .base import Engine
from .toolchain import INSTALL


def has_embedded() -> bool:
    return find_spec("stanli") is not None


def open_engine(name: str, cores: int = 1, threads: int = 1) -> Engine:
    """Open "cmdstan" or "embedded", with up to this many threads in each chain."""
    if name == "cmdstan":
        from .cmdstan import CmdStanEngine

        return CmdStanEngine(cores, threads)
    if not has_embedded():
        raise EngineError(
            "The embedded engine needs the package stanli, which is not installed and has no "
            f"build for some platforms. Install CmdStan with: {INSTALL}, and give "
            f"{option('engine', 'cmdstan')}."
        )
    from .embedded import EmbeddedEngine

    return EmbeddedEngine(threads)


def embedded_or(engine: Engine) -> Engine:
    """For a program that is only searched or rehearsed, and so is not worth a compile."""
    return open_engine("embedded") if has_embedded() else engine
