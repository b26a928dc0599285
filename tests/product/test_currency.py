"""`currency` labels every amount and changes no figure, and `holiday_country` chooses the calendar."""

import re
from datetime import date

import openpyxl
import pandas as pd
import pytest

import stressgrid
from served import Served
from stressgrid.report.terminal import show
from stressgrid.report.wording import rands
from support import EXAMPLES, ROOT, TODAY, assert_same, edit, problems, table, tables_of

DAY = EXAMPLES / "default-test"
EURO = {"currency": "EUR"}
# R186 is a bond.
OF_THE_RAND = re.compile(r".{0,40}(\bR(?!186=)\d[\d,]*(\.\d|[,km]|bn|\b)|\b[Rr]ands?\b|\bZAR\b).{0,40}")


def assert_in_euros(text):
    assert [found[0] for found in OF_THE_RAND.finditer(text)] == []
    assert "EUR" in text


def cells_of(workbook):
    return "\n".join(str(cell) for sheet in openpyxl.load_workbook(workbook) for row in sheet.values for cell in row)


@pytest.fixture(scope="module")
def rand_run():
    return stressgrid.run(DAY)


@pytest.fixture(scope="module")
def euro_run(tmp_path_factory):
    return stressgrid.run(DAY, tmp_path_factory.mktemp("euro") / "run", settings=EURO)


def test_a_euro_day_has_the_same_figures_and_no_rands(rand_run, euro_run, capsys):
    assert_same(rand_run, euro_run)
    stored = stressgrid.open_run(euro_run.path)
    show(stored)
    for text in (stored.to_html(), repr(stored), stored._repr_html_(), capsys.readouterr().out):
        assert_in_euros(text)
    assert re.sub(r"EUR (?=\d)", "R", repr(stored)) == repr(rand_run)


def test_the_currency_does_not_outlast_its_command(rand_run, euro_run):
    problems(stressgrid.explain, DAY, account="nobody", settings=EURO)
    assert rands(-1) == "-R1.00"
    assert "EUR" not in rand_run.to_html()


@pytest.mark.parametrize("member", [None, "A"])
def test_exports_are_in_the_runs_currency(euro_run, tmp_path, member):
    stressgrid.export(euro_run, tmp_path / "run.xlsx", member=member)
    stressgrid.export(euro_run, tmp_path / "run.html", member=member)
    assert_in_euros(cells_of(tmp_path / "run.xlsx"))
    assert_in_euros((tmp_path / "run.html").read_text())


def test_questions_are_answered_in_the_days_currency():
    with stressgrid.load(DAY, settings=EURO) as day:
        answer = day.whatif(scenario=tables_of(DAY)["scenarios"]["scenario"][0], extra_margin={"A": 5})
    assert "A has paid EUR 5.00" in answer.to_html()
    assert_in_euros(answer.to_html())


def test_served_pages_are_in_the_days_currency():
    served = Served(DAY, "--set", "currency=EUR")
    try:
        for path, parameters in (("/", None), ("/member", {"name": "A"}), ("/whatif", {"defaulter": "A"})):
            assert_in_euros(served.get(path, parameters).body.decode())
    finally:
        served.stop()


def test_a_euro_backtest_has_the_same_figures_and_no_rands(series):
    euro = stressgrid.backtest(series, settings=EURO)
    assert_same(stressgrid.backtest(series), euro)
    assert_in_euros(euro.to_html())


@pytest.mark.parametrize("study", [stressgrid.size, stressgrid.review])
def test_a_study_takes_its_runs_currency(rand_run, euro_run, study):
    euro = study([euro_run])
    assert_in_euros(euro.to_html())
    assert euro.summary["currency"] == "EUR"
    if study is stressgrid.size:
        assert_same(study([rand_run]), euro)


def test_a_studys_errors_are_in_its_runs_currency(euro_run):
    assert_in_euros(problems(stressgrid.size, [euro_run], minimum=1e9)[0].cause)


def test_a_disclosure_is_filed_in_its_runs_currency(rand_run, euro_run, tmp_path):
    euro = stressgrid.disclose(euro_run, tmp_path / "filed", quarter="2026Q1", name="CCP")
    rand = stressgrid.disclose(rand_run, quarter="2026Q1", name="CCP")
    assert euro.items["filed"].equals(rand.items["filed"])
    assert "NumberOfDays_EUR" in set(euro.items["description"])
    assert "NumberOfDays_ZAR" in set(rand.items["description"])
    files = [pd.read_csv(file) for file in (tmp_path / "filed").glob("*.csv")]
    assert {code for file in files if "Currency" in file for code in file["Currency"]} == {"EUR"}
    assert_in_euros(euro.to_html())
    assert_in_euros(cells_of(next((tmp_path / "filed").glob("*.xlsx"))))


def test_two_currencies_are_never_taken_together(rand_run, euro_run, copy_of):
    later = copy_of("default-test")
    edit(later / "settings.toml", "2026-03-02", '2026-03-03\ncurrency = "EUR"')
    both = [rand_run, stressgrid.run(later)]
    for refused in (
        problems(stressgrid.size, both, allow_mixed=True),
        problems(stressgrid.review, both),
        problems(stressgrid.disclose, both, quarter="2026Q1", name="CCP"),
        problems(stressgrid.compare, *both),
        problems(stressgrid.compare, DAY, later),
        problems(stressgrid.run, later, previous=rand_run),
        problems(stressgrid.run, later, previous=DAY),
        problems(stressgrid.call, later, previous=DAY),
        problems(stressgrid.backtest, [DAY, later], horizon=1),
        problems(stressgrid.sweep, [DAY, later], allow_mixed=True),
    ):
        assert "Nothing is converted" in refused[0].cause


def test_an_older_run_is_in_rands(euro_run):
    oldest = min(file.parent for file in (ROOT / "tests/stored_runs").rglob("summary.json"))
    assert "is ZAR" in problems(stressgrid.compare, oldest, euro_run)[0].cause


def test_amounts_may_be_written_with_the_home_currency_and_no_other(euro_run):
    tables = tables_of(DAY)
    settings = {key: euro_run.summary["settings"][key] for key in ("valuation_date", "currency", "stress", "fund")}

    def dressed(prefix):
        accounts = tables["accounts"].copy()
        given = accounts["collateral"] != ""
        accounts.loc[given, "collateral"] = prefix + accounts["collateral"]
        return tables | {"accounts": accounts.rename(columns={"collateral": "Collateral (EUR)"})}

    assert stressgrid.run(dressed("EUR "), settings=settings).summary["verdict"] == euro_run.summary["verdict"]
    assert problems(stressgrid.check, dressed("R"), settings=settings)[0].cause == "this is not a number"


def test_a_fair_value_is_carried_at_the_home_currencys_rate():
    day = {
        "instruments": table("contract_id,kind,underlying,expiry,contract_size,imr\nF,future,X,2026-05-31,1,10"),
        "underlyings": table("underlying,spot\nX,1000"),
        "rates": table("currency,days,rate_pct\nEUR,90,4\nZAR,90,40"),
        "positions": table("account,contract_id,quantity\nA,F,1"),
        "scenarios": table("scenario,target,price_shock_pct\nDown,X,-50"),
    }
    run = stressgrid.run(day, settings=TODAY | EURO)
    # Half of 1,000 × (1 + 4% × 90 / 360), less the margin of 10.
    assert run.members["worst_uncovered_loss"].tolist() == [495]


@pytest.mark.parametrize(
    ("setting", "value", "cause"),
    [
        ("currency", "euro", "three-letter ISO code"),
        ("holiday_country", "Germany", "two-letter ISO code"),
        ("holiday_country", "XX", "no public holidays are known"),
        ("holiday_country", "SA", "weekend is not Saturday and Sunday"),
    ],
)
def test_a_bad_code_is_refused(setting, value, cause):
    [problem] = problems(stressgrid.check, DAY, settings={setting: value})
    assert (problem.column, problem.value) == (setting, value)
    assert cause in problem.cause


@pytest.mark.parametrize(("country", "missing"), [("ZA", []), ("DE", ["2026-04-27"])])
def test_a_study_takes_its_runs_country(country, missing):
    # Monday 27 April is Freedom Day in South Africa, and a working day in Germany.
    tables = {
        "instruments": table("contract_id,kind,underlying,price,contract_size,imr\nF,future,X,1000,1,10"),
        "positions": table("account,contract_id,quantity\nA,F,1"),
    }
    runs = [
        stressgrid.run(tables, settings={"valuation_date": date(2026, 4, number), "holiday_country": country})
        for number in (24, 28)
    ]
    assert ("2026-04-27" in runs[0].summary["calendar"]) == (not missing)
    assert stressgrid.review(runs).summary["missing_dates"] == missing


@pytest.mark.parametrize("settings", [EURO, {"holiday_country": "DE"}])
def test_the_jses_reports_take_no_other_label(settings):
    assert "are in rands" in problems(stressgrid.convert, "report.xlsx", settings=settings)[0].cause
