"""What was found in the many pieces of one table, told as briefly as for one file."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

from stressgrid.base.errors import MAX_LISTED, Findings, Problem, UnlistedRows
from stressgrid.base.readings import FileReading

# What is said of more files than this is said once.
_FILES_NAMED = 3


def table_label(files: Sequence[str]) -> str:
    """The file, or the folder of several."""
    return files[0] if len(set(files)) == 1 else files[0].partition("/")[0]


def _names(files: Sequence[str]) -> list[str]:
    return list(files) if len(files) <= _FILES_NAMED else [f"{files[0]} and {len(files) - 1:,} more files"]


def add_problems(problems: Sequence[Problem], findings: Findings) -> None:
    """List the first rows that have each cause, and count the rest."""
    listed: Counter[tuple[str, str | None, str]] = Counter()
    unlisted: Counter[tuple[str, str | None, str]] = Counter()
    files_with: dict[Problem, dict[str, None]] = {}
    for problem in problems:
        table = problem.file.partition("/")[0]
        kind = (table, problem.column, problem.cause)
        if isinstance(problem, UnlistedRows):
            unlisted[table, problem.column, problem.shared_cause] += problem.count
        elif problem.row is None:
            files_with.setdefault(replace(problem, file=table), {})[problem.file] = None
        elif listed[kind] < MAX_LISTED:
            listed[kind] += 1
            findings.problems.append(problem)
        else:
            unlisted[kind] += 1
    for (table, column, cause), rows in unlisted.items():
        findings.problems.append(UnlistedRows.of(table, column, cause, count=rows))
    for problem, files in files_with.items():
        findings.problems += [replace(problem, file=name) for name in _names(list(files))]


def add_warnings(warnings: Sequence[str], files: Sequence[str], findings: Findings) -> None:
    """A warning begins with its file's name, so those that go on alike are one."""
    known = set(files)
    lengths = sorted({len(file) for file in known}, reverse=True)
    files_with: dict[str, dict[str, None]] = {}
    for warning in warnings:
        file = next((warning[:length] for length in lengths if warning[:length] in known), "")
        files_with.setdefault(warning.removeprefix(file), {})[file] = None
    for rest, alike in files_with.items():
        for name in _names(list(alike)):
            findings.warn(name + rest)


def add_readings(readings: Mapping[str, FileReading], findings: Findings) -> None:
    """Many parts that were read alike share one record."""
    files_with: dict[str, list[str]] = {}
    for file, reading in readings.items():
        manner = repr(replace(reading, rows_used=0, rows_left_out={}))
        files_with.setdefault(manner, []).append(file)
    for files in files_with.values():
        if len(files) <= _FILES_NAMED:
            findings.readings |= {file: readings[file] for file in files}
            continue
        together = FileReading()
        for file in files:
            together.add(readings[file])
        findings.readings[_names(files)[0]] = together
