"""What every kind of result says first, on days worked by hand. A contract has R10 of margin and loses R20."""

import copy

import numpy as np
import pandas as pd
import pytest

import stressgrid
from stressgrid.commands.extract.build import extract
from stressgrid.report.layouts import LAYOUTS, headline, layout_of, verdict_notes
from stressgrid.report.page import sections
from stressgrid.report.terminal import show
from support import problems, table

DATES = ["2026-02-16", "2026-02-17", "2026-02-18"]
VAR = {"calibration.method": "var", "calibration.lookback_days": 20, "calibration.confidence_pct": 90}
TABLES = {
    "instruments": "contract_id,underlying,kind,expiry,contract_size,price,imr\nF,U,future,2026-06-18,1,100,10",
    "scenarios": "scenario,target,price_shock_pct\nDown,*,-20\nUp,*,10",
    "members": "clearing_member,group,fund_contribution\nA,Bank,100\nB,Bank,100\nC,C,100",
    "accounts": "account,clearing_member\nA,A\nB,B\nC,C",
}


def history():
    prices = 100 * np.exp(np.random.default_rng(0).normal(0, 0.02, 90).cumsum())
    return pd.DataFrame({"date": pd.bdate_range(end=DATES[-1], periods=90), "U": prices})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Bank leaves R200, R300 and then R400 uncovered, against a fund of R300."""
    folder = tmp_path_factory.mktemp("studies")
    for date, held in zip(DATES, [10, 20, 30], strict=True):
        day = folder / "days" / date
        day.mkdir(parents=True)
        (day / "settings.toml").write_text(f'valuation_date = {date}\nsynthetic = true\n[fund]\ncover = "cover1"\n')
        positions = f"account,contract_id,quantity\nA,F,{held}\nB,F,10\nC,F,{-held - 10}"
        for name, text in (TABLES | {"positions": positions}).items():
            (day / f"{name}.csv").write_text(text)
    return folder


@pytest.fixture(scope="module")
def results(folder):
    """One result of each kind."""
    before, day = (folder / "days" / date for date in DATES[1:])
    runs = folder / "runs"
    many = stressgrid.run(folder / "days", runs)
    stressgrid.calibrate(day, history(), folder / "calibrated", settings=VAR)
    made = [
        many,
        stressgrid.open_run(runs / DATES[-1]),
        extract(stressgrid.open_run(runs / DATES[-1]), "A"),
        stressgrid.check(day),
        stressgrid.verify(runs / DATES[-1]),
        stressgrid.explain(day, "A"),
        stressgrid.explain(day, scenario="Down"),
        stressgrid.whatif(day, shocks={"U": -5}),
        stressgrid.compare(before, day),
        stressgrid.call(day, prices=table("contract_id,price\nF,99")),
        stressgrid.open_run(folder / "calibrated" / "calibration_report"),
        stressgrid.backtest(day, history=history()),
        stressgrid.sensitivity(day, history=history(), lookbacks=[30], settings=VAR),
        stressgrid.review(runs),
        stressgrid.disclose(runs, quarter="2026Q1", name="House"),
        stressgrid.size(runs),
        stressgrid.sweep(day),
        stressgrid.search(day, history=history()),
    ]
    return {result.summary["kind"]: result for result in made}


def steps(result):
    (section,) = [each for each in layout_of(result.summary).overview(result) if each.title == "What to do"]
    return " ".join(section.blocks[0].items)


@pytest.mark.parametrize("kind", [layout.kind for layout in LAYOUTS])
def test_every_report_on_synthetic_data_says_so(results, kind, capsys):
    assert "Synthetic data" in results[kind].to_html()
    show(results[kind])
    assert "synthetic data" in capsys.readouterr().out


def test_tables_that_are_declared_synthetic_are_compared_as_such():
    figures = pd.DataFrame({"account": ["A"], "initial_margin": [1]})
    assert "Synthetic data" in stressgrid.compare(figures, figures, settings={"synthetic": True}).to_html()
    assert "Synthetic data" not in stressgrid.compare(figures, figures).to_html()


@pytest.mark.parametrize("kind", ["review", "calibration", "scenario_explanation"])
def test_a_group_is_shown_with_its_members(results, kind):
    assert "Bank (A, B)" in results[kind].to_html()
    assert "C (C)" not in results[kind].to_html()


def test_an_alert_names_the_members_though_its_table_keeps_the_group(results):
    review = results["review"]
    (alerts,) = [section for section in sections(review) if section.title == "Alerts"]
    assert {row[3] for row in alerts.blocks[0].rows} == {"Default fund", "Bank (A, B)"}
    assert set(review.alerts["subject"]) == {"Default fund", "Bank"}
    assert "The fund is still short" in steps(review)
    assert dict(headline(review.summary).facts)[f"Shortfall on the latest day, {DATES[-1]}"] == "R100.00"


def test_a_comparison_calls_each_side_what_it_is(results, folder):
    assert (
        "on the first day, and insufficient by R100.00 on the second" in headline(results["comparison"].summary).title
    )
    assert "on both sides" in repr(stressgrid.compare(results["run"], folder / "days" / DATES[-1]))
    assert "in both runs" in repr(stressgrid.compare(results["run"], results["run"]))


def test_a_backtest_counts_its_windows_in_words(results):
    assert dict(headline(results["backtest"].summary).facts)["Tested on"] == "88 windows, each of 2 days"


def test_a_long_series_lists_every_day_that_needs_attention(results):
    summary = results["days"].summary
    passed, _, failed = summary["days"]
    summary = summary | {"days": [failed] + [passed] * 30}
    facts = headline(summary).facts
    assert "shortfall R100.00" in facts[0].value
    assert "The fund is sufficient on the 16 days not listed here." in verdict_notes(summary)


@pytest.mark.parametrize(
    ("settings", "remedy"),
    [
        ({}, "lower calibration.long_term_days"),
        ({"calibration.method": "var"}, "lower calibration.lookback_days"),
        (VAR | {"calibration.procyclicality": "floor"}, "another calibration.procyclicality"),
    ],
)
def test_a_history_that_is_too_short_names_the_setting_to_change(folder, settings, remedy):
    (problem,) = problems(stressgrid.calibrate, folder / "days" / DATES[-1], history(), settings=settings)
    assert remedy in problem.cause


@pytest.mark.parametrize(("coverage_pct", "is_below"), [(99.69, True), (99.7, False)])
def test_a_backtest_says_when_its_last_year_misses_the_target(results, coverage_pct, is_below):
    backtest = copy.copy(results["backtest"])
    year = backtest.summary["last_twelve_months"] | {"coverage_pct": coverage_pct}
    backtest.summary = backtest.summary | {"last_twelve_months": year, "breaches": 1}
    assert ("below the target over the last twelve months" in steps(backtest)) == is_below


def test_a_fund_that_fails_never_reads_as_the_one_that_passes(results):
    sizing = copy.copy(results["sizing"])
    sizing.summary = sizing.summary | {"fund_size": 9e6, "fund_size_to_pass": 9_000_000.01, "headroom": -0.01}
    assert headline(sizing.summary).title.endswith("R9,000,000.00 fails the daily test; it would take R9,000,000.01")
    assert "at least R9,000,000.01" in steps(sizing)
