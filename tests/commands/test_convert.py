"""`convert`, on small synthetic reports in the JSE's two layouts."""

import tomllib
from datetime import date

import pandas as pd
import pytest

import stressgrid
from jse_reports import AUGUST, MAY, bond_future, commodity_rows, interest_rate_rows, market, row, write_xls
from support import EXAMPLES, cli

SEPTEMBER = date(2019, 9, 20)
DECEMBER = date(2019, 12, 20)
GRAINS = {
    "WHITE MAIZE FUTURE": [(SEPTEMBER, 2000, 150, 25), (DECEMBER, 2500, 1900, 0)],
    "GOLD": [(DECEMBER, 22_000, "*", 0)],
}


@pytest.fixture
def report(tmp_path):
    return write_xls(tmp_path / "mtm.xls", interest_rate_rows(market()))


@pytest.fixture
def grains(tmp_path):
    return write_xls(tmp_path / "grains.xls", commodity_rows(GRAINS, date(2019, 9, 12)))


@pytest.fixture
def warnings(monkeypatch):
    told = []
    monkeypatch.setattr("stressgrid.base.progress.log.warning", lambda _, message: told.append(message))
    return told


def refused(*arguments, **options):
    with pytest.raises(stressgrid.InputError) as caught:
        stressgrid.convert(*arguments, **options)
    return caught.value.problems


def instruments(tables):
    return tables["instruments"].set_index("contract_id")


def lacking(tables, column):
    missing = tables["missing"]
    return missing["underlying"][missing["column"] == column].tolist()


def test_a_bond_future_and_its_options_get_their_terms(report):
    tables = stressgrid.convert(report)
    future = instruments(tables).loc["R2030-2024-05-02"]
    assert future[["quote", "price", "contract_size", "open_interest"]].tolist() == ["bond_yield", 10.2, 1e5, 45_000]
    assert future["settlement_date"] == date(2024, 5, 7)
    assert future["csg"] == "R2030"
    put = instruments(tables).loc["R2030-2024-05-02-P10.75"]
    assert put[["kind", "future_id", "strike", "volatility_pct"]].tolist() == ["put", future.name, 10.75, 8.6]
    assert put["price"] == market()[8][11]
    assert tables["bonds"].set_index("underlying")["coupon_pct"].to_dict() == {"R186": 10.5, "R2030": 8}


def test_settlement_skips_public_holidays(tmp_path):
    # Good Friday and Family Day fall between.
    future = row("R186", date(2024, 3, 28), "Bond Future", mtm=9, mark=106)
    tables = stressgrid.convert(write_xls(tmp_path / "mtm.xls", interest_rate_rows([future])))
    assert tables["instruments"]["settlement_date"].tolist() == [date(2024, 4, 4)]


def test_values_from_yields_and_volatilities_match_the_plain_formulas(report, warnings):
    checked = stressgrid.convert(report)["price_check"]
    assert checked["kind"].tolist() == ["future", "future", "call", "put", "future"]
    assert checked["gap"].abs().max() <= 0.10
    assert not any("price_check.csv" in warning for warning in warnings)


def test_an_options_value_is_not_taken_from_its_premium(tmp_path, warnings):
    rows = market()
    rows[7][11] += 5
    checked = stressgrid.convert(write_xls(tmp_path / "mtm.xls", interest_rate_rows(rows)))["price_check"]
    assert checked.set_index("contract_id")["gap"]["R2030-2024-05-02-C10"] == pytest.approx(-5, abs=0.1)
    assert any("R2030-2024-05-02-C10; check their terms" in warning for warning in warnings)


def test_a_wrong_coupon_is_noticed(report, warnings):
    stressgrid.convert(report, terms=pd.DataFrame({"underlying": ["R186"], "coupon_pct": [10.25]}))
    assert any("from the JSE's for R186-2024-05-02;" in warning for warning in warnings)


def test_a_price_in_the_yield_column_is_not_a_yield_and_no_size_is_guessed(report):
    tables = stressgrid.convert(report)
    found = instruments(tables).loc[["ALBI-2024-05-02", "I2038-2024-05-02", "JIBAR FUTURE-2024-06-19"]]
    assert found["quote"].tolist() == ["price", "price", "rate"]
    assert found["price"].tolist() == [950.5, 130.25, 8.25]
    assert found[["contract_size", "volatility_pct", "imr"]].isna().all(axis=None)
    assert lacking(tables, "contract_size") == ["ALBI", "I2038", "JIBAR FUTURE"]
    assert lacking(tables, "vsr_pct") == ["R2030"]


def test_an_unknown_bond_is_written_and_listed(tmp_path):
    future = row("XY33", MAY, "Bond Future", mtm=12.3, mark=76.1, open_interest=9)
    tables = stressgrid.convert(write_xls(tmp_path / "mtm.xls", interest_rate_rows([future])))
    assert instruments(tables)["quote"].to_dict() == {"XY33-2024-05-02": "bond_yield"}
    assert lacking(tables, "coupon_pct") == lacking(tables, "maturity") == ["XY33"]


def test_every_row_is_written_or_listed_and_the_open_interest_adds_up(tmp_path):
    others = [
        row("R186", date(2024, 2, 1), "Bond Future", mtm=9, mark=105, open_interest=1),
        row("FRC1", MAY, "Bond Future", mtm=100, mark=0, open_interest=2),
        row("R209", MAY, "Bond Future", mtm=9, mark=0.009, open_interest=4, strike=11, side="Put", premium=9),
        row("NEW", MAY, "Weather Future", mtm=20, mark=20, open_interest=8),
    ]
    file = write_xls(tmp_path / "mtm.xls", interest_rate_rows(market() + others))
    tables = stressgrid.convert(file, tmp_path / "day")
    left_out = tables["left_out"].set_index("row")
    assert left_out["open_interest"].to_dict() == {8: 50, 11: 0, 16: 1, 17: 2, 18: 4, 19: 8}
    assert left_out["reason"].is_unique
    assert tables["instruments"]["open_interest"].sum() == 99_950
    assert tables["reconciliation"].iloc[0].tolist() == ["mtm.xls", 8, 6, 99_950, 65, 100_015]
    settings = tomllib.loads((tmp_path / "day" / "settings.toml").read_text())
    assert settings["valuation_date"] == date(2024, 3, 4)
    assert "open interest of 65 is in rows that cannot be priced" in settings["caveats"][0]


def test_a_total_that_does_not_add_up_is_refused_and_nothing_is_written(tmp_path):
    file = write_xls(tmp_path / "mtm.xls", interest_rate_rows(market(), total=100_001))
    (problem,) = refused(file, tmp_path / "day")
    assert (problem.row, problem.column, problem.value) == (18, "Open Interest", "100001")
    assert "100,000" in problem.cause
    assert not (tmp_path / "day").exists()


@pytest.mark.parametrize(
    ("place", "cell", "column"),
    [(2, "soon", "expiry"), (4, 0, "Strike"), (5, "Cal", "Call /Put"), (12, "7,4", "Volatility"), (16, 2.5, None)],
)
def test_a_faulty_cell_is_named(tmp_path, place, cell, column):
    rows = market()
    rows[7][place] = cell
    (problem,) = refused(write_xls(tmp_path / "mtm.xls", interest_rate_rows(rows, total=100_000)))
    assert (problem.file, problem.row, problem.value) == ("mtm.xls", 13, str(cell))
    assert problem.column == (column or "Open Interest")


def test_files_that_are_not_whole_reports_are_refused_together(tmp_path, report):
    rows = interest_rate_rows(market())
    (tmp_path / "cut.xls").write_bytes(report.read_bytes()[:3000])
    write_xls(tmp_path / "no-total.xls", rows[:-4])
    write_xls(tmp_path / "no-date.xls", rows[:2] + rows[3:])
    write_xls(tmp_path / "other.xls", [["account", "quantity"], ["A", 1]])
    causes = {problem.file: problem.cause for problem in refused(sorted(tmp_path.iterdir()))}
    assert causes.keys() == {"cut.xls", "no-total.xls", "no-date.xls", "other.xls"}
    assert "cut off" in causes["cut.xls"]
    assert "no Grand Total" in causes["no-total.xls"]
    assert "one date" in causes["no-date.xls"]
    assert "neither" in causes["other.xls"]


def test_a_report_given_twice_is_refused(report):
    assert all("an earlier row or report" in problem.cause for problem in refused([report, report]))


def test_the_commodity_report_and_its_unpublished_open_interest(grains, tmp_path):
    tables = stressgrid.convert(grains, tmp_path / "day")
    found = pd.read_csv(tmp_path / "day" / "instruments.csv", dtype=str, keep_default_na=False)
    assert found[["contract_id", "price", "volatility_pct", "open_interest"]].to_numpy().tolist() == [
        ["WHITE MAIZE FUTURE-2019-09-20", "2000.0", "25.0", "150"],
        ["WHITE MAIZE FUTURE-2019-12-20", "2500.0", "", "1900"],
        ["GOLD-2019-12-20", "22000.0", "", ""],
    ]
    assert lacking(tables, "open_interest") == ["GOLD"]
    assert (tmp_path / "day" / "settings.toml").read_text() == 'valuation_date = 2019-09-12\ncurrency = "ZAR"\n'


def test_no_commodity_row_is_lost_to_a_blank_row_or_a_bad_date(tmp_path):
    rows = commodity_rows(GRAINS, date(2019, 9, 12))
    rows.insert(7, [])
    assert len(stressgrid.convert(write_xls(tmp_path / "gap.xls", rows))["instruments"]) == 3
    rows[10][0] = "Dec"
    rows.insert(9, [])
    rows.insert(12, [DECEMBER.replace(year=2020), 0, 0, 0, 23_000, "", 0, 0, 0, "*", 0])
    (problem,) = refused(write_xls(tmp_path / "date.xls", rows))
    assert (problem.row, problem.column, problem.value) == (12, "Contract", "Dec")


def test_terms_make_a_day_that_margins_as_by_hand(grains, tmp_path, warnings):
    terms = tmp_path / "terms.csv"
    terms.write_text(
        "Underlying,Contract Size,Asset Class,IMR,CSMR,SSG,SSMR,Desk\n"
        "White Maize Future,100,grain,20000,3000,GRAINS,5000,A\n"
        "GOLDD,10,metal,9000,,,,B\n"
    )
    day = tmp_path / "day"
    tables = stressgrid.convert(grains, day, terms=terms)
    assert lacking(tables, "contract_size") == lacking(tables, "imr") == ["GOLD"]
    assert tables["spread_groups"].to_numpy().tolist() == [["WHITE MAIZE FUTURE", "GRAINS", 5000]]
    assert any("'Desk' is not used" in warning for warning in warnings)
    assert any("row 3: no report has a contract on 'GOLDD'; did you mean 'GOLD'?" in warning for warning in warnings)
    (day / "positions.csv").write_text(
        "account,contract_id,quantity\n"
        "outright,WHITE MAIZE FUTURE-2019-09-20,2\n"
        "spread,WHITE MAIZE FUTURE-2019-09-20,1\n"
        "spread,WHITE MAIZE FUTURE-2019-12-20,-1\n"
    )
    (day / "scenarios.csv").write_text("scenario,target,price_shock_pct\nfall,grain,-10\n")
    result = stressgrid.run(day)
    accounts = result.accounts.set_index("account")
    assert accounts["jspan"].to_dict() == {"outright": 40_000, "spread": 6000}
    assert accounts["worst_stressed_vm"]["outright"] == -2 * 100 * 200
    assert not any("is not read" in warning for warning in result.summary["warnings"])


def test_faulty_terms_are_refused(grains):
    terms = pd.DataFrame({"underlying": ["GOLD", "gold"], "imr": [-1, 5]})
    assert [(problem.row, problem.column) for problem in refused(grains, terms=terms)] == [
        (1, "imr"),
        (2, "underlying"),
    ]
    terms = pd.DataFrame({"underlying": [*GRAINS], "csg": "ALL", "ssg": ["A", "B"]})
    assert "must agree" in refused(grains, terms=terms)[0].cause


def test_several_reports_give_days_with_the_same_contracts_and_a_history(tmp_path, report):
    tuesday = date(2024, 3, 5)
    later = write_xls(tmp_path / "later.xls", interest_rate_rows(market(tuesday, shift=0.25), tuesday))
    days = tmp_path / "days"
    cli("convert", later, report, "--out", days)
    first = pd.read_csv(days / "2024-03-04" / "instruments.csv")
    second = pd.read_csv(days / "2024-03-05" / "instruments.csv")
    assert first["contract_id"].equals(second["contract_id"])
    scenarios = stressgrid.scenarios(days / "history.csv", horizon=1, day=days / "2024-03-05")
    assert scenarios.set_index("target")["yield_shock_bp"][["R186", "R2030"]].tolist() == [25, 25]
    by_contract = pd.read_csv(days / "contract_history.csv").set_index("underlying")
    assert by_contract["price"]["R2030-2024-08-01"].tolist() == [10.3, 10.55]


def test_a_roll_to_the_next_expiry_is_not_a_move(tmp_path, grains):
    rolled = {"WHITE MAIZE FUTURE": [(DECEMBER, 2750, 1900, 0)]}
    may = date(2024, 5, 3)
    reports = [
        grains,
        write_xls(tmp_path / "rolled.xls", commodity_rows(rolled, date(2019, 9, 23))),
        write_xls(tmp_path / "march.xls", interest_rate_rows(market())),
        write_xls(tmp_path / "may.xls", interest_rate_rows([bond_future("R2030", AUGUST, 10.35, 1)], may)),
    ]
    history = stressgrid.convert(reports)["history"].set_index("underlying")["price"]
    assert history["WHITE MAIZE FUTURE"].tolist() == [2500, 2750]
    assert history["R2030"].tolist() == [10.3, 10.35]


def test_two_markets_on_one_date_make_one_day(tmp_path, report):
    maize = write_xls(tmp_path / "maize.xls", commodity_rows({"MAIZE": [(MAY, 4000, 5, 0)]}, date(2024, 3, 4)))
    stressgrid.convert([report, maize], tmp_path / "days")
    assert len(pd.read_csv(tmp_path / "days" / "2024-03-04" / "instruments.csv")) == 9


def test_a_folder_is_replaced_only_on_request_and_strict_writes_nothing(tmp_path, report, grains):
    day = tmp_path / "day"
    cli("convert", report, "--out", day, "--strict", status=2)
    assert not day.exists()
    stressgrid.convert(report, day)
    assert "already exists" in refused(grains, day)[0].cause
    stressgrid.convert(grains, day, overwrite=True)
    assert not (day / "bonds.csv").exists()


def test_the_example_report_is_the_one_made_here(report):
    shipped = stressgrid.convert(EXAMPLES / "jse-reports" / "synthetic-mtm-report.xls")
    pd.testing.assert_frame_equal(shipped["instruments"], stressgrid.convert(report)["instruments"])
