"""The manual, followed literally: each page's blocks run in order, in a folder of their own."""

import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest
from distributed.cli import dask_scheduler, dask_worker
from typer.main import get_command
from typer.testing import CliRunner

from servers import Store
from stressgrid.base.settings import Settings
from stressgrid.cli.commands import app
from stressgrid.reading.schema import DAY_TABLES
from support import ROOT

PAGES = [*sorted(ROOT.glob("*.md")), ROOT / "examples" / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)


def commands(block):
    return [shlex.split(line, comments=True) for line in block.splitlines()]


def follow(page):
    names = {}
    for language, file, block in BLOCK.findall(page.read_text()):
        if file:
            Path(file).write_text(block)
        elif language == "python":
            exec(block, names)
        elif language == "sh":
            for program, *arguments in commands(block):
                assert program == "stressgrid"
                done = CliRunner().invoke(app, arguments, catch_exceptions=False)
                assert done.exit_code == 0, done.output


@pytest.mark.parametrize(
    "page", [page for page in PAGES if re.search("```(sh|python)", page.read_text())], ids=lambda page: page.stem
)
def test_a_page_can_be_followed(page, tmp_path, monkeypatch, request):
    for folder in ("examples", "configs"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    if "s3://clearing" in page.read_text():
        store = Store()
        request.addfinalizer(store.stop)
        store.files.mkdir("s3://clearing")
        monkeypatch.setenv("AWS_ENDPOINT_URL", store.url)
        # A client that an earlier test made would keep its own endpoint.
        store.files.clear_instance_cache()
        request.addfinalizer(store.files.clear_instance_cache)
    follow(page)
    assert {path.name for path in tmp_path.iterdir()} > {"examples", "configs"}


def test_commands_that_need_a_network_name_real_flags_and_targets():
    lines = [
        line
        for page in PAGES
        for language, _, block in BLOCK.findall(page.read_text())
        if language == "console"
        for line in commands(block)
    ]
    assert {"make", "dask", "stressgrid"} <= {line[0] for line in lines}
    known = {
        "dask": {"scheduler": dask_scheduler.main, "worker": dask_worker.main},
        "stressgrid": get_command(app).commands,
    }
    for program, name, *arguments in lines:
        if program == "make":
            assert f"\n{name}:" in (ROOT / "Makefile").read_text()
        elif program in known:
            flags = {flag for option in known[program][name].params for flag in option.opts}
            assert {word for word in arguments if word.startswith("--")} <= flags


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_every_setting_is_listed_with_its_default():
    rows = re.findall(
        r"^\| `([\w.]+)` \| (?:`(.*?)` )?\|", (ROOT / "docs" / "reference" / "settings.md").read_text(), re.MULTILINE
    )
    listed = {key: tomllib.loads(f"value = {text}")["value"] if text else None for key, text in rows}
    defaults = {}
    for name, value in Settings().model_dump(mode="json").items():
        defaults |= {f"{name}.{key}": each for key, each in value.items()} if isinstance(value, dict) else {name: value}
    assert listed == defaults


def test_every_input_and_output_column_is_listed(clean_run):
    inputs = (
        (ROOT / "docs" / "reference" / "inputs.md").read_text().replace("|\n| futures", "").replace("|\n| options", "")
    )
    for name, schema in DAY_TABLES.items():
        row = re.search(rf"^\| `{name}` .*", inputs, re.MULTILINE)[0]
        assert {column.name for column in schema.columns} <= set(re.findall(r"\w+", row))
        assert {column.name for column in schema.columns if column.required} == set(re.findall(r"\*\*(\w+)", row))
    outputs = (ROOT / "docs" / "reference" / "results.md").read_text()
    for name in set(clean_run.tables) - {"risk_arrays"}:
        row = re.search(rf"^\| `{name}` .*", outputs, re.MULTILINE)[0]
        assert set(clean_run[name]) <= set(re.findall(r"\w+", row))
