"""Hypothetical scenarios that are written in each share's own currency, restated in rands."""

from collections.abc import Sequence
from typing import Any

from stressgrid.base.errors import refusal, some
from stressgrid.market.day import Day
from stressgrid.market.own_currency import compounded_pct, exchange_rate_targets
from stressgrid.market.targets import target_levels

Row = dict[str, Any]


def _place(row: Row) -> int:
    return int((row.get("expiry_rank") or "0").removesuffix("+"))


def _winner(rows: Sequence[Row], targets: Sequence[str], place: int) -> Row:
    """The row that a run would apply at this rank, where 0 is a security's; empty if there is none."""
    for target in targets:
        own = [row for row in rows if row["target"] == target]
        exact = [row for row in own if row.get("expiry_rank") == str(place)]
        onwards = [row for row in own if (row.get("expiry_rank") or "+").endswith("+") and _place(row) <= place]
        if exact or onwards:
            return max(exact or onwards, key=_place)
    return {}


def _compounded(row: Row, rate: Row) -> Row:
    if row.get("price_shock_abs") or rate.get("price_shock_abs"):
        raise refusal("own_currency", "give a share's and its rate's shocks as price_pct", (row or rate)["scenario"])
    share_pct = row.get("price_shock_pct") or 0
    rate_pct = rate.get("price_shock_pct") or 0
    note = f"{share_pct:+g}% in its own currency, and {rate_pct:+g}% in the rate"
    return row | {"price_shock_pct": compounded_pct(share_pct, rate_pct), "note": note}


def restated(rows: list[Row], day: Day | None) -> list[Row]:
    """One scenario's rows, with each foreign share's own rows in rands."""
    name = rows[0]["scenario"]
    rates = exchange_rate_targets(day) if day else {}
    if day is None or not rates:
        raise refusal("own_currency", "give the --day, with a foreign currency for a share in its underlyings", name)
    market = day.market
    if unknown := sorted(set(rates.values()) - {*market.underlyings, *(row["target"] for row in rows)}):
        cause = (
            f"the rate {some(unknown)} is no underlying and has no shock; give it one, or set history.exchange_rates"
        )
        raise refusal("own_currency", cause, name)
    futures = market.contracts.futures
    levels = [[target for target in targets if target] for targets in zip(*target_levels(market, futures), strict=True)]
    reaching = dict(zip(market.underlyings, levels, strict=False))
    share_of = {
        targets[0]: market.underlyings[underlying]
        for targets, underlying in zip(levels[len(reaching) :], market.contracts.underlying[futures], strict=True)
    }
    rate_rows = {share: _winner(rows, reaching.get(rate, [rate]), 1) for share, rate in rates.items()}
    result = []
    for row in rows:
        if row["target"] not in rates:
            share = share_of.get(row["target"])
            result.append(_compounded(row, rate_rows[share]) if share in rate_rows else row)
    for share, rate in rate_rows.items():
        last = max((_place(row) + 1 for row in rows if row["target"] in reaching[share] and _place(row)), default=0)
        for place in range(last + 1):
            row = _winner(rows, reaching[share], place)
            rank = {"expiry_rank": f"{place}+" if place == last else str(place)} if place else {}
            own = {"scenario": name, "target": share, "large_exposure": rows[0]["large_exposure"]}
            if row or rate:
                unranked = {column: value for column, value in row.items() if column != "expiry_rank"}
                result.append(_compounded(unranked, rate) | own | rank)
    return result
