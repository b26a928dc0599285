"""The check that `conftest.py` makes of every table that any test's command produces."""

import pyarrow as pa

import stressgrid.report.layouts  # noqa: F401 (it declares the studies' own columns)
from stressgrid.results.column_kinds import Kind, declared_kind

_TYPE_TESTS = {
    Kind.MONEY: [pa.types.is_floating],
    Kind.COUNT: [pa.types.is_integer, pa.types.is_floating],
    Kind.RATIO: [pa.types.is_integer, pa.types.is_floating],
    Kind.DATE: [pa.types.is_temporal],
    Kind.TEXT: [pa.types.is_string, pa.types.is_large_string, pa.types.is_boolean],
}


def require_kinds(table, schema):
    for field in schema:
        kind = declared_kind(table, field.name)
        assert kind, f"declare the kind of {table}.{field.name} in its Layout, or in results/column_kinds.py"
        fits = pa.types.is_null(field.type) or any(test(field.type) for test in _TYPE_TESTS[kind])
        assert fits, f"{table}.{field.name} is declared as {kind}, and holds {field.type}"
