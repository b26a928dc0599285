"""The graph that reads the large tables: scan their pieces, shuffle the rows, and assemble a book for each block."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from dask.base import annotate
from dask.delayed import Delayed

from stressgrid.grid.assembly import BookSummary, assemble, summarise
from stressgrid.grid.margins import contract_load, margin_terms
from stressgrid.grid.pieces import TablePieces, batches, cut_again, cut_in_quotes
from stressgrid.grid.plan import rows_per_read
from stressgrid.grid.rows import Catalogue
from stressgrid.grid.runner import Runner, constant, task
from stressgrid.grid.scan import PieceReport, block_rows, piece_reports, scan
from stressgrid.grid.scan_findings import conventions_missed
from stressgrid.market.day import Day
from stressgrid.reading.conventions import Conventions
from stressgrid.reading.sources import Source
from stressgrid_engine.arrays import Floats
from stressgrid_engine.money import MAX_CENTS


@dataclass(frozen=True)
class LargeTables:
    """One reading of the large tables. `reports` are by table, and the `Delayed` fields live on the workers."""

    market: Delayed
    terms: Delayed
    books: list[Delayed]
    summaries: list[BookSummary]
    reports: dict[str, list[PieceReport]]
    digests: dict[str, str]

    def rows(self, name: str) -> int:
        return sum(report.rows for report in self.reports[name])

    def columns(self, name: str) -> set[str]:
        """The columns that any of the table's files gave."""
        return {column for report in self.reports[name] for column in report.columns}


@dataclass(frozen=True)
class _Read:
    """The results of one scan of some of a table's pieces: its rows for each block, and its reports."""

    table: str
    blocks: list[Delayed]
    reports: Delayed


def digests_of(*, sources: Sequence[Source]) -> dict[str, str]:
    return {source.label: source.digest() for source in sources}


def _catalogue(day: Day, conventions: Mapping[str, Conventions]) -> Catalogue:
    members = day.tables["members"]
    return Catalogue(
        options=day.settings.input,
        contract_ids=None if "instruments" in day.unreadable else day.market.contract_ids,
        expired=day.market.expired,
        members=members.text("clearing_member") if members.files else None,
        valuation_date=day.settings.valuation_date,
        security_ids=None if "securities" in day.unreadable else pa.array(day.market.securities.ids, pa.string()),
        conventions=conventions,
    )


def _range_per_security(day: Day) -> Floats:
    """The share of the exact range that one unit of each security can use, today or in any scenario."""
    stressed = day.scenarios.set.extremes().security_values(day.market)
    values = np.column_stack([day.market.securities.value, stressed])
    return np.asarray(np.nan_to_num(np.abs(values)).max(axis=1) * 100 / MAX_CENTS)


def _reads(day: Day, tables: Mapping[str, TablePieces], catalogue: Delayed, blocks: int) -> list[_Read]:
    scans = []
    first_number = 0
    for name, table in tables.items():
        most_rows = rows_per_read(name, blocks, day.settings.grid)
        for batch in batches(table.pieces, first_number=first_number, most_rows=most_rows):
            scans.append((name, task(scan, catalogue, name=name, pieces=batch, blocks=blocks)))
        first_number += len(table.pieces)
    reads = []
    for place, (name, scanned) in enumerate(scans):
        # A priority of its own finishes one read before the next: two that take turns can spill each other for
        # every block.
        with annotate(priority=len(scans) - place):
            rows = [task(block_rows, scanned, block=block) for block in range(blocks)]
            reads.append(_Read(table=name, blocks=rows, reports=task(piece_reports, scanned)))
    return reads


def _read_once(
    day: Day, runner: Runner, tables: Mapping[str, TablePieces], *, blocks: int, conventions: Mapping[str, Conventions]
) -> LargeTables:
    market = constant(day.market)
    terms = task(margin_terms, market)
    range_per_contract = task(contract_load, market, terms, extremes=day.scenarios.set.extremes())
    range_per_security = _range_per_security(day)
    reads = _reads(day, tables, constant(_catalogue(day, conventions)), blocks)
    part_counts = {name: sum(read.table == name for read in reads) for name in tables}
    books = [
        task(
            assemble,
            range_per_contract,
            *(read.blocks[block] for read in reads),
            part_counts=part_counts,
            range_per_security=range_per_security,
        )
        for block in range(blocks)
    ]
    sources = [source for name in tables for source in day.sources.get(name, [])]
    found = runner.run(
        "Reading and checking",
        fetch={
            "summaries": [
                task(summarise, book, range_per_contract, range_per_security=range_per_security) for book in books
            ],
            "reports": [read.reports for read in reads],
            "digests": [task(digests_of, sources=sources[at::blocks]) for at in range(min(blocks, len(sources)))],
        },
        keep={"market": market, "terms": terms, "books": books},
    )
    reports: dict[str, list[PieceReport]] = {name: [] for name in tables}
    for read, of_read in zip(reads, found["reports"], strict=True):
        reports[read.table] += of_read
    return LargeTables(
        market=found["market"],
        terms=found["terms"],
        books=found["books"],
        summaries=found["summaries"],
        reports=reports,
        digests={label: digest for of_task in found["digests"] for label, digest in of_task.items()},
    )


def read_large_tables(day: Day, runner: Runner, tables: Mapping[str, TablePieces], *, blocks: int) -> LargeTables:
    """Read every piece, and again if one was misled by what it could not see of its file.

    It may have been cut inside a quoted cell, or have had to choose a decimal mark or a date order without evidence.
    """
    read = _read_once(day, runner, tables, blocks=blocks, conventions={})
    miscut = {name: files for name, table in tables.items() if (files := cut_in_quotes(table, read.reports[name]))}
    if miscut:
        del read
        cuts = {
            name: task(cut_again, name=name, table=tables[name], files=files, options=day.settings.input)
            for name, files in miscut.items()
        }
        tables = {**tables, **runner.run("Reading and checking", fetch=cuts)}
        read = _read_once(day, runner, tables, blocks=blocks, conventions={})
    while conventions := conventions_missed(read.reports):
        del read  # The workers let go of these books before they make the next.
        read = _read_once(day, runner, tables, blocks=blocks, conventions=conventions)
    return read
