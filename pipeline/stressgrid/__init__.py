"""Margins, stress tests and default-fund studies for a derivatives clearing house.

The names in `__all__` are the whole public API. Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from stressgrid.base.errors import InputError, Problem, RunError

if TYPE_CHECKING:
    from stressgrid.report.exports import export
    from stressgrid.results.result import Result, open_run
    from stressgrid.studies.backtesting import backtest
    from stressgrid.studies.calibration import calibrate
    from stressgrid.studies.comparison import compare
    from stressgrid.studies.conversion import convert
    from stressgrid.studies.daily import check, run
    from stressgrid.studies.explanation import explain
    from stressgrid.studies.margin_call import call
    from stressgrid.studies.scenario_building import scenarios
    from stressgrid.studies.sizing import size
    from stressgrid.studies.sweeping import sweep
    from stressgrid.studies.verification import verify
    from stressgrid.synthetic.commands import demo, generate

__all__ = [
    "InputError",
    "Problem",
    "Result",
    "RunError",
    "backtest",
    "calibrate",
    "call",
    "check",
    "compare",
    "convert",
    "demo",
    "explain",
    "export",
    "generate",
    "open_run",
    "run",
    "scenarios",
    "size",
    "sweep",
    "verify",
]

# Loaded on first use, so that `stressgrid --help` does not wait for pandas and the compiler.
_HOMES = {
    "Result": "results.result",
    "backtest": "studies.backtesting",
    "calibrate": "studies.calibration",
    "call": "studies.margin_call",
    "check": "studies.daily",
    "compare": "studies.comparison",
    "convert": "studies.conversion",
    "demo": "synthetic.commands",
    "explain": "studies.explanation",
    "export": "report.exports",
    "generate": "synthetic.commands",
    "open_run": "results.result",
    "run": "studies.daily",
    "scenarios": "studies.scenario_building",
    "size": "studies.sizing",
    "sweep": "studies.sweeping",
    "verify": "studies.verification",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("stressgrid")
    if name not in _HOMES:
        raise AttributeError(f"module 'stressgrid' has no attribute {name!r}")
    return getattr(import_module(f"stressgrid.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
