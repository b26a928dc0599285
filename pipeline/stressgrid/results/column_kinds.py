"""What each output column holds. Reports, workbooks and CSV files format a column by its kind.

Kinds are declared here and not stored with a result, so the runs of every format version have them.
"""

import re
from collections.abc import Mapping
from enum import StrEnum

from stressgrid.grid.components import COMPONENTS


class Kind(StrEnum):
    """Money is rands. A ratio is any number that is neither money nor whole, such as a percentage or a delta."""

    MONEY = "money"
    COUNT = "count"
    RATIO = "ratio"
    DATE = "date"
    TEXT = "text"


def _component_columns() -> dict[str, Kind]:
    """Each margin component's own columns, and those in which a backtest scores a base margin model."""
    kinds = {}
    for component in COMPONENTS:
        kinds[component.name] = Kind.MONEY
        for column, holds in component.columns.items():
            kinds[column] = Kind.MONEY if holds == "money" else Kind.TEXT
        if component.is_model:
            kinds[f"{component.name}_breaches"] = Kind.COUNT
            kinds[f"{component.name}_shortfall"] = Kind.MONEY
    return kinds


# A name means one thing in every table, but for the exceptions that follow.
_COLUMNS = {
    # Names that many tables share.
    "account": Kind.TEXT,
    "clearing_member": Kind.TEXT,
    "trading_member": Kind.TEXT,
    "type": Kind.TEXT,
    "group": Kind.TEXT,
    "contract_id": Kind.TEXT,
    "underlying": Kind.TEXT,
    "scenario": Kind.TEXT,
    "date": Kind.DATE,
    # Margins.
    **_component_columns(),
    "required_margin": Kind.MONEY,
    "initial_margin": Kind.MONEY,
    "model_margin": Kind.MONEY,
    "additional_margin": Kind.MONEY,
    "collateral": Kind.MONEY,
    "margin_call": Kind.MONEY,
    "margin_held": Kind.MONEY,
    "value": Kind.MONEY,
    "worst_scenario": Kind.TEXT,
    "volatility_pct": Kind.RATIO,
    "delta": Kind.RATIO,
    # The default fund.
    "stressed_vm": Kind.MONEY,
    "uncovered_loss": Kind.MONEY,
    "worst_uncovered_loss": Kind.MONEY,
    "fund_contribution": Kind.MONEY,
    "cover1": Kind.MONEY,
    "cover2": Kind.MONEY,
    "cover_emir": Kind.MONEY,
    "requirement": Kind.MONEY,
    "headroom": Kind.MONEY,
    "initial_margin_change": Kind.MONEY,
    "worst_uncovered_loss_change": Kind.MONEY,
    "unpaid_margin": Kind.MONEY,
    "loss_removed": Kind.MONEY,
    "beside": Kind.TEXT,
    "first_group": Kind.TEXT,
    "second_group": Kind.TEXT,
    "third_group": Kind.TEXT,
    "fewest_defaulters": Kind.COUNT,
    "multiple": Kind.RATIO,
    "defaulting_groups": Kind.COUNT,
    "owner": Kind.TEXT,
    "clearing_members": Kind.COUNT,
    "large_exposure_as_one": Kind.MONEY,
    "step": Kind.TEXT,
    # The liquidity test and the haircut test.
    "assumption": Kind.TEXT,
    "liquidity_headroom": Kind.MONEY,
    "first_party": Kind.TEXT,
    "second_party": Kind.TEXT,
    "need": Kind.MONEY,
    "resources_lost": Kind.MONEY,
    "security": Kind.TEXT,
    "haircut_pct": Kind.RATIO,
    "worst_fall_pct": Kind.RATIO,
    "fall_pct": Kind.RATIO,
    "proxied_observations": Kind.COUNT,
    "held": Kind.TEXT,
    # Members' business and products.
    "gross_notional": Kind.MONEY,
    "client_accounts": Kind.COUNT,
    "client_margin": Kind.MONEY,
    "house_margin": Kind.MONEY,
    **{f"{side}held_{when}_haircuts": Kind.MONEY for side in ("", "client_", "house_") for when in ("before", "after")},
    "asset_class": Kind.TEXT,
    "open_notional": Kind.MONEY,
    "contracts_traded": Kind.COUNT,
    "notional_traded": Kind.MONEY,
    # Blind spots.
    "kind": Kind.TEXT,
    "shock": Kind.TEXT,
    # Waterfalls.
    "case": Kind.TEXT,
    "defaulters": Kind.TEXT,
    "loss": Kind.MONEY,
    "extra_margin": Kind.MONEY,
    "defaulters_margin": Kind.MONEY,
    "defaulters_contributions": Kind.MONEY,
    "skin_in_the_game": Kind.MONEY,
    "survivors_contributions": Kind.MONEY,
    "assessments": Kind.MONEY,
    "gains_haircut": Kind.MONEY,
    "securities_counted": Kind.MONEY,
    "unfunded": Kind.MONEY,
    "contribution_used": Kind.MONEY,
    "assessment": Kind.MONEY,
    # Margin calls, and margin under stress.
    "variation_margin": Kind.MONEY,
    "house_variation_margin": Kind.MONEY,
    "client_variation_margin": Kind.MONEY,
    "initial_margin_call": Kind.MONEY,
    "call": Kind.MONEY,
    "excess": Kind.MONEY,
    "stressed_initial_margin": Kind.MONEY,
    "collateral_fall": Kind.MONEY,
    "cash_call": Kind.MONEY,
    "gross_cash_call": Kind.MONEY,
    # Explanations: the positions and their offsets.
    "quantity": Kind.COUNT,
    "traded": Kind.COUNT,
    "after_place": Kind.COUNT,
    "class": Kind.TEXT,
    "csg": Kind.TEXT,
    "ssg": Kind.TEXT,
    "stressed_pnl": Kind.MONEY,
    "before": Kind.MONEY,
    "after": Kind.MONEY,
    "change": Kind.MONEY,
    "parameter": Kind.TEXT,
    "applies_to": Kind.TEXT,
    "old_value": Kind.RATIO,
    "new_value": Kind.RATIO,
    "change_pct": Kind.RATIO,
    "benefit": Kind.MONEY,
    "potential_slack": Kind.MONEY,
    "imr": Kind.MONEY,
    "csmr": Kind.MONEY,
    "csm": Kind.MONEY,
    "ssmr": Kind.MONEY,
    "ssm": Kind.MONEY,
    "total_before": Kind.MONEY,
    "total_benefit": Kind.MONEY,
    "total_potential_slack": Kind.MONEY,
    "actual_slack": Kind.MONEY,
    "total_spread_margin": Kind.MONEY,
    "que": Kind.RATIO,
    "max_delta": Kind.RATIO,
    "offset_proportion": Kind.RATIO,
    # The offset test, and the cap's explanation.
    "separate_margin": Kind.MONEY,
    "combined_loss": Kind.MONEY,
    "least_margin": Kind.MONEY,
    "accounts_over_cap": Kind.COUNT,
    "untested": Kind.TEXT,
    # Explanations: the liquidation period add-on.
    "days": Kind.COUNT,
    "net_notional": Kind.MONEY,
    "max_participation": Kind.MONEY,
    "mpl": Kind.MONEY,
    "theoretical_im": Kind.MONEY,
    "add_on": Kind.MONEY,
    # Explanations: portfolio VaR.
    "netting_set": Kind.TEXT,
    "rank": Kind.COUNT,
    "pnl": Kind.MONEY,
    "pv01": Kind.MONEY,
    "spread_bp": Kind.RATIO,
    # Explanations: a scenario's parts.
    "part": Kind.TEXT,
    "defaults": Kind.TEXT,
    "units": Kind.COUNT,
    "amount": Kind.MONEY,
    "party": Kind.TEXT,
    "house_owes": Kind.MONEY,
    "clients_owe": Kind.MONEY,
    "accounts_loss": Kind.MONEY,
    "house_surplus_used": Kind.MONEY,
    "cash_counted": Kind.MONEY,
    "securities_cover": Kind.MONEY,
    "wrong_way_loss": Kind.MONEY,
    "liquidation_cost": Kind.MONEY,
    "unused_cover": Kind.MONEY,
    # Backtests.
    "margin": Kind.TEXT,
    "side": Kind.TEXT,
    "traffic_light": Kind.TEXT,
    "sampled": Kind.TEXT,
    "method": Kind.TEXT,
    "end_date": Kind.DATE,
    "accounts": Kind.COUNT,
    "observations": Kind.COUNT,
    "breaches": Kind.COUNT,
    "sample_observations": Kind.COUNT,
    "sample_breaches": Kind.COUNT,
    "account_observations": Kind.COUNT,
    "account_breaches": Kind.COUNT,
    "base_margin_breaches": Kind.COUNT,
    "base_margin_shortfall": Kind.MONEY,
    "base_margin": Kind.MONEY,
    "shortfall": Kind.MONEY,
    "peak_shortfall": Kind.MONEY,
    "mean_shortfall": Kind.MONEY,
    "account_peak_shortfall": Kind.MONEY,
    "coverage_pct": Kind.RATIO,
    "kupiec_lr": Kind.RATIO,
    "kupiec_p": Kind.RATIO,
    "independence_lr": Kind.RATIO,
    "independence_p": Kind.RATIO,
    "conditional_coverage_lr": Kind.RATIO,
    "conditional_coverage_p": Kind.RATIO,
    "peak_to_trough": Kind.RATIO,
    "largest_1_day_rise_pct": Kind.RATIO,
    "largest_5_day_rise_pct": Kind.RATIO,
    "largest_30_day_rise_pct": Kind.RATIO,
    # Sizings and sweeps.
    "tier": Kind.TEXT,
    "cover": Kind.TEXT,
    "days_known": Kind.COUNT,
    "lookback": Kind.COUNT,
    "imr_scale": Kind.RATIO,
    "threshold": Kind.MONEY,
    "average_margin": Kind.MONEY,
    "average_uncovered_loss": Kind.MONEY,
    "contribution": Kind.MONEY,
    "contribution_to_pass": Kind.MONEY,
    "current_contribution": Kind.MONEY,
    "top_up": Kind.MONEY,
    "top_up_to_pass": Kind.MONEY,
    "current_fund": Kind.MONEY,
    "current_headroom": Kind.MONEY,
    "fund_size": Kind.MONEY,
    "fund_size_to_pass": Kind.MONEY,
    "fund_by_max": Kind.MONEY,
    "fund_by_mean": Kind.MONEY,
    "fund_by_quantile": Kind.MONEY,
    "shortfall_by_max": Kind.MONEY,
    "shortfall_by_mean": Kind.MONEY,
    "shortfall_by_quantile": Kind.MONEY,
    "headroom_by_max": Kind.MONEY,
    "headroom_by_mean": Kind.MONEY,
    "headroom_by_quantile": Kind.MONEY,
    # Reviews.
    "resources": Kind.MONEY,
    "first_date": Kind.DATE,
    "last_date": Kind.DATE,
    "level": Kind.TEXT,
    "subject": Kind.TEXT,
    "limit": Kind.TEXT,
    # Searches.
    "distance": Kind.RATIO,
    "standard_deviations": Kind.RATIO,
    "largest_real_move": Kind.RATIO,
    "largest_real_move_date": Kind.DATE,
    "target": Kind.TEXT,
    "expiry_rank": Kind.TEXT,
    "price_shock_pct": Kind.RATIO,
    "price_shock_abs": Kind.RATIO,
    "yield_shock_bp": Kind.RATIO,
    "volatility_shock_pts": Kind.RATIO,
    "note": Kind.TEXT,
    "stressed_price": Kind.RATIO,
    "folder": Kind.TEXT,
    "status": Kind.TEXT,
    # Disclosures, comparisons and verifications.
    "reference": Kind.TEXT,
    "item": Kind.TEXT,
    "description": Kind.TEXT,
    "product": Kind.TEXT,
    "figure": Kind.TEXT,
    "component": Kind.TEXT,
    "file": Kind.TEXT,
    "cause": Kind.TEXT,
    "first": Kind.MONEY,
    "second": Kind.MONEY,
    "difference": Kind.MONEY,
}
# By table and column.
_EXCEPTIONS = {
    ("offsets", "margin"): Kind.MONEY,
    ("ssgs", "margin"): Kind.MONEY,
    ("breaches", "margin"): Kind.MONEY,
    ("stress", "large_exposure"): Kind.TEXT,
    ("scenarios", "large_exposure"): Kind.TEXT,
    ("shocks", "large_exposure"): Kind.TEXT,
    ("probes", "large_exposure"): Kind.TEXT,
    ("summary", "value"): Kind.TEXT,
    ("cases", "value"): Kind.TEXT,
    ("like_for_like", "value"): Kind.TEXT,
    ("members", "value"): Kind.TEXT,
    ("members_like_for_like", "value"): Kind.TEXT,
    # Its rows differ: see `disclosure_kind`.
    ("disclosure", "value"): Kind.RATIO,
}
# The elements of a risk array, s1 to sN, are as many as the settings ask for.
_RISK_ARRAY_ELEMENT = re.compile(r"s[1-9]\d*")
# By the item's number in the CPMI-IOSCO public quantitative disclosure standards.
_DISCLOSURE_ITEMS = {
    "4.4.3": Kind.MONEY,
    "4.4.4": Kind.COUNT,
    "4.4.5": Kind.MONEY,
    "4.4.7": Kind.MONEY,
    "4.4.8": Kind.COUNT,
    "4.4.9": Kind.MONEY,
    "6.5.1": Kind.COUNT,
    "6.5.2": Kind.COUNT,
    "6.5.3": Kind.RATIO,
    "6.5.4": Kind.MONEY,
    "6.5.5": Kind.MONEY,
}
_SPELT = {
    **{
        word: word.upper()
        for word in [
            "csg",
            "csm",
            "csmr",
            "emir",
            "id",
            "im",
            "imr",
            "jspan",
            "lpao",
            "lr",
            "mpl",
            "pv01",
            "ssg",
            "ssm",
            "ssmr",
            "vm",
        ]
    },
    "abs": "(amount)",
    "bp": "(bp)",
    "cover1": "cover 1",
    "cover2": "cover 2",
    "pct": "(%)",
    "pnl": "P&L",
    "pts": "(points)",
    "sead": "sEAD",
    "var": "VaR",
}


def declare(columns: Mapping[str, Kind]) -> None:
    """Add the columns that a study declares with its layout."""
    for name, kind in columns.items():
        if _COLUMNS.setdefault(name, kind) is not kind:
            raise ValueError(f"the column {name} is {_COLUMNS[name]} in other tables, so it cannot be {kind}")


def declared_kind(table: str, column: str) -> Kind | None:
    if (table, column) in _EXCEPTIONS:
        return _EXCEPTIONS[table, column]
    if column in _COLUMNS:
        return _COLUMNS[column]
    if _RISK_ARRAY_ELEMENT.fullmatch(column):
        return Kind.MONEY
    if table == "margin_rates":
        # Beside the date, it has a column of percentages for each calibration method.
        return Kind.RATIO
    return None


def kind_of(table: str, column: str) -> Kind:
    """A column that only a later version declares counts as text, so that it is shown just as it is stored."""
    return declared_kind(table, column) or Kind.TEXT


def disclosure_kind(reference: str) -> Kind:
    """The kind of one row's `value` in a `disclosure` table."""
    return _DISCLOSURE_ITEMS.get(reference, Kind.RATIO)


def title_of(name: str) -> str:
    """A column's or a table's name, as people read it."""
    words = " ".join(_SPELT.get(word, word) for word in name.split("_"))
    return words if words.startswith("sEAD") else words[:1].upper() + words[1:]
