"""Holidays that the user adds reach every figure that counts business days."""

import tomllib
from datetime import date

import numpy as np
import pytest

import stressgrid
from jse_reports import interest_rate_rows, row, write_xls
from stressgrid.market.day import find_day, read_day
from stressgrid_engine import calendar
from stressgrid_engine.calendar import Calendar
from support import EXAMPLES, problems, table

BOOK = {
    "instruments": table("contract_id,kind,underlying,expiry,contract_size,price,imr\nF,future,X,2026-06-18,1,100,10"),
    "positions": table("account,contract_id,quantity\nshort,F,-1"),
}


def test_the_local_elections_of_2026_are_a_holiday():
    assert Calendar.south_african().next_business_day(date(2026, 11, 3)) == date(2026, 11, 5)


def test_an_added_holiday_moves_the_next_business_day_and_the_rpve_day():
    # The third Thursday of March is the 19th; closed, the Wednesday takes its place.
    plain = {"valuation_date": "2026-03-18"}
    closed = read_day(find_day(BOOK, settings=plain | {"holidays": ["2026-03-19"]})).market.contracts
    usual = read_day(find_day(BOOK, settings=plain)).market.contracts
    assert (usual.next_days[0], usual.rpve_category[0]) == (91, 135)
    assert (closed.next_days[0], closed.rpve_category[0]) == (90, 45)


def test_an_option_is_margined_over_an_added_holiday_as_over_a_public_one(monkeypatch):
    def margins(settings):
        return stressgrid.run(EXAMPLES / "small-market", settings=settings).accounts["initial_margin"].to_numpy()

    usual = margins({})
    added = margins({"holidays": ["2026-02-11"]})
    monkeypatch.setattr(calendar, "_public_holidays", lambda _: frozenset({date(2026, 2, 11)}))
    assert np.array_equal(added, margins({}))
    assert not np.array_equal(added, usual)


def test_an_added_holiday_is_no_hole_in_a_history():
    prices = table("date,X\n2026-03-02,100\n2026-03-04,110")
    strictest = {"history.max_gap_days": 0}
    assert "hole" in problems(stressgrid.scenarios, prices, horizon=1, settings=strictest)[0].cause
    found = stressgrid.scenarios(prices, horizon=1, settings=strictest | {"holidays": ["2026-03-03"]})
    assert found["price_shock_pct"].tolist() == [10]


def test_a_holiday_that_one_day_adds_is_no_gap_in_the_series(tmp_path):
    for day, added in {"02": "[2026-03-03]", "04": "[]"}.items():
        folder = tmp_path / day
        folder.mkdir()
        (folder / "settings.toml").write_text(f"valuation_date = 2026-03-{day}\nholidays = {added}")
        for name, frame in BOOK.items():
            frame.to_csv(folder / f"{name}.csv", index=False)
    summary = stressgrid.backtest(tmp_path, horizon=1).summary
    assert (summary["windows"], summary["windows_left_out"]) == (1, 0)
    assert not any("gaps in the business days" in warning for warning in summary["warnings"])


def test_convert_settles_past_an_added_holiday_and_keeps_it(tmp_path):
    future = row("R186", date(2024, 5, 2), "Bond Future", mtm=9, mark=106)
    report = write_xls(tmp_path / "mtm.xls", interest_rate_rows([future]))
    tables = stressgrid.convert(report, tmp_path / "day", settings={"holidays": ["2024-05-06"]})
    assert tables["instruments"]["settlement_date"].tolist() == [date(2024, 5, 8)]
    assert tomllib.loads((tmp_path / "day" / "settings.toml").read_text())["holidays"] == [date(2024, 5, 6)]


@pytest.mark.parametrize("given", [["2026-02-30"], ["03/04/2026"], [20260304], "2026-03-04"])
def test_a_holiday_that_is_no_date_is_refused(given):
    (problem,) = problems(stressgrid.check, BOOK, settings={"valuation_date": "2026-03-02", "holidays": given})
    assert problem.column.startswith("holidays")


def test_the_calendar_is_recorded_and_resume_refuses_another(tmp_path, monkeypatch):
    settings = {"valuation_date": "2026-03-02", "holidays": ["2026-03-03"]}
    recorded = stressgrid.run(BOOK, tmp_path / "run", settings=settings).summary["calendar"]
    assert recorded[:3] == ["2026-01-01", "2026-03-03", "2026-03-21"]
    without = settings | {"holidays": []}
    assert "holidays" in problems(stressgrid.run, BOOK, tmp_path / "run", resume=True, settings=without)[0].cause

    proclaimed = Calendar.south_african([date(2026, 3, 4)]).holidays
    monkeypatch.setattr(calendar, "_public_holidays", lambda _: proclaimed)
    assert "calendar" in problems(stressgrid.run, BOOK, tmp_path / "run", resume=True, settings=settings)[0].cause
