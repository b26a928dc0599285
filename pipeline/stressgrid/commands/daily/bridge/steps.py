"""The steps of the bridge, and the step at which each input takes the later day's value."""

from collections.abc import Collection
from typing import Any

from stressgrid.base.settings import Settings
from stressgrid.market.method import differing_keys, made_with
from stressgrid.reading.settings_files import merged

STEPS = ("positions", "prices", "parameters", "scenarios", "collateral", "fund", "settings", "unpaid_margin")

# A table moves whole at one step, or column by column. The key of such a table has no step: it names the row.
TABLE_STEPS: dict[str, str | dict[str, str]] = {
    "positions": "positions",
    "accounts": {
        "positions": "clearing_member trading_member owner type jspan required_margin",
        "unpaid_margin": "collateral additional_margin_pct",
    },
    "instruments": {
        # A price means nothing apart from its contract's terms, so they move together.
        "prices": "price volatility_pct delta pv01 open_interest name kind underlying expiry delivery_date "
        "settlement_date contract_size quote can_be_negative future_id strike",
        "parameters": "imr csmr vsr_pct csg size_type",
    },
    "underlyings": {
        "prices": "spot currency fx_rate",
        "parameters": "advt var_1d_pct liquidation_days liquidity_rating shares_in_issue extended_limits netting_set",
        # These decide which shocks reach an underlying.
        "scenarios": "asset_class sector",
        # An issuer is a group, so it moves with the groups.
        "fund": "issuer market",
    },
    "securities": {"prices": "underlying price quote", "parameters": "haircut_pct"},
    "members": {"collateral": "extra_margin", "fund": "group fund_contribution"},
    "stressed_prices": "prices",
    "bonds": "prices",
    "skews": "prices",
    "dividends": "prices",
    "rates": "prices",
    "spread_groups": "parameters",
    "risk_arrays": "parameters",
    "pnl_vectors": "parameters",
    "what_if_vectors": "parameters",
    "close_out_spreads": "parameters",
    "scenarios": "scenarios",
    "holdings": "collateral",
    "trades": "positions",
    "adjustments": "prices",
    "liquidity_multipliers": "parameters",
    "concentration_multipliers": "parameters",
    "limit_multipliers": "parameters",
    "liquid_resources": "fund",
}
# These serve calls, calibration and the liquidity test. No figure of the bridge reads them, so they cost no run.
UNREAD_TABLES = (
    "trades",
    "adjustments",
    "liquidity_multipliers",
    "concentration_multipliers",
    "limit_multipliers",
    "liquid_resources",
)

# Any other setting moves at `settings`, so a new one is bridged without being named.
_SETTING_STEPS = {
    "valuation_date": "prices",
    "holidays": "prices",
    "fund.size": "fund",
    "fund.skin_in_the_game": "fund",
    "fund.margin_held": "unpaid_margin",
}
# These settings and sections say how files are laid out, or ask for further tables. They change no figure here.
_UNREAD_SETTINGS = (
    "synthetic",
    "input",
    "reverse",
    "liquidity",
    "stress.margin_under",
    "fund.defaulters",
    "fund.target_headroom",
)


def step_of(table: str, column: str) -> str | None:
    steps = TABLE_STEPS.get(table, {})
    if isinstance(steps, str):
        return steps
    return next((step for step, columns in steps.items() if column in columns.split()), None)


def _step_of_setting(key: str) -> str:
    return _SETTING_STEPS.get(key, "settings")


def _read(settings: Settings) -> dict[str, Any]:
    keyed = made_with(settings.recorded())
    return {key: keyed[key] for key in keyed if {key, key.partition(".")[0]}.isdisjoint(_UNREAD_SETTINGS)}


def changed_settings(earlier: Settings, later: Settings, step: str) -> list[str]:
    return [key for key in differing_keys(_read(earlier), _read(later)) if _step_of_setting(key) == step]


def mixed_settings(earlier: Settings, later: Settings, taken: Collection[str]) -> Settings:
    """The later day's settings for the steps `taken`, and the earlier day's for the rest, with margin as called."""
    keyed = _read(earlier) | {key: value for key, value in _read(later).items() if _step_of_setting(key) in taken}
    return Settings.model_validate(merged([keyed | {"fund.margin_held": "called", "grid": later.grid.model_dump()}]))
