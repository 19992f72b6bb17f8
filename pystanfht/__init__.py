"""Bayesian mixture models of recurrent events as first hitting times, in Stan.

The names in __all__ are the public interface. They load on first use, so that importing
the package is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import DataWarning, EngineError, FitWarning, InputError

if TYPE_CHECKING:
    from . import plots
    from .comparison import compare, compare_components
    from .distribution import hitting_time
    from .events import Events
    from .fit import Fit
    from .model import Model, load
    from .priors import Priors
    from .reading import read_events
    from .refits import Sensitivity, sensitivity
    from .report import write_report
    from .studies import load_study, run_study
    from .studies.study import Study
    from .synthetic_trial import simulate_trial

__version__ = "0.1.0"
__all__ = [
    "DataWarning",
    "EngineError",
    "Events",
    "Fit",
    "FitWarning",
    "InputError",
    "Model",
    "Priors",
    "Sensitivity",
    "Study",
    "compare",
    "compare_components",
    "hitting_time",
    "load",
    "load_study",
    "plots",
    "read_events",
    "run_study",
    "sensitivity",
    "simulate_trial",
    "write_report",
]

_HOMES = {
    "Events": "events",
    "Fit": "fit",
    "Model": "model",
    "Priors": "priors",
    "Sensitivity": "refits",
    "Study": "studies.study",
    "compare": "comparison",
    "compare_components": "comparison",
    "hitting_time": "distribution",
    "load": "model",
    "load_study": "studies",
    "read_events": "reading",
    "run_study": "studies",
    "sensitivity": "refits",
    "simulate_trial": "synthetic_trial",
    "write_report": "report",
}


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module(".plots", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module 'pystanfht' has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
