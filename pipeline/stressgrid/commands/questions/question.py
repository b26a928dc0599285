"""A what-if question as it was asked, checked as far as it can be without the day."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real

from stressgrid.commands.common import require
from stressgrid.commands.explain.proposal import Proposal
from stressgrid.reading.schema import DAY_TABLES, MAX_AMOUNT

Amounts = Mapping[str, float] | None
# A trade is named by its account and contract, as a pair or as "ACCOUNT:CONTRACT".
TradeName = tuple[str, str] | str
AccountTrades = Mapping[tuple[str, str], int] | Mapping[str, int] | Iterable[tuple[TradeName, int]] | None
# Each kind of shock, by its argument, with its column in a scenarios table.
SHOCK_COLUMNS = {"shocks": "price_shock_pct", "volatility": "volatility_shock_pts", "yields": "yield_shock_bp"}
_MOST_TIMES = 100


def _number(value: object, argument: str, least: float, most: float) -> float:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    number = float(value) if is_number else float("nan")  # type: ignore[arg-type]
    require(least <= number <= most, argument, f"this must be a number from {least:,.0f} to {most:,.0f}", value)
    return number


def _amounts(given: Amounts, argument: str, least: float, most: float) -> dict[str, float]:
    require(given is None or isinstance(given, Mapping), argument, "this must map each name to a number", given)
    return {str(name): _number(value, f"{argument} for {name}", least, most) for name, value in (given or {}).items()}


@dataclass(frozen=True)
class WhatIf:
    """`moves` has each kind of shock that was given, by target. `trades` has a name and a quantity for each."""

    moves: dict[str, dict[str, float]]
    scenario: str | None
    times: float
    trades: list[tuple[TradeName, int]]
    defaulters: list[str]
    extra_margin: dict[str, float]

    @classmethod
    def of(
        cls,
        *,
        shocks: Amounts,
        volatility: Amounts,
        yields: Amounts,
        scenario: str | None,
        times: float | None,
        trades: AccountTrades,
        defaulters: Iterable[str] | str | None,
        extra_margin: Amounts,
    ) -> "WhatIf":
        moves = {}
        for kind, given in {"shocks": shocks, "volatility": volatility, "yields": yields}.items():
            column = DAY_TABLES["scenarios"][SHOCK_COLUMNS[kind]]
            if amounts := _amounts(given, kind, column.least, column.most):
                moves[kind] = amounts
        require(times is None or scenario is not None, "times", "this scales a listed scenario, so name one", times)
        named_trades = list(trades.items() if isinstance(trades, Mapping) else trades or ())
        for name, _ in named_trades:
            is_whole = ":" in name if isinstance(name, str) else isinstance(name, tuple) and len(name) == 2
            require(is_whole, "trades", "a trade names its account and its contract, as in A1:INDEX-JUN", name)
        quantities = Proposal.of((str(name), quantity) for name, quantity in named_trades).quantities
        return cls(
            moves=moves,
            scenario=None if scenario is None else str(scenario),
            times=1 if times is None else _number(times, "times", -_MOST_TIMES, _MOST_TIMES),
            trades=[(name, quantity) for (name, _), quantity in zip(named_trades, quantities, strict=True)],
            defaulters=[defaulters] if isinstance(defaulters, str) else [str(name) for name in defaulters or ()],
            extra_margin=_amounts(extra_margin, "extra_margin", 0, MAX_AMOUNT),
        )

    @property
    def has_one_scenario(self) -> bool:
        return bool(self.moves) or self.scenario is not None
