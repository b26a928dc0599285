"""Securities as collateral and wrong-way risk, on days small enough to work by hand."""

import random
from types import SimpleNamespace

import numpy as np
import pytest

from stressgrid.grid.default import Rules
from stressgrid.grid.graph import StressGraph
from stressgrid.grid.intake import open_day
from stressgrid.grid.losses import add_losses
from stressgrid.grid.runner import fold
from stressgrid.market.day import find_day
from support import TODAY, table

NO_ADD_ON = {**TODAY, "large_exposure.threshold": 1e12}


def day(*, accounts="x,A,client,", positions="x,F,10", holdings="x,SHARE,10", scenarios="Crash,*,-30"):
    """Ten F need R1,000 of margin and lose R3,000 in the crash. A and B are affiliates, and B issued BANK."""
    return {
        "instruments": table(
            "contract_id,kind,underlying,expiry,contract_size,price,imr,csg\n"
            "F,future,U,2026-06-18,1,1000,100,U\nG,future,BANK,2026-06-18,1,1000,100,BANK"
        ),
        "underlyings": table("underlying,issuer\nU,\nBANK,B"),
        "securities": table("security,underlying,price,haircut_pct\nSHARE,U,100,20\nOWN,BANK,100,20\nNIL,U,100,100"),
        "members": table("clearing_member,group\nA,AB\nB,AB\nC,C"),
        "accounts": table("account,clearing_member,type,collateral\n" + accounts),
        "positions": table("account,contract_id,quantity\n" + positions),
        "holdings": table("account,security,quantity\n" + holdings),
        "scenarios": table("scenario,target,price_shock_pct\n" + scenarios),
    }


def losses(tables, settings=NO_ADD_ON, blocks=1, **parts):
    with open_day(find_day(tables, settings=settings), None, blocks=blocks) as loaded:
        graph = StressGraph(loaded, loaded.day.scenarios.set, Rules(**parts))
        total = fold(add_losses, [graph.margins_and_losses(book).losses for book in loaded.books])
        found = graph.by_member(loaded.runner.fetch("Losses", [total])[0])
    return SimpleNamespace(uncovered=found.uncovered().alone, gross=found.gross.alone)


@pytest.mark.parametrize(
    ("cash", "holdings", "cents"),
    [
        # R350 of R800 counts, so 7/16 of the R700 that the shares are then worth: R306.25.
        ("", "x,SHARE,10", 3000_00 - 306_25),
        ("5000", "x,SHARE,10", 3000_00 - 650_00 - 306_25),
        ("100", "x,SHARE,2", 3000_00 - 100_00 - 140_00),
        ("5000", "x,SHARE,2", 3000_00 - 840_00 - 140_00),
        ("", "x,SHARE,0", 3000_00),
        ("", "x,NIL,10", 3000_00),
        # The affiliate's paper is worth nothing once the group has defaulted.
        ("5000", "x,OWN,10", 3000_00 - 650_00),
        # The worthless paper fills the cap first, so the share can be withdrawn.
        ("", "x,OWN,5\nx,SHARE,1", 3000_00),
        # It fills R320 of the cap, which leaves room for R30 of the share's R80: 3/8 of R70.
        ("", "x,OWN,4\nx,SHARE,1", 3000_00 - 26_25),
    ],
)
def test_cover_is_cash_and_the_counted_share_of_the_stressed_securities(cash, holdings, cents):
    found = losses(day(accounts=f"x,A,client,{cash}", holdings=holdings))
    assert found.uncovered[0, 0] == cents
    assert found.gross[0, 0] == 3000_00


def test_margin_held_as_called_takes_the_cash_as_paid_and_still_stresses_the_securities():
    assert losses(day(), {**NO_ADD_ON, "fund.margin_held": "called"}).uncovered[0, 0] == 3000_00 - 650_00 - 306_25


@pytest.mark.parametrize(("own", "cents"), [(6, 43_75), (5, 51_04)])
def test_margin_held_as_called_counts_the_same_share_of_every_security(own, cents):
    # 350 / 560 × 70 is R43.75, and 350 / 480 × 70 is R51.0416.
    found = losses(day(holdings=f"x,OWN,{own}\nx,SHARE,1"), {**NO_ADD_ON, "fund.margin_held": "called"})
    assert found.uncovered[0, 0] == 3000_00 - 650_00 - cents


def test_each_part_of_the_test_can_be_left_out():
    tables = day(holdings="x,OWN,10")
    assert losses(tables, as_posted=False, collateral_stressed=False, wrong_way=False).uncovered[0, 0] == 2000_00
    assert losses(tables, collateral_stressed=False, wrong_way=False).uncovered[0, 0] == 2650_00
    assert losses(tables, wrong_way=False).uncovered[0, 0] == 2693_75
    assert losses(tables).uncovered[0, 0] == 3000_00


def test_only_the_issuers_group_takes_the_jump_and_never_gains_by_it():
    tables = day(
        accounts="x,A,client,1000\ny,B,client,1000\nz,C,client,1000",
        positions="x,G,10\ny,G,-10\nz,G,10",
        holdings="x,SHARE,0",
        scenarios="Crash,*,-30\nRally,*,30",
    )
    found = losses(tables)
    assert found.uncovered.tolist() == [[9000_00, 9000_00], [0, 2000_00], [2000_00, 0]]
    assert found.gross.tolist() == [[10000_00, 10000_00], [0, 3000_00], [3000_00, 0]]


def test_the_large_exposure_add_on_raises_the_cap_on_securities():
    # The add-on takes the margin to R3,000, of which R1,050 may be securities: all R800, then worth R700.
    assert losses(day(), {**TODAY, "large_exposure.threshold": 0}).uncovered[0, 0] == 2300_00


def test_a_house_surplus_is_found_with_its_securities_stressed():
    tables = day(accounts="x,A,house,650\ny,A,client,2000", positions="x,F,-10\ny,F,20")
    found = losses(tables, {**NO_ADD_ON, "fund.house_covers_clients": True})
    assert found.uncovered[0, 0] == 4000_00 - 3000_00 - 650_00 - 306_25


def test_one_scenarios_outcomes_add_up_to_the_tiles():
    draw = random.Random(3)
    names = [f"n{number}" for number in range(60)]
    tables = day(
        accounts="\n".join(f"{name},{draw.choice('ABC')},client,{draw.choice(['', 77.77, 1e9])}" for name in names),
        positions="\n".join(
            f"{name},{contract},{draw.randint(-30, 30) * draw.choice([1, 1, 10_000])}"
            for name in names
            for contract in "FG"
        ),
        holdings="\n".join(
            f"{draw.choice(names)},{draw.choice(['SHARE', 'OWN'])},{draw.randint(1, 40)}" for _ in range(60)
        ),
        scenarios="\n".join(f"S{number},*,{draw.uniform(-40, 40):.3f}" for number in range(131)),
    )
    tables["underlyings"] = table("underlying,issuer,advt,var_1d_pct,liquidation_days\nU,,1e8,5,1\nBANK,B,1e8,5,1")
    settings = {**TODAY, "large_exposure.threshold": 1e6, "stress.liquidation_cost": 1}
    expected = losses(tables, settings, blocks=3)
    with open_day(find_day(tables, settings=settings), None, blocks=1) as loaded:
        graph = StressGraph(loaded, loaded.day.scenarios.set)
        [book] = loaded.books
        margins = graph.margins(book)
        chosen = np.array([0, 1, 2, 127, 128, 130])

        def outcomes(block, shocked):
            return block.outcomes(shocked.values(chosen), together={})

        tasks = {"book": book, "parts": graph.on_block(outcomes, book, margins, graph.shocked_whole)}
        found = loaded.runner.run("Parts", tasks)
    member = np.array(["ABC".index(name) for name in found["book"].text("clearing_member").to_pylist()])
    parts = found["parts"]
    assert parts.liquidation_cost.any()
    for column, scenario in enumerate(chosen):
        assert parts.jumps[..., column].any()
        assert np.bincount(member, parts.uncovered[:, column]).tolist() == expected.uncovered[:, scenario].tolist()
        assert np.bincount(member, parts.gross[:, column]).tolist() == expected.gross[:, scenario].tolist()
