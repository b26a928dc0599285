"""Timing rivals alike: they take turns, the same number of times, and each keeps its best."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar


class _HasSeconds(Protocol):
    @property
    def seconds(self) -> float: ...


Result = TypeVar("Result", bound=_HasSeconds)


@dataclass(frozen=True)
class Timed:
    seconds: float
    answer: Any


def timed(work: Callable[..., object], *arguments: object) -> Timed:
    started = time.perf_counter()
    answer = work(*arguments)
    return Timed(time.perf_counter() - started, answer)


def in_turns(repeats: int, sides: Mapping[str, Callable[[], Result]]) -> dict[str, Result]:
    rounds = [{name: side() for name, side in sides.items()} for _ in range(repeats)]
    return {name: min((each[name] for each in rounds), key=lambda result: result.seconds) for name in sides}


def at_most(ratio: float, target: float) -> str:
    return f"{ratio:.2f}× (target at most {target:g}×: {'met' if ratio <= target else 'MISSED'})"


def at_least(ratio: float, target: float) -> str:
    return f"{ratio:.2f}× (target at least {target:g}×: {'met' if ratio >= target else 'MISSED'})"
