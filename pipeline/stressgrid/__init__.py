"""Margins, stress tests and default-fund studies for a derivatives clearing house.

The names in `__all__` are the whole public API. Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from stressgrid.base.errors import InputError, Problem, RunError

if TYPE_CHECKING:
    from stressgrid.commands.backtest.command import backtest
    from stressgrid.commands.calibrate.command import calibrate
    from stressgrid.commands.call.command import call
    from stressgrid.commands.compare import compare
    from stressgrid.commands.convert.command import convert
    from stressgrid.commands.daily.command import check, run
    from stressgrid.commands.disclose.command import disclose
    from stressgrid.commands.explain.command import explain
    from stressgrid.commands.export import export
    from stressgrid.commands.questions.command import OpenDay, load, whatif
    from stressgrid.commands.review.command import review
    from stressgrid.commands.scenarios.command import scenarios
    from stressgrid.commands.search.command import search
    from stressgrid.commands.sensitivity.command import sensitivity
    from stressgrid.commands.size.command import size
    from stressgrid.commands.sweep.command import sweep
    from stressgrid.commands.verify import verify
    from stressgrid.results.result import Result, open_run
    from stressgrid.synthetic.commands import demo, generate

__all__ = [
    "InputError",
    "OpenDay",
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
    "disclose",
    "explain",
    "export",
    "generate",
    "load",
    "open_run",
    "review",
    "run",
    "scenarios",
    "search",
    "sensitivity",
    "size",
    "sweep",
    "verify",
    "whatif",
]

# Loaded on first use, so that `stressgrid --help` does not wait for pandas and the compiler.
_HOMES = {
    "OpenDay": "commands.questions.command",
    "Result": "results.result",
    "backtest": "commands.backtest.command",
    "calibrate": "commands.calibrate.command",
    "call": "commands.call.command",
    "check": "commands.daily.command",
    "compare": "commands.compare",
    "convert": "commands.convert.command",
    "demo": "synthetic.commands",
    "disclose": "commands.disclose.command",
    "explain": "commands.explain.command",
    "export": "commands.export",
    "generate": "synthetic.commands",
    "load": "commands.questions.command",
    "open_run": "results.result",
    "review": "commands.review.command",
    "run": "commands.daily.command",
    "scenarios": "commands.scenarios.command",
    "search": "commands.search.command",
    "sensitivity": "commands.sensitivity.command",
    "size": "commands.size.command",
    "sweep": "commands.sweep.command",
    "verify": "commands.verify",
    "whatif": "commands.questions.command",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("stressgrid")
    if name not in _HOMES:
        raise AttributeError(f"module 'stressgrid' has no attribute {name!r}")
    return getattr(import_module(f"stressgrid.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
