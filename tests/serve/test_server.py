"""The server's JSON, its refusals, and its start and end."""

import html
import io
import os
import re
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import openpyxl
import psutil
import pyarrow as pa
import pytest
from typer.testing import CliRunner

import stressgrid
from served import Served
from stressgrid.cli.commands import app
from stressgrid.serve.listing import Listing
from stressgrid.serve.query import Query
from support import EXAMPLES, connections, problems, wait_for

DAY = EXAMPLES / "small-market"


@pytest.fixture(scope="module")
def served():
    server = Served(DAY, "--no-browser")
    yield server
    errors = server.stop()
    assert "Traceback" not in errors
    assert server.token not in errors


def test_the_api_gives_the_library_s_figures(served):
    run = stressgrid.run(DAY)
    assert served.json("run")["summary"]["verdict"] == run.summary["verdict"]
    rows = served.json("run", {"table": "accounts", "sort": "account"})["rows"]
    assert [row["initial_margin"] for row in rows] == run.accounts["initial_margin"].tolist()[:50]
    asked = stressgrid.whatif(DAY, shocks={"*": -30}, volatility={"*": 5}, defaulters=["CM0", "Bank 3"]).summary
    answer = served.json("whatif", {"shock": "*=-30", "volatility": "*=5", "default": ["CM0", "Bank 3"]})["summary"]
    assert (answer["verdict"], answer["cure"]) == (asked["verdict"], asked["cure"])
    explained = stressgrid.explain(DAY, "0007", trades={"U003-03-base-1": 5}, prices_of="S0011").summary
    parameters = {"account": "0007", "trade": "U003-03-base-1=5", "prices-of": "S0011"}
    assert served.json("explain", parameters)["summary"]["margin_after_trades"] == explained["margin_after_trades"]
    assert served.json("names", {"kind": "member", "find": "bank 3"}) == {"names": ["Bank 3"]}


def test_two_questions_at_once_do_not_disturb_each_other(served):
    def headroom(times):
        return served.json("whatif", {"scenario": "S0011", "times": times})["summary"]["verdict"]["headroom"]

    multiples = [1, 2, 3, 4, 5, 6, 7, 8]
    with ThreadPoolExecutor(8) as pool:
        together = list(pool.map(headroom, multiples))
    with stressgrid.load(DAY) as day:
        assert together == [
            day.whatif(scenario="S0011", times=each).summary["verdict"]["headroom"] for each in multiples
        ]


def test_the_pages_of_a_table_hold_each_row_once(served):
    first = served.json("run", {"table": "member_losses", "sort": "uncovered_loss", "order": "descending"})
    assert first["pages"] > 1
    rows = [
        row
        for page in range(1, first["pages"] + 1)
        for row in served.json("run", {"table": "member_losses", "sort": "uncovered_loss", "page": page})["rows"]
    ]
    assert len({(row["scenario"], row["clearing_member"]) for row in rows}) == len(rows) == first["total"]
    assert rows[-1]["uncovered_loss"] == first["rows"][0]["uncovered_loss"] > 0
    book = openpyxl.load_workbook(io.BytesIO(served.get("/", {"table": "member_losses", "download": "xlsx"}).body))
    assert book.active.max_row == 1 + first["total"]


def test_one_of_each_kind_of_link_leads_to_a_page(served):
    waiting = ["/"]
    seen = set()
    while waiting:
        response = served.get(link := waiting.pop())
        assert response.status == 200, link
        for found in re.findall(r'<a href="(/[^"#]*)', response.body.decode(errors="ignore")):
            parts = urlsplit(html.unescape(found))
            kind = (parts.path, re.sub(r"(?<!table)=[^&]*", "", parts.query))
            if kind not in seen and not re.search("sort=|page=|download=", parts.query):
                seen.add(kind)
                waiting.append(parts.geturl())
    assert {path for path, _ in seen} >= {"/scenario", "/group", "/member", "/account", "/whatif"}


@pytest.mark.parametrize(
    ("path", "parameters", "words"),
    [
        ("whatif", {"shocks": "*=-30"}, "the nearest are shock"),
        ("whatif", {"shock": "*=nan"}, "must be a number"),
        ("whatif", {"scenario": ["S0001", "S0002"]}, "once"),
        ("whatif", {"scenario": "S0001", "times": "x"}, "plain number"),
        ("whatif", {"out": "somewhere"}, "no such parameter"),
        ("run", {"sort": "account"}, "no such parameter"),
        ("run", {"table": "acounts"}, "the nearest are accounts"),
        ("run", {"table": "accounts", "page": "99"}, "from 1 to"),
        ("run", {"table": "accounts", "sort": "x"}, "no such column"),
        ("run", {"table": "accounts", "download": "pdf"}, "csv or xlsx"),
        ("explain", {"account": "007"}, "the nearest are 0007"),
        ("names", {"kind": "file"}, "no such kind"),
    ],
)
def test_a_bad_question_gets_its_problem(served, path, parameters, words):
    assert words in served.json(path, parameters, status=400)["problems"][0]["cause"]


def test_a_workbook_past_its_size_is_refused():
    listing = Listing("accounts", pa.table({"jspan": pa.nulls(100_001, pa.float64())}), Query("/"))
    assert "take CSV" in problems(listing.download, "xlsx")[0].cause


@pytest.mark.parametrize("path", ["/", "/api/v1/run", "/style.css"])
def test_nothing_is_shown_without_the_token(served, path):
    wrong = [{}, {"Authorization": "Bearer é"}, {"Cookie": f"stressgrid-{served.port}=x"}]
    assert [served.get(path, headers=headers, token=False).status for headers in wrong] == [403] * 3
    assert served.get(path, {"token": "x"}, token=False).status == 403


def test_the_token_moves_to_a_cookie(served):
    response = served.get("/whatif", {"token": served.token, "shock": "*=-1"}, token=False)
    assert (response.status, response.headers["Location"]) == (303, "/whatif?shock=%2A%3D-1")
    cookie = response.headers["Set-Cookie"]
    assert "HttpOnly" in cookie
    assert "SameSite=strict" in cookie
    page = served.get("/", headers={"Cookie": cookie.partition(";")[0]}, token=False)
    assert page.status == 200
    assert page.headers["Content-Security-Policy"].startswith("default-src 'none'")
    assert "unsafe" not in page.headers["Content-Security-Policy"]


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"headers": {"Host": "elsewhere.invalid"}}, 403),
        ({"headers": {"Origin": "http://127.0.0.1:1"}}, 403),
        ({"headers": {"Origin": "null"}}, 403),
        ({"headers": {"Sec-Fetch-Site": "same-site"}}, 403),
        ({"parameters": {"shock": "x" * 8000}}, 414),
        ({"method": "POST", "body": b"shock=*=-1"}, 413),
        ({"method": "DELETE"}, 405),
    ],
)
def test_other_sites_and_large_requests_are_refused_even_with_the_token(served, options, status):
    assert served.get("/api/v1/whatif", **options).status == status


def test_it_opens_a_browser_listens_on_loopback_writes_nothing_and_ends_with_its_workers(tmp_path, request):
    browser = tmp_path / "browser"
    browser.write_text(f'#!/bin/sh\necho "$1" > "{tmp_path}/opening" && mv "{tmp_path}/opening" "{tmp_path}/opened"\n')
    browser.chmod(0o700)
    (tmp_path / "here").mkdir()
    server = Served(
        EXAMPLES / "questions", "--workers", 1, cwd=tmp_path / "here", env=os.environ | {"BROWSER": str(browser)}
    )
    request.addfinalizer(server.process.kill)
    wait_for((tmp_path / "opened").exists)
    launch = "/?" + urlsplit((tmp_path / "opened").read_text().strip()).query
    assert server.token not in launch
    assert [server.get(launch, token=False).status for _ in range(2)] == [303, 403]
    assert server.json("whatif", {"trade": "A0024:ALSI-JUN=-1"})["summary"]["trade_margins"]
    parent = psutil.Process(server.process.pid)
    children = parent.children(recursive=True)
    listening = [each for each in connections(parent) if each.status == psutil.CONN_LISTEN]
    assert {each.laddr.ip for each in listening} == {"127.0.0.1"}
    assert children
    assert "Traceback" not in server.stop()
    assert server.process.returncode == 0
    assert psutil.wait_procs(children, timeout=30)[1] == []
    assert list((tmp_path / "here").iterdir()) == []


def test_a_port_that_is_taken_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = CliRunner().invoke(app, ["serve", str(DAY), "--port", str(taken.getsockname()[1])])
    assert "0 for any free one" in str(done.exception)


def test_without_the_extra_the_command_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "fastapi", None)
    assert "install stressgrid[serve]" in str(CliRunner().invoke(app, ["serve", str(DAY)]).exception)
