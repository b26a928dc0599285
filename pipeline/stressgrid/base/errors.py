"""Input problems as data, and the two errors that the product raises."""

import errno
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches

from stressgrid.base.readings import FileReading
from stressgrid.base.text import printable

# Problems of one kind in one file past this number are counted, not listed.
MAX_LISTED = 200
# A cause found in more rows than this is told once, with this many of them as examples.
_EXAMPLES = 5


@dataclass(frozen=True)
class Problem:
    """One thing wrong with an input, as listed in `InputError.problems`.

    Parameters
    ----------
    file : str
        The file, table or argument that is at fault.
    row : int or None
        The row, counted as a spreadsheet does. A Parquet file's first record is 1.
    column : str or None
        The column, or the name of the setting.
    value : str or None
        The value at fault.
    cause : str
        What is wrong with it.

    Examples
    --------
    >>> print(stressgrid.Problem("positions.csv", 4, "quantity", "x", "this is not a number"))
    positions.csv, row 4, column quantity, value 'x': this is not a number
    """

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


@dataclass(frozen=True)
class UnlistedRows(Problem):
    """Stands for `count` further rows that have the `shared_cause` of some listed ones."""

    count: int
    shared_cause: str

    @classmethod
    def of(cls, file: str, column: str | None, cause: str, count: int) -> "UnlistedRows":
        sentence = f"{count:,} more rows: {cause}"
        return cls(file, row=None, column=column, value=None, cause=sentence, count=count, shared_cause=cause)


def _told_once(cause: str, listed: Sequence[Problem], unlisted: int) -> str:
    files = list(dict.fromkeys(problem.file for problem in listed))
    # Different values say more about what went wrong than the same one again.
    first_with_value: dict[str | None, Problem] = {}
    for problem in listed:
        first_with_value.setdefault(problem.value, problem)
    examples = list(first_with_value.values()) if len(first_with_value) > 1 else listed
    places = []
    for problem in examples[:_EXAMPLES]:
        place = f"row {problem.row}" if len(files) == 1 else f"{problem.file} row {problem.row}"
        places.append(place if problem.value is None else f"{place} value {problem.value[:80]!r}")
    column = f", column {listed[0].column}" if listed[0].column else ""
    return f"{some(files, 2)}{column}, {len(listed) + unlisted:,} rows: {cause} (such as {', '.join(places)})"


def messages(problems: Sequence[Problem]) -> list[str]:
    """The problems as lines to read. One cause in many rows is one line, with a count."""
    by_cause: dict[tuple[str | None, str], list[Problem]] = {}
    unlisted: Counter[tuple[str | None, str]] = Counter()
    for problem in problems:
        if problem.row is not None:
            by_cause.setdefault((problem.column, problem.cause), []).append(problem)
    repeated = {key: listed for key, listed in by_cause.items() if len(listed) > _EXAMPLES}
    shown = []
    for problem in problems:
        if isinstance(problem, UnlistedRows) and (problem.column, problem.shared_cause) in repeated:
            unlisted[problem.column, problem.shared_cause] += problem.count
        else:
            shown.append(problem)
    lines = []
    for problem in shown:
        key = (problem.column, problem.cause)
        if problem.row is None or key not in repeated:
            lines.append(str(problem))
        elif problem is repeated[key][0]:
            lines.append(_told_once(problem.cause, repeated[key], unlisted[key]))
    return lines


class InputError(ValueError):
    """The inputs or arguments cannot be used.

    Parameters
    ----------
    problems : sequence of Problem
        Everything that was found, kept as the list `problems`. Past 200 rows of one cause, the rest are counted.

    Examples
    --------
    >>> try:
    ...     stressgrid.check("no-such-day")
    ... except stressgrid.InputError as error:
    ...     print(error.problems[0].cause)
    there is no such folder
    """

    def __init__(self, problems: Sequence[Problem]) -> None:
        super().__init__(problems)
        self.problems = list(problems)

    def __str__(self) -> str:
        return "\n".join(map(printable, messages(self.problems)))


class RunError(RuntimeError):
    """The inputs may be sound, but storage or the cluster failed."""


# How Python, Arrow and the system's loader say that they could not get memory for a thread or a library.
_NO_MEMORY = ("can't start new thread", "Failed to launch worker thread", "failed to map segment", "bad_alloc")
LESS_MEMORY = "give it more, or use --workers, which keep on disk the positions that do not fit"


def is_out_of_memory(error: BaseException) -> bool:
    """Whether memory ran out, which libraries do not always report as a `MemoryError`."""
    if isinstance(error, InputError | RunError):
        return False
    if isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno == errno.ENOMEM):
        return True
    return any(words in str(error) for words in _NO_MEMORY)


def out_of_memory(who: str, error: BaseException, remedy: str) -> RunError:
    detail = " ".join(str(error).split())
    return RunError(f"{who} ran out of memory{f' ({detail})' if detail else ''}; {remedy}")


def refusal(where: object, cause: str, value: object = None) -> InputError:
    """An error about a whole file or an argument."""
    return InputError([Problem(str(where), None, None, None if value is None else str(value), cause)])


@dataclass
class Findings:
    """What checking has found so far, so that all of it is reported at once."""

    problems: list[Problem] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    readings: dict[str, FileReading] = field(default_factory=dict)
    files_ignored: list[str] = field(default_factory=list)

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


def no_such(what: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that the user typed and the day lacks."""
    by_lower_case = {each.lower(): each for each in known}
    if not by_lower_case:
        return refusal(what, f"this day has no {what}s", name)
    typed = name.lower()
    # A spreadsheet drops leading zeros, so 7 is far more likely to mean 0007 than 0017.
    but_for_zeros = [each for each in by_lower_case if each.lstrip("0") == typed.lstrip("0")]
    matches = dict.fromkeys([*but_for_zeros, *get_close_matches(typed, by_lower_case, cutoff=0)])
    closest = [by_lower_case[match] for match in matches]
    return refusal(what, f"there is no such {what}; the nearest are {some(closest)}", name)


def some(names: Sequence[object], most: int = 8) -> str:
    """A list short enough for a message."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + more
