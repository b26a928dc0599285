"""Accounts are found by their hashed names just as a plain dictionary finds them."""

import random

import pyarrow as pa
import pytest

from stressgrid.grid.names import account_places, block_of

ALIKE = ["", "\0", "a", "\0a", "a\0", "12345678", "012345678", "112345678", "x-long-same-tail", "y-long-same-tail", "é"]


@pytest.mark.parametrize("count", [0, 1, 2, 5, 300])
def test_names_are_found_as_a_dictionary_finds_them(count):
    choose = random.Random(count)
    names = ALIKE + [f"{number}-same-tail" for number in range(200)] + [f"A{number}" for number in range(200)]
    known = choose.choices(names, k=count) + (ALIKE[::2] if count > 2 else [])
    first_place = {name: known.index(name) for name in known}
    sliced = pa.array(["before", *names], pa.string())[1:]
    chunks = pa.chunked_array([sliced[:7], sliced[7:7], sliced[7:]])

    found = account_places(chunks, pa.array(["before", *known], pa.string())[1:])

    assert found.tolist() == [first_place.get(name, -1) for name in names]


def test_names_that_share_their_last_bytes_and_a_slot_are_told_apart():
    # One known name has four slots, so about a quarter of the others meet it.
    others = ["\0" * count + "a" for count in range(1, 8)] + [f"{number:02}-same-tail" for number in range(40)]
    for known in ("a", "\0\0\0\0\0\0\0\0a", "zz-same-tail"):
        found = account_places(pa.chunked_array([[*others, known]]), pa.array([known]))
        assert found.tolist() == [-1] * len(others) + [0]


def test_a_name_has_one_block_wherever_it_stands():
    names = pa.array([f"A{number}" for number in range(200)])
    blocks = block_of(names, 5)
    assert set(blocks) == set(range(5))
    assert block_of(names[150:], 5).tolist() == blocks[150:].tolist()
