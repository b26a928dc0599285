"""Random markets against the exact model, and what must never change a result."""

from datetime import date
from decimal import Decimal
from fractions import Fraction as F

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

import stressgrid
from model import Model, covers, headroom, rounded, span
from stressgrid_engine import jspan, money, positions, stress
from stressgrid_engine.collateral import Collateral
from support import assert_same, cents

# A Friday before a public holiday, so the next business day is the Tuesday.
TODAY, NEXT_DAY = date(2026, 4, 24), date(2026, 4, 28)
THRESHOLDS = {"liquidation.threshold": 1000, "large_exposure.threshold": 50_000}
quantities = st.one_of(st.integers(-5, 5), st.integers(-3000, 3000))


def decimals(least, most, places=2):
    return st.integers(least * 10**places, most * 10**places).map(lambda units: str(Decimal(units).scaleb(-places)))


@st.composite
def markets(draw):
    instruments = []
    for name in "ABCD":
        csg = draw(st.sampled_from([name, name, name, ""]))
        for expiry in ("2026-04-28", "2026-09-17"):
            terms = {
                "kind": "future",
                "underlying": name,
                "expiry": expiry,
                "csg": csg,
                "price": draw(decimals(1, 400)),
                "vsr_pct": "3",
            }
            for size, kind in (("100", "base"), ("10", "mini")):
                own = {
                    "contract_size": size,
                    "size_type": kind,
                    "imr": draw(decimals(1, 4000)),
                    "csmr": draw(decimals(0, 900)),
                }
                instruments.append({"contract_id": f"{name}{expiry}{kind}", "volatility_pct": "22", **terms, **own})
            kind, future = draw(st.sampled_from(["call", "put"])), instruments[-2]["contract_id"]
            delta = draw(decimals(0, 1, 6)) if kind == "call" else draw(decimals(-1, 0, 6))
            option = {"kind": kind, "future_id": future, "strike": draw(decimals(1, 400, 0)), "delta": delta}
            instruments.append(
                {"contract_id": f"{future}{kind}", "volatility_pct": draw(st.sampled_from(["", "2", "45"])), **option}
            )
    ids = [row["contract_id"] for row in instruments]
    rows = draw(
        st.lists(st.tuples(st.sampled_from("wxyz"), st.sampled_from(ids), quantities.map(str)), min_size=8, max_size=40)
    )
    shocks = [
        (f"S{number}", target, draw(decimals(-60, 60, 1)), draw(decimals(-25, 25, 0)), flag)
        for number, flag in enumerate(["true", "false", "true"])
        for target in ("*", "metal", "A")
    ]
    liquidity = [
        (
            name,
            "metal" if name < "C" else "grain",
            draw(decimals(500_000, 5_000_000, 0)),
            draw(decimals(1, 9)),
            draw(st.sampled_from("124")),
        )
        for name in "ABCD"
    ]
    return {
        "instruments": pd.DataFrame(instruments).fillna(""),
        "positions": pd.DataFrame(rows, columns=["account", "contract_id", "quantity"]),
        "spread_groups": pd.DataFrame(
            {"csg": list("ABC"), "ssg": "G", "ssmr": [draw(decimals(0, 900)) for _ in "ABC"]}
        ),
        "underlyings": pd.DataFrame(
            liquidity, columns=["underlying", "asset_class", "advt", "var_1d_pct", "liquidation_days"]
        ),
        "accounts": pd.DataFrame(
            {"account": list("wxyz"), "clearing_member": list("MMMN"), "type": ["house", *["client"] * 3]}
        ),
        "scenarios": pd.DataFrame(
            shocks, columns=["scenario", "target", "price_shock_pct", "volatility_shock_pts", "large_exposure"]
        ),
    }


def run(tables, **changes):
    return stressgrid.run(tables, settings={"valuation_date": TODAY, **THRESHOLDS, **changes})


@settings(max_examples=60)
@given(markets(), st.sampled_from([("0.25", "2"), ("0.125", "0.5")]), st.booleans())
def test_a_run_agrees_with_the_exact_model(tables, steps, house_covers):
    changes = {
        "margin.price_step": float(steps[0]),
        "margin.volatility_step": float(steps[1]),
        "fund.house_covers_clients": house_covers,
    }
    result = run(tables, **changes)
    model = Model(tables, TODAY, NEXT_DAY, F(steps[0]), F(steps[1]), *THRESHOLDS.values())
    for row in result.accounts.to_dict("records"):
        expected, _ = model.account(row["account"])
        assert {name: F(cents(row[name]), 100) for name in expected} == expected
    found = {
        (row.scenario, row.clearing_member): F(cents(row.uncovered_loss), 100)
        for row in result.member_losses.itertuples()
    }
    assert found == model.member_losses(house_covers)


@settings(max_examples=20)
@given(markets())
def test_legacy_arrays_and_jspan_agree_with_the_exact_model(tables):
    result = run(tables, **{"margin.method": "legacy"})
    model = Model(tables, TODAY, NEXT_DAY, legacy=True)
    for contract, array in result.risk_arrays.set_index("contract_id").iterrows():
        assert array.tolist() == model.risk_array(contract)
    for row in result.accounts.itertuples():
        assert F(cents(row.jspan), 100) == model.jspan(model.books[row.account])


@st.composite
def funded_markets(draw):
    """A market with collateral, affiliates, and a member that contributes and has no accounts."""
    tables = draw(markets())
    amounts = st.one_of(st.just("0"), decimals(0, 5000), decimals(0, 5_000_000))
    tables["accounts"] = tables["accounts"].assign(
        clearing_member=[draw(st.sampled_from(members)) for members in ("M", "MN", "NO", "OP")],
        collateral=[draw(st.one_of(st.just(""), amounts)) for _ in "wxyz"],
    )
    tables["members"] = pd.DataFrame(
        {
            "clearing_member": list("MNOPQ"),
            "group": [draw(st.sampled_from(["", "", "Bank"])) for _ in "MNOPQ"],
            "fund_contribution": [draw(decimals(1, 5000)), *(draw(amounts) for _ in "NOPQ")],
        }
    )
    return tables


fund_settings = st.fixed_dictionaries(
    {
        "cover": st.sampled_from(["cover2", "emir", "cover1"]),
        "margin_held": st.sampled_from(["posted", "called"]),
        "unused_contributions": st.sampled_from(["withheld", "shared"]),
        "house_covers_clients": st.booleans(),
        "skin_in_the_game": st.sampled_from([0, 700, 2_000_000]),
    }
)


@settings(max_examples=40)
@given(funded_markets(), fund_settings)
def test_cover_headroom_and_the_verdict_agree_with_the_exact_model(tables, fund):
    result = run(tables, fund=fund, reverse={"scenarios": "none"})
    model = Model(tables, TODAY, NEXT_DAY, F(1, 4), F(2), *THRESHOLDS.values())
    losses = model.group_losses(house_covers=fund["house_covers_clients"], posted=fund["margin_held"] == "posted")
    rooms = []
    for row in result.scenarios.to_dict("records"):
        expected = covers(losses[row["scenario"]])
        expected["headroom"] = headroom(
            losses[row["scenario"]],
            model.contributions(),
            skin_in_the_game=fund["skin_in_the_game"],
            cover=fund["cover"],
            shared=fund["unused_contributions"] == "shared",
        )
        assert {name: F(cents(row[name]), 100) for name in expected} == expected
        rooms.append(expected["headroom"])
    verdict = result.summary["verdict"]
    assert F(cents(verdict["headroom"]), 100) == min(rooms)
    assert verdict["sufficient"] == (min(rooms) >= 0)


@settings(max_examples=40)
@given(markets(), st.randoms(use_true_random=False))
def test_jspan_on_published_arrays_full_of_ties_and_gains(tables, random):
    ids, width = tables["instruments"]["contract_id"], 2 * len(span(F(1, 4)))
    arrays = [
        [str(shift + 50 * random.randint(-2, 2)) for _ in range(width)]
        for shift in random.choices([0, 0, 150, -150], k=len(ids))
    ]
    tables["risk_arrays"] = pd.DataFrame(arrays, columns=[f"s{n + 1}" for n in range(width)]).assign(contract_id=ids)
    model = Model(tables, TODAY, NEXT_DAY)
    for row in run(tables).accounts.itertuples():
        assert F(cents(row.jspan), 100) == model.jspan(model.books[row.account])


@settings(max_examples=20)
@given(markets())
def test_offsets_never_raise_a_margin(tables):
    alone = {**tables, "instruments": tables["instruments"].assign(csg="")}
    unlinked = {name: frame for name, frame in tables.items() if name != "spread_groups"}
    full, classes_only, none = (run(each).accounts["jspan"] for each in (tables, unlinked, alone))
    assert (full <= classes_only).all()
    assert (classes_only <= none).all()


@settings(max_examples=20)
@given(markets(), st.integers(0, 2**32 - 1), st.integers(3, 30), st.integers(1, 3))
def test_row_order_split_rows_and_block_sizes_change_nothing(tables, seed, rows, scenarios):
    held = tables["positions"]
    split = pd.concat([held.assign(quantity=held["quantity"].astype(int) - 7), held.assign(quantity=7)])
    shuffled = {
        name: frame.sample(frac=1, random_state=seed) for name, frame in (tables | {"positions": split}).items()
    }
    changed = run(
        shuffled | {"scenarios": tables["scenarios"]}, grid={"rows_per_block": rows, "scenarios_per_block": scenarios}
    )
    assert_same(run(tables), changed)


@settings(max_examples=20)
@given(markets())
def test_no_account_loses_more_than_the_threshold_in_a_flagged_scenario(tables):
    del tables["accounts"]
    losses = run(tables).member_losses
    assert losses[losses["scenario"] != "S1"]["uncovered_loss"].max() <= THRESHOLDS["large_exposure.threshold"]


@settings(max_examples=500)
@given(decimals(-100_000, 100_000), decimals(-90, 200, 1))
def test_a_tie_is_a_tie_in_the_decimals_as_typed(price, shock):
    moved = float(price) * (1 + float(shock) / 100) - float(price)
    assert money.round_half_up(moved, 2, operand=2 * float(price)) == 100 * rounded(F(price) * F(shock) / 100, 2)


@settings(max_examples=300)
@given(st.integers(1, 2**52), st.integers(0, 2**52), st.integers(1, 10**12))
def test_the_offset_proportion_and_delta_are_exact_past_64_bits(slack, benefit, imr):
    parts = np.array([[-slack, 0], [benefit // 2, benefit // 2 - benefit]])
    work = np.zeros((2, jspan.SPREAD + 1), dtype=np.int64)
    work[:, jspan.IMR] = imr = max(imr, max(slack, benefit) // 10**6)  # keeps deltas inside the accepted range
    place, proportion = jspan.offset(parts, work, np.zeros((1, 2), dtype=np.int64), (0, 0), (0, 0))
    assert work[0, jspan.DELTA] == 100 * rounded(F(slack, 100) / (2 * F(imr, 10**6)), 2)
    if place == 0 and benefit:
        assert proportion == 10**6 * rounded(F(min(benefit, slack), slack), 6)


@settings(max_examples=60)
@given(
    st.integers(0, 2**32 - 1),
    st.sampled_from([10, 10**5, 2**31 - 1, 10**10]),
    st.sampled_from([1, 100, 10**4]),
    st.integers(1, 300),
)
def test_the_stress_kernel_agrees_with_a_matrix_product_in_every_width(seed, size, most, scenarios):
    random = np.random.default_rng(seed)
    account, contract, quantity = (
        random.integers(0, 9, 70),
        random.integers(0, 40, 70),
        random.integers(-most, most + 1, 70),
    )
    pnl, margin = random.integers(-size, size + 1, (40, scenarios)), random.integers(0, size * most, 9)
    counted, member = random.random(scenarios) < 0.5, np.arange(9) % 2
    book = np.zeros((9, 40), dtype=np.int64)
    np.add.at(book, (account, contract), quantity)
    vm = book @ pnl
    tiles = [stress.PnlTile.of(pnl[:, at : at + stress.TILE].astype(float)) for at in range(0, scenarios, stress.TILE)]
    netted = positions.net_positions(account, contract, quantity, 9)
    worst, sums = stress.stress(netted, tiles, counted, Collateral.of_cash(margin), stress.Ledger.of(member))
    lowest = np.minimum(vm * counted, 0)
    assert worst.vm.tolist() == lowest.min(axis=1).tolist()
    assert worst.scenario.tolist() == np.where(lowest.any(axis=1), lowest.argmin(axis=1), -1).tolist()
    for row in (0, 1):
        assert (
            sums[row, 0, stress.FIRST_CASE] == np.maximum(-vm - margin[:, None], 0)[member == row].sum(axis=0)
        ).all()
        assert (sums[row, 0, stress.GROSS] == np.maximum(-vm, 0)[member == row].sum(axis=0)).all()
