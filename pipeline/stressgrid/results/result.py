"""A result, fresh or stored, as DataFrames."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from stressgrid.base.arrow import reader_of
from stressgrid.base.currency import currency_of, in_currency
from stressgrid.base.errors import InputError, is_out_of_memory, refusal
from stressgrid.base.progress import log
from stressgrid.base.settings import Storage
from stressgrid.base.storage import Location, PathLike, locate
from stressgrid.reading.settings_files import read_settings
from stressgrid.results.record import SUMMARY, damage, digest, read_summary

PREVIOUS = ".previous"
DRAFT = ".partial"
_INTERRUPTED = (
    "publishing here was interrupted or is still under way, so the tables in this folder may be missing or from "
    "two results; unless a command is still writing here, run the same one again with --overwrite"
)


class Result:
    """What a run or a study produced: `summary`, and each table as an attribute holding a DataFrame.

    The commands and `open_run` make these. Money is in the `currency` setting, which is the rand by
    default, and what is unknown is null.

    Parameters
    ----------
    summary : dict
        The headline figures, settings, digests and warnings, as in `summary.json`.
    folder : Location or None
        Where the tables are stored, if they were written.
    held : mapping of str to pyarrow.Table
        The tables that are already in memory. Any other is read and checked when it is first used.

    Examples
    --------
    >>> run = stressgrid.run("examples/small-market")
    >>> run.summary["kind"]
    'run'
    >>> run.members.equals(run["members"])
    True
    """

    def __init__(self, summary: dict[str, Any], folder: Location | None, held: Mapping[str, pa.Table]) -> None:
        self.summary = summary
        self._folder = folder
        self._held = dict(held)

    @property
    def path(self) -> str | None:
        """The result's folder, if it was written."""
        return None if self._folder is None else str(self._folder)

    @property
    def tables(self) -> list[str]:
        """The names of the result's tables."""
        return [name.removesuffix(".parquet") for name in self.summary["files"] if name.endswith(".parquet")]

    def _arrow(self, name: str) -> pa.Table:
        if name not in self.tables:
            raise KeyError(f"there is no table {name!r}; the tables are {', '.join(self.tables)}")
        if name not in self._held:
            assert self._folder is not None
            self._held[name] = self._read(self._folder, name)
        return self._held[name]

    def _read(self, folder: Location, name: str) -> pa.Table:
        try:
            table = self._read_parts(folder, f"{name}.parquet")
        except InputError:
            self._require_current(folder)
            raise
        if "digests" not in self.summary:
            self._require_current(folder)
        recorded_rows = self.summary.get("rows", {}).get(name)
        if recorded_rows is not None and table.num_rows != recorded_rows:
            raise damage(folder / f"{name}.parquet", "this table has lost some of its parts")
        return table

    def _require_current(self, folder: Location) -> None:
        current = read_summary(folder)
        if current is None or current["created"] != self.summary["created"]:
            raise damage(folder, "this result has been overwritten or removed since it was opened")

    def _read_parts(self, folder: Location, name: str) -> pa.Table:
        digests = self.summary.get("digests")
        found = [f"{name}/{entry.name}" for entry in (folder / name).entries() if entry.name.startswith("part-")]
        recorded = [path for path in digests or () if path.startswith(f"{name}/")]
        parts = []
        # A table that has no parts is one file.
        paths = sorted({*found, *recorded}) or [name]
        for path in paths:
            try:
                data = (folder / path).read()
            except FileNotFoundError:
                raise damage(folder / path, "this file is missing: the result has lost it") from None
            if digests is not None and digests.get(path) != digest(data):
                raise damage(folder / path, "this file is damaged or not the result's: it does not match the summary")
            try:
                parts.append(pq.ParquetFile(reader_of(data), page_checksum_verification=True).read())
                parts[-1].validate(full=True)
            except (pa.ArrowException, OSError, ValueError) as error:
                if is_out_of_memory(error):
                    raise
                raise damage(folder / path, "this file is damaged") from None
        try:
            return pa.concat_tables(parts)
        except pa.ArrowException:
            raise damage(folder / name, "this table is damaged: its parts have different columns") from None

    def table(self, name: str) -> pd.DataFrame:
        """One table, which is also `result.NAME` and `result["NAME"]`.

        Parameters
        ----------
        name : str
            One of `tables`.

        Returns
        -------
        pandas.DataFrame
            The whole table. `accounts` is in the order of the accounts' names.

        Raises
        ------
        KeyError
            If there is no such table.
        InputError
            If the stored table is damaged, or the result has been overwritten since it was opened.

        Examples
        --------
        >>> stressgrid.run("examples/small-market").table("member_losses").columns.tolist()
        ['scenario', 'clearing_member', 'group', 'uncovered_loss']
        """
        table = self._arrow(name)
        # Parts hold accounts by a hash of their names.
        return (table.sort_by("account") if name == "accounts" else table).to_pandas()

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name.startswith("_") or name == "summary" or name not in self.tables:
            raise AttributeError(name)
        return self.table(name)

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self.table(name)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.tables]

    def to_html(self) -> str:
        """The report, as one self-contained page.

        Returns
        -------
        str
            HTML that has no scripts and opens offline.

        Raises
        ------
        InputError
            If a stored table is damaged.

        Examples
        --------
        >>> "<html" in stressgrid.run("examples/calendar-spread").to_html()
        True
        """
        from stressgrid.report.page import render_report

        with in_currency(currency_of(self.summary)):
            return render_report(self)

    def __repr__(self) -> str:
        from stressgrid.base.text import printable
        from stressgrid.report.layouts import headline, labelled_title, verdict_notes, verdict_warnings

        with in_currency(currency_of(self.summary)):
            title = labelled_title(self.summary)
            lines = [f"{label}: {value}" for label, value in headline(self.summary).facts]
            lines += verdict_notes(self.summary) + verdict_warnings(self.summary)
        return "\n  ".join(map(printable, [title, *lines, f"Tables: {', '.join(self.tables)}"]))

    def _repr_html_(self) -> str:
        from stressgrid.report.page import render_card

        with in_currency(currency_of(self.summary)):
            return render_card(self)


def open_folder(location: Location) -> Result:
    """The result that the folder itself holds, and never one that is kept aside in it."""
    if summary := read_summary(location):
        return Result(summary, location, {})
    if (location / PREVIOUS / SUMMARY).entry():
        raise refusal(location, f"{_INTERRUPTED}. The earlier result is kept in {location / PREVIOUS}")
    drafts = [location / DRAFT / entry.name for entry in (location / DRAFT).entries() if entry.is_folder]
    if any((draft / SUMMARY).entry() for draft in drafts):
        raise refusal(location, f"this is not a finished run: {_INTERRUPTED}")
    raise refusal(location, "this is not a finished run: it has no summary.json")


def open_run(path: PathLike, *, endpoint_url: str | None = None, timeout_seconds: float | None = None) -> Result:
    """Open the folder of a run or a study, local or on S3.

    Parameters
    ----------
    path : path
        The folder that a command wrote as its `out`, by this or an earlier version of stressgrid.
    endpoint_url : str, optional
        The address of an S3 store other than Amazon's.
    timeout_seconds : float, optional
        How long to keep trying a store that makes no progress, as the setting `storage.timeout_seconds`.

    Returns
    -------
    Result
        Each table is read, and checked against its digest, when it is first used. If an overwrite was interrupted,
        this is the earlier result, and a warning is logged.

    Raises
    ------
    InputError
        If the folder holds no finished result, or its summary is damaged or needs a later version.
    RunError
        If the storage fails.

    Examples
    --------
    >>> run = stressgrid.run("examples/calendar-spread", "stored")
    >>> stressgrid.open_run("stored").accounts.equals(run.accounts)
    True
    """
    given = {"endpoint_url": endpoint_url, "timeout_seconds": timeout_seconds}
    storage = {name: value for name, value in given.items() if value is not None}
    location = locate(path, read_settings((), {"storage": storage}).storage)
    if not (location / SUMMARY).entry() and (earlier := read_summary(location / PREVIOUS)):
        log.warning("%s: %s. The earlier result was opened, from %s", location, _INTERRUPTED, location / PREVIOUS)
        return Result(earlier, location / PREVIOUS, {})
    return open_folder(location)


def currencies(results: Iterable[object]) -> list[tuple[str, str]]:
    """The name and the currency of each one that is a `Result`, for `one_currency`."""
    return [
        (each.path or f"the {each.summary['kind']} of {each.summary.get('valuation_date')}", currency_of(each.summary))
        for each in results
        if isinstance(each, Result)
    ]


def uncached(result: Result) -> Result:
    """The same result, but the tables read through it are let go with it, so that many runs can be read in turn."""
    return Result(result.summary, result._folder, result._held)


def as_result(run: "Result | PathLike", storage: Storage, kind: str | None = "run") -> Result:
    result = run if isinstance(run, Result) else open_folder(locate(run, storage))
    if kind and result.summary["kind"] != kind:
        raise refusal(result.path or "result", f"this is a {result.summary['kind']}, and a {kind} is needed")
    return result
