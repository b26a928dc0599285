"""Checking a stored result against its digests, and a stored run against a recomputation of its day."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd
import pyarrow as pa

from stressgrid.base.errors import InputError, some
from stressgrid.base.storage import Location, PathLike, locate
from stressgrid.commands.common import Overrides, require, with_cluster
from stressgrid.commands.daily import command as daily
from stressgrid.market.day import DayLike
from stressgrid.reading.settings_files import Configs, read_settings
from stressgrid.results import lock
from stressgrid.results.output import Output
from stressgrid.results.ownership import require_working_folders_ours
from stressgrid.results.record import SUMMARY, file_digest
from stressgrid.results.result import DRAFT, PREVIOUS, Result, currencies, open_folder
from stressgrid.results.summaries import RunSummary, VerificationSummary, summary_as

if TYPE_CHECKING:
    from distributed import Client

# These say how, when and from where a run was made. Every other key of a summary must be the same again.
_CIRCUMSTANCES = {
    *("format_version", "build", "versions", "created", "timings", "grid", "day"),
    *("files", "digests", "summary_digest", "readings", "files_ignored", "warnings", "previous", "bridge"),
}
_HOW_TO_RUN = {"grid", "cluster", "storage"}


@dataclass
class _Audit:
    """What a verification has found so far. Each difference has a place, which is a file, and a cause."""

    checked: list[str] = field(default_factory=list)
    not_checked: list[str] = field(default_factory=list)
    places: list[str] = field(default_factory=list)
    causes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def differs(self, place: str, cause: str) -> None:
        self.places.append(place)
        self.causes.append(cause)


def _files(folder: Location, prefix: str = "") -> Iterator[tuple[str, Location]]:
    for entry in folder.entries():
        if entry.is_folder:
            yield from _files(folder / entry.name, f"{prefix}{entry.name}/")
        else:
            yield prefix + entry.name, folder / entry.name


def _working_folders(folder: Location, audit: _Audit) -> list[str]:
    """What a later command left beside the result. Folders of those names that are not its own are differences."""
    try:
        require_working_folders_ours(folder)
    except InputError:
        return []
    working = [name for name in (DRAFT, PREVIOUS, lock.FOLDER) if (folder / name).entries()]
    if working:
        audit.not_checked.append(f"the working files in {some(working)}, which are no part of the result")
        audit.warnings.append(
            f"a command that was writing to {folder} has not finished, so this may not be the result that it was to "
            "write; unless it is still running, run it again with --overwrite"
        )
    return working


def _check_files(stored: Result, folder: Location, audit: _Audit) -> None:
    summary = stored.summary
    left_out = {SUMMARY, *_working_folders(folder, audit)}
    found = {name: file for name, file in _files(folder) if name.partition("/")[0] not in left_out}
    if summary["format_version"] == 1:
        audit.not_checked.append("the files and summary.json against digests: format 1 recorded none")
        names = {name.partition("/")[0] for name in found}
        recorded = set(summary["files"])
    else:
        names = set(found)
        recorded = set(summary["digests"])
        for name in sorted(names & recorded):
            if file_digest(found[name]) != summary["digests"][name]:
                audit.differs(name, "this file has changed since it was written")
        # Opening the result has checked the summary's own digest.
        audit.checked.append(f"summary.json and {len(names & recorded):,} files against their digests")
    for name in sorted(recorded - names):
        audit.differs(name, "this file is missing")
    for name in sorted(names - recorded):
        audit.differs(name, "this file is no part of the result")


def _readable_tables(stored: Result, audit: _Audit) -> list[str]:
    damaged = {place.partition("/")[0] for place in audit.places}
    readable = []
    for name in stored.tables:
        try:
            stored._arrow(name)
            readable.append(name)
        except InputError as error:
            if f"{name}.parquet" not in damaged:
                audit.differs(f"{name}.parquet", str(error))
    return readable


def _leaves(value: Any, path: tuple[str, ...] = ()) -> dict[tuple[str, ...], Any]:
    """Every value in nested dictionaries, by the keys that lead to it. JSON stores a tuple as a list."""
    if not isinstance(value, Mapping):
        return {path: list(value) if isinstance(value, tuple) else value}
    return {place: leaf for key, inner in value.items() for place, leaf in _leaves(inner, (*path, key)).items()}


def _compare_inputs(stored: Mapping[str, str], given: Mapping[str, str], audit: _Audit) -> None:
    for name in sorted(stored.keys() | given.keys()):
        if name not in given:
            audit.differs(name, "the run read this input, and the day lacks it")
        elif name not in stored:
            audit.differs(name, "the day has this input, and the run did not read it")
        elif stored[name] != given[name]:
            audit.differs(name, "this input is not the one that the run read")
    audit.checked.append(f"the day's {len(given):,} inputs against their digests")


def _compare_summaries(stored: Mapping[str, Any], fresh: Mapping[str, Any], audit: _Audit) -> list[str]:
    """Gives the names of what only the recomputation has."""
    left_out = _CIRCUMSTANCES | {"inputs"}
    before = _leaves({key: value for key, value in stored.items() if key not in left_out})
    again = _leaves({key: value for key, value in fresh.items() if key not in left_out})
    for path, value in before.items():
        if path not in again:
            audit.differs(SUMMARY, f"{'.'.join(path)} is {value!r}, and the recomputation has none")
        elif value != again[path]:
            audit.differs(SUMMARY, f"{'.'.join(path)} is {value!r}, and recomputes as {again[path]!r}")
    return [".".join(path) for path in again if path not in before]


def _compare_tables(name: str, stored: pd.DataFrame, fresh: pd.DataFrame, audit: _Audit) -> list[str]:
    """Gives the names of the columns that only the recomputation has."""
    file = f"{name}.parquet"
    if len(stored) != len(fresh):
        audit.differs(file, f"it has {len(stored):,} rows, and recomputes with {len(fresh):,}")
        return []
    for column in stored.columns:
        if column not in fresh.columns:
            audit.differs(file, f"the recomputation has no column {column}")
            continue
        if stored[column].equals(fresh[column]):
            continue
        before = stored[column].astype(object)
        again = fresh[column].astype(object)
        unequal = (before != again) & ~(before.isna() & again.isna())
        if unequal.any():
            row = int(unequal.to_numpy().argmax())
            audit.differs(
                file,
                f"{column} differs in {unequal.sum():,} of {len(stored):,} rows; for {stored.columns[0]} "
                f"{stored.iloc[row, 0]} it is {before.iloc[row]}, and recomputes as {again.iloc[row]}",
            )
    return [f"{name}.{column}" for column in fresh.columns if column not in stored.columns]


def _compare_runs(stored: Result, readable: list[str], fresh: Result, audit: _Audit) -> None:
    then = summary_as(stored.summary, RunSummary)
    now = summary_as(fresh.summary, RunSummary)
    _compare_inputs(then["inputs"], now["inputs"], audit)
    unstored = [f"{name}.parquet" for name in fresh.tables if name not in stored.tables]
    unstored += _compare_summaries(stored.summary, fresh.summary, audit)
    compared = 0
    for name in stored.tables:
        if name == "member_changes":
            audit.not_checked.append("the change since the previous run, which needs that run")
        elif name in ("bridge", "bridge_causes"):
            audit.not_checked.append(f"the figures in {name}.parquet, which need the earlier day")
        elif name not in readable:
            audit.not_checked.append(f"the figures in {name}.parquet, which cannot be read")
        elif name not in fresh.tables:
            audit.differs(f"{name}.parquet", "the recomputation has no such table")
        else:
            unstored += _compare_tables(name, stored.table(name), fresh.table(name), audit)
            compared += 1
    audit.checked.append(f"the figures in summary.json and {compared:,} tables against a recomputation")
    audit.not_checked.append("the wording of the warnings and of report.html against a recomputation")
    same_build = then["build"] == now["build"]
    if unstored and same_build:
        audit.differs(SUMMARY, f"the recomputation also has {some(unstored)}")
    elif unstored:
        audit.not_checked.append(f"what the run's version of stressgrid did not store: {some(unstored)}")
    if not same_build:
        audit.warnings.append(f"the run was made by stressgrid {then['build']} and recomputed by {now['build']}")


def verify(
    run: Result | PathLike,
    day: DayLike | None = None,
    *,
    config: Configs = (),
    settings: Overrides = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: "Client | None" = None,
) -> Result:
    """Check a stored result's files against its digests. Given a run's `day`, also recompute every figure.

    The recomputation has the run's recorded settings. Nothing is written.

    Parameters
    ----------
    run : Result or path
        A run or a study that was written to a folder, or that folder.
    day : path or mapping of DataFrames, optional
        The inputs of a daily run. Their digests are checked, and every figure must recompute exactly.
    config : path or sequence of paths, optional
        Settings files. They may say only where and how to run: `grid`, `cluster` and `storage`.
    settings : mapping, optional
        Settings that lie over those files, by section or by dotted key.
    workers : int, optional
        Recompute on this many local worker processes.
    scheduler : str, optional
        Recompute on the Dask scheduler at this address.
    client : distributed.Client, optional
        Recompute on a cluster that is already open.

    Returns
    -------
    Result
        The answer is `summary["verified"]`. The `differences` table names each file that differs, with the
        cause. `summary["checked"]` and `summary["not_checked"]` say how far the check went.

    Raises
    ------
    InputError
        If `run` has no sound summary or its publishing was interrupted, `day` is bad or is given for a study, or a
        setting could change a figure. A table that differs raises nothing: it is listed.
    RunError
        If the storage or the cluster fails.

    Examples
    --------
    >>> run = stressgrid.run("examples/calendar-spread", "audited")
    >>> stressgrid.verify("audited", "examples/calendar-spread").summary["verified"]
    True
    """
    given = read_settings(config, with_cluster(settings, workers, scheduler))
    how_to_run = given.model_dump(exclude_unset=True)
    others = sorted(how_to_run.keys() - _HOW_TO_RUN)
    require(not others, "settings", f"a run is verified with its own settings, so leave out {some(others)}")
    if isinstance(run, Result):
        require(run._folder is not None, "run", "this result was never written, so it has no files to verify")
        location = run._folder
        # `open_run` falls back on the result that is kept aside, which says nothing of the folder that was asked for.
        if location and location.name == PREVIOUS:
            location = location.parent
    else:
        location = locate(run, given.storage)
    assert location is not None
    stored = open_folder(location)
    kind = stored.summary["kind"]
    require(day is None or kind == "run", str(location), f"only a daily run can be recomputed, and this is a {kind}")

    audit = _Audit()
    if isinstance(run, Result) and run.summary["created"] != stored.summary["created"]:
        audit.differs(SUMMARY, "the folder has been overwritten since this result was opened")
    _check_files(stored, location, audit)
    readable = _readable_tables(stored, audit)
    if day is None:
        audit.not_checked.append("the inputs and the figures against a recomputation, which needs a run's day")
    else:
        fresh = daily.run(day, settings={**stored.summary["settings"], "strict": False, **how_to_run}, client=client)
        _compare_runs(stored, readable, fresh, audit)
    summary = VerificationSummary(
        run=str(location),
        synthetic=stored.summary.get("synthetic", False),
        recomputed=day is not None,
        warnings=audit.warnings,
        verified=bool(audit.checked) and not audit.places,
        checked=audit.checked,
        not_checked=audit.not_checked,
        differences=[f"{place}: {cause}" for place, cause in zip(audit.places, audit.causes, strict=True)],
        summary_digest_found=stored.summary.get("summary_digest"),
    )
    differences = pa.table({"file": pa.array(audit.places, pa.string()), "cause": pa.array(audit.causes, pa.string())})
    output = Output(None, given)
    output.take_currency(currencies([stored]))
    return output.finish("verification", summary, {"differences": differences})
