"""`accounts.required_margin`, on a day worked by hand and against our own margin on seeded days.

One future is worth R10,000 with an IMR of R1,000, and moves 40% either way, so each contract can lose R4,000.
A is long 2 with R3,000 required, B is short 1 with 0 required, and C is long 1 on our margin of R1,000.
Cover 2 is A and C in the fall: (8,000 - 3,000) + (4,000 - 1,000) = R8,000.
"""

import pandas as pd
import pytest

import stressgrid
from random_defaults import RandomDay
from stressgrid.commands.daily import stages
from support import problems, table

SETTINGS = {"valuation_date": "2026-03-02", "fund.size": 10_000}


def day(required=("3000", "0", ""), *, imr=True, price="100"):
    instruments = table(f"""
        contract_id,kind,underlying,expiry,price,contract_size,imr
        F,future,X,2026-09-17,{price},100,1000""")
    return {
        "instruments": instruments if imr else instruments.drop(columns="imr"),
        "positions": table("account,contract_id,quantity\nA,F,2\nB,F,-1\nC,F,1"),
        "accounts": table("account,clearing_member\nA,MA\nB,MB\nC,MC").assign(required_margin=required),
        "scenarios": table("scenario,target,price_shock_pct\nFall,X,-40\nRise,X,40"),
    }


def bare():
    return day(("3000", "0", "500"), imr=False)


def column(frame, name):
    return [None if pd.isna(value) else value for value in frame.sort_values(frame.columns[0])[name]]


def test_it_replaces_every_component_and_the_totals_add_up(tmp_path):
    run = stressgrid.run(day(), tmp_path / "run", settings=SETTINGS)
    assert column(run.accounts, "initial_margin") == [3000, 0, 1000]
    assert column(run.accounts, "model_margin") == [2000, 1000, 1000]
    assert column(run.accounts, "jspan") == [None, None, 1000]
    assert column(run.accounts, "sead") == [None, None, -3000]
    assert column(run.members, "required_margin") == [3000, 0, 0]
    totals = {"jspan": 1000, "lpao": None, "large_exposure": 0, "required_margin": 3000, "initial_margin": 4000}
    assert run.summary["margin"] == totals
    assert run.summary["verdict"]["requirement"] == 8000
    assert run.summary["verdict"]["requirement_without_large_exposure"] is None
    assert [row["requirement"] for row in run.summary["assumptions"] if row["assumption"] == "add_on_is_paid"] == [None]
    assert "Required margin" in (tmp_path / "run" / "report.html").read_text()
    assert stressgrid.compare(run, run).differences.empty


def test_a_day_with_no_parameters_is_tested_and_says_what_it_cannot_do(tmp_path):
    run = stressgrid.run(bare(), tmp_path / "run", settings=SETTINGS)
    assert column(run.accounts, "model_margin") == [None] * 3
    assert run.summary["verdict"]["requirement"] == 8500
    assert "not looked for" in run.summary["not_computed"]["blind_spots"]
    assert "not looked for" in (tmp_path / "run" / "report.html").read_text()
    assert stressgrid.explain(bare(), "A", settings=SETTINGS).summary["margin"]["initial_margin"] == 3000
    assert stressgrid.sweep([bare()], settings=SETTINGS).cases["average_margin"].tolist() == [3500]
    for refused in (
        problems(stressgrid.run, bare(), settings=SETTINGS | {"margin.imr_scale": 2}),
        problems(stressgrid.run, bare(), settings=SETTINGS | {"stress.margin_under": ["Fall"]}),
        problems(stressgrid.sweep, [bare()], imr_scales=[1, 2], settings=SETTINGS),
        problems(stressgrid.explain, bare(), "A", trades={"F": 1}, settings=SETTINGS),
        problems(stressgrid.whatif, bare(), trades={"A:F": 1}, settings=SETTINGS),
        problems(stressgrid.call, bare(), prices=table("contract_id,price\nF,90"), settings=SETTINGS),
    ):
        assert {problem.column for problem in refused} == {"imr", "required_margin"}


def test_a_spread_with_no_spread_margin_has_no_model_margin():
    tables = day(("3000", "0", "500"))
    near = tables["instruments"].assign(csg="X")
    tables["instruments"] = pd.concat([near, near.assign(contract_id="G", expiry="2026-12-17")])
    tables["positions"].loc[3] = ["A", "G", "-2"]
    assert column(stressgrid.run(tables, settings=SETTINGS).accounts, "model_margin") == [None, 1000, 1000]


def test_a_dash_is_refused_and_cents_are_warned_of():
    [problem] = problems(stressgrid.run, day(("-", "0", "")), settings=SETTINGS)
    assert problem.column == "required_margin"
    warnings = stressgrid.check(day(("200000", "100000", "")), settings=SETTINGS).summary["warnings"]
    assert any("100.0 times our own margin" in warning for warning in warnings)
    assert not any("required_margin" in each for each in stressgrid.check(day(), settings=SETTINGS).summary["warnings"])


def test_an_imr_scale_moves_it_by_the_change_in_ours_and_stops_at_zero():
    halved = SETTINGS | {"margin.imr_scale": 0.5}
    assert column(stressgrid.run(day(), settings=halved).accounts, "initial_margin") == [2000, 0, 500]
    swept = stressgrid.sweep([day()], imr_scales=[0.5, 1, 2], settings=SETTINGS)
    assert swept.cases["average_margin"].tolist() == [2500, 4000, 8000]
    assert stressgrid.sweep([day()], imr_scales=[2], settings=halved).cases["average_margin"].tolist() == [8000]


@pytest.mark.parametrize(("account", "quantity", "margin", "requirement"), [("A", 1, 4000, 11_000), ("B", 1, 0, 8000)])
def test_a_trade_moves_it(tmp_path, account, quantity, margin, requirement):
    explained = stressgrid.explain(day(), account, trades={"F": quantity}, out=tmp_path / "why", settings=SETTINGS)
    assert explained.summary["margin_after_trades"]["initial_margin"] == margin
    answer = stressgrid.whatif(day(), trades={f"{account}:F": quantity}, out=tmp_path / "if", settings=SETTINGS)
    assert answer.summary["trade_margins"][0]["after"] == margin
    assert answer.summary["verdict_when_paid"]["requirement"] == requirement


def test_prices_move_it_by_the_change_in_our_add_on():
    """With no threshold our margin is the worst loss: R4,000 a contract today, and R2,400 after the fall."""
    settings = SETTINGS | {"large_exposure.threshold": 0, "stress.margin_under": ["Fall"]}
    tables = day(("5000", "0", ""))
    under_stress = stressgrid.run(tables, settings=settings).margin_under_stress
    assert under_stress.sort_values("clearing_member")["stressed_initial_margin"].tolist() == [1800, 0, 2400]
    called = stressgrid.call(tables, prices=table("contract_id,price\nF,60"), settings=settings)
    assert column(called.accounts, "initial_margin") == [1800, 0, 2400]
    explained = stressgrid.explain(tables, "A", prices_of="Fall", settings=settings)
    assert explained.summary["margin"]["initial_margin"] == 1800


def test_a_closing_call_asks_for_it(tmp_path):
    def folder_of(tables, path, date):
        path.mkdir()
        (path / "settings.toml").write_text(f"valuation_date = {date}")
        for name, frame in tables.items():
            frame.to_csv(path / f"{name}.csv", index=False)
        return path

    before = folder_of(bare(), tmp_path / "before", "2026-02-27")
    today = folder_of(day(("3100", "0", "500"), imr=False, price="99"), tmp_path / "today", "2026-03-02")
    assert column(stressgrid.call(today, previous=before).accounts, "call") == [3300, 0, 600]


def test_a_resumed_run_keeps_it(tmp_path, monkeypatch):
    def interrupt(stressed):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(stages, "compute", interrupt)
        stressgrid.run(day(), tmp_path / "run", settings=SETTINGS)
    monkeypatch.setattr("stressgrid.commands.daily.checkpoints.write", None)
    run = stressgrid.run(day(), tmp_path / "run", settings=SETTINGS, resume=True)
    assert column(run.members, "initial_margin") == [3000, 0, 1000]


@pytest.mark.parametrize("seed", range(4))
def test_giving_accounts_our_own_margin_changes_no_verdict(seed):
    random_day = RandomDay(seed)
    changes = {"margin.imr_scale": 1.5 if seed == 2 else 1, "stress.margin_under": ["S0"]}
    plain = random_day.run(changes=changes)
    ours = random_day.run().accounts.set_index("account")["initial_margin"]
    accounts = random_day.tables["accounts"]
    accounts["required_margin"] = accounts["account"].map(ours).map("{:.2f}".format)
    if seed % 2:
        accounts.loc[::3, "required_margin"] = ""
    given = random_day.run(changes=changes)
    unknown = {"requirement_without_large_exposure": None}
    assert given.summary["verdict"] == plain.summary["verdict"] | unknown
    assert given.summary.get("liquidity") == plain.summary.get("liquidity")
    assert column(given.accounts, "model_margin") == column(plain.accounts, "initial_margin")
    pd.testing.assert_frame_equal(given.margin_under_stress, plain.margin_under_stress)
