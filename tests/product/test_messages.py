"""What a user is told: one message for one cause, how each file was read, and warnings as errors."""

import pandas as pd
import pytest

import stressgrid
from support import EXAMPLES, cli, edit, problems, tables_of


def test_one_cause_in_many_rows_is_one_message_with_a_count():
    tables = tables_of(EXAMPLES / "calendar-spread")
    contracts = ["NOPE"] * 4998 + ["MAR", "MAR"]
    contracts[7] = "NOR THIS"
    tables["positions"] = pd.DataFrame({"account": "A", "contract_id": contracts, "quantity": ["1"] * 4999 + ["x"]})
    with pytest.raises(stressgrid.InputError) as caught:
        stressgrid.check(tables, settings={"valuation_date": "2012-02-01"})
    assert str(caught.value).splitlines() == [
        "positions, column contract_id, 4,998 rows: unknown contract: it is not in instruments "
        "(such as row 1 value 'NOPE', row 8 value 'NOR THIS')",
        "positions, row 5000, column quantity, value 'x': this is not a number",
    ]


def test_strict_turns_a_warning_into_an_error_and_writes_nothing(copy_of, tmp_path):
    day = copy_of("small-market")
    assert "If closing out costs" in problems(stressgrid.run, day, settings={"strict": True})[0].cause
    stressgrid.run(day, tmp_path / "sound", settings={"strict": True, "fund.skin_in_the_game": 1e9})
    edit(day / "underlyings.csv", "40000000,4.0", "40000000,0.045")
    assert "unit slip" in cli("run", day, "--out", tmp_path / "out", "--strict", status=2).stderr
    assert not (tmp_path / "out").exists()
    for command in (stressgrid.check, stressgrid.sweep, stressgrid.size):
        assert any("unit slip" in found.cause for found in problems(command, day, settings={"strict": True}))


def test_a_file_that_is_no_table_is_named_as_not_read(copy_of):
    day = copy_of("small-market")
    (day / "late_book.csv").write_text("account,contract_id,quantity\n")
    result = stressgrid.check(day)
    assert "late_book.csv" in result.summary["files_ignored"]
    assert "settings.toml" not in result.summary["files_ignored"]
    assert "late_book.csv" in result.to_html()
