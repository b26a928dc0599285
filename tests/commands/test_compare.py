"""A comparison of two runs opens with their verdicts."""

from dataclasses import replace

import pytest

import stressgrid
from stressgrid.commands import compare
from stressgrid.grid.components import COMPONENTS
from stressgrid.report.layouts import headline
from stressgrid.report.page import sections
from stressgrid.results.result import Result
from support import ROOT, TODAY, table


def run(cash=None, **fund):
    """A and B each have R1,000 of margin. A loses R3,000, and B R1,500."""
    tables = {
        "instruments": "contract_id,kind,contract_size,price,imr\nF,future,1,100,10\nG,future,1,50,10",
        "positions": "account,contract_id,quantity\nA,F,100\nB,G,100",
        "scenarios": "scenario,target,price_shock_pct\nS,*,-30",
    }
    if cash:
        tables["liquid_resources"] = f"resource,amount\nCash,{cash}"
    return stressgrid.run({name: table(text) for name, text in tables.items()}, settings={**TODAY, "fund": fund})


def title(first, second):
    return headline(stressgrid.compare(first, second).summary).title


def test_different_headrooms_lead_though_the_accounts_are_the_same():
    compared = stressgrid.compare(run(size=2400), run(size=2400, skin_in_the_game=700))
    said, facts = headline(compared.summary)
    assert said.startswith(
        "The default fund is insufficient by R100.00 in the first run, and sufficient with R600.00 to spare in the "
    )
    assert "agree" not in said
    assert "Liquidity" not in said
    assert ["Cover 2 requirement", "R2,500.00", "R2,500.00"] in sections(compared)[0].blocks[0].rows
    assert dict(facts)["Settings that differ"] == "fund.skin_in_the_game"
    assert compared.differences.empty
    assert "insufficient by R100.00" in compared.to_html()


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ({"size": 9e6}, {"size": 9e6 + 0.01}, "R8,997,500.01 to spare in the second"),
        ({"size": 3000}, {}, "R500.00 to spare in the first run, and not tested in the second"),
        ({"cover": "cover1"}, {}, "The default fund is not tested in both runs"),
        ({"cash": 9000}, {"cash": 9001}, "Liquidity is sufficient with"),
        ({}, {"cash": 1}, "Liquidity is not tested in the first run, and insufficient by"),
    ],
)
def test_runs_with_different_outcomes_are_never_said_to_agree(first, second, expected):
    said = title(run(**first), run(**second))
    assert expected in said
    assert "agree" not in said


def test_the_same_figures_agree():
    same = run(size=3000)
    assert title(same, same) == (
        "The default fund is sufficient with R500.00 to spare in both runs. The figures agree to the cent"
    )
    assert title(same, table("account,jspan\nA,1000\nB,1000")) == "The figures agree to the cent"


def test_stored_runs_of_two_formats_show_their_own_verdicts():
    stored = ROOT / "tests" / "stored_runs"
    said = title(stored / "format-1", stored / "format-2")
    assert "R322.9m to spare in the first run, and sufficient with R239.3m" in said
    figures = sections(stressgrid.compare(stored / "format-1", stored / "format-2"))[0].blocks[0]
    assert ["Headroom", "R322,881,708.98", "R239,299,695.38"] in figures.rows


def test_a_new_margin_component_is_compared(monkeypatch):
    fee = replace(COMPONENTS[0], name="fee", columns={"fee_rate": "money", "fee_scenario": "scenario"})
    monkeypatch.setattr(compare, "COMPONENTS", (*COMPONENTS, fee))
    before = run()
    accounts = before._arrow("accounts").append_column("fee", [[7.0, 0.0]]).append_column("fee_rate", [[0.0, 2.0]])
    after = Result(before.summary, None, {"accounts": accounts})
    found = stressgrid.compare(before, after).differences
    assert found[["figure", "difference"]].to_numpy().tolist() == [["fee", 7], ["fee_rate", 2]]
    found = stressgrid.compare(after, table("account,fee\nA,10\nB,10")).differences
    assert sorted(found["difference"]) == [3, 10]
