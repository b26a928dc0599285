"""The page in Chromium, as an analyst would use it."""

import re
import shlex
import shutil

import pytest
from typer.testing import CliRunner

import stressgrid
from served import Served
from stressgrid.cli.commands import app
from support import EXAMPLES, tables_of

MONEY = r"R\d[\d,.]*\w"
SCRIPT = "<script>alert(1)</script>"
ACCOUNT = '=A\'; $(id) & "x":/../#?'


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    runs = tmp_path_factory.mktemp("served") / "runs"
    for date in ("2026-02-27", "2026-03-02"):
        stressgrid.run(EXAMPLES / "questions", runs / date, settings={"valuation_date": date})
    server = Served(EXAMPLES / "questions", "--no-browser", "--runs", runs, "--set", "fund.skin_in_the_game=2e6")
    yield server
    assert "Traceback" not in server.stop()


@pytest.fixture
def visit(browser):
    """Opens a server's link. No page may log an error, break its policy or ask another host for anything."""
    contexts = []
    faults = []

    def opened(server, width=1280, **options):
        contexts.append(browser.new_context(viewport={"width": width, "height": 800}, **options))
        page = contexts[-1].new_page()
        page.on("request", lambda request: request.url.startswith((server.url, "data:")) or faults.append(request.url))
        page.on("console", lambda message: "status of 400" in message.text or faults.append(message.text))
        for event in ("pageerror", "dialog"):
            page.on(event, lambda detail: faults.append(detail))
        page.goto(server.link)
        return page

    yield opened
    for context in contexts:
        context.close()
    assert faults == []


def click(page, words, within="main"):
    with page.expect_navigation():
        page.locator(within).get_by_role("link", name=words, exact=True).first.click()


def ask(page, **fields):
    for flag, value in fields.items():
        page.locator(f"input[name={flag.replace('_', '-')}]").last.fill(value)
    with page.expect_navigation():
        page.get_by_role("button", name="Answer").click()


def test_from_the_verdict_down_to_a_position(visit, served):
    page = visit(served)
    assert page.url == f"{served.url}/"
    assert "CM07 for R5.1m" in page.inner_text("header")
    assert re.search(r"CM07\s+20,000,000.00\s+5,060,000.00", page.inner_text("#what-to-do"))
    click(page, "Open the worst scenario, Rally")
    assert re.search(r"equity\s+20.00", page.inner_text("#shocks"))
    click(page, "20,000,000.00", "#groups")
    click(page, "CM07", "#rows tbody tr td:first-child")
    click(page, "A0024", "#accounts")
    # 200 contracts of R800,000 rise by 20%, against R60,000 of margin on each.
    assert re.search(
        r"ALSI-JUN\s+-200\s+32,000,000.00\s+cash\s+–\s+–\s+-12,000,000.00", page.locator("section").first.inner_text()
    )
    click(page, "The margin of account A0024")
    assert "initial margin R12,000,000.00" in page.inner_text("h1")


@pytest.mark.parametrize(
    "question",
    [
        {"shock": "banks=-40"},
        {"scenario": "Crash", "times": "2.5"},
        {"trade": "A0024:ALSI-JUN=-500"},
        {"default": "CM02,CM09", "extra_margin": "CM09=1000000.01"},
    ],
)
def test_an_answer_has_the_figures_of_the_command_that_it_shows(visit, served, question):
    page = visit(served)
    click(page, "What if", "nav")
    ask(page, **question)
    program, *arguments = shlex.split(page.inner_text("pre"))
    printed = CliRunner().invoke(app, arguments, catch_exceptions=False).stdout
    figures = re.findall(MONEY, page.inner_text("header"))
    assert program == "stressgrid"
    assert len(set(figures)) >= 3
    assert figures == re.findall(MONEY, printed)
    bookmark = visit(served)
    bookmark.goto(page.url)
    assert bookmark.inner_text("header") == page.inner_text("header")


def test_names_are_suggested_and_a_bad_one_is_told_beside_its_field(visit, served):
    page = visit(served)
    page.goto(f"{served.url}/whatif")
    page.locator("input[name=trade]").fill("A0024:als")
    page.wait_for_selector("#trade-names option[value='A0024:ALSI-JUN=']", state="attached")
    assert page.locator("input[name=trade]").count() == 2
    page.reload()
    ask(page, shock="banks=-40", default="CM7")
    assert "the nearest are CM07" in page.inner_text("#default-help")
    assert page.locator("[aria-invalid]").input_value() == "CM7"
    assert page.locator("input[name=shock]").first.input_value() == "banks=-40"


def test_a_question_can_be_asked_by_keyboard_alone_and_with_no_script(visit, served):
    page = visit(served, java_script_enabled=False)
    for _ in range(7):
        page.keyboard.press("Tab")
    with page.expect_navigation():
        page.keyboard.press("Enter")
    for key in ("Tab", "Enter", "Tab"):
        page.keyboard.press(key)
    page.keyboard.type("banks=-40")
    with page.expect_navigation(url="**shock=banks*"):
        page.keyboard.press("Enter")
    assert "Prices of banks move -40%" in page.inner_text("header")


def test_a_table_sorts_finds_and_downloads(visit, served):
    page = visit(served)
    click(page, "Accounts", "nav")
    click(page, "Account", "thead")
    assert page.locator("tbody td:first-child").all_inner_texts() == ["A0011", "A0024", "A0030", "A0042"]
    page.get_by_role("searchbox").fill("cm07")
    with page.expect_navigation():
        page.keyboard.press("Enter")
    with page.expect_download() as download:
        page.get_by_role("link", name="CSV").click()
    assert [line[:10] for line in download.value.path().read_text().splitlines()[1:]] == ["A0024,CM07"]


def test_every_page_fits_a_phone(visit, served):
    page = visit(served, width=375)
    paths = ["", "scenarios", "scenario?name=Rally&account=A0024", "groups", "group?name=CM07", "members"]
    for path in [*paths, "member?name=CM07", "accounts", "account?name=A0024", "whatif?shock=banks=-40", "review"]:
        assert page.goto(f"{served.url}/{path}").status == 200
        assert page.evaluate("document.documentElement.scrollWidth") <= 375, path
    assert "the fund failed" in page.inner_text("#alerts")


def test_names_stay_text_in_pages_links_downloads_and_the_command(visit, tmp_path, request):
    day = shutil.copytree(EXAMPLES / "questions", tmp_path / "a day")
    for name, frame in tables_of(day).items():
        frame.replace({"A0024": ACCOUNT, "CM07": SCRIPT, "Rally": f"-{SCRIPT}"}).to_csv(
            day / f"{name}.csv", index=False
        )
    server = Served(day, "--no-browser")
    request.addfinalizer(server.stop)
    page = visit(server)
    click(page, ACCOUNT)
    assert f"account {ACCOUNT}" in page.inner_text("header")
    click(page, "Ask what if from this scenario")
    ask(page, trade=f"{ACCOUNT}:ALSI-JUN=-1", default=SCRIPT)
    flags = [f"--scenario=-{SCRIPT}", f"--trade={ACCOUNT}:ALSI-JUN=-1", f"--default={SCRIPT}"]
    assert shlex.split(page.inner_text("pre")) == ["stressgrid", "whatif", str(day), *flags]
    assert page.locator("script").count() == 1
    assert b"\n\"'=A" in server.get("/accounts", {"download": "csv"}).body
