"""Differences between two runs or days, or between a run and the clearing house's own figures."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from stressgrid.base.currency import currency_of
from stressgrid.base.errors import Findings
from stressgrid.base.settings import Settings, Storage
from stressgrid.base.storage import PathLike, locate
from stressgrid.commands.common import Overrides, readings, require
from stressgrid.commands.daily import stages
from stressgrid.commands.daily.bridge.walk import Bridge, bridge
from stressgrid.commands.daily.previous import as_day, brief_run, difference, load_earlier
from stressgrid.grid.components import COMPONENTS
from stressgrid.grid.intake import open_day
from stressgrid.market.day import DayLike, find_day
from stressgrid.market.method import check_obeyed, differing_keys, made_with
from stressgrid.market.series import carry_warnings
from stressgrid.reading.folder import named_sources
from stressgrid.reading.schema import FIGURES, Column, Schema
from stressgrid.reading.settings_files import Configs, read_settings
from stressgrid.reading.whole_table import read_whole
from stressgrid.results.columns import from_frame
from stressgrid.results.output import Output
from stressgrid.results.record import read_summary
from stressgrid.results.result import Result, as_result
from stressgrid.results.summaries import ComparisonSummary, RunOutcome, RunSummary, summary_as
from stressgrid_engine.money import to_cents

Figures: TypeAlias = Result | DayLike | pd.DataFrame


class _Side(NamedTuple):
    """One side of a comparison. Its `kind` is day, run or table, and a table has no `run` summary."""

    kind: str
    label: str
    accounts: pd.DataFrame
    run: RunSummary | None = None


def _figures_schema() -> Schema:
    """The figures whose headers are known, and every money column of every margin component."""
    columns = {column.name: column for column in FIGURES.columns}
    for component in COMPONENTS:
        parts = [name for name, content in component.columns.items() if content == "money"]
        for name in (component.name, *parts):
            columns.setdefault(name, Column(name, "plain"))
    return replace(FIGURES, columns=tuple(columns.values()))


def _with_columns_of(side: _Side, other: _Side, figures: Sequence[str]) -> _Side:
    """A run has no column for what it did not count or charge, such as a liquidation cost: that figure is 0."""
    missing = [name for name in figures if name in other.accounts and name not in side.accounts]
    return side._replace(accounts=side.accounts.assign(**dict.fromkeys(missing, 0.0)))


def compare(
    first: Figures,
    second: Figures,
    out: PathLike | None = None,
    *,
    config: Configs = (),
    settings: Overrides = None,
    overwrite: bool = False,
) -> Result:
    """Two runs' verdicts, and each account's figures that differ between them or from a table, largest first.

    Given two days, it also gives the bridge: how much of the change each kind of input made.

    Parameters
    ----------
    first : Result, path, DataFrame or mapping of str to DataFrame
        A run or its folder, the earlier day, or a table with `account` and any money columns of a run's `accounts`.
    second : Result, path, DataFrame or mapping of str to DataFrame
        The other side, in any of the same forms. The figures that both sides have are compared.
    out : path, optional
        The folder to write, local or on S3. Without it the result stays in memory.
    config : path or sequence of paths, optional
        Settings files, which say how tables are read and where S3 is. A run must agree with any other setting.
        They lie over the settings of each day.
    settings : mapping, optional
        Settings that override those files.
    overwrite : bool, default False
        Whether to replace a result that is already in `out`.

    Returns
    -------
    Result
        `differences` has a row for each account and figure that differs, and `totals` a row for each figure.
        A difference is `second` less `first`, in rands. A figure that only one side gives is listed too.
        For two runs, the summary's `first_outcome` and `second_outcome` have their verdicts, and
        `inputs_differing` names the inputs whose digests differ. For two days, `bridge` has the change in margin,
        requirement and headroom at each step, and `bridge_causes` the accounts and contracts behind it.

    Raises
    ------
    InputError
        If a side is not a finished run, a sound day or a sound table, the two have no figure in common, the first
        day is dated after the second, or a run was not made with a setting that is given.
    RunError
        If storage or the cluster fails.

    Examples
    --------
    >>> import pandas as pd
    >>> ours = stressgrid.run("examples/calendar-spread")
    >>> theirs = pd.DataFrame({"account": ["A"], "initial_margin": [25_100]})
    >>> stressgrid.compare(ours, theirs).differences["difference"].tolist()
    [100.0]
    """
    options = read_settings(config, settings)
    findings = Findings()
    with Output(out, options, overwrite, inputs=[first, second, config]) as output:
        (left, right), bridged = _read_sides({"first": first, "second": second}, config, settings, options, findings)
        output.take_currency((side.label, currency_of(side.run)) for side in (left, right) if side.run)
        known = [column.name for column in _figures_schema().columns if column.name != "account"]
        if left.run and right.run:
            left = _with_columns_of(left, right, known)
            right = _with_columns_of(right, left, known)
        figures = [name for name in known if name in left.accounts and name in right.accounts]
        require(bool(figures), right.label, f"there is no figure to compare; give any of {', '.join(known)}")
        columns = ["account", *figures]
        both = left.accounts[columns].merge(
            right.accounts[columns], on="account", how="outer", suffixes=("_first", "_second"), indicator="found_in"
        )
        by_figure = {figure: _side_by_side(both, figure) for figure in figures}
        differences = pd.concat([_differing(rows) for rows in by_figure.values()])
        differences = differences.sort_values("difference", key=np.abs, ascending=False, kind="stable")
        totals = pd.DataFrame([{"figure": figure, **_totals(rows)} for figure, rows in by_figure.items()])
        summary: ComparisonSummary = {
            "first": left.label,
            "second": right.label,
            "sides": [left.kind, right.kind],
            "synthetic": options.synthetic or any(side.run["synthetic"] for side in (left, right) if side.run),
            "figures": figures,
            "accounts": len(both),
            "accounts_differing": int(differences["account"].nunique()),
            "accounts_in_only_one": int((both["found_in"] != "both").sum()),
            "largest_difference": float(np.abs(differences["difference"].to_numpy()).max(initial=0)),
            "readings": readings(findings),
            "warnings": findings.warnings,
        }
        if left.run and right.run:
            summary["first_outcome"] = _outcome(left.run)
            summary["second_outcome"] = _outcome(right.run)
            summary["settings_differing"] = differing_keys(
                made_with(left.run["settings"]), made_with(right.run["settings"])
            )
            summary["inputs_differing"] = sorted(differing_keys(left.run["inputs"], right.run["inputs"]))
        tables = {"differences": from_frame(differences), "totals": from_frame(totals)}
        if bridged:
            summary["bridge"] = bridged.summary
            tables |= bridged.tables
        output.begin()
        return output.finish("comparison", summary, tables)


def _read_sides(
    sources: Mapping[str, Figures], config: Configs, settings: Overrides, options: Settings, findings: Findings
) -> tuple[list[_Side], Bridge | None]:
    """A day is run as far as its verdicts, and two days are bridged."""
    storage = options.storage
    days = {name: day for name, source in sources.items() if (day := as_day(source, storage)) is not None}
    sides = {name: _read_side(sources[name], name, options, findings) for name in sources if name not in days}
    _check_settings(list(sides.values()), options, findings)
    bridged = None
    if days:
        *earlier, last = (find_day(day, config, settings) for day in days.values())
        with open_day(last, None, needs=stages.needs, check_members=stages.check_members) as later:
            loaded = [*(load_earlier(files, later) for files in earlier), later]
            runs = [brief_run(each, with_accounts=True) for each in loaded]
            if earlier:
                bridged = bridge(runs[0].stressed, runs[1].stressed)
        for name, each, run in zip(days, loaded, runs, strict=True):
            sides[name] = _side_of_run(run.result, each.day.name, findings, place=name, kind="day")
    return [sides[name] for name in sources], bridged


def _side_of_run(run: Result, label: str, findings: Findings, *, place: str, kind: str) -> _Side:
    summary = summary_as(run.summary, RunSummary)
    for warning in summary["warnings"]:
        findings.warn(f"the {place} {kind}: {warning}")
    return _Side(kind=kind, label=f"{label} ({summary['valuation_date']})", accounts=run.accounts, run=summary)


def _read_side(source: Figures, name: str, settings: Settings, findings: Findings) -> _Side:
    assert not isinstance(source, Mapping)
    storage = settings.storage
    if not isinstance(source, pd.DataFrame) and _is_run(source, storage):
        run = as_result(source, storage)
        return _side_of_run(run, run.path or "run", findings, place=name, kind="run")
    sources = named_sources(source, name, storage)
    table = read_whole(sources, _figures_schema(), settings.input, findings, settings.valuation_date)
    findings.raise_problems()
    assert table is not None
    return _Side(kind="table", label=table.name, accounts=table.frame())


def _outcome(run: RunSummary) -> RunOutcome:
    return {"cover": run["cover"], "verdict": run["verdict"], "liquidity": run.get("liquidity")}


def _check_settings(sides: Sequence[_Side], given: Settings, findings: Findings) -> None:
    reads_a_table = any(side.run is None for side in sides)
    used = ["input", "valuation_date"] if reads_a_table else []
    for side in sides:
        if side.run:
            check_obeyed(side.label, side.run["settings"], given, findings, used=used)
    findings.raise_problems()
    carry_warnings("settings", given.caveats, findings)


def _is_run(source: Result | PathLike, storage: Storage) -> bool:
    """A path with no extension is taken for a run, so that an unfinished run is refused as one."""
    if isinstance(source, Result):
        return True
    location = locate(source, storage)
    return bool(read_summary(location)) or "." not in location.name


def _side_by_side(both: pd.DataFrame, figure: str) -> pd.DataFrame:
    first = both[f"{figure}_first"]
    second = both[f"{figure}_second"]
    return pd.DataFrame(
        {
            "account": both["account"],
            "figure": figure,
            "first": first,
            "second": second,
            "difference": difference(first, second),
        }
    )


def _differing(rows: pd.DataFrame) -> pd.DataFrame:
    given_by_one_side = rows["first"].isna() != rows["second"].isna()
    return rows[(rows["difference"] != 0) | given_by_one_side]


def _totals(rows: pd.DataFrame) -> dict[str, float]:
    return {column: int(to_cents(rows[column]).sum()) / 100 for column in ("first", "second", "difference")}
