"""Each margin parameter of a day, before and after its calibration."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from stressgrid.results.summaries import ParameterCounts

# The parameters that a calibration can set, by their table and the column that names its rows.
_PARAMETERS = {
    ("instruments", "contract_id"): ("imr", "csmr", "vsr_pct"),
    ("spread_groups", "csg"): ("ssmr",),
    ("underlyings", "underlying"): ("var_1d_pct", "advt", "liquidation_days"),
}


def _figures(tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.Series]:
    """Each parameter's figures, by what they apply to. A P&L vector is too long to list, so its extremes stand in."""
    figures: dict[str, pd.Series] = {}
    for (name, key), columns in _PARAMETERS.items():
        if name in tables:
            table = tables[name].set_index(key)
            figures |= {column: table[column].astype(float).dropna() for column in columns if column in table}
    if "pnl_vectors" in tables:
        pnl = tables["pnl_vectors"].set_index("contract_id").select_dtypes("number")
        figures["vector_loss_long"] = -pnl.min(axis="columns")
        figures["vector_loss_short"] = pnl.max(axis="columns")
    return figures


def parameter_table(old: Mapping[str, pd.DataFrame], new: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """A row for each figure that either day has. A parameter's new figures come first, and then its largest changes."""
    before = _figures(old)
    after = _figures(new)
    frames = []
    for parameter in after | before:
        both = pd.DataFrame({"old_value": before.get(parameter), "new_value": after.get(parameter)}, dtype=float)
        both["change_pct"] = 100 * (both["new_value"] - both["old_value"]) / both["old_value"].abs().replace(0, np.nan)
        size = both["change_pct"].abs().fillna(np.inf).where(both["old_value"] != both["new_value"], 0)
        ordered = both.iloc[np.argsort(-size.to_numpy(), kind="stable")]
        frames.append(ordered.rename_axis("applies_to").reset_index().assign(parameter=parameter))
    kinds = {"parameter": "string", "applies_to": "string", "old_value": float, "new_value": float, "change_pct": float}
    table = pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()
    return table.reindex(columns=list(kinds)).astype(kinds)


def parameter_counts(table: pd.DataFrame) -> dict[str, ParameterCounts]:
    counts: dict[str, ParameterCounts] = {}
    for parameter, rows in table.groupby("parameter", sort=False):
        old = rows["old_value"]
        new = rows["new_value"]
        counts[str(parameter)] = {
            "raised": int((new > old).sum()),
            "lowered": int((new < old).sum()),
            "unchanged": int((new == old).sum()),
            "added": int(old.isna().sum()),
            "removed": int(new.isna().sum()),
        }
    return counts
