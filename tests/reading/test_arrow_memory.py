"""Arrow's threads must hold no memory of Python's, or they can abort the process as it exits."""

import sys

import pytest

from stressgrid.base.arrow import reader_of


@pytest.mark.parametrize("size", [0, 1000])
def test_a_reader_does_not_hold_the_bytes_it_was_given(size):
    data = b"x" * size
    before = sys.getrefcount(data)
    reader = reader_of(data)
    assert size == 0 or sys.getrefcount(data) == before
    assert reader.read() == data
