"""Reports in a browser, exports, comparisons and stored runs."""

import html
import io
import json
import shutil
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import stressgrid
from support import EXAMPLES, ROOT, assert_same, cli, problems, table, tables_of

SCRIPT, FORMULA, ESCAPE = "<script>alert(1)</script>", "=SUM(A1)", "[red]\x1b[2J"


def opened(browser, file):
    """The page, having checked that it asks for nothing, logs nothing and fits the window."""
    page, events = browser.new_context(offline=True, viewport={"width": 1280, "height": 800}).new_page(), []
    page.on("request", lambda request: request.url.startswith(("file:", "data:")) or events.append(request.url))
    for event in ("console", "pageerror", "dialog", "requestfailed"):
        page.on(event, lambda detail: events.append(detail))
    page.goto(Path(file).as_uri())
    assert events == []
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth && document.scripts.length == 0")
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert not {"nan", "None", "NaN", "inf"} & set(page.inner_text("body").split())
    return page


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    """The small market with names that a page, a spreadsheet or a terminal might obey."""
    names = {
        "0000": FORMULA,
        "0007": "{=1+1}",
        "CM0": SCRIPT,
        "Bank 0": ESCAPE,
        "Bank 3": "@cmd",
        "S0011": f"+{SCRIPT}",
        "U000": "-2+3",
    }
    day = tmp_path_factory.mktemp("hostile") / "day"
    shutil.copytree(EXAMPLES / "small-market", day)
    for name, frame in tables_of(day).items():
        frame.replace(names).to_csv(day / f"{name}.csv", index=False)
    return day.parent, cli("run", day, "--out", day.parent / "out").stdout


def test_the_first_screen_gives_the_verdict_and_the_rest_follows(browser, tmp_path):
    earlier = stressgrid.run(EXAMPLES / "small-market", settings={"valuation_date": "2026-02-09"})
    result = stressgrid.run(
        EXAMPLES / "small-market", tmp_path / "out", previous=earlier, settings={"stress.margin_under": ["S0002"]}
    )
    page = opened(browser, tmp_path / "out" / "report.html")
    header = page.locator("header")
    assert header.bounding_box()["height"] < 400
    # The headroom is R450m less Bank 0's loss of R110,700,304.62 and Bank 1's contributions of R100m.
    for words in ("is sufficient", "R239.3m", "S0011", "Bank 0 and Bank 1", "R127.1m"):
        assert words in header.inner_text()
    assert "239,299,695.38" in page.inner_text("#why-the-fund-is-sufficient")
    assert "127,118,291.02" in page.inner_text("#cover-by-scenario")
    assert page.locator("h2").all_text_contents() == [
        "Why the fund is sufficient",
        "What the worst scenario does",
        "Change since 2026-02-09",
        "What to do",
        "What the verdict assumes",
        "What the scenarios may miss",
        "From margin as called to the verdict",
        "What was not stressed",
        "Cover by scenario",
        "What drives the worst case",
        "Members and scenarios",
        "Default waterfall",
        "Waterfall for the pair with the least headroom",
        "Reverse stress",
        "More defaulters, larger shocks",
        "Margin by component",
        "Offsets between products",
        "Margin under stress",
        "Change by member",
        "Warnings",
        "How each file was read",
        "Inputs, settings and versions",
    ]
    cell = result.member_losses.query("scenario == 'S0011'").set_index("clearing_member")["uncovered_loss"]
    first = page.locator(".heatmap tbody tr").first
    assert first.locator("td").first.inner_text() == f"{cell[first.locator('th').inner_text()] / 1e6:.1f}"
    assert page.pdf().startswith(b"%PDF")


def test_every_study_has_a_report(browser, series, tmp_path):
    day, recent = series / "2026-03-02", {"history.start": "2022-01-01", "calibration.method": "var"}
    results = [
        stressgrid.backtest(
            day, tmp_path / "rolling", history=series / "history.csv", margin="rolling", settings=recent
        ),
        stressgrid.backtest(series, tmp_path / "days"),
        stressgrid.size(series, tmp_path / "size", backtest=tmp_path / "days"),
        stressgrid.sweep(day, tmp_path / "sweep", thresholds=[1e7, 4e7]),
        stressgrid.call(day, tmp_path / "call", previous=series / "2026-02-27"),
        stressgrid.explain(day, "A05", out=tmp_path / "explain"),
    ]
    for result in results:
        page = opened(browser, f"{result.path}/report.html")
        assert "Synthetic data" in page.inner_text("header")
        assert (page.locator("img").count() > 0) == (result.summary["kind"] in ("backtest", "sizing", "sweep"))
    assert "6.5.2" in results[2].disclosure["reference"].tolist()


def test_names_stay_text_in_the_page_the_terminal_and_a_notebook(browser, hostile):
    folder, shown = hostile
    text = opened(browser, folder / "out" / "report.html").inner_text("body")
    assert SCRIPT in text
    assert "[red]\\x1b[2J" in shown
    assert "\x1b" not in shown
    card = stressgrid.open_run(folder / "out")._repr_html_()
    assert html.escape(SCRIPT) in card
    assert "<script" not in card


def test_names_stay_text_in_xlsx_and_csv(hostile):
    folder, _ = hostile
    cli("export", folder / "out", "--out", folder / "run.xlsx")
    book, run = openpyxl.load_workbook(folder / "run.xlsx"), stressgrid.open_run(folder / "out")
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"s", "n", "d"}
    assert [row[0].value for row in book["accounts"]][1:] == run.accounts["account"].tolist()
    assert pd.read_excel(folder / "run.xlsx", "accounts")["sead"].equals(run.accounts["sead"])
    stressgrid.export(run, folder / "csv")
    accounts = pd.read_csv(folder / "csv" / "accounts.csv")
    assert f"'{FORMULA}" in accounts["account"].tolist()
    assert accounts["sead"].min() < 0
    assert stressgrid.compare(run, folder / "csv" / "accounts.csv").differences.empty


@pytest.mark.parametrize("name", ["extract.xlsx", "extract.html", "extract"])
def test_an_extract_shows_no_other_members_data(clean_run, tmp_path, name):
    stressgrid.export(clean_run.path, tmp_path / name, member="CM01")
    if name.endswith("xlsx"):
        archive = zipfile.ZipFile(io.BytesIO((tmp_path / name).read_bytes()))
        text = "".join(archive.read(part).decode() for part in archive.namelist() if "theme" not in part)
    else:
        text = "".join(file.read_text() for file in tmp_path.rglob("*") if file.is_file())
    accounts, verdict = clean_run.accounts, clean_run.summary["verdict"]
    own, others = accounts.query("clearing_member == 'CM01'"), accounts.query("clearing_member != 'CM01'")
    assert all(account in text for account in own["account"])
    secrets = {
        *others["clearing_member"],
        *others["trading_member"],
        f"{verdict['requirement']:,.2f}",
        str(verdict["requirement"]),
    }
    # A cell's own address in a workbook can look like an account.
    assert not [secret for secret in secrets | set(others["account"]) if secret in text.replace(f'r="{secret}', "")]


def test_compare_with_the_clearing_houses_figures_largest_first(tmp_path):
    stressgrid.run(EXAMPLES / "add-ons-2017", tmp_path / "out")
    theirs = (
        "Client;JSPAN Value (R);Liquidation Period Add-on Value\nClient 1;R 27 034 722,95;0\nClient 2;140 181 "
        "291,14;28 749 952,16\nClient 3;5;0\n"
    )
    (tmp_path / "theirs.csv").write_text(theirs)
    result = stressgrid.compare(tmp_path / "out", tmp_path / "theirs.csv")
    found = result.differences[["account", "figure", "difference"]].to_numpy().tolist()
    assert found == [
        ["Client 2", "lpao", 100],
        ["Client 3", "jspan", 5],
        ["Client 1", "jspan", -0.01],
        ["Client 3", "lpao", 0],
    ]
    assert "agree to the cent" in cli("compare", tmp_path / "out", tmp_path / "out").stdout
    assert "no figure" in problems(stressgrid.compare, tmp_path / "out", table("account,colour\nA,red"))[0].cause


def test_a_stored_run_of_each_format_version_opens_whole(tmp_path):
    stored = stressgrid.open_run(ROOT / "tests" / "stored_runs" / "format-1")
    expected = pd.read_csv(EXAMPLES / "small-market" / "expected" / "accounts.csv", dtype={"account": str})
    pd.testing.assert_frame_equal(stored.accounts[expected.columns], expected)
    assert all(len(stored[name]) or name == "survivor_losses" for name in stored.tables)
    assert "is sufficient" in repr(stored)
    assert "Default waterfall" in stored.to_html()
    assert stressgrid.size(stored).summary["fund_size"] == 127_118_291.02
    assert (
        stressgrid.run(EXAMPLES / "small-market", previous=stored).member_changes["initial_margin_change"].eq(0).all()
    )

    later = Path(shutil.copytree(stored.path, tmp_path / "later"))
    assert_same(stressgrid.open_run(later), stored)
    (later / "summary.json").write_text(json.dumps(stored.summary | {"format_version": 4}))
    assert "later stressgrid" in problems(stressgrid.open_run, later)[0].cause


def test_the_public_api_is_what_it_says():
    assert all(getattr(stressgrid, name).__doc__ for name in stressgrid.__all__)
    commands = {line.split()[0] for line in cli("--help").stdout.split("Commands:")[1].splitlines() if line.strip()}
    classes = {"InputError", "OpenDay", "Problem", "Result", "RunError"}
    assert commands - {"examples", "serve"} == set(stressgrid.__all__) - classes - {"load", "open_run"}


def test_a_notebook_is_told_that_the_data_are_synthetic(clean_run):
    assert "(synthetic data)" in repr(clean_run)
    assert "(synthetic data)" in clean_run._repr_html_()


def test_a_backtest_says_on_its_first_screen_that_breaches_may_be_too_few(series):
    tested = stressgrid.backtest(series / "2026-03-02", history=series / "history.csv")
    assert "breaches may be too few" in tested.to_html().partition("</header>")[0]


def test_a_members_own_loss_is_said_to_leave_out_a_second_defaulter(tmp_path):
    day = stressgrid.generate(accounts=200, scenarios=6)
    run = stressgrid.run(day, settings={"valuation_date": "2026-03-02", "reverse.scenarios": "none"})
    stressgrid.export(run, tmp_path / "extract.html", member="CM01")
    for page in (run.to_html(), (tmp_path / "extract.html").read_text()):
        assert "for a group that defaults alone" in page
