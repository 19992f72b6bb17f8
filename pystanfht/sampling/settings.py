"""How a fit is to be run."""

import math
import os
from dataclasses import dataclass

from ..definition.problem import Problem
from ..definition.specification import Specification
from ..errors import InputError, check_choice, check_count, option

# With less work than this, a thread costs more than it saves.
SUBJECTS_PER_THREAD = 500


@dataclass(frozen=True, kw_only=True)
class Settings:
    seed: int
    method: str = "auto"
    engine: str = "auto"
    chains: int = 4
    draws: int = 1000
    warmup: int | None = None
    target_accept: float | None = None
    cores: int | None = None
    inits: object = None

    def __post_init__(self) -> None:
        check_choice("method", self.method, ("auto", "marginal", "latent"))
        check_choice("engine", self.engine, ("auto", "cmdstan", "embedded"))
        for name, least in {"seed": 0, "chains": 1, "draws": 20}.items():
            check_count(name, getattr(self, name), least)
        for name, least in {"warmup": 20, "cores": 1}.items():
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name), least)
        accept = self.target_accept
        if accept is not None and not (isinstance(accept, float) and 0 < accept < 1):
            raise InputError(f"target_accept must lie between 0 and 1; got {accept!r}.")

    @property
    def usable_cores(self) -> int:
        return int(self.cores or available_cores())

    def is_latent(self, model: Specification) -> bool:
        method = {"shared": "latent", "none": "marginal"}.get(model.frailty, self.method)
        if self.method not in ("auto", method):
            raise InputError(
                f"{option('method', self.method)} cannot go with "
                f"{option('frailty', model.frailty)}, which only the {method} method fits."
            )
        return method == "latent"

    def threads(self, problem: Problem) -> int:
        """Threads in each chain. Only an integral over both frailties divides its work."""
        if self.is_latent(problem.model) or problem.model.frailty == "none":
            return 1
        spare = self.usable_cores // int(self.chains)
        return max(1, min(spare, math.ceil(problem.subject_count / SUBJECTS_PER_THREAD)))


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
