"""A column of any type reads as the text that its author saw."""

from datetime import date
from decimal import Decimal

import pyarrow as pa
import pytest

from stressgrid.base.arrow import as_text


@pytest.mark.parametrize(
    ("cells", "texts"),
    [
        ([1004093.0, None, float("nan"), 1.5, 1004093.0, -0.0], ["1004093", "", "", "1.5", "1004093", "0"]),
        ([True, None, False, True], ["True", "", "False", "True"]),
        ([date(2024, 1, 2), None, date(2024, 1, 2)], ["2024-01-02", "", "2024-01-02"]),
        ([Decimal("1.50"), None], ["1.50", ""]),
        ([b"A1", None], ["A1", ""]),
        ([[1, 2], None], ["[1, 2]", ""]),
    ],
)
def test_each_cell_keeps_its_place(cells, texts):
    assert as_text(pa.array(cells)).to_pylist() == texts
    assert as_text(pa.array(cells)[1:]).to_pylist() == texts[1:]
    assert as_text(pa.array(cells)[:0]).to_pylist() == []
