"""What must hold of any whole run, and between the commands, so that no figure flatters the fund."""

from decimal import Decimal

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from test_properties import THRESHOLDS, decimals, fund_settings, funded_markets, markets, run

import stressgrid
from support import TODAY, cents, history

NO_SEARCH = {"scenarios": "none"}
methods = st.sampled_from(["itac", "legacy"])


def small_day(instruments, positions, shock_pct):
    return {
        "instruments": pd.DataFrame(instruments).fillna(""),
        "positions": pd.DataFrame(positions, columns=["account", "contract_id", "quantity"]),
        "scenarios": pd.DataFrame({"scenario": ["Move"], "target": "*", "price_shock_pct": shock_pct}),
    }


def future(**terms):
    usual = {"underlying": "U", "expiry": "2026-09-17", "volatility_pct": "25", "vsr_pct": "2"}
    return {"contract_id": "F", "kind": "future", **usual, **terms}


@settings(max_examples=15)
@given(
    price=st.one_of(decimals(1, 400), decimals(-400, -1)),
    shocks=st.lists(decimals(0, 300, 1), min_size=4, max_size=8, unique_by=Decimal),
    quantity=st.integers(1, 5000),
    method=methods,
)
def test_a_larger_shock_never_lowers_a_futures_accounts_loss(price, shocks, quantity, method):
    """A fall hurts the long and a rise the short, whatever the sign of the price."""
    contract = future(price=price, contract_size="10", imr="1", can_be_negative=str(price.startswith("-")))
    tables = small_day([contract], [("long", "F", quantity), ("short", "F", -quantity)], "0")
    sizes = sorted(shocks, key=Decimal)
    moves = [sign + size for sign in "-+" for size in sizes]
    tables["scenarios"] = pd.DataFrame(
        {"scenario": moves, "target": "*", "price_shock_pct": moves, "large_exposure": "false"}
    )
    result = run(tables, margin={"method": method})
    losses = result.member_losses.set_index(["clearing_member", "scenario"])["uncovered_loss"]
    for loser, winner, sign in (("long", "short", "-"), ("short", "long", "+")):
        assert losses[loser][[sign + size for size in sizes]].is_monotonic_increasing
        assert not losses[winner][[sign + size for size in sizes]].any()


@settings(max_examples=15)
@given(funded_markets(), fund_settings, st.lists(st.integers(0, 100), min_size=4, max_size=4))
def test_less_collateral_never_raises_headroom(tables, fund, kept_pct):
    fund = fund | {"margin_held": "posted"}
    before = run(tables, fund=fund, reverse=NO_SEARCH)
    paid = tables["accounts"]["collateral"].replace("", "10000000")
    less = [str(int(Decimal(amount) * pct / 100)) for amount, pct in zip(paid, kept_pct, strict=True)]
    after = run(tables | {"accounts": tables["accounts"].assign(collateral=less)}, fund=fund, reverse=NO_SEARCH)
    rooms = [result.scenarios.set_index("scenario")["headroom"].sort_index() for result in (before, after)]
    assert (rooms[1] <= rooms[0]).all()
    assert after.accounts["initial_margin"].equals(before.accounts["initial_margin"])


@settings(max_examples=40)
@given(
    kind=st.sampled_from(["call", "put"]),
    out_of_the_money=st.integers(-30, 9),
    time_value=st.sampled_from([None, "0", "0.01", "1"]),
    volatility=st.sampled_from(["", "0", "1", "25"]),
    expiry=st.sampled_from(["2026-04-28", "2026-05-21", "2027-03-18"]),
    method=methods,
)
def test_a_short_option_that_can_end_in_the_money_within_its_imr_has_a_margin(
    kind, out_of_the_money, time_value, volatility, expiry, method
):
    """The future is at 100, and its IMR is a move of 10."""
    strike = 100 + out_of_the_money * (1 if kind == "call" else -1)
    intrinsic = 100 * max(-out_of_the_money, 0)
    option = {
        "contract_id": "O",
        "kind": kind,
        "future_id": "F",
        "strike": str(strike),
        "price": "" if time_value is None else str(intrinsic + Decimal(time_value)),
        "volatility_pct": volatility,
    }
    underlying = future(price="100", contract_size="100", imr="1000", expiry=expiry)
    result = run(small_day([underlying, option], [("A", "O", -1)], "10"), margin={"method": method})
    assert result.accounts["jspan"].item() > 0


@pytest.mark.parametrize("given_jspan", [["", "", "", ""], ["12345.67", "", "0", "9000000"]], ids=["ours", "given"])
@settings(max_examples=5)
@given(tables=funded_markets(), method=methods, scale=st.sampled_from([1, 1.2]))
def test_every_command_agrees_on_the_same_days_margins(given_jspan, tables, method, scale):
    tables["accounts"] = tables["accounts"].assign(jspan=given_jspan)
    # A backtest observes only the accounts with an open position.
    opened = pd.DataFrame({"account": list("wxyz"), "contract_id": "D2026-09-17mini", "quantity": "100001"})
    tables["positions"] = pd.concat([tables["positions"], opened], ignore_index=True)
    options = {**TODAY, **THRESHOLDS, "margin.method": method, "margin.imr_scale": scale, "reverse.scenarios": "none"}
    daily = stressgrid.run(tables, settings=options)
    margins = daily.accounts.set_index("account")["initial_margin"].map(cents)

    swept = stressgrid.sweep(tables, imr_scales=[scale], settings=options | {"margin.imr_scale": 1})
    assert cents(swept.days["initial_margin"].item()) == margins.sum()
    assert swept.days["cover2"].item() == daily.scenarios["cover2"].max()

    futures = tables["instruments"].query("kind == 'future'")
    called = stressgrid.call(tables, prices=futures[["contract_id", "price"]], settings=options).accounts
    assert called.set_index("account")["initial_margin"].map(cents).to_dict() == margins.to_dict()
    assert not called["variation_margin"].any()

    explained = stressgrid.explain(tables, "w", settings=options)
    assert cents(explained.summary["margin"]["initial_margin"]) == margins["w"]

    prices = history(**{name: [100, 101, 99, 102] for name in "ABCD"})
    backtest = stressgrid.backtest(tables, history=prices, horizon=1, settings=options)
    assert set(backtest.days["initial_margin"].map(cents)) == {margins.sum()}


def in_smaller_units(tables):
    """The same contracts, with a hundredth of the price on a hundred times the size."""

    def times(column, factor):
        return [cell and f"{Decimal(cell) * Decimal(factor):f}" for cell in tables["instruments"][column]]

    changes = {"price": times("price", "0.01"), "strike": times("strike", "0.01")}
    return tables | {"instruments": tables["instruments"].assign(**changes, contract_size=times("contract_size", 100))}


@settings(max_examples=10)
@given(markets(), methods)
def test_the_unit_of_a_price_changes_nothing_when_rounding_follows_the_size(tables, method):
    options = {"margin.method": method, "stress.round_after_size": True}
    usual = run(tables, **options)
    small = run(in_smaller_units(tables), **options)
    for name in ("accounts", "member_losses", "risk_arrays"):
        pd.testing.assert_frame_equal(usual[name], small[name], check_exact=True)


@settings(max_examples=10)
@given(markets())
def test_the_unit_of_a_price_moves_a_loss_by_no_more_than_the_rounding_per_unit(tables):
    usual = run(tables).accounts.set_index("account")
    small = run(in_smaller_units(tables)).accounts.set_index("account")
    pd.testing.assert_frame_equal(usual[["jspan", "lpao"]], small[["jspan", "lpao"]], check_exact=True)
    held = tables["positions"].merge(tables["instruments"].query("kind == 'future'"))
    units = (held["quantity"].astype(int).abs() * held["contract_size"].astype(int)).groupby(held["account"]).sum()
    # Each run is out by at most half a cent on each of its own units.
    allowed = (units + 100 * units).reindex(usual.index, fill_value=0) / 2
    assert ((usual["worst_stressed_vm"].map(cents) - small["worst_stressed_vm"].map(cents)).abs() <= allowed).all()


def test_an_intraday_call_moves_a_published_margin_by_the_change_in_ours():
    contract = future(price="100", contract_size="100", imr="1000")
    tables = small_day([contract], [("given", "F", 10), ("published", "F", 10)], "-1")
    tables["accounts"] = pd.DataFrame(
        {"account": ["given", "new", "published"], "clearing_member": "M", "jspan": ["50000", "", ""]}
    )
    tables["risk_arrays"] = pd.DataFrame([{"contract_id": "F"} | {f"s{n}": -1500 for n in range(1, 19)}])
    trades = pd.DataFrame({"account": ["given", "new"], "contract_id": "F", "quantity": [2, 3], "price": 100})
    called = stressgrid.call(
        tables, prices=tables["instruments"][["contract_id", "price"]], trades=trades, settings=TODAY
    )
    # Our own margin is R1,000 a contract.
    expected = {"given": 50_000 + 2000, "new": 3000, "published": 15_000}
    assert called.accounts.set_index("account")["initial_margin"].to_dict() == expected
