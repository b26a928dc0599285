"""The daily run on a folder of days: each is run, or skipped if its stored run still stands, or fails alone."""

import gc
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from stressgrid.base.errors import (
    LESS_MEMORY,
    Findings,
    InputError,
    RunError,
    is_out_of_memory,
    messages,
    out_of_memory,
    refusal,
    some,
)
from stressgrid.base.progress import as_one_stage, log
from stressgrid.base.settings import Settings
from stressgrid.base.storage import Location, PathLike, locate, without_secrets
from stressgrid.commands.common import Overrides, identity_of, require
from stressgrid.grid.cluster_runner import SharedCluster
from stressgrid.grid.intake import position_rows
from stressgrid.grid.large_tables import digests_of
from stressgrid.market.day import DayFiles, find_day
from stressgrid.market.series import date_in, day_folders, is_a_day, series_calendar, series_dates
from stressgrid.reading.settings_files import Configs, own_settings, read_settings
from stressgrid.reading.sources import File
from stressgrid.results import lock
from stressgrid.results.output import Output
from stressgrid.results.ownership import PLAN
from stressgrid.results.record import SUMMARY, Summary, read_summary
from stressgrid.results.result import DRAFT, Result
from stressgrid.results.resuming import changes, open_intact
from stressgrid.results.summaries import DayFailure, DayOutcome, DaysSummary

if TYPE_CHECKING:
    from distributed import Client

_DAYS_TABLE = pa.schema(
    {
        "date": pa.date32(),
        "folder": pa.string(),
        "status": pa.string(),
        "initial_margin": pa.float64(),
        "requirement": pa.float64(),
        "headroom": pa.float64(),
        "liquidity_headroom": pa.float64(),
        "note": pa.string(),
    }
)


@dataclass(frozen=True)
class _Day:
    """A subfolder. It has `files` if it can be tried, and otherwise the `failure` that says why not."""

    folder: Location
    date: date | None
    files: DayFiles | None = None
    failure: DayFailure | None = None


def _failure(name: str, error: Exception) -> DayFailure:
    """Text alone is kept, since an error's traceback holds its day's tables in memory."""
    if isinstance(error, InputError):
        return DayFailure(folder=name, error="input", problems=[*map(without_secrets, messages(error.problems))])
    if is_out_of_memory(error):
        error = out_of_memory("this process", error, LESS_MEMORY)
    cause = str(error) if isinstance(error, RunError) else f"{type(error).__name__}: {error}"
    return DayFailure(folder=name, error="run", problems=[without_secrets(cause)])


def _find(folder: Location, config: Configs, settings: Overrides, findings: Findings) -> _Day:
    named = date_in(folder.name)
    try:
        files = find_day(folder.path, config, settings)
        dated = files.settings.valuation_date
        if not own_settings(folder, Findings()):
            raise refusal(folder, "this is not a day: it has no settings.toml to give its valuation_date")
        if dated is None:
            files.findings.raise_problems()
    except Exception as error:
        return _Day(folder, named, failure=_failure(folder.name, error))
    if named and named != dated:
        findings.warn(f"the folder {folder.name} has valuation_date = {dated}, and is run as that date; correct one")
    return _Day(folder, dated, files)


def _one_for_each_date(days: Sequence[_Day]) -> list[_Day]:
    """In date order. Nothing says which of two days for one date is right, so both fail."""
    count = Counter(day.date for day in days if day.files)
    checked = []
    for day in sorted(days, key=lambda day: day.date or date.max):
        if day.files and count[day.date] > 1:
            others = [other.folder.name for other in days if other.files and other.date == day.date and other != day]
            error = refusal(day.folder, f"this and {some(others)} are for the same date, {day.date}; keep one")
            day = replace(day, files=None, failure=_failure(day.folder.name, error))
        checked.append(day)
    return checked


def _require_a_folder_for_runs(runs: Location, days: Location) -> None:
    entry = runs.entry()
    require(entry is None or entry.is_folder, str(runs), "this is a file, not a folder")
    require(runs != days and not is_a_day(runs), str(runs), "this folder holds inputs; choose another for the runs")
    require(not (runs / SUMMARY).entry(), str(runs), "this folder holds one result; choose another for the runs")


def _stored_run(out: Location, day: date | None) -> Summary | None:
    """Refuses a folder that holds anything but this date's run, finished or not."""
    stored = read_summary(out)
    if stored is None:
        names = {entry.name for entry in out.entries()} - {lock.FOLDER}
        if names and DRAFT not in names:
            raise refusal(out, "this is not a run, or it has lost its summary.json; move it away")
    elif (stored["kind"], stored.get("valuation_date")) != ("run", str(day)):
        raise refusal(out, f"this holds a result that is not the daily run of {day}; move it away")
    return stored


def _reasons_to_redo(files: DayFiles, stored: Summary) -> list[str]:
    """What has changed since the stored run. The inputs' bytes are digested, and no table is parsed."""
    sources = [source for of_table in files.sources.values() for source in of_table]
    if changed := changes(stored, identity_of(files.settings, digests_of(sources=sources))):
        return changed
    # A misnamed table or a new caveat changes no figure, but the report must tell of it.
    warnings = [*files.settings.caveats, *files.findings.warnings]
    warnings += [warning for source in sources if isinstance(source, File) for warning in source.warnings]
    if files.findings.problems or set(files.findings.files_ignored) != set(stored.get("files_ignored", [])):
        return ["the folder's files"]
    # Under `strict`, a run that warned does not stand: the day is tried again, and fails if it still warns.
    if not set(warnings) <= set(stored["warnings"]) or (files.settings.strict and stored["warnings"]):
        return ["the warnings"]
    return []


def _bring_up_to_date(
    files: DayFiles,
    out: Location | None,
    run: Callable[..., Result],
    cluster: SharedCluster,
    *,
    overwrite: bool,
    resume: bool,
) -> tuple[str, str | None, Summary]:
    """The day's status, a note on it, and its run's summary."""
    stored = _stored_run(out, files.settings.valuation_date) if out else None
    unfinished = bool(out and (out / DRAFT / PLAN).entry())
    note = "it had been interrupted" if unfinished else None
    if out and stored and not (overwrite or unfinished):
        open_intact(out)
        reasons = _reasons_to_redo(files, stored)
        if not reasons:
            return "skipped", None, stored
        note = f"changed: {some(reasons, 3)}"
    # A day with problems already is left to report them all, without a count of its rows.
    client = cluster.client(files.settings.cluster, rows=0 if files.findings.problems else position_rows(files))
    result = run(out and out.path, client=client, overwrite=bool(stored) or unfinished, resume=resume and unfinished)
    return "run", note, result.summary


def _outcome(day: _Day, status: str, note: str | None, summary: Summary) -> DayOutcome:
    verdict = summary.get("verdict")
    liquidity = summary.get("liquidity")
    return DayOutcome(
        date=str(day.date) if day.date else None,
        folder=day.folder.name,
        status=status,
        initial_margin=summary.get("margin", {}).get("initial_margin"),
        requirement=(summary.get("cover") or {}).get("requirement"),
        headroom=verdict["headroom"] if verdict else None,
        liquidity_headroom=liquidity["headroom"] if liquidity else None,
        breached=any(test and not test["sufficient"] for test in (verdict, liquidity)),
        no_verdict=summary.get("not_computed", {}).get("verdict"),
        note=note,
    )


def _left_behind(out: Location | None) -> str | None:
    """A failed day's earlier run is kept, and whoever reads the runs would take it for the present one."""
    try:
        return "its earlier run is still stored" if out and (out / SUMMARY).entry() else None
    except RunError:
        return None


def _days_table(outcomes: Sequence[DayOutcome]) -> pa.Table:
    rows: list[dict[str, Any]] = [{**each, "date": date_in(each["date"] or "")} for each in outcomes]
    return pa.Table.from_pylist(rows, _DAYS_TABLE)


def run_days(
    run_day: Callable[..., Result],
    folder: Location,
    out: PathLike | None,
    *,
    config: Configs,
    settings: Overrides,
    client: "Client | None",
    overwrite: bool,
    resume: bool,
    previous: object,
) -> Result:
    """Bring `out/DATE` up to date for each day in `folder`, with `run_day`, which is the daily run.

    Only what is wrong for every day is raised. A day's own failure is logged, and is in the summary's `failures`.
    """
    shared = read_settings(config, settings)
    require(previous is None, "previous", "this is for one day, not a folder of days; compare two of them instead")
    require(shared.valuation_date is None, "valuation_date", "in a folder of days, each day's settings.toml gives this")
    runs = None if out is None else locate(out, shared.storage)
    if runs:
        _require_a_folder_for_runs(runs, folder)
    # The result is only held in memory, and `strict` must not raise it away after the days have run.
    output = Output(None, Settings())
    findings = Findings()
    days = _one_for_each_date([_find(each, config, settings, findings) for each in day_folders(folder, runs, findings)])
    output.take_currency((day.folder.name, day.files.settings.currency) for day in days if day.files)
    dates = sorted({day.date for day in days if day.date})
    calendar = series_calendar([day.files for day in days if day.files])
    series_dates([(str(each), each) for each in dates], calendar, findings)

    outcomes = []
    failures = []
    warned: dict[str, list[date | None]] = {}
    with SharedCluster(client) as cluster, as_one_stage("Running the days") as advance:
        for done, day in enumerate(days, 1):
            stored_in = runs / str(day.date) if runs and day.date else None
            failure = day.failure
            if day.files:
                run = partial(run_day, day.folder.path, config=config, settings=settings)
                try:
                    status, note, summary = _bring_up_to_date(
                        day.files, stored_in, run, cluster, overwrite=overwrite, resume=resume
                    )
                except Exception as error:
                    failure = _failure(day.folder.name, error)
            if failure:
                status, note, summary = "failed", _left_behind(stored_in), {}
                failures.append(failure)
                log.warning("%s failed: %s", day.folder.name, some(failure["problems"], 1))
                if failure["error"] == "run":
                    cluster.close()  # It may be what failed, so the next day starts afresh.
            outcomes.append(_outcome(day, status, note, summary))
            for warning in summary.get("warnings", []):
                warned.setdefault(warning, []).append(day.date)
            # The command line seldom looks for cycles, and those that a day leaves can hold its arrays.
            gc.collect(1)
            advance(done, len(days))
    if shared.strict and findings.warnings:
        failures.append(DayFailure(folder=folder.name, error="input", problems=findings.warnings))
        log.warning("%s failed, because strict is set: %s", folder.name, some(findings.warnings, 1))
    whole = DaysSummary(
        runs=runs.path if runs else None,
        synthetic=any(day.files.settings.synthetic for day in days if day.files),
        days=outcomes,
        failures=failures,
        warnings=[*findings.warnings, *(f"{some(when, 3)}: {warning}" for warning, when in warned.items())],
    )
    return output.finish("days", whole, {"days": _days_table(outcomes)})
