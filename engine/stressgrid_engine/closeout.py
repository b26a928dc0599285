"""The cost of closing out a group's whole book, and each account's share of it.

A lot is one group's holding of one underlying, numbered `group × underlyings + underlying`. Its cost is shared as
`money.apportion` shares: each account gets its share rounded down, and the largest remainders get the odd cents. The
accounts are spread over blocks, so remainders are first counted in bands, and only one band of each lot is compared.
"""

from typing import NamedTuple

import numpy as np

from stressgrid_engine.arrays import Cents, Floats, Ints
from stressgrid_engine.fund import sum_by
from stressgrid_engine.liquidation import LiquidationTerms, NetNotionals, excess_losses
from stressgrid_engine.money import round_half_up, whole

# Within these limits `_divide` is exact. They are millionths of a rand, and cents.
_MAX_SIDE = 9e18
_MAX_COST = 2.0**50
_BANDS = 64
_MAX_LOOKUP = 2**21


class LotTooLargeError(OverflowError):
    """A lot's notional or cost could pass what is computed exactly."""

    def __init__(self, group: int, underlying: int) -> None:
        super().__init__(group, underlying)
        self.group = group
        self.underlying = underlying


def _distinct(keys: Ints) -> tuple[Ints, Ints]:
    """The distinct keys in order, and each key's place among them. Small keys need no sort."""
    if keys.max(initial=0) > _MAX_LOOKUP:
        distinct, place = np.unique(keys, return_inverse=True)
        return distinct, place
    present = np.bincount(keys) > 0
    return np.flatnonzero(present), (np.cumsum(present) - 1)[keys]


class Stakes(NamedTuple):
    """A row for each account's net notional in a lot, in millionths of a rand."""

    account: Ints
    lot: Ints
    notional: Ints

    @classmethod
    def of(cls, nets: NetNotionals, *, group_of_account: Ints, underlyings: int) -> "Stakes":
        lot = group_of_account[nets.account].astype(np.int64) * underlyings + nets.underlying
        return cls(account=nets.account, lot=lot, notional=nets.notional)


class Sides(NamedTuple):
    """By lot, the sizes of its long and its short notionals. `gross` is their sum in floats, which cannot wrap."""

    lot: Ints
    long: Ints
    short: Ints
    gross: Floats


def _summed(rows: Sides) -> Sides:
    lots, place = _distinct(rows.lot)
    return Sides(
        lot=lots,
        long=sum_by(rows.long, place, len(lots)),
        short=sum_by(rows.short, place, len(lots)),
        gross=np.bincount(place, weights=rows.gross, minlength=len(lots)).astype(np.float64),
    )


def sides_of(stakes: Stakes) -> Sides:
    long = np.maximum(stakes.notional, 0)
    short = long - stakes.notional
    return _summed(Sides(lot=stakes.lot, long=long, short=short, gross=(long + short).astype(np.float64)))


def add_sides(*parts: Sides) -> Sides:
    return _summed(Sides(*map(np.concatenate, zip(*parts, strict=True))))


class Charges(NamedTuple):
    """The lots that cost something, in order. `side` is the signed notional of the accounts on the side of the net."""

    lot: Ints
    group: Ints
    cost: Cents
    side: Ints


def charges_of(sides: Sides, terms: LiquidationTerms, *, multiple: float) -> Charges:
    group, underlying = np.divmod(sides.lot, len(terms.liquidity.var))
    net = sides.long - sides.short
    cost = multiple * excess_losses(net, underlying, terms)
    too_large = np.flatnonzero((sides.gross > _MAX_SIDE) | (cost > _MAX_COST))
    if len(too_large):
        raise LotTooLargeError(group=int(group[too_large[0]]), underlying=int(underlying[too_large[0]]))
    cents = whole(round_half_up(cost))
    side = np.where(net > 0, sides.long, -sides.short)
    charged = cents > 0
    return Charges(lot=sides.lot[charged], group=group[charged], cost=cents[charged], side=side[charged])


def _divide(cost: Cents, part: Ints, total: Ints) -> tuple[Cents, Ints]:
    """`divmod(cost × part, total)`, though the product may pass 64 bits."""
    estimate = np.rint(cost * (part / total)).astype(np.int64)
    # Both products may wrap around. Their difference is smaller than `total`, so it is still exact.
    remainder = cost * part - estimate * total
    over = remainder < 0
    return estimate - over, remainder + over * total


class Shares(NamedTuple):
    """A row for each account that bears part of a charge. `charge` is a place in `Charges`, and band 0 is highest."""

    account: Ints
    charge: Ints
    rounded_down: Cents
    remainder: Ints
    band: Ints


def shares_of(stakes: Stakes, charges: Charges) -> Shares:
    lots, place = _distinct(stakes.lot)
    charge_of_lot = np.where(np.isin(lots, charges.lot), np.searchsorted(charges.lot, lots), -1)
    direction = np.append(np.sign(charges.side), 0)[charge_of_lot]
    bearing = np.flatnonzero(np.sign(stakes.notional) == direction[place])
    charge = charge_of_lot[place[bearing]]
    side = np.abs(charges.side)[charge]
    rounded_down, remainder = _divide(charges.cost[charge], np.abs(stakes.notional[bearing]), side)
    band = _BANDS - 1 - remainder // (side // _BANDS + 1)
    return Shares(
        account=stakes.account[bearing],
        charge=charge.astype(np.int32),
        rounded_down=rounded_down,
        remainder=remainder,
        band=band.astype(np.int8),
    )


class Tally(NamedTuple):
    """By `charge × bands + band`: how many shares there are, and their sum when rounded down."""

    key: Ints
    shares: Ints
    cents: Cents


def _tallied(rows: Tally) -> Tally:
    keys, place = _distinct(rows.key)
    return Tally(key=keys, shares=sum_by(rows.shares, place, len(keys)), cents=sum_by(rows.cents, place, len(keys)))


def tally_of(shares: Shares) -> Tally:
    key = shares.charge.astype(np.int64) * _BANDS + shares.band
    return _tallied(Tally(key=key, shares=np.ones_like(key), cents=shares.rounded_down))


def add_tallies(*parts: Tally) -> Tally:
    return _tallied(Tally(*map(np.concatenate, zip(*parts, strict=True))))


class Cutoffs(NamedTuple):
    """By charge: every share in a band before `band` gets an odd cent, and so do `cents` of the shares in it."""

    band: Ints
    cents: Cents


def cutoffs_of(tally: Tally, charges: Charges) -> Cutoffs:
    charge, band = np.divmod(tally.key, _BANDS)
    odd_cents = charges.cost - sum_by(tally.cents, charge, len(charges.cost))
    before = np.cumsum(tally.shares) - tally.shares
    before_in_charge = before - before[np.searchsorted(charge, charge)]
    left = odd_cents[charge] - before_in_charge
    # A charge has fewer odd cents than shares, so they run out in exactly one of its bands.
    runs_out = (left >= 0) & (left < tally.shares)
    return Cutoffs(band=band[runs_out], cents=left[runs_out])
