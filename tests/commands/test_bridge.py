"""The bridge between two days, against real runs of the days between them."""

import random
import shutil
from copy import deepcopy

import pandas as pd
import pytest

import stressgrid
from random_defaults import NEXT_DAY, RandomDay
from stressgrid.commands.daily.bridge import standing
from stressgrid.commands.daily.bridge.steps import STEPS, TABLE_STEPS, step_of
from stressgrid.reading.schema import DAY_TABLES
from stressgrid.report.terminal import show
from support import EXAMPLES, TODAY, cents, edit, problems, table

FIGURES = ["initial_margin", "requirement", "headroom"]


def test_every_table_and_column_has_one_step():
    assert TABLE_STEPS.keys() == DAY_TABLES.keys()
    for name, steps in TABLE_STEPS.items():
        columns = [column.name for column in DAY_TABLES[name].columns]
        if not isinstance(steps, str):
            listed = " ".join(steps.values()).split()
            assert len(listed) == len(set(listed))
            columns = columns[1:]
        assert [column for column in columns if step_of(name, column) not in STEPS] == [], name


def written(folder, tables, settings):
    folder.mkdir()
    for name, frame in tables.items():
        frame.to_csv(folder / f"{name}.csv", index=False)
    shown = {key: value if key == "valuation_date" else repr(value) for key, value in settings.items()}
    text = "".join(f"{key} = {value}\n" for key, value in shown.items())
    (folder / "settings.toml").write_text(text.replace("True", "true").replace("False", "false"))
    return folder


def in_cents(result):
    return {row.step: [cents(getattr(row, name)) for name in FIGURES] for row in result.bridge.itertuples()}


def figures(day, **changes):
    summary = day.run(changes=changes).summary
    amounts = (summary["margin"]["initial_margin"], summary["cover"]["requirement"], summary["verdict"]["headroom"])
    return pd.Series([cents(amount) for amount in amounts])


def change(day, step, draw):
    def scale(name, column, decimals=2):
        frame = day.tables.get(name, {})
        if column in frame:
            frame[column] = [cell and f"{float(cell) * draw.uniform(0.7, 1):.{decimals}f}" for cell in frame[column]]

    if step == "positions":
        scale("positions", "quantity", 0)
    elif step == "prices":
        scale("instruments", "price")
        scale("securities", "price")
        day.settings["valuation_date"] = NEXT_DAY
    elif step == "parameters":
        scale("instruments", "imr")
        scale("securities", "haircut_pct")
        scale("pnl_vectors", "v1")
    elif step == "scenarios":
        shocks = day.tables["scenarios"]
        shocks["price_shock_pct"] = [f"{-1.5 * float(cell):.2f}" for cell in shocks["price_shock_pct"]]
    elif step == "collateral":
        scale("holdings", "quantity", 0)
        day.tables["members"]["extra_margin"] = "1234.56"
    elif step == "fund":
        scale("members", "fund_contribution")
        day.settings["fund.skin_in_the_game"] += 1000
    elif step == "settings":
        day.settings["large_exposure.threshold"] = 50_000
    else:
        day.tables["accounts"]["collateral"] = "10"


def bridged(tmp_path, earlier, later):
    days = [written(tmp_path / name, day.tables, day.settings) for name, day in (("a", earlier), ("b", later))]
    return stressgrid.compare(*days)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_each_step_is_the_difference_of_two_real_runs_and_all_add_up(seed, tmp_path):
    earlier = RandomDay(seed)
    later = deepcopy(earlier)
    draw = random.Random(seed)
    called = {"fund.margin_held": "called"}
    before = figures(earlier, **called)
    expected = {}
    for step in STEPS[:-1]:
        change(later, step, draw)
        after = figures(later, **called)
        expected[step] = (after - before).tolist()
        before = after
    change(later, "unpaid_margin", draw)
    found = in_cents(bridged(tmp_path, earlier, later))
    assert {step: found[step] for step in expected} == expected
    assert pd.DataFrame(found).sum(axis=1).tolist() == (figures(later) - figures(earlier)).tolist()


@pytest.mark.parametrize("step", STEPS)
def test_a_lone_change_lands_in_its_own_step_and_needs_no_mixed_day(step, tmp_path, monkeypatch):
    monkeypatch.delattr(standing, "of_mixed_day")
    earlier = RandomDay(5)
    earlier.settings["fund.margin_held"] = "posted" if step == "unpaid_margin" else "called"
    later = deepcopy(earlier)
    change(later, step, random.Random(5))
    whole = (figures(later) - figures(earlier)).tolist()
    assert any(whole)
    assert in_cents(bridged(tmp_path, earlier, later)) == {name: whole if name == step else [0, 0, 0] for name in STEPS}


def small_day(instruments, positions, **others):
    header = "contract_id,kind,underlying,expiry,price,contract_size,imr,volatility_pct,vsr_pct,future_id,strike\n"
    tables = {
        "instruments": header + instruments,
        "positions": f"account,contract_id,quantity\n{positions}",
        "scenarios": "scenario,target,price_shock_pct\nFall,*,-20",
    }
    return {name: table(text) for name, text in (tables | others).items() if text}


MARCH = "MAR,future,X,2026-03-02,100,10,50,20,2,,\n"
JUNE = "JUN,future,X,2026-06-18,100,10,50,20,2,,\n"
JUNE_UP = JUNE.replace(",100,", ",110,")
MONDAY = TODAY | {"fund.size": 10_000}
TUESDAY = MONDAY | {"valuation_date": "2026-03-03"}


def across_a_night(tmp_path, earlier, later):
    return stressgrid.compare(written(tmp_path / "a", earlier, MONDAY), written(tmp_path / "b", later, TUESDAY))


def test_an_expiry_a_closed_account_and_a_new_one_by_hand(tmp_path):
    # A contract loses 200 against a margin of 50. Then it loses 220, and then its margin is 60.
    earlier = small_day(MARCH + JUNE, "OLD,MAR,10")
    later = small_day(JUNE_UP.replace(",50,", ",60,"), "NEW,JUN,30")
    result = across_a_night(tmp_path, earlier, later)
    moved = {step: row for step, row in in_cents(result).items() if any(row)}
    assert moved == {
        "positions": [100_000, 300_000, -300_000],
        "prices": [0, 60_000, -60_000],
        "parameters": [30_000, -30_000, 30_000],
    }
    causes = result.bridge_causes.query("step == 'positions' and figure != 'initial_margin'")
    assert dict(zip(causes["item"], causes["difference"], strict=True)) == {
        "NEW": 4500,
        "OLD": -1500,
        "JUN": 6000,
        "MAR": -2000,
    }


def test_a_new_option_enters_at_its_later_volatility_and_the_earlier_price(tmp_path):
    later = small_day(JUNE_UP + "PUT,put,,,40,,,,,JUN,100", "A,PUT,-100")
    volatility = stressgrid.run(later, settings=TUESDAY).contracts.set_index("contract_id")["volatility_pct"]["PUT"]
    between = small_day(JUNE + f"PUT,put,,,,,,{volatility:.17g},,JUN,100", "A,PUT,-100")
    margin = stressgrid.run(between, settings=MONDAY).summary["margin"]["initial_margin"]
    result = across_a_night(tmp_path, small_day(JUNE, "A,JUN,1"), later)
    assert in_cents(result)["positions"][0] == cents(margin) - 5000


def test_a_mixed_day_that_cannot_be_computed_is_merged_and_said(tmp_path):
    earlier = small_day(JUNE, "A,JUN,1", scenarios="", stressed_prices="contract_id,Old\nJUN,80")
    new = JUNE.replace("JUN", "SEP").replace("06-18", "09-17")
    later = small_day(JUNE + new, "A,SEP,2", scenarios="", stressed_prices="contract_id,New\nJUN,70\nSEP,70")
    result = across_a_night(tmp_path, earlier, later)
    requirement = result.bridge.set_index("step")["requirement"]
    assert pd.isna(requirement["positions"])
    assert requirement["prices"] == 2 * 250 - 150
    assert "positions step is counted with prices" in result.to_html()
    assert "for SEP: a held contract has no stressed price" in result.summary["bridge"]["notes"][0]
    assert "positions with prices" in result.to_html()


def test_a_split_is_not_shown_as_a_doubled_position(tmp_path):
    halved = JUNE.replace(",100,10,50,", ",50,10,25,")
    later = small_day(halved, "A,JUN,20", adjustments="underlying,ex_date,ratio\nX,2026-03-03,2")
    result = across_a_night(tmp_path, small_day(JUNE, "A,JUN,10"), later)
    assert result.bridge["requirement"].fillna(-1).tolist() == [-1, -1, 0, 0, 0, 0, 0, 0]


def test_new_and_closed_members_and_securities(tmp_path):
    def day(member, security, price):
        return small_day(
            JUNE.replace(",100,", f",{price},"),
            f"A,JUN,10\nOf {member},JUN,10",
            accounts=f"account,clearing_member,collateral\nA,M,500\nOf {member},{member},500",
            members=f"clearing_member,group\nM,\n{member},",
            securities=f"security,underlying,price,haircut_pct\n{security},{security},100,0",
            holdings=f"account,security,quantity\nA,{security},1\nOf {member},{security},1",
        )

    result = across_a_night(tmp_path, day("N", "S", 100), day("O", "T", 110))
    assert result.summary["bridge"]["notes"] == []
    assert result.bridge["requirement"].tolist() == [0, 400, 0, 0, 0, 0, 0, 0]


def test_formats_headers_and_row_order_are_no_change(tmp_path):
    tables = RandomDay(1).tables
    settings = RandomDay(1).settings
    other = {name: frame[::-1] for name, frame in tables.items()}
    other["positions"] = other["positions"].rename(columns={"quantity": "Lots"})
    later = written(tmp_path / "b", other, settings | {"input.columns.positions.quantity": "Lots"})
    (later / "instruments.csv").unlink()
    other["instruments"].to_parquet(later / "instruments.parquet", index=False)
    steps = stressgrid.compare(written(tmp_path / "a", tables, settings), later).summary["bridge"]["steps"]
    assert [step["inputs"] for step in steps] == [[]] * 8


def test_without_scenarios_only_the_margin_is_bridged():
    days = [small_day(JUNE, f"A,JUN,{quantity}", scenarios="") for quantity in (1, 3)]
    result = stressgrid.run(days[1], previous=days[0], settings=TODAY)
    assert result.bridge["initial_margin"].tolist() == [100, 0, 0, 0, 0, 0, 0, 0]
    assert result.bridge["headroom"].isna().all()
    assert "initial margin rose by R100.00" in result.to_html()


def test_a_bad_or_misdated_earlier_day_is_named(tmp_path):
    monday = written(tmp_path / "a", small_day(JUNE, "A,JUN,1"), MONDAY)
    tuesday = written(tmp_path / "b", small_day(JUNE, "A,JUN,1"), TUESDAY)
    assert "must not be dated after" in problems(stressgrid.compare, tuesday, monday)[0].cause
    edit(monday / "positions.csv", "JUN,1", "JUN,x")
    assert problems(stressgrid.run, tuesday, previous=monday)[0].file == "the earlier day's positions.csv"


def test_a_run_shows_its_bridge_and_verifies_and_stored_runs_name_their_inputs(tmp_path, capsys):
    earlier = shutil.copytree(EXAMPLES / "default-test", tmp_path / "a")
    later = shutil.copytree(earlier, tmp_path / "b")
    shocks = pd.read_csv(later / "scenarios.csv")
    shocks.assign(price_shock_pct=shocks["price_shock_pct"] * 1.2).to_csv(later / "scenarios.csv", index=False)
    synthetic = {"synthetic": True}
    run = stressgrid.run(later, tmp_path / "run", previous=earlier, settings=synthetic)
    show(stressgrid.open_run(tmp_path / "run"), most_lines=None)
    shown = capsys.readouterr().out
    assert "headroom fell by" in shown
    assert "Whole change" in run.to_html()
    assert "The order matters" in run.to_html()
    assert f"What changed: scenarios ({min(shocks['scenario'])}" in run.to_html()
    assert stressgrid.verify(run, later).summary["verified"]
    stored = stressgrid.compare(stressgrid.run(earlier), run)
    assert "bridge" not in stored.tables
    show(stored)
    shown = capsys.readouterr().out
    assert "(synthetic data)" in shown
    assert stored.summary["inputs_differing"] == ["scenarios.csv"]
    assert "scenarios.csv" in shown
