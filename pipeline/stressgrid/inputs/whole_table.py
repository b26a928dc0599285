"""A table small enough for the client to read whole, from all of its parts."""

from collections.abc import Sequence
from datetime import date

from stressgrid._errors import Findings, InputError
from stressgrid._settings import Input
from stressgrid.inputs.headers import header_score
from stressgrid.inputs.schema import Schema
from stressgrid.inputs.sources import Source
from stressgrid.inputs.table import Table, check_key, joined, read_table


def read_whole(
    sources: Sequence[Source], schema: Schema, options: Input, findings: Findings, valuation_date: date | None = None
) -> Table | None:
    """None if the table cannot be read at all."""
    try:
        score = header_score(schema, options)
        parts = [read_table(source.read(score, options, findings), schema, options, findings) for source in sources]
    except InputError as error:
        findings.problems += error.problems
        return None
    table = joined(parts)
    check_key(table, findings)
    return table
