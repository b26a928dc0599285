"""A long series has an expiry and a concentration, and the demo reviews one."""

from itertools import pairwise

import pandas as pd
import pytest

import stressgrid
from support import problems

EXPIRY, DAY_AFTER = "2026-02-19", "2026-02-20"


@pytest.fixture(scope="module")
def days(tmp_path_factory):
    folder = tmp_path_factory.mktemp("month")
    stressgrid.generate(folder, accounts=40, scenarios=3, days=15, plain=True)
    return folder


def dates(days):
    return sorted(day.name for day in days.iterdir() if day.is_dir())


def net(day, table="positions"):
    quantity = pd.read_csv(day / f"{table}.csv").groupby(["account", "contract_id"])["quantity"].sum()
    return quantity[quantity != 0]


def test_trades_turn_each_days_positions_into_the_next_and_expired_ones_settle(days):
    for before, today in pairwise(dates(days)):
        brought = net(days / before)
        expiring = brought.index.get_level_values("contract_id").str.contains("FEB26")
        assert expiring.any() == (before <= EXPIRY)
        if before == EXPIRY:
            brought = brought[~expiring]
        expected = brought.add(net(days / today, "trades"), fill_value=0)
        assert net(days / today).to_dict() == expected[expected != 0].to_dict()
        assert not net(days / today).groupby("contract_id").sum().any()


@pytest.mark.parametrize(("before", "today"), [("2026-02-18", EXPIRY), (EXPIRY, DAY_AFTER)])
def test_a_call_across_the_expiry_pays_out_what_it_takes_in(days, before, today):
    call = stressgrid.call(days / today, previous=days / before, settings={"stress.round_after_size": True})
    assert [warning for warning in call.summary["warnings"] if "collateral" not in warning] == []
    assert call.accounts["variation_margin"].abs().sum() > 0
    assert call.accounts["variation_margin"].sum() == pytest.approx(0, abs=0.005)


def test_a_backtest_crosses_the_expiry_with_every_final_price(days):
    result = stressgrid.backtest([days / date for date in ("2026-02-18", EXPIRY, DAY_AFTER, "2026-02-23")])
    assert len(result.days) == 2
    assert not [warning for warning in result.summary["warnings"] if "price" in warning]


def test_the_last_account_sells_one_index_put_every_day(days):
    held = pd.DataFrame({date: net(days / date)["A40"] for date in dates(days)}).fillna(0)
    put = held.iloc[:, -1].idxmin()
    assert put.startswith("IDX")
    assert "-P" in put
    assert (held.loc[put].diff().dropna() < 0).all()
    listed = pd.read_csv(days / "2026-03-02" / "instruments.csv", index_col="contract_id")
    future = listed.loc[listed.loc[put, "future_id"]]
    fund = pd.read_csv(days / "2026-03-02" / "members.csv")["fund_contribution"].sum()
    assert -held.loc[put].iloc[-1] * future["price"] * future["contract_size"] == pytest.approx(8 * fund, rel=0.05)


def test_a_shorter_series_has_no_expiry():
    listed = stressgrid.generate(accounts=5, scenarios=0, days=14, plain=True)["instruments"]
    assert listed["expiry"].dropna().min() == "2026-03-19"


def test_the_demo_flags_the_clients_group_days_before_the_fund_fails(tmp_path):
    review = stressgrid.demo(tmp_path, month=True)
    last = tmp_path / "days" / "2026-03-02"
    member = pd.read_csv(last / "accounts.csv")["clearing_member"].iloc[-1]
    group = pd.read_csv(last / "members.csv", index_col="clearing_member").loc[member, "group"]
    order = pd.to_datetime(review.days["date"]).tolist()
    fails = (review.days["headroom"] < 0).tolist()
    first_failure = fails.index(True)
    assert len(order) == 22
    assert first_failure >= 17
    assert all(fails[first_failure:])

    alerts = review.alerts.assign(day=pd.to_datetime(review.alerts["first_date"]).map(order.index))
    of_group = alerts[alerts["subject"].str.contains(group)]
    assert set(of_group["level"]) == {"amber"}
    assert 8 <= of_group["day"].min() <= first_failure - 5
    assert alerts.query("level == 'red'")["day"].tolist() == [first_failure]
    assert len(alerts) - len(of_group) <= 2
    assert dates(tmp_path / "runs") == dates(tmp_path / "days")
    assert (tmp_path / "review" / "report.html").exists()


@pytest.mark.parametrize("name", ["notes.txt", "synthetic-month.txt"])
def test_the_demo_refuses_a_folder_that_is_not_an_earlier_month(tmp_path, name):
    (tmp_path / name).write_text("mine")
    assert problems(stressgrid.demo, tmp_path, month=True)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [(name, "mine")]
