"""Running counts of breaches, which can be joined from one stretch of windows to the next."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
import pyarrow as pa

from stressgrid.base.arrow import places_in
from stressgrid_engine import breaches
from stressgrid_engine.arrays import Cents


@dataclass(frozen=True)
class Tallies:
    """`keys` has a row for each account, member or contract, and its first column names it.

    `counts` is shaped (cases, rows, the columns of `breaches.tally`). The cases of an account or a member are the
    margins tested, and those of a contract are long and short.
    """

    keys: pa.Table
    counts: Cents

    def __sizeof__(self) -> int:
        return int(self.keys.nbytes) + self.counts.nbytes

    @property
    def names(self) -> pa.Array:
        return self.keys.column(0).combine_chunks()


def in_turn(*tallies: Tallies) -> Tallies:
    """Join the tallies of consecutive stretches of windows, given earliest first."""
    return reduce(_followed_by, tallies)


def _followed_by(earlier: Tallies, later: Tallies) -> Tallies:
    if earlier.keys.equals(later.keys):
        return Tallies(later.keys, breaches.followed_by(earlier.counts, later.counts))

    # Accounts and contracts come and go. An account that changes members is listed under its latest.
    later_row = places_in(earlier.names, later.names)
    gone = later_row < 0
    brought_forward = np.zeros_like(later.counts)
    brought_forward[:, later_row[~gone]] = earlier.counts[:, ~gone]
    continuing = breaches.followed_by(brought_forward, later.counts)
    return Tallies(
        keys=pa.concat_tables([later.keys, earlier.keys.filter(gone)]),
        counts=np.concatenate([continuing, earlier.counts[:, gone]], axis=1),
    )
