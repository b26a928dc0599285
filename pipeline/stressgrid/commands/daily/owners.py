"""The owners stage: the accounts of one owner taken together, wherever they clear. No margin changes.

An owner's accounts lie in different blocks, so they are first gathered into batches of owners. Each batch is then
stressed a tile at a time, and keeps only each owner's worst.
"""

from collections.abc import Callable, Iterator, Sequence
from operator import itemgetter
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stressgrid.base.arrow import places_in
from stressgrid.base.settings import LargeExposure
from stressgrid.commands.daily.stage import Additions, Stage, StressedDay
from stressgrid.grid.book import Book
from stressgrid.grid.default import Block, Shocked
from stressgrid.grid.intake import LoadedDay
from stressgrid.grid.margins import Margins, Revaluation, with_large_exposure
from stressgrid.grid.runner import constant, item, task
from stressgrid.results.columns import named, rands, text
from stressgrid_engine.arrays import Cents, Ints
from stressgrid_engine.fund import sum_by
from stressgrid_engine.stress import FIRST_CASE, TILE, Ledger, Paper, Revalued, Worst, stress, variation_margins

_OWNERS_PER_BATCH = 8192
_ACCOUNTS_AT_ONCE = 4096


class _Piece(NamedTuple):
    """One block's accounts in a batch. `owner` has each account's owner, as a place in the batch, and is sorted."""

    block: Block
    owner: Ints


def _owners_named(book: Book) -> pa.Array:
    owner = book.text("owner")
    return owner.filter(pc.not_equal(owner, ""))


def _with_several_accounts(loaded: LoadedDay) -> pa.Array:
    by_block = loaded.runner.fetch("Finding owners", [task(_owners_named, book) for book in loaded.books])
    counts = pc.value_counts(pa.concat_arrays(by_block))
    return counts.field("values").filter(pc.greater(counts.field("counts"), 1)).sort()


def _pieces(block: Block, owners: pa.Array) -> list[_Piece]:
    """The block's piece of each batch."""
    owner = places_in(block.book.text("owner"), owners)
    by_owner = np.argsort(owner, kind="stable")
    firsts = np.arange(0, len(owners), _OWNERS_PER_BATCH)
    # The accounts that are joined to no other have a place of -1, and so come before the first batch.
    _, *batches = np.split(by_owner, np.searchsorted(owner[by_owner], firsts))
    return [_Piece(block.select(rows), owner[rows] - first) for rows, first in zip(batches, firsts, strict=True)]


def _tiles(shocks: Sequence[Shocked]) -> Iterator[Shocked]:
    for shocked in shocks:
        whole = shocked.contracts
        for number, (pnl, paper) in enumerate(zip(whole.tiles, shocked.paper, strict=True)):
            start = number * TILE
            yield Shocked(Revaluation([pnl], whole.counted[start : start + TILE], whole.first + start), [paper])


def _add_vm(piece: _Piece, tile: Shocked, total: Cents) -> None:
    for rows, vm in variation_margins(piece.block.book.positions, tile.contracts.tiles[0], _ACCOUNTS_AT_ONCE):
        owners, firsts = np.unique(piece.owner[rows], return_index=True)
        total[owners] += np.add.reduceat(vm[:, : len(tile)], firsts)


def _add_uncovered(piece: _Piece, tile: Shocked, total: Cents) -> None:
    """Each account's loss is the one when its member's group defaults alone."""
    block = piece.block
    accounts = block.accounts
    owners, place = np.unique(piece.owner, return_inverse=True)
    ledger = Ledger.of(place, charge=None if block.costs is None else block.costs[0][:, None])
    revalued = Revalued(Paper.of(accounts, block.terms.issuers), tile.paper) if block.terms.revalues else None
    contracts = tile.contracts
    _, sums = stress(
        accounts.positions, contracts.tiles, contracts.counted, accounts.collateral, ledger, revalued=revalued
    )
    total[owners] += sums[:, 0, FIRST_CASE]


def _lowest(cents: Cents, first: int) -> Worst:
    return Worst(cents.min(axis=1), first + cents.argmin(axis=1))


def _summed(pieces: Sequence[_Piece], owners: int, figure: Callable[[Margins], Cents]) -> Cents:
    owner = np.concatenate([piece.owner for piece in pieces])
    return sum_by(np.concatenate([figure(piece.block.margins) for piece in pieces]), owner, owners)


def _member_counts(pieces: Sequence[_Piece]) -> Ints:
    pairs = [
        np.column_stack([piece.owner, piece.block.book.member_among(piece.block.terms.members.names)])
        for piece in pieces
    ]
    return np.bincount(np.unique(np.concatenate(pairs), axis=0)[:, 0])


def _listed(*results: object) -> list[object]:
    return list(results)


def _batch_table(
    shocks: Sequence[Shocked], scenarios: pa.Array, *of_blocks: _Piece, names: pa.Array, options: LargeExposure
) -> pa.Table:
    pieces = [piece for piece in of_blocks if len(piece.owner)]
    count = len(names)
    worst_vm = Worst.none(count)
    worst_result = Worst.none(count)
    for tile in _tiles(shocks):
        vm, uncovered = np.zeros((2, count, len(tile)), dtype=np.int64)
        for piece in pieces:
            _add_vm(piece, tile, vm)
            _add_uncovered(piece, tile, uncovered)
        worst_vm = worst_vm.then(_lowest(vm * tile.contracts.counted, tile.contracts.first))
        worst_result = worst_result.then(_lowest(-uncovered, tile.contracts.first))
    margins = Margins({name: _summed(pieces, count, itemgetter(name)) for name in pieces[0].block.margins.parts})
    # How much of a required margin is an add-on is not known.
    unknown = _summed(pieces, count, lambda each: each.is_required.astype(np.int64)) > 0
    as_one = with_large_exposure(margins.before_stress(), worst_vm, options=options)
    return pa.table(
        {
            "owner": names,
            "clearing_members": _member_counts(pieces),
            "initial_margin": rands(_summed(pieces, count, lambda each: each.initial)),
            "worst_uncovered_loss": rands(-worst_result.vm if shocks else None, count),
            "worst_scenario": named(scenarios, worst_result.scenario),
            "large_exposure": rands(margins["large_exposure"], unknown=unknown),
            "large_exposure_as_one": rands(as_one["large_exposure"], unknown=unknown),
        }
    )


def _compute(stressed: StressedDay) -> Additions:
    loaded = stressed.loaded
    if "owner" not in loaded.account_columns:
        return Additions()
    owners = _with_several_accounts(loaded)
    if not len(owners):
        return Additions()
    graph = stressed.margined.graph(stressed.scenario_set)
    shocks = task(_listed, *(graph.shocks if stressed.scenarios else []))
    scenarios = constant(text(stressed.scenarios))
    by_block = stressed.margined.on_blocks(graph, _pieces, constant(owners))
    batches = [
        task(
            _batch_table,
            shocks,
            scenarios,
            *(item(pieces, batch) for pieces in by_block),
            names=text(owners[first : first + _OWNERS_PER_BATCH].to_pylist()),
            options=loaded.day.settings.large_exposure,
        )
        for batch, first in enumerate(range(0, len(owners), _OWNERS_PER_BATCH))
    ]
    return Additions(tables={"owners": pa.concat_tables(loaded.runner.fetch("Owners", batches))})


STAGE = Stage(compute=_compute)
