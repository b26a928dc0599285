"""A line break in a quoted cell, where a large file is cut into pieces."""

import gzip

import pytest

from stressgrid.base.errors import InputError
from stressgrid.grid import intake
from stressgrid.market import day as days

ROWS = 2_500


def load(folder, name, last=""):
    """The second line of each note looks like a position, and an inch mark evens the count of quotation marks."""
    contract = days.read_day(days.find_day(folder)).market.contract_ids[0].as_py()
    for table in ("positions", "accounts", "members"):
        (folder / f"{table}.csv").unlink(missing_ok=True)
    row = f'A,{contract},1,"{"x" * 1000}\nA,{contract},7,y"\n'
    text = f'account,contract_id,quantity,note\nA,{contract},1,5" pipe\n' + row * (ROWS - 1) + last.format(contract)
    (folder / name).write_bytes(gzip.compress(text.encode()) if name.endswith(".gz") else text.encode())
    with (folder / "settings.toml").open("a") as settings:
        settings.write("\n[grid]\nrows_per_block = 40000\n")
    with intake.open_day(days.find_day(folder), None) as loaded:
        return loaded.positions


@pytest.mark.parametrize("name", ["positions.csv", "positions.csv.gz"])
def test_every_row_is_read_once(copy_of, name):
    assert load(copy_of("calendar-spread"), name) == ROWS


@pytest.mark.parametrize("last", ["A,{},many,\n", 'A,{},1,"open\n'])
def test_a_fault_below_has_its_true_row(copy_of, last):
    with pytest.raises(InputError) as error:
        load(copy_of("calendar-spread"), "positions.csv", last)
    assert [problem.row for problem in error.value.problems] == [ROWS + 2]
