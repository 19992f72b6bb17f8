"""Bayesian mixture models of recurrent events as first hitting times, in Stan.

The names in __all__ are the public interface. They load on first use, so that importing
the package is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import DataWarning, EngineError, FitWarning, InputError
from .version import __version__ as __version__

if TYPE_CHECKING:
    from . import plots
    from .cli.running import run
    from .data.events import Events
    from .data.reading import read_events
    from .data.sensor import read_cgm
    from .definition.priors import Priors
    from .distribution.hitting_time import hitting_time
    from .fitting.fit import Fit
    from .model import Model, load
    from .planning.plan import plan
    from .planning.result import Plan
    from .refitting.comparison import compare, compare_components
    from .refitting.sensitivity import Sensitivity, sensitivity
    from .refitting.validation import validate
    from .refitting.validation_result import Validation
    from .report import write_report
    from .standard.analysis import rates
    from .studies import load_study, run_study
    from .studies.study import Study
    from .synthetic_trial import simulate_trial

__all__ = [
    "DataWarning",
    "EngineError",
    "Events",
    "Fit",
    "FitWarning",
    "InputError",
    "Model",
    "Plan",
    "Priors",
    "Sensitivity",
    "Study",
    "Validation",
    "compare",
    "compare_components",
    "hitting_time",
    "load",
    "load_study",
    "plan",
    "plots",
    "rates",
    "read_cgm",
    "read_events",
    "run",
    "run_study",
    "sensitivity",
    "simulate_trial",
    "validate",
    "write_report",
]

_HOMES = {
    "Events": "data.events",
    "Fit": "fitting.fit",
    "Model": "model",
    "Plan": "planning.result",
    "Priors": "definition.priors",
    "Sensitivity": "refitting.sensitivity",
    "Study": "studies.study",
    "Validation": "refitting.validation_result",
    "compare": "refitting.comparison",
    "compare_components": "refitting.comparison",
    "hitting_time": "distribution.hitting_time",
    "load": "model",
    "load_study": "studies",
    "plan": "planning.plan",
    "rates": "standard.analysis",
    "read_cgm": "data.sensor",
    "read_events": "data.reading",
    "run": "cli.running",
    "run_study": "studies",
    "sensitivity": "refitting.sensitivity",
    "simulate_trial": "synthetic_trial",
    "validate": "refitting.validation",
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
