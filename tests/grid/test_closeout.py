"""The liquidation cost: the add-ons specification's figure, hand-worked days, and shares against exact integers."""

import random

import numpy as np
import pytest

import stressgrid
from stressgrid.grid.closeout import liquidation_costs
from stressgrid.grid.intake import open_day
from stressgrid.market.day import find_day
from stressgrid_engine.closeout import Charges, Closing, Stakes, shares_of
from support import EXAMPLES, TODAY, problems, table

CHARGED = {"stress.liquidation_cost": 1}


def day(holders, *, price=1000):
    """`holders` are (account, member, quantity). A and B are affiliates.

    A day's participation is R100,000 and its VaR is 10%. With no non-trading days and a period of one day, a net of
    R200,000 costs 100,000 × 10% × (√1 + √2) − 200,000 × 10% = R4,142.14.
    """
    return {
        "instruments": table(
            f"contract_id,kind,underlying,expiry,contract_size,price,imr,csg\nF,future,U,2026-06-18,1,{price},100,U"
        ),
        "underlyings": table("underlying,advt,var_1d_pct,liquidation_days\nU,200000,10,1"),
        "members": table("clearing_member,group\nA,AB\nB,AB\nC,C"),
        "accounts": table("account,clearing_member\n" + "\n".join(f"{name},{member}" for name, member, _ in holders)),
        "positions": table(
            "account,contract_id,quantity\n" + "\n".join(f"{name},F,{held}" for name, _, held in holders)
        ),
        "scenarios": table("scenario,target,price_shock_pct\nCrash,*,-30"),
    }


SETTINGS = {**TODAY, **CHARGED, "liquidation.participation_pct": 50, "liquidation.non_trading_days": 0}


def costs(tables, settings=SETTINGS, blocks=1):
    """Cents by account, and by group."""
    with open_day(find_day(tables, settings=settings), None, blocks=blocks) as loaded:
        tasks = liquidation_costs(loaded, [Closing(loaded.day.settings.stress.liquidation_cost)])
        found = loaded.runner.run("Costs", {"books": loaded.books, "blocks": tasks.blocks, "groups": tasks.by_group})
    by_account = {}
    for book, cents in zip(found["books"], found["blocks"], strict=True):
        by_account.update(zip(book.text("account").to_pylist(), cents[0].tolist(), strict=True))
    return by_account, dict(zip(loaded.members.groups.to_pylist(), found["groups"][0].tolist(), strict=True))


def test_a_client_alone_in_its_group_costs_its_lpao_and_the_threshold():
    by_account, by_group = costs(EXAMPLES / "add-ons-2017", CHARGED)
    assert by_account["Client 2"] == 38_749_852_16
    assert by_group["CM2"] == 38_749_852_16


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("blocks", [1, 3])
def test_affiliates_are_netted_and_only_the_side_of_the_net_pays(side, blocks):
    holders = [("z", "A", 80), ("y", "B", 80), ("x", "A", 80), ("against", "B", -40), ("other", "C", -100)]
    by_account, by_group = costs(day([(name, member, side * held) for name, member, held in holders]), blocks=blocks)
    assert by_group == {"AB": 4142_14, "C": 0}
    assert by_account == {"x": 1380_72, "y": 1380_71, "z": 1380_71, "against": 0, "other": 0}


def test_the_multiple_applies_before_rounding():
    _, by_group = costs(day([("x", "A", 200)]), {**SETTINGS, "stress.liquidation_cost": 2})
    assert by_group["AB"] == 8284_27


def test_a_group_that_nets_to_nothing_costs_nothing():
    by_account, _ = costs(day([("x", "A", 900), ("y", "B", -900)]), blocks=5)
    assert by_account == {"x": 0, "y": 0}


@pytest.mark.parametrize("blocks", [1, 2, 11])
def test_the_largest_remainders_get_the_odd_cents_in_any_blocks(blocks):
    draw = random.Random(1)
    holders = [(f"n{number:03}", draw.choice("ABC"), draw.randint(-20, 60)) for number in range(400)]
    by_account, by_group = costs(day(holders), blocks=blocks)
    for group, cost in by_group.items():
        longs = {name: held for name, member, held in holders if member in group and held > 0}
        total = sum(longs.values())
        expected = {name: cost * held // total for name, held in longs.items()}
        ranked = sorted(longs, key=lambda name: (-(cost * longs[name] % total), name))
        for name in ranked[: cost - sum(expected.values())]:
            expected[name] += 1
        assert cost > 0
        assert {name: by_account[name] for name in longs} == expected
    assert sum(by_account.values()) == sum(by_group.values())


def test_shares_are_exact_at_the_largest_sizes():
    draw = random.Random(2)
    side = 8_999_999_999_999_999_999
    cost = 2**50 - 1
    parts = [1, side, side - 1, *(draw.randrange(1, side) for _ in range(2000))]
    zeros = np.zeros(len(parts), dtype=np.int64)
    charges = Charges(closing=zeros[:1], lot=zeros[:1], group=zeros[:1], cost=np.array([cost]), side=np.array([side]))
    shares = shares_of(Stakes(lots=zeros[:1], account=zeros, lot=zeros, size=np.array(parts)), charges)
    found = list(zip(shares.rounded_down.tolist(), shares.remainder.tolist(), strict=True))
    assert found == [divmod(cost * part, side) for part in parts]


def test_a_group_too_large_to_add_up_is_refused():
    tables = day([("x", "A", 5_000_000), ("y", "B", 5_000_000)], price=1_000_000)
    tables["underlyings"]["advt"] = "1e12"
    [problem] = problems(costs, tables)
    assert "AB holds too much U" in problem.cause


def test_the_summary_has_the_cost_or_the_lpao_that_stands_against_none():
    folder = EXAMPLES / "add-ons-2017"
    free = stressgrid.run(folder).summary["liquidation_cost"]
    assert free == {"multiple": 0, "total": None, "lpao_without_cost": 28_749_852.16}
    charged = stressgrid.run(day([("x", "A", 200), ("y", "C", -200)]), settings=SETTINGS).summary["liquidation_cost"]
    assert charged == {"multiple": 1, "total": 8284.28, "lpao_without_cost": 0}
