"""A column of any type reads as the text that its author saw."""

from datetime import date
from decimal import Decimal

import pyarrow as pa
import pytest

from stressgrid.base.arrow import as_text, trimmed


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


@pytest.mark.parametrize("kind", [pa.string(), pa.large_string()])
def test_an_accent_is_one_letter_however_it_was_typed(kind):
    typed = ["M\u00fcller", "Mu\u0308ller ", None, "\u9280\u884c", "Mu\u0308ller "]
    read = ["M\u00fcller", "M\u00fcller", None, "\u9280\u884c", "M\u00fcller"]
    for count in (1, len(typed)):
        assert trimmed(pa.array(typed[:count], kind)).equals(pa.array(read[:count], kind))
