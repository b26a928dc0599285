"""The review, on days worked by hand. A contract has R10 of margin and loses R20, so it leaves R10 uncovered."""

import shutil

import pandas as pd
import pytest

import stressgrid
from support import ROOT, cli, problems, table

DATES = [str(day.date()) for day in pd.bdate_range("2026-02-16", periods=6)]
LOSS = "worst loss over 45% of the resources"
GROWTH = "worst loss up by 50%, and by over 5% of the resources"
TIGHT = "headroom under 10% of the resources"
TABLES = {
    "instruments": "contract_id,underlying,kind,contract_size,price,imr\nF,U,future,1,100,10",
    "scenarios": "scenario,target,price_shock_pct\nDown,*,-20\nUp,*,10",
}


def texts(a=10, b=10, **more):
    return TABLES | {"positions": f"account,contract_id,quantity\nA,F,{a}\nB,F,{b}\nC,F,{-a - b}"} | more


def run(day, a=10, b=10, out=None, settings=None, **more):
    """The fund is R1,000."""
    tables = {name: table(text) for name, text in texts(a, b, **more).items() if text}
    settings = {"valuation_date": DATES[day], "fund.size": 1000, "reverse.scenarios": "none"} | (settings or {})
    return stressgrid.run(tables, out, settings=settings)


def alerts(result):
    place = {date: number for number, date in enumerate(DATES)}
    return {
        (place.get(str(row.first_date)), place.get(str(row.last_date)), row.level, row.subject, row.limit)
        for row in result.alerts.itertuples()
    }


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    for day, held in enumerate([40, 45, 80, 90, 91, 40]):
        run(day, held, out=folder / DATES[day])
    return folder


@pytest.fixture
def copied(stored, tmp_path):
    return shutil.copytree(stored, tmp_path / "runs")


def test_a_week_worked_by_hand(stored):
    result = stressgrid.review(stored)
    assert result.days["requirement"].tolist() == [500, 550, 900, 1000, 1010, 500]
    assert result.days["headroom"].tolist() == [500, 450, 100, 0, -10, 500]
    assert set(result.days["defaulters"]) == {"A and B"}
    assert result.days["liquidity_headroom"].isna().all()
    assert result.groups.query("group == 'A'")["worst_uncovered_loss"].tolist() == [400, 450, 800, 900, 910, 400]
    # A loss of exactly 45%, a headroom of exactly 10% and a headroom of 0 are each within their limit.
    assert alerts(result) == {
        (4, 4, "red", "Default fund", "the fund failed"),
        (3, 4, "amber", "Default fund", TIGHT),
        (2, 4, "amber", "A", LOSS),
        (2, 4, "amber", "A", GROWTH),
    }
    assert "failed on 1 of 6 days, by up to R10.00" in repr(result)


def test_growth_is_on_the_oldest_run_even_before_the_period(stored):
    assert (3, 3, "amber", "A", GROWTH) in alerts(stressgrid.review(stored, start=DATES[3], end=DATES[3]))
    shorter = stressgrid.review(stored, settings={"review.growth_runs": 2})
    assert (2, 3, "amber", "A", GROWTH) in alerts(shorter)


@pytest.mark.parametrize(("before", "after", "flagged"), [(20, 30, True), (20, 29, False), (5, 10, False)])
def test_growth_needs_both_half_and_a_share_of_the_resources(before, after, flagged):
    found = alerts(stressgrid.review([run(0, before), run(1, after)]))
    assert found == ({(1, 1, "amber", "A", GROWTH)} if flagged else set())


def test_a_groups_loss_is_in_one_scenario_and_before_extra_margin():
    members = "clearing_member,group,extra_margin\nA,G,300\nB,B,0\nC,G,0"
    scenarios = "scenario,target,price_shock_pct\nDown,*,-20\nUp,*,15"
    result = stressgrid.review(run(0, 50, members=members, scenarios=scenarios))
    # A loses 500 in the fall and C 300 in the rise, which never come together.
    assert result.groups.set_index("group")["worst_uncovered_loss"].to_dict() == {"B": 100, "G": 500}
    assert result.days["headroom"].tolist() == [700]
    assert alerts(result) == {(0, 0, "amber", "G", LOSS)}


def test_a_groups_loss_counts_the_other_defaulters_paper():
    # Beside B's default, A's 10 contracts on B's share lose all R1,000, against margin of R100.
    result = stressgrid.review(run(0, 10, 1, underlyings="underlying,issuer\nU,B"))
    assert result.groups["worst_uncovered_loss"].tolist()[0] == 900


def test_a_day_whose_liquidity_fails_is_red():
    result = stressgrid.review([run(0, liquid_resources="resource,amount\nCash,1"), run(1)])
    assert alerts(result) == {
        (0, 0, "red", "Liquidity", "the liquid resources failed"),
        (1, 1, "amber", "Liquidity", "not tested, though it is in other runs"),
    }
    assert "liquidity failed on 1 day" in result.to_html()


def test_unpaid_margin():
    accounts = "account,clearing_member,collateral\nA,A,49.99\nB,B,50\nC,C,200"
    result = stressgrid.review(run(0, accounts=accounts))
    assert result.groups["unpaid_margin"].tolist() == [50.01, 50, 0]
    assert alerts(result) == {(0, 0, "amber", "A", "unpaid margin over 5% of the resources")}


def test_a_missing_day_is_named_and_ends_a_spell(copied):
    shutil.rmtree(copied / DATES[3])
    shutil.rmtree(copied / DATES[5])
    result = stressgrid.review(copied, end=DATES[5])
    assert {(day, day, "amber", "Runs", "a business day has no run") for day in (3, 5)} <= alerts(result)
    assert {(2, 2, "amber", "A", LOSS), (4, 4, "amber", "A", LOSS)} <= alerts(result)


@pytest.mark.parametrize("file", ["summary.json", "member_losses.parquet"])
@pytest.mark.parametrize("harm", [lambda path: path.unlink(), lambda path: path.write_text("{}")])
def test_losing_the_day_that_failed_does_not_give_a_clean_review(copied, file, harm):
    harm(copied / DATES[4] / file)
    result = stressgrid.review(copied)
    assert (4, 4, "red", str(copied / DATES[4]), "the run is damaged or unfinished") in alerts(result)
    assert "no verdict for 1 more day" in repr(result)
    assert 'class="bad"' in result.to_html()
    assert not alerts(stressgrid.review(copied, end=DATES[1]))


def test_accounts_are_never_read(copied):
    parts = list(copied.glob("*/accounts.parquet/*"))
    for part in parts:
        part.write_text("")
    assert parts
    assert len(stressgrid.review(copied).days) == 6


def test_no_verdict_and_a_change_of_method():
    runs = [
        run(0, settings={"review.headroom_pct": 1}),
        run(1, scenarios=None),
        run(2, settings={"fund.size": None}),
        run(3, settings={"fund.cover": "cover1"}),
    ]
    assert "review" not in runs[0].summary["settings"]
    result = stressgrid.review(runs)
    assert alerts(result) == {
        (1, 2, "amber", "Default fund", "no verdict, so no limit on the fund or a group was tested"),
        (3, 3, "amber", "Runs", 'the method changed: fund.cover from "cover2" to "cover1"'),
    }
    assert result.groups["worst_uncovered_loss"].isna().sum() == 3
    assert "no verdict for 2 more days" in result.to_html()
    for alone in runs[1:3]:
        assert "No run has a verdict" in stressgrid.review(alone).to_html()


def test_refusals(stored):
    for arguments, words in [
        ({"runs": [stored, run(2)]}, "both for 2026-02-18"),
        ({"start": "2027-01-01"}, "the runs are from 2026-02-16"),
        ({"start": "March"}, "must be a date"),
        ({"start": DATES[2], "end": DATES[1]}, "not be after"),
        ({"settings": {"fund.size": 5}}, "already computed"),
        ({"runs": stored / "absent"}, "no summary.json"),
    ]:
        assert words in str(problems(stressgrid.review, **{"runs": stored} | arguments))


@pytest.mark.parametrize("version", [1, 2])
def test_older_runs_have_no_unpaid_margin(version):
    result = stressgrid.review(ROOT / "tests" / "stored_runs" / f"format-{version}")
    assert result.groups["unpaid_margin"].isna().all()
    assert "that limit was not tested" in result.to_html()


def write_days(folder, held):
    for date, a in zip(DATES, held, strict=False):
        (folder / date).mkdir(parents=True)
        (folder / date / "settings.toml").write_text(f"valuation_date = {date}\n[fund]\nsize = 1000\n")
        for name, text in texts(a).items():
            (folder / date / f"{name}.csv").write_text(text + "\n")
    return folder


def test_a_backtest_must_be_of_the_same_book(tmp_path):
    ours = write_days(tmp_path / "ours", [10, 11, 12])
    other = write_days(tmp_path / "other", [10, 21, 22])
    runs = [stressgrid.run(ours / date) for date in DATES[:3]]
    series = stressgrid.backtest(ours, horizon=1)
    result = stressgrid.review(runs, backtest=series)
    assert result.summary["backtest"]["kind"] == "series"
    assert "own positions met" in result.to_html()
    assert "1 of its 2 days" in str(stressgrid.review(runs[1:], backtest=series).summary["warnings"])
    assert "another book" in str(problems(stressgrid.review, runs[2:], backtest=series))
    assert DATES[1] in str(problems(stressgrid.review, runs, backtest=stressgrid.backtest(other, horizon=1)))

    history = pd.DataFrame({"date": pd.bdate_range("2026-01-05", periods=5), "U": [100, 101, 99, 100, 80]})
    same, another = (stressgrid.backtest(days / DATES[1], history=history) for days in (ours, other))
    assert stressgrid.review(runs, backtest=same).summary["backtest"]["kind"] == "history"
    assert "another book" in str(problems(stressgrid.review, runs, backtest=another))


def test_the_command(stored, tmp_path):
    done = cli("review", stored, "--from", DATES[3], "--to", DATES[4], "--out", tmp_path / "out")
    assert "failed on 1 of 2 days" in done.stdout
    assert LOSS in done.stdout
    assert stressgrid.open_run(tmp_path / "out").tables == ["days", "groups", "alerts"]
