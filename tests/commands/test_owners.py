"""One owner's accounts are taken together, wherever they clear."""

from pathlib import Path

import pytest

import stressgrid
from stressgrid.commands.daily import owners
from support import TODAY, table, tables_of

ADD_ONS = Path(__file__).parents[2] / "examples" / "add-ons-2017"


def test_client_1_in_thirds_pays_no_add_on(tmp_path):
    day = tables_of(ADD_ONS)
    day["positions"] = table("account,contract_id,quantity\nA,1004093,5088\nB,1004093,5088\nC,1004093,5089")
    day["accounts"] = table("account,clearing_member,owner\nA,M1,Client 1\nB,M2,Client 1\nC,M3,Client 1")
    # The specification gives the whole account's JSPAN as R27,034,722.96.
    day["accounts"]["jspan"] = "9011574.32"
    result = stressgrid.run(day, config=ADD_ONS / "settings.toml")
    figures = ["clearing_members", "large_exposure", "large_exposure_as_one", "worst_uncovered_loss"]
    assert result.owners[figures].to_numpy().tolist() == [[3, 0, 55_983_164.34, 95_983_164.34]]
    assert "Being split lowers the large exposure add-on of Client 1" in result.to_html()
    stressgrid.export(result, tmp_path / "extract", member="M1")
    assert "owners.csv" not in [file.name for file in (tmp_path / "extract").iterdir()]


@pytest.mark.parametrize("owners_per_batch", [1, 100])
def test_losses_are_added_within_a_scenario_and_only_the_add_on_nets_them(monkeypatch, owners_per_batch):
    monkeypatch.setattr(owners, "_OWNERS_PER_BATCH", owners_per_batch)
    calm = "".join(f"Calm {number},*,1,true\n" for number in range(130))
    day = {
        "instruments": table(
            "contract_id,kind,underlying,expiry,contract_size,price,imr,csg\nF,future,U,2026-06-18,1,1000,100,U"
        ),
        "positions": table("account,contract_id,quantity\nA,F,10\nB,F,-4\nC,F,3\nD,F,3\nE,F,9\nG,F,9\nH,F,9"),
        "accounts": table("account,clearing_member,owner\nA,M,X\nB,N,X\nC,M,Y\nD,M,Y\nE,M,Z\nG,M,\nH,M,"),
        "scenarios": table(
            f"scenario,target,price_shock_pct,large_exposure\n{calm}Fall,*,-30,true\nRise,*,90,false\nCrash,*,-40,false"
        ),
    }
    settings = TODAY | {"large_exposure": {"threshold": 500}, "grid": {"rows_per_block": 3}}
    # A is called 2,000 − 500, and so loses 1,500 in the crash. B loses 3,200 in the rise. C and D lose 800 each.
    assert stressgrid.run(day, settings=settings).owners.to_numpy().tolist() == [
        ["X", 2, 2900, 3200, "Rise", 1500, 0],
        ["Y", 1, 800, 1600, "Crash", 200, 700],
    ]


def test_an_owner_of_all_a_members_accounts_loses_what_the_member_does():
    """This day has securities, wrong-way risk and a liquidation cost."""
    folder = ADD_ONS.with_name("default-test")
    day = tables_of(folder)
    day["accounts"]["owner"] = day["accounts"]["clearing_member"]
    result = stressgrid.run(day, config=folder / "settings.toml")
    figures = ["initial_margin", "worst_uncovered_loss"]
    members = result.members.set_index("clearing_member").loc[result.owners["owner"]]
    assert result.owners["worst_uncovered_loss"].any()
    assert result.owners[figures].to_numpy().tolist() == members[figures].to_numpy().tolist()
