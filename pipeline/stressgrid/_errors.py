"""Input problems as data, and the two errors that the product raises."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches

from stressgrid._readings import FileReading

# Problems of one kind in one file past this number are counted, not listed.
MAX_LISTED = 200


@dataclass(frozen=True)
class Problem:
    """One thing wrong with an input. `row` counts as a spreadsheet does; a Parquet file's first record is 1."""

    file: str
    row: int | None
    column: str | None
    value: str | None
    cause: str

    def __str__(self) -> str:
        place = [self.file]
        if self.row is not None:
            place.append(f"row {self.row}")
        if self.column is not None:
            place.append(f"column {self.column}")
        if self.value is not None:
            place.append(f"value {self.value[:80]!r}")
        return f"{', '.join(place)}: {self.cause}"


class InputError(ValueError):
    """The inputs or arguments cannot be used. `problems` lists everything that was found."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        super().__init__(problems)
        self.problems = list(problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class RunError(RuntimeError):
    """The inputs may be sound, but storage or the cluster failed."""


def refusal(where: object, cause: str, value: object = None) -> InputError:
    """An error about a whole file or an argument."""
    return InputError([Problem(str(where), None, None, None if value is None else str(value), cause)])


@dataclass
class Findings:
    """What checking has found so far, so that all of it is reported at once."""

    problems: list[Problem] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    readings: dict[str, FileReading] = field(default_factory=dict)

    def reading(self, file: str) -> FileReading:
        """The record of how a file was read, for its readers to fill in."""
        return self.readings.setdefault(file, FileReading())

    def add(self, where: object, cause: str, column: str | None = None) -> None:
        self.problems.append(Problem(str(where), None, column, None, cause))

    def warn(self, message: object) -> None:
        if str(message) not in self.warnings:
            self.warnings.append(str(message))

    def raise_problems(self) -> None:
        if self.problems:
            distinct = dict.fromkeys(self.problems)
            raise InputError(sorted(distinct, key=lambda problem: (problem.file, problem.row or 0)))


def refuse_warnings(warnings: Sequence[str]) -> None:
    """What `strict` does: each warning becomes a problem."""
    if warnings:
        raise InputError([Problem("strict", None, None, None, warning) for warning in warnings])


def nearest(name: str, known: Iterable[str], cutoff: float = 0.75) -> str | None:
    return next(iter(get_close_matches(name, list(known), n=1, cutoff=cutoff)), None)


def did_you_mean(name: str, known: Iterable[str]) -> str:
    match = nearest(name, known, 0.6)
    return f"; did you mean {match!r}?" if match else ""


def some(names: Sequence[object], most: int = 8) -> str:
    """A list short enough for a message."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + more
