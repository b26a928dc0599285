"""A stored result as xlsx, HTML or CSV, whole or for one clearing member."""

import re
from collections.abc import Collection

import pandas as pd

from stressgrid.base.currency import currency_of, in_currency
from stressgrid.base.errors import Findings, refusal
from stressgrid.base.storage import Location, PathLike, locate
from stressgrid.commands.common import Overrides
from stressgrid.commands.extract.build import extract
from stressgrid.commands.summary_sheet import summary_table
from stressgrid.market.input_paths import paths_among
from stressgrid.market.method import check_obeyed
from stressgrid.reading.settings_files import Configs, read_settings
from stressgrid.results.lock import FOLDER, Lock
from stressgrid.results.own_files import RECORD, require_not_input, require_replaceable, write_lone
from stressgrid.results.result import Result, as_result
from stressgrid.results.table_files import csv_bytes, require_free, xlsx_bytes

# A name that ends as a file's does. A folder's may end in a date or a number, as in run.2026-03-02.
_OTHER_FILE = re.compile(r"\.(?:[a-z][a-z0-9]{1,3}|parquet|feather|sqlite|numbers)$")


def _require_an_exports_folder(
    folder: Location, files: Collection[str], inputs: list[Location], overwrite: bool
) -> None:
    entry = folder.entry()
    if entry and not entry.is_folder:
        raise refusal(folder, "this is a file, not a folder")
    held = {entry.name for entry in folder.entries()} - {FOLDER}
    if held:
        require_free(folder, overwrite)
    # A file left by another export could show another member's data, and a day's own files must not be replaced.
    if others := held - {RECORD, *files}:
        raise refusal(folder, f"this folder holds {min(others)}, which is not part of this export; choose another")
    require_not_input([folder / name for name in files], inputs)
    # An export from before records were kept is known by how its summary starts.
    is_unrecorded_export = (
        RECORD not in held
        and "summary.csv" in held
        and (folder / "summary.csv").read().startswith(b"item,value\nResult,")
    )
    if not is_unrecorded_export:
        for name in files:
            require_replaceable(folder / name, inputs)


def _write_csv_folder(
    folder: Location, tables: dict[str, pd.DataFrame], inputs: list[Location], overwrite: bool
) -> None:
    files = {f"{name}.csv": name for name in tables}
    _require_an_exports_folder(folder, files, inputs, overwrite)
    with Lock(folder) as lock:
        # Another export may have finished here since the first look.
        _require_an_exports_folder(folder, files, inputs, overwrite)
        for name, table in files.items():
            write_lone(folder / name, csv_bytes(tables[table], table), lock)


def export(
    run: Result | PathLike,
    out: PathLike,
    *,
    member: str | None = None,
    config: Configs = (),
    settings: Overrides = None,
    overwrite: bool = False,
) -> None:
    """Write a result as a workbook, a report or a folder of CSV files.

    Money has two decimals and counts are whole. A name that looks like a formula stays text.
    A workbook shows each header in words, while its cell holds the column's name for a script to read.

    Parameters
    ----------
    run : Result or path
        A run or a study, or its folder.
    out : path
        The name decides the format: `.xlsx` is a workbook, `.html` is the report, and any other is a folder
        with a CSV file for each table.
    member : str, optional
        Write only this clearing member's own figures, with totals of the rest. `run` must be a daily run, a call,
        a backtest or a sizing.
    config : path or sequence of paths, optional
        Settings files. Only `storage` bears on an export.
    settings : mapping, optional
        Settings that lie over those files, by section or by dotted key.
    overwrite : bool, default False
        Replace an earlier export, if it is unchanged since stressgrid wrote it.

    Returns
    -------
    None

    Raises
    ------
    InputError
        If `run` is missing or damaged, it has no such `member`, or `out` may not be written.
    RunError
        If the storage fails.

    Examples
    --------
    >>> from pathlib import Path
    >>> run = stressgrid.run("examples/small-market")
    >>> stressgrid.export(run, "exported", member="CM1")
    >>> sorted(file.name for file in Path("exported").glob("*.csv"))
    ['accounts.csv', 'member_losses.csv', 'members.csv', 'summary.csv', 'totals.csv']
    """
    given = read_settings(config, settings)
    storage = given.storage
    target = locate(out, storage)
    file_name = target.name.lower()
    result = as_result(run, storage, kind=None)
    if result.summary["kind"] == "run":
        findings = Findings()
        check_obeyed(result.path or "the run", result.summary["settings"], given, findings)
        findings.raise_problems()
    if _OTHER_FILE.search(file_name) and not file_name.endswith((".html", ".xlsx")):
        raise refusal(
            target,
            "an export is a .xlsx file, a .html file, or a folder with a CSV file for each table; "
            "for a PDF, print the .html file",
        )
    require_free(target, overwrite)
    inputs = paths_among(config, storage=storage)
    if result.path:
        inputs += [locate(result.path, storage) / name for name in result.summary["files"]]
    if file_name.endswith((".html", ".xlsx")):
        require_replaceable(target, inputs)
    if member is not None:
        with in_currency(currency_of(result.summary)):
            result = extract(result, member)
    if file_name.endswith(".html"):
        write_lone(target, result.to_html().encode())
        return
    is_workbook = file_name.endswith(".xlsx")
    with in_currency(currency_of(result.summary)):
        tables = {"summary": summary_table(result.summary, typed=is_workbook)}
    tables |= {name: result.table(name) for name in result.tables}
    if is_workbook:
        write_lone(target, xlsx_bytes(tables))
    else:
        _write_csv_folder(target, tables, inputs, overwrite)
