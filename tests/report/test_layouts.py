"""A new study needs its function and one `Layout`, and a missing one is found before anything is computed."""

import re

import pyarrow as pa
import pytest

import stressgrid
from stressgrid.base.settings import Settings
from stressgrid.report import layouts
from stressgrid.report.blocks import Section, whole_rows
from stressgrid.report.layout import Headline, Layout
from stressgrid.results import column_kinds
from stressgrid.results.column_kinds import Kind, declare
from stressgrid.results.output import Output
from support import ROOT

FEES = Layout(
    kind="fees",
    name="Fees",
    headline=lambda summary: Headline(f"{summary['payers']} member pays", []),
    overview=lambda result: [Section("By member", "", [whole_rows(result.table("fees"), "fees")])],
    columns={"fee": Kind.MONEY},
)


def test_one_layout_gives_a_study_its_report_and_its_export(tmp_path, monkeypatch):
    monkeypatch.setattr(layouts, "LAYOUTS", (*layouts.LAYOUTS, FEES))
    monkeypatch.setattr(column_kinds, "_COLUMNS", dict(column_kinds._COLUMNS))
    declare(FEES.columns)
    with Output(tmp_path / "fees", Settings()) as output:
        output.begin()
        output.finish("fees", {"payers": 1}, {"fees": pa.table({"clearing_member": ["A"], "fee": [1234.5]})})
    page = (tmp_path / "fees" / "report.html").read_text()
    assert "1 member pays" in page
    assert "1,234.50" in page
    stressgrid.export(tmp_path / "fees", tmp_path / "csv")
    assert (tmp_path / "csv" / "fees.csv").read_text() == "clearing_member,fee\nA,1234.50\n"


def test_every_kind_that_a_command_writes_has_a_layout():
    source = "".join(file.read_text() for file in (ROOT / "pipeline" / "stressgrid" / "commands").rglob("*.py"))
    written = set(re.findall(r'(?:\.finish\(\s*|"kind": )"(\w+)",\s', source))
    assert written >= {layout.kind for layout in layouts.LAYOUTS}
    assert set(re.findall(r'\.finish\(\s*"(\w+)"', source)) <= {layout.kind for layout in layouts.LAYOUTS}


def test_a_column_cannot_mean_two_things():
    with pytest.raises(ValueError, match="headroom is money in other tables"):
        declare({"headroom": Kind.COUNT})
