"""Differences between two runs, or between a run and the clearing house's own figures."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias, cast

import numpy as np
import pandas as pd
import pyarrow as pa

from stressgrid.base.errors import Findings
from stressgrid.base.settings import Settings
from stressgrid.base.storage import PathLike, locate
from stressgrid.commands.common import Overrides, readings, require
from stressgrid.grid.components import COMPONENTS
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
from stressgrid.results.summaries import ComparisonSummary, PreviousRun, RunOutcome, RunSummary, summary_as
from stressgrid_engine.arrays import Floats
from stressgrid_engine.money import to_cents

Figures: TypeAlias = Result | PathLike | pd.DataFrame


class _Side(NamedTuple):
    """One side of a comparison: what to call it, its figures by account, and its summary if it is a run."""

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

    Parameters
    ----------
    first : Result, path or DataFrame
        A run or its folder, or a table with `account` and any of the money columns of a run's `accounts`.
    second : Result, path or DataFrame
        The other side, in any of the same forms. The figures that both sides have are compared.
    out : path, optional
        The folder to write, local or on S3. Without it the result stays in memory.
    config : path or sequence of paths, optional
        Settings files, which say how tables are read and where S3 is. A run must agree with any other setting.
    settings : mapping, optional
        Settings that override those files.
    overwrite : bool, default False
        Whether to replace a result that is already in `out`.

    Returns
    -------
    Result
        `differences` has a row for each account and figure that differs, and `totals` a row for each figure.
        A difference is `second` less `first`, in rands. A figure that only one side gives is listed too.
        For two runs, the summary's `first_outcome` and `second_outcome` have their verdicts.

    Raises
    ------
    InputError
        If a side is neither a finished run nor a sound table, the two have no figure in common, or a run was not
        made with a setting that is given.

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
        left = _read_side(first, "first", options, findings)
        right = _read_side(second, "second", options, findings)
        _check_settings([left, right], options, findings)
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
        output.begin()
        tables = {"differences": from_frame(differences), "totals": from_frame(totals)}
        return output.finish("comparison", summary, tables)


def change_since(earlier: Result, members: pa.Table) -> tuple[PreviousRun, pa.Table]:
    """The earlier run's headline figures, and each member's change, largest first."""
    both = earlier.members.merge(members.to_pandas(), on="clearing_member", how="outer", suffixes=("_then", "_now"))
    changes = {
        f"{figure}_change": _difference(both[f"{figure}_then"], both[f"{figure}_now"])
        for figure in ("initial_margin", "worst_uncovered_loss")
    }
    largest_change = np.abs(list(changes.values())).max(axis=0)
    order = np.argsort(-largest_change, kind="stable")
    by_member = both[["clearing_member"]].assign(**changes).iloc[order]

    summary = summary_as(earlier.summary, RunSummary)
    headline = {
        "valuation_date": summary["valuation_date"],
        "settings": summary["settings"],
        "initial_margin": summary["margin"]["initial_margin"],
        **(summary["cover"] or {}),
        **(summary["verdict"] or {}),
    }
    if liquidity := summary.get("liquidity"):
        headline["liquidity_headroom"] = liquidity["headroom"]
    return cast(PreviousRun, headline), from_frame(by_member)


def _read_side(source: Figures, name: str, settings: Settings, findings: Findings) -> _Side:
    endpoint = settings.storage.endpoint_url
    if not isinstance(source, pd.DataFrame) and _is_run(source, endpoint):
        run = as_result(source, endpoint)
        summary = summary_as(run.summary, RunSummary)
        for warning in summary["warnings"]:
            findings.warn(f"the {name} run: {warning}")
        return _Side(label=f"{run.path or 'run'} ({summary['valuation_date']})", accounts=run.accounts, run=summary)
    sources = named_sources(source, name, endpoint)
    table = read_whole(sources, _figures_schema(), settings.input, findings, settings.valuation_date)
    findings.raise_problems()
    assert table is not None
    return _Side(label=table.name, accounts=table.frame())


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


def _is_run(source: Result | PathLike, endpoint: str | None) -> bool:
    """A path with no extension is taken for a run, so that an unfinished run is refused as one."""
    if isinstance(source, Result):
        return True
    location = locate(source, endpoint)
    return bool(read_summary(location)) or "." not in location.name


def _difference(first: pd.Series, second: pd.Series) -> Floats:
    """Exact to the cent. A missing figure counts as 0, so that it is ranked by the other's size."""
    return (to_cents(second) - to_cents(first)) / 100


def _side_by_side(both: pd.DataFrame, figure: str) -> pd.DataFrame:
    first = both[f"{figure}_first"]
    second = both[f"{figure}_second"]
    return pd.DataFrame(
        {
            "account": both["account"],
            "figure": figure,
            "first": first,
            "second": second,
            "difference": _difference(first, second),
        }
    )


def _differing(rows: pd.DataFrame) -> pd.DataFrame:
    given_by_one_side = rows["first"].isna() != rows["second"].isna()
    return rows[(rows["difference"] != 0) | given_by_one_side]


def _totals(rows: pd.DataFrame) -> dict[str, float]:
    return {column: int(to_cents(rows[column]).sum()) / 100 for column in ("first", "second", "difference")}
