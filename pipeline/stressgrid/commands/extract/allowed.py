"""All that an extract may take from a result. A table, column, summary key or setting that is not here stays out.

Before adding one, ask whether it can name another member, or give one's figure by subtraction. Verdicts, waterfalls,
warnings and the names of input files all can.
"""

from typing import NamedTuple

from stressgrid.grid.components import COMPONENTS


class Allowed(NamedTuple):
    """For one kind of result. Each table has a `clearing_member` column."""

    tables: dict[str, tuple[str, ...]]
    summary: tuple[str, ...] = ()
    settings: tuple[str, ...] = ()


# A component's amount is the account's own, and initial margin would not add up without it.
_MARGINS = (*(component.name for component in COMPONENTS), "required_margin", "initial_margin")
_CALL = (
    "variation_margin",
    "initial_margin",
    "additional_margin",
    "collateral",
    "securities_counted",
    "call",
    "excess",
)
_STATISTICS = (
    "margin",
    "observations",
    "breaches",
    "coverage_pct",
    "peak_shortfall",
    "mean_shortfall",
    "sample_observations",
    "sample_breaches",
    "kupiec_lr",
    "kupiec_p",
    "independence_lr",
    "independence_p",
    "conditional_coverage_lr",
    "conditional_coverage_p",
    "traffic_light",
)
_CALIBRATION = (
    "calibration.method",
    "calibration.risk_parameter",
    "calibration.confidence_pct",
    "calibration.horizon_days",
    "calibration.lookback_days",
    "calibration.procyclicality",
    "calibration.every_days",
)

SUMMARY = ("format_version", "valuation_date", "currency", "synthetic", "versions", "created")
SETTINGS = (
    "margin.method",
    "margin.price_step",
    "margin.volatility_step",
    "margin.imr_scale",
    "margin.offset_cap_pct",
    "margin.currency_route",
    "portfolio_var.confidence_pct",
    "portfolio_var.horizon_days",
    "liquidation.threshold",
    "liquidation.participation_pct",
    "liquidation.non_trading_days",
    "large_exposure.threshold",
    "large_exposure.include_lpao",
    "collateral.minimum_cash_pct",
    "stress.round_after_size",
    "stress.issuer_default_pct",
    "stress.liquidation_cost",
    "stress.porting",
)
# Of a sizing's rule. The floor and the cap stay out, since either can be the fund's size.
RULE = (
    "cover",
    "statistic",
    "lookback",
    "buffer_pct",
    "quantile_pct",
    "loss_weight_pct",
    "minimum",
    "flat",
    "flat_below",
)

BY_KIND = {
    "run": Allowed(
        tables={
            "members": (
                "group",
                *_MARGINS,
                "worst_uncovered_loss",
                "worst_scenario",
                "fund_contribution",
                "extra_margin",
                "unpaid_margin",
            ),
            "accounts": (
                "account",
                "trading_member",
                "type",
                *_MARGINS,
                "model_margin",
                "historical_var",
                "what_if_loss",
                "close_out_cost",
                "worst_stressed_vm",
                "worst_scenario",
                "sead",
                "additional_margin",
                "collateral",
                "securities_counted",
                "margin_call",
                "liquidation_cost",
            ),
            "member_losses": ("scenario", "group", "uncovered_loss"),
            "margin_under_stress": (
                "scenario",
                "variation_margin",
                "initial_margin",
                "stressed_initial_margin",
                "cash_call",
                "gross_cash_call",
                "collateral_fall",
            ),
        },
        settings=("stress.margin_under",),
    ),
    "call": Allowed(tables={"members": _CALL, "accounts": ("account", *_CALL)}, summary=("intraday", "previous_date")),
    # `trading_members` stays out: a row there adds up a trading member's accounts at all of its clearing members.
    "backtest": Allowed(
        tables={
            "clearing_members": (*_STATISTICS, "account_observations", "account_breaches", "account_peak_shortfall"),
            "accounts": ("account", "trading_member", *_STATISTICS),
            "member_days": ("date", "breaches", "shortfall"),
            "breaches": ("date", "account", "margin", "loss", "shortfall", "underlying"),
        },
        summary=("confidence_pct", "horizon_days", "margin_mode", "windows", "first_date", "last_date"),
        settings=_CALIBRATION,
    ),
    "sizing": Allowed(
        tables={
            "contributions": (
                "average_margin",
                "average_uncovered_loss",
                "tier",
                "contribution",
                "contribution_to_pass",
                "current_contribution",
                "top_up",
                "top_up_to_pass",
            )
        },
        summary=("days_used", "last_date"),
    ),
}
