"""Finding accounts by name among the blocks."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stressgrid.base.arrow import places_in
from stressgrid.base.errors import InputError, no_such
from stressgrid.grid.book import Book
from stressgrid.grid.intake import LoadedDay
from stressgrid.grid.names import block_of
from stressgrid.grid.runner import task
from stressgrid_engine.arrays import Ints

# Comparing spellings is slow, so each block offers at most this many names for each way of being alike.
_CANDIDATES = 200


def places_of(book: Book, accounts: pa.Array) -> Ints:
    """The places, in rising order, of those of `accounts` that are in the book."""
    return np.flatnonzero(places_in(book.text("account"), accounts) >= 0)


def blocks_with(loaded: LoadedDay, accounts: Sequence[str]) -> list[int]:
    return sorted(set(block_of(pa.array(accounts, pa.string()), len(loaded.books)).tolist()))


def _alike(book: Book, *, name: str) -> list[str]:
    """The names that share the most of the start of `name`, and those that share the most of its end."""
    names = book.text("account")
    if len(names) <= _CANDIDATES:
        return list(names.to_pylist())
    alike = []
    for shares, step in ((pc.starts_with, 1), (pc.ends_with, -1)):
        closest = names
        for length in range(1, len(name) + 1):
            closer = closest.filter(shares(closest, name[::step][:length][::step], ignore_case=True))
            if not len(closer):
                break
            closest = closer
        alike += closest[:_CANDIDATES].to_pylist()
    return alike


def no_such_account(loaded: LoadedDay, name: str) -> InputError:
    blocks = loaded.runner.fetch("Finding accounts", [task(_alike, book, name=name) for book in loaded.books])
    return no_such("account", name, sorted(each for block in blocks for each in block))
