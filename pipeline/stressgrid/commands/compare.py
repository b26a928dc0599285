"""Differences between two runs, or between a run and the clearing house's own figures."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from stressgrid.base.errors import Findings
from stressgrid.base.settings import Settings
from stressgrid.base.storage import PathLike, locate
from stressgrid.commands.common import Overrides, readings, require
from stressgrid.reading.folder import named_sources
from stressgrid.reading.schema import FIGURES
from stressgrid.reading.settings_files import Configs, read_settings
from stressgrid.reading.whole_table import read_whole
from stressgrid.results.columns import from_frame
from stressgrid.results.output import Output
from stressgrid.results.record import read_summary
from stressgrid.results.result import Result, as_result
from stressgrid_engine.money import to_cents

Figures: TypeAlias = Result | PathLike | pd.DataFrame
_FIGURES = [column.name for column in FIGURES.columns[1:]]


def _difference(first: pd.Series, second: pd.Series) -> np.ndarray:
    """Exact to the cent; a missing figure counts as 0, so that it is ranked by the other's size."""
    return (to_cents(second) - to_cents(first)) / 100


def change_since(earlier: Result, members: pa.Table) -> tuple[dict[str, Any], pa.Table]:
    """The earlier run's headline figures, and each member's change, largest first."""
    summary, figures = earlier.summary, ["initial_margin", "worst_uncovered_loss"]
    both = earlier.members.merge(members.to_pandas(), on="clearing_member", how="outer")
    changes = both[["clearing_member"]].assign(
        **{f"{name}_change": _difference(both[f"{name}_x"], both[f"{name}_y"]) for name in figures}
    )
    order = np.argsort(-changes.iloc[:, 1:].abs().max(axis=1).to_numpy(), kind="stable")
    then = {key: summary[key] for key in ("valuation_date", "settings")} | {
        "initial_margin": summary["margin"]["initial_margin"]
    }
    return then | (summary["cover"] or {}) | (summary["verdict"] or {}), from_frame(changes.iloc[order])


def _accounts(source: Figures, name: str, settings: Settings, findings: Findings) -> tuple[str, pd.DataFrame]:
    endpoint = settings.storage.endpoint_url
    if not isinstance(source, pd.DataFrame):
        location = None if isinstance(source, Result) else locate(source, endpoint)
        if location is None or read_summary(location) or "." not in location.name:
            run = as_result(source, endpoint)
            for warning in run.summary["warnings"]:
                findings.warn(f"the {name} run: {warning}")
            return f"{run.path or 'run'} ({run.summary['valuation_date']})", run.accounts
    sources = named_sources(source, name, endpoint)
    table = read_whole(sources, FIGURES, settings.input, findings, settings.valuation_date)
    findings.raise_problems()
    assert table is not None
    return table.name, table.frame()


def compare(
    first: Figures,
    second: Figures,
    out: PathLike | None = None,
    *,
    config: Configs = (),
    settings: Overrides = None,
    overwrite: bool = False,
) -> Result:
    """Each account's figures that differ, largest first, in `.differences`.

    Either side is a run, or a table with `account` and any of the run's money columns.
    """
    options, findings = read_settings(config, settings), Findings()
    with Output(out, options, overwrite, inputs=[first, second, config]) as output:
        (first_name, left), (second_name, right) = (
            _accounts(*side, options, findings) for side in ((first, "first"), (second, "second"))
        )
        names = [name for name in _FIGURES if name in left and name in right]
        require(bool(names), second_name, f"there is no figure to compare; give any of {', '.join(_FIGURES)}")
        both = left[["account", *names]].merge(right[["account", *names]], on="account", how="outer", indicator=True)
        found, totals = [], []
        for name in names:
            a, b = both[f"{name}_x"], both[f"{name}_y"]
            rows = pd.DataFrame(
                {"account": both["account"], "figure": name, "first": a, "second": b, "difference": _difference(a, b)}
            )
            found.append(rows[(rows["difference"] != 0) | (a.isna() != b.isna())])
            totals.append(
                (name, *(int(to_cents(rows[side]).sum()) / 100 for side in ("first", "second", "difference")))
            )
        differences = pd.concat(found).sort_values("difference", key=np.abs, ascending=False, kind="stable")
        summary = {
            "first": first_name,
            "second": second_name,
            "figures": names,
            "accounts": len(both),
            "accounts_differing": int(differences["account"].nunique()),
            "accounts_in_only_one": int((both["_merge"] != "both").sum()),
            "largest_difference": float(np.abs(differences["difference"].to_numpy()).max(initial=0)),
            "readings": readings(findings),
            "warnings": findings.warnings,
        }
        output.begin()
        tables = {
            "differences": differences,
            "totals": pd.DataFrame(totals, columns=["figure", "first", "second", "difference"]),
        }
        return output.finish("comparison", summary, {name: from_frame(table) for name, table in tables.items()})
