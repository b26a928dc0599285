"""The stress tile: accounts × scenarios, reduced as it is computed and never held.

This is the fast twin of `default_loss.py`, which states the rule and is the place to start. It finds each account's
result alone and beside the default of each issuer, and adds them up by member. `stress` is the way in.

Money is cents. Variation margin (VM), P&L and a result are positive for a gain; a loss, a charge and cover are never
negative. Equations are those of Add-ons, section 3.2. The rest is this project's own†. The words are:

    tile     up to `TILE` scenarios, which are worked together
    paper    the contracts and securities that a clearing member's group has issued
    jump     the change in that paper's value when the group defaults
    stake    all that one account holds of one group's paper
    case     one set of charges on the accounts, such as the liquidation cost when an assumption fails
    line     one of the sums that are kept for each member
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from stressgrid_engine.arrays import Cents, Flags, Floats, Ints
from stressgrid_engine.collateral import Collateral
from stressgrid_engine.default_loss import Accounts, Issuers
from stressgrid_engine.jit import kernel, step
from stressgrid_engine.money import MAX_CENTS, TooLargeError, whole
from stressgrid_engine.positions import Positions
from stressgrid_engine.vectors import LANES, add_shortfall, lowest_of, sum_products

# Scenarios per tile: an account's running sums then stay in the first-level cache.
TILE = 128
_INT32 = 2**31 - 1
# The lines of a member's sums. The loss before cover and the VM owed come first, and then each case's lines.
GROSS, OWED, FIRST_CASE = range(3)
# A case has one line, for the uncovered loss. Where the house covers its clients it has these three of `MemberSums`.
OTHERS, HOUSE, HOUSE_SURPLUS = range(3)
# Stands for no issuer, and for no stake.
_NONE = -1
_EVERY_ISSUER = -2
# Marks a cover that has not been worked out for the account in hand.
_NOT_YET = -1


def _aligned(shape: tuple[int, ...], dtype: DTypeLike) -> Ints:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    spare = np.zeros(size + 64, dtype=np.uint8)
    first = -spare.ctypes.data % 64
    return spare[first : first + size].view(dtype).reshape(shape)


def _padded(rows: NDArray[Any], dtype: DTypeLike) -> NDArray[Any]:
    """The rows with zeros after them, as wide as a tile."""
    padded = _aligned((len(rows), TILE), dtype)
    padded[:, : rows.shape[1]] = rows
    return padded


@dataclass(frozen=True)
class PnlTile:
    """`pnl` is the cents that one long contract gains, (contracts, TILE), and is zero past the first `scenarios`.

    It is int32 where that holds it. `peak` is (contracts,): the largest size of each contract's P&L.
    """

    pnl: Ints
    peak: Floats
    scenarios: int

    @classmethod
    def of(cls, cents: Floats) -> "PnlTile":
        """`cents` is (contracts, at most TILE scenarios), already rounded. NaN becomes 0."""
        exact = whole(cents)
        peak = np.abs(exact).max(axis=1, initial=0)
        pnl = _padded(exact, np.int32 if peak.max(initial=0) <= _INT32 else np.int64)
        return cls(pnl, peak.astype(np.float64), cents.shape[1])


class PaperTile(NamedTuple):
    """The rest of a tile's `Values`: `jump` is (contracts with an issuer, TILE).

    `ratio` is (2, securities, TILE), without the jump and with it. `least_ratio` is shaped as that of one scenario, and
    has ratios that none in the tile is below, whether or not the jump is taken.
    """

    jump: Cents
    ratio: Floats
    least_ratio: Floats

    @classmethod
    def of(cls, *, jump: Cents, ratio: Floats, jumped_ratio: Floats) -> "PaperTile":
        both = _padded(np.concatenate([ratio, jumped_ratio]), np.float64).reshape(2, len(ratio), TILE)
        least = np.stack([ratio, np.minimum(ratio, jumped_ratio)]).min(axis=2, keepdims=True)
        return cls(jump=_padded(jump, np.int64), ratio=both, least_ratio=least)


class Ledger(NamedTuple):
    """How the accounts' results are summed. `member` and `covers_clients` have one element per account.

    `charge` is (accounts, cases), and is what a case takes from the account's result in every scenario. In the first
    case, for which the gross loss is found too, that is the liquidation cost. The VM owed is left at 0 unless
    `sums_owed`.
    """

    member: Ints
    members: int
    covers_clients: Flags
    lines_per_case: int
    charge: Cents
    sums_owed: bool

    @classmethod
    def of(
        cls, member: Ints, *, charge: Cents | None = None, covers_clients: Flags | None = None, sums_owed: bool = False
    ) -> "Ledger":
        """Give `covers_clients` only if the house covers its clients."""
        if charge is None:
            charge = np.zeros((len(member), 1), dtype=np.int64)
        return cls(
            member=member.astype(np.int64),
            members=int(member.max(initial=-1)) + 1,
            covers_clients=np.zeros(len(member), dtype=bool) if covers_clients is None else covers_clients.copy(),
            lines_per_case=1 if covers_clients is None else 3,
            charge=np.ascontiguousarray(charge),
            sums_owed=sums_owed,
        )


class Paper(NamedTuple):
    """Account `a` has stakes `start[a]` to `start[a + 1]`. A stake is all that it holds of one issuer's paper.

    Issuers are places in `Issuers.groups`. `own` is each account's stake in its own group, if it has one. A stake's
    positions are rows `first_row[stake]` to `first_row[stake + 1]`, numbered among `Issuers.contracts`, and `pledged`
    says that it has securities too.
    """

    issuers: int
    issuer_of_security: Ints
    start: Ints
    own: Ints
    issuer: Ints
    pledged: Flags
    first_row: Ints
    contract: Ints
    quantity: Ints

    @classmethod
    def of(cls, accounts: Accounts, issuers: Issuers) -> "Paper":
        def place(group: Ints) -> Ints:
            return np.where(group >= 0, np.searchsorted(issuers.groups, group), _NONE)

        count = len(issuers.groups)
        held = accounts.positions.without(issuers.of_contract < 0)
        of_position = held.account * count + place(issuers.of_contract)[held.contract]
        issuer_of_security = place(issuers.of_security)
        of_security = issuer_of_security[accounts.collateral.security]
        of_holding = (accounts.collateral.account * count + of_security)[of_security >= 0]
        # Both are nearly in order already, which a stable sort makes use of.
        order = np.argsort(of_position, kind="stable")
        keys = np.sort(np.concatenate([of_position, of_holding]), kind="stable")
        stakes = keys[np.diff(keys, prepend=-1) > 0]
        account, issuer = np.divmod(stakes, max(count, 1))
        is_own = issuers.groups[issuer] == accounts.group[account]
        own = np.full(len(accounts.group), _NONE)
        own[account[is_own]] = np.flatnonzero(is_own)
        pledged = np.zeros(len(stakes), dtype=bool)
        pledged[np.searchsorted(stakes, of_holding)] = True
        return cls(
            issuers=count,
            issuer_of_security=issuer_of_security,
            start=np.concatenate([[0], np.cumsum(np.bincount(account, minlength=len(own)))]),
            own=own,
            issuer=issuer,
            pledged=pledged,
            first_row=np.append(np.searchsorted(of_position[order], stakes), len(order)),
            contract=np.searchsorted(issuers.contracts, held.contract[order]),
            quantity=held.quantity[order].astype(np.int64),
        )

    @property
    def positions(self) -> Positions:
        """Each account's positions in any issuer's paper."""
        return Positions(self.first_row[self.start], self.contract, self.quantity)


class Revalued(NamedTuple):
    """What accounts with securities or issuers' paper need besides: their stakes, and a `PaperTile` for each tile."""

    paper: Paper
    tiles: list[PaperTile]


class _Rows(NamedTuple):
    """`Positions`, as a kernel can take them."""

    start: Ints
    contract: Ints
    quantity: Ints


class _Tile(NamedTuple):
    """A tile's scenarios, which are numbered from `first`, and room for one account's `vm` in them.

    `mask` is -1 for a large exposure scenario and 0 for another, which leaves it out of equation 15.
    """

    pnl: Ints
    first: int
    mask: Ints
    vm: Ints


class _Taken(NamedTuple):
    """An account in each scenario: its VM + cover and its VM after the jumps that it takes, and its lowest VM."""

    result: Cents
    vm: Cents
    lowest_vm: Cents


class _Sums(NamedTuple):
    """The steps to an account's cover, in each scenario. The first two are of one holding."""

    worth_ahead: Floats
    counted: Floats
    securities_counted: Floats
    securities_value: Floats


class _Scratch(NamedTuple):
    """One account's working, in each scenario."""

    own_jump: Cents
    other_jump: Cents
    alone: _Taken
    beside: _Taken
    cover: Cents
    jumped_cover: Cents
    sums: _Sums


class Worst(NamedTuple):
    """Each account's lowest stressed VM and the first scenario that gives it. One that never loses has 0 and -1."""

    vm: Cents
    scenario: Ints

    @classmethod
    def none(cls, accounts: int) -> "Worst":
        return cls(np.zeros(accounts, dtype=np.int64), np.full(accounts, -1, dtype=np.int64))

    def then(self, later: "Worst") -> "Worst":
        worse = later.vm < self.vm
        return Worst(np.where(worse, later.vm, self.vm), np.where(worse, later.scenario, self.scenario))


@step
def _variation_margin(first: int, stop: int, contract: Ints, quantity: Ints, pnl: Ints, vm: Ints) -> None:
    """VM = Σ quantity × P&L over one account's rows (equations 13 and 14), in as many scenarios as `vm` holds."""
    for at in range(0, len(vm), LANES):
        sum_products(first, stop, contract, quantity, pnl, vm, at)


@step
def _note_worst(account: int, tile: _Tile, worst: Worst) -> int:
    """Update the account's worst VM for large exposure, and return its lowest in any of the tile's scenarios, or 0."""
    vm = tile.vm
    lowest = 0
    for at in range(0, len(vm), LANES):
        of_all, _ = lowest_of(vm, tile.mask, at)
        lowest = min(lowest, of_all)
    # Few tiles hold an account's worst so far, and the compiler drops the half of `lowest_of` that is not used.
    if lowest >= worst.vm[account]:
        return lowest
    lowest_counted = 0
    for at in range(0, len(vm), LANES):
        _, of_counted = lowest_of(vm, tile.mask, at)
        lowest_counted = min(lowest_counted, of_counted)
    if lowest_counted < worst.vm[account]:
        place = 0
        while vm[place] & tile.mask[place] != lowest_counted:
            place += 1
        worst.vm[account] = lowest_counted
        worst.scenario[account] = tile.first + place
    return lowest


@step
def _add_loss(vm: Ints, bar: int, sums: Cents) -> None:
    """Add how far the VM is below `bar` in each scenario."""
    for at in range(0, len(vm), LANES):
        add_shortfall(vm, bar, sums, at)


@step
def _add_plain(account: int, vm: Ints, lowest: int, cover: int, ledger: Ledger, lines: Cents) -> None:
    """Add an account that takes no jump, and whose cover is the same in every scenario."""
    cost = ledger.charge[account, 0]
    lends = ledger.covers_clients[account]
    # These tests also keep each bar within the range of the VM's type.
    if lowest < cost:
        _add_loss(vm, cost, lines[GROSS])
    if ledger.sums_owed and lowest < 0:
        _add_loss(vm, 0, lines[OWED])
    for case in range(ledger.charge.shape[1]):
        line = FIRST_CASE + case * ledger.lines_per_case
        bar = ledger.charge[account, case] - cover
        if lowest < bar:
            _add_loss(vm, bar, lines[line + (HOUSE if lends else OTHERS)])
        if lends:
            for s in range(len(vm)):
                lines[line + HOUSE_SURPLUS, s] += max(vm[s] - bar, 0)


@kernel
def _plain_tile(
    rows: _Rows, accounts: Ints, tile: _Tile, cash: Cents, ledger: Ledger, worst: Worst, sums: Cents
) -> None:
    for account in accounts:
        _variation_margin(rows.start[account], rows.start[account + 1], rows.contract, rows.quantity, tile.pnl, tile.vm)
        lowest = _note_worst(account, tile, worst)
        _add_plain(account, tile.vm, lowest, cash[account], ledger, sums[ledger.member[account], 0])


@step
def _is_jumped(security: int, paper: Paper, jumps: tuple[int, int]) -> int:
    issuer = paper.issuer_of_security[security]
    return int(issuer != _NONE and (issuer == jumps[0] or issuer == jumps[1] or jumps[0] == _EVERY_ISSUER))


# It is called from four places, and a copy in each would be slow to compile.
@kernel
def _cover(
    account: int,
    collateral: Collateral,
    paper: Paper,
    ratio: Floats,
    jumps: tuple[int, int],
    width: int,
    sums: _Sums,
    total: Cents,
) -> None:
    """`Collateral.stressed`, step for step, for one account in `width` scenarios. The issuers in `jumps` default."""
    ahead, counted, securities_counted, securities_value = sums
    cash = collateral.cash[account]
    limit = collateral.limit[account]
    cap = collateral.cap[account]
    room_after_cash = min(cap, limit - cash)
    for s in range(width):
        securities_counted[s] = 0.0
        securities_value[s] = 0.0
    holdings = range(collateral.start[account], collateral.start[account + 1])
    for row in holdings:
        mine = ratio[_is_jumped(collateral.security[row], paper, jumps), collateral.security[row]]
        for s in range(width):
            ahead[s] = 0.0
        for other in holdings:
            theirs = ratio[_is_jumped(collateral.security[other], paper, jumps), collateral.security[other]]
            worth = collateral.worth[other]
            if other < row:
                for s in range(width):
                    ahead[s] += worth if theirs[s] <= mine[s] else 0.0
            elif other > row:
                for s in range(width):
                    ahead[s] += worth if theirs[s] < mine[s] else 0.0
        worth = collateral.worth[row]
        # The compiler puts each of these loops in vector instructions only if they are apart.
        for s in range(width):
            room = room_after_cash if mine[s] > 1 else cap
            counted[s] = min(max(room - ahead[s], 0.0), worth)
        for s in range(width):
            securities_counted[s] += counted[s]
        for s in range(width):
            securities_value[s] += counted[s] * mine[s]
    slack = collateral.slack[account]
    for s in range(width):
        securities_value[s] = min(min(cash, limit - securities_counted[s]) + securities_value[s] + slack, MAX_CENTS)
    for s in range(width):
        # No cover is negative, so dropping the fraction rounds it down.
        total[s] = int(securities_value[s])


@step
def _jump_vm(stake: int, paper: Paper, jump: Cents, out: Cents) -> None:
    """What the default of a stake's issuer adds to the VM."""
    first = stop = 0
    if stake != _NONE:
        first = paper.first_row[stake]
        stop = paper.first_row[stake + 1]
    _variation_margin(first, stop, paper.contract, paper.quantity, jump, out)


@step
def _has_positions(stake: int, paper: Paper) -> bool:
    return stake != _NONE and paper.first_row[stake] < paper.first_row[stake + 1]


@step
def _pledged_issuer(stake: int, paper: Paper) -> int:
    """The stake's issuer, if its default changes the account's cover."""
    return paper.issuer[stake] if stake != _NONE and paper.pledged[stake] else _NONE


class _Account(NamedTuple):
    """The account in hand. No scenario or jump leaves it less than `least_cover`.

    No case charges it so much that a VM of `safe_vm` or more would be a loss, so its cover matters only under that.
    """

    place: int
    least_cover: int
    safe_vm: int


@step
def _account(
    place: int, collateral: Collateral, paper: Paper, values: PaperTile, ledger: Ledger, scratch: _Scratch
) -> _Account:
    _cover(place, collateral, paper, values.least_ratio, (_EVERY_ISSUER, _NONE), 1, scratch.sums, scratch.cover)
    has_holdings = collateral.start[place] < collateral.start[place + 1]
    # A cent allows for rounding.
    least_cover = scratch.cover[0] - int(has_holdings)
    scratch.cover[0] = _NOT_YET
    highest_charge = 0
    for charge in ledger.charge[place]:
        highest_charge = max(highest_charge, charge)
    # The cover of a house that lends its surplus always matters.
    safe_vm = int(MAX_CENTS) if ledger.covers_clients[place] else highest_charge - least_cover
    return _Account(place, least_cover, safe_vm)


@step
def _take_worst(
    account: _Account,
    other: int,
    vm: Ints,
    collateral: Collateral,
    paper: Paper,
    ratio: Floats,
    scratch: _Scratch,
    out: _Taken,
) -> None:
    """The worst of four: no jump, the account's own group's, that of the stake `other`, and both.

    Where no result in the tile could be a loss, it is only a lower bound, which saves working out most covers.
    """
    place = account.place
    width = len(vm)
    is_at_risk = False
    for s in range(width):
        lowest_vm = vm[s] + min(scratch.own_jump[s], 0) + min(scratch.other_jump[s], 0)
        out.lowest_vm[s] = lowest_vm
        out.vm[s] = lowest_vm
        out.result[s] = lowest_vm + account.least_cover
        is_at_risk |= lowest_vm < account.safe_vm
    own = paper.own[place]
    own_issuer = _pledged_issuer(own, paper)
    other_issuer = _pledged_issuer(other, paper)
    moves_cover = own_issuer != _NONE or other_issuer != _NONE
    # Where the jumps change both the VM and the cover, the cover decides which VM is taken.
    moves_both = moves_cover and (_has_positions(own, paper) or _has_positions(other, paper))
    if collateral.start[place] == collateral.start[place + 1] or not (is_at_risk or moves_both):
        return
    cover = scratch.cover
    if cover[0] == _NOT_YET:
        _cover(place, collateral, paper, ratio, (_NONE, _NONE), width, scratch.sums, cover)
    if not moves_cover:
        for s in range(width):
            out.result[s] = out.lowest_vm[s] + cover[s]
        return
    for s in range(width):
        out.vm[s] = vm[s]
        out.result[s] = vm[s] + cover[s]
    for takes_own, takes_other in ((True, False), (False, True), (True, True)):
        if (takes_own and own == _NONE) or (takes_other and other == _NONE):
            continue
        jumps = (own_issuer if takes_own else _NONE, other_issuer if takes_other else _NONE)
        _cover(place, collateral, paper, ratio, jumps, width, scratch.sums, scratch.jumped_cover)
        for s in range(width):
            jumped_vm = (
                vm[s] + (scratch.own_jump[s] if takes_own else 0) + (scratch.other_jump[s] if takes_other else 0)
            )
            is_worse = jumped_vm + scratch.jumped_cover[s] < out.result[s]
            out.vm[s] = jumped_vm if is_worse else out.vm[s]
            out.result[s] = min(jumped_vm + scratch.jumped_cover[s], out.result[s])


@step
def _add_taken(account: int, taken: _Taken, ledger: Ledger, lines: Cents) -> None:
    lends = ledger.covers_clients[account]
    _add_loss(taken.vm, ledger.charge[account, 0], lines[GROSS])
    if ledger.sums_owed:
        _add_loss(taken.lowest_vm, 0, lines[OWED])
    for case in range(ledger.charge.shape[1]):
        line = FIRST_CASE + case * ledger.lines_per_case
        charge = ledger.charge[account, case]
        _add_loss(taken.result, charge, lines[line + (HOUSE if lends else OTHERS)])
        if lends:
            for s in range(len(taken.result)):
                lines[line + HOUSE_SURPLUS, s] += max(taken.result[s] - charge, 0)


@step
def _add_further_loss(before: Cents, after: Cents, bar: int, sums: Cents) -> None:
    """Add how much further below `bar` the figure is in each scenario."""
    for s in range(len(before)):
        sums[s] += min(before[s], bar) - min(after[s], bar)


@step
def _add_change(account: int, alone: _Taken, beside: _Taken, ledger: Ledger, lines: Cents) -> None:
    """Add what another group's default changes in `_add_taken`'s sums."""
    lends = ledger.covers_clients[account]
    _add_further_loss(alone.vm, beside.vm, ledger.charge[account, 0], lines[GROSS])
    if ledger.sums_owed:
        _add_further_loss(alone.lowest_vm, beside.lowest_vm, 0, lines[OWED])
    for case in range(ledger.charge.shape[1]):
        line = FIRST_CASE + case * ledger.lines_per_case
        charge = ledger.charge[account, case]
        _add_further_loss(alone.result, beside.result, charge, lines[line + (HOUSE if lends else OTHERS)])
        if lends:
            for s in range(len(alone.result)):
                lines[line + HOUSE_SURPLUS, s] += max(beside.result[s], charge) - max(alone.result[s], charge)


@kernel
def _revalued_tile(
    rows: _Rows,
    accounts: Ints,
    tile: _Tile,
    cash: Cents,
    ledger: Ledger,
    worst: Worst,
    sums: Cents,
    collateral: Collateral,
    paper: Paper,
    values: PaperTile,
    scratch: _Scratch,
) -> None:
    """`_plain_tile` where some accounts have securities, or issuers' paper."""
    for place in accounts:
        _variation_margin(rows.start[place], rows.start[place + 1], rows.contract, rows.quantity, tile.pnl, tile.vm)
        lowest = _note_worst(place, tile, worst)
        member_sums = sums[ledger.member[place]]
        first_stake = paper.start[place]
        stop_stake = paper.start[place + 1]
        if first_stake == stop_stake and collateral.start[place] == collateral.start[place + 1]:
            _add_plain(place, tile.vm, lowest, cash[place], ledger, member_sums[0])
            continue
        account = _account(place, collateral, paper, values, ledger, scratch)
        if paper.first_row[first_stake] == paper.first_row[stop_stake] and lowest >= account.safe_vm:
            # No jump changes its VM, and no scenario gets past its cover.
            _add_plain(place, tile.vm, lowest, account.least_cover, ledger, member_sums[0])
            continue
        own = paper.own[place]
        _jump_vm(own, paper, values.jump, scratch.own_jump)
        _jump_vm(_NONE, paper, values.jump, scratch.other_jump)
        _take_worst(account, _NONE, tile.vm, collateral, paper, values.ratio, scratch, scratch.alone)
        _add_taken(place, scratch.alone, ledger, member_sums[0])
        for stake in range(first_stake, stop_stake):
            if stake != own:
                _jump_vm(stake, paper, values.jump, scratch.other_jump)
                _take_worst(account, stake, tile.vm, collateral, paper, values.ratio, scratch, scratch.beside)
                _add_change(place, scratch.alone, scratch.beside, ledger, member_sums[1 + paper.issuer[stake]])


@kernel
def _matrix(start: Ints, contract: Ints, quantity: Ints, pnl: Ints, out: Cents) -> None:
    for account in range(len(out)):
        _variation_margin(start[account], start[account + 1], contract, quantity, pnl, out[account])


def _bound(positions: Positions, tiles: list[PnlTile], most_taken: Cents, revalued: Revalued | None) -> Floats:
    """The most that each account can gain or lose, when no more than `most_taken` is charged past its cash."""
    bound = positions.gross(np.max([tile.peak for tile in tiles], axis=0)) + most_taken
    if revalued and len(revalued.paper.contract):
        jump_peak = np.max([np.abs(tile.jump).max(axis=1) for tile in revalued.tiles], axis=0)
        bound += revalued.paper.positions.gross(jump_peak)
    if bound.max(initial=0) > MAX_CENTS:
        raise TooLargeError(int(bound.argmax()))
    return np.asarray(bound)


def _scratch(width: int) -> _Scratch:
    rows = _aligned((10, width), np.int64)
    floats: Any = _aligned((4, width), np.float64)
    return _Scratch(
        own_jump=rows[0],
        other_jump=rows[1],
        alone=_Taken(*rows[2:5]),
        beside=_Taken(*rows[5:8]),
        cover=rows[8],
        jumped_cover=rows[9],
        sums=_Sums(*floats),
    )


def _distinct_cases(ledger: Ledger) -> tuple[Ledger, list[int]]:
    """The ledger without the cases that repeat another, and the line of it that gives each of the first's lines."""
    kept: list[Cents] = []
    lines = [GROSS, OWED]
    for charge in ledger.charge.T:
        same = next((case for case, other in enumerate(kept) if np.array_equal(charge, other)), len(kept))
        if same == len(kept):
            kept.append(charge)
        first = FIRST_CASE + same * ledger.lines_per_case
        lines += range(first, first + ledger.lines_per_case)
    return ledger._replace(charge=np.column_stack(kept)), lines


def stress(
    positions: Positions,
    tiles: list[PnlTile],
    counted: Flags,
    collateral: Collateral,
    ledger: Ledger,
    *,
    first: int = 0,
    revalued: Revalued | None = None,
) -> tuple[Worst, Cents]:
    """Each account's worst VM, and the sums of `default_loss.account_outcomes` by member.

        VM               Σ quantity × the contract's P&L                 equations 13 and 14
        worst VM         min(0, the VM in each `counted` scenario)       equation 15
        gross loss†      max(0, the first case's charge − VM)
        VM owed†         max(0, −VM)
        uncovered loss†  max(0, the case's charge − VM − cover)

    No charge or jump is part of the worst VM, so margins do not depend on them. In the two losses an account takes its
    worst VM + cover of four: no jump, its own group's, the other defaulter's, or both. In the VM owed it takes its
    lowest VM of the four.

    Parameters
    ----------
    positions : Positions
        Net contracts by account. Long is positive.
    tiles : list of PnlTile
        The contracts' P&L. Their scenarios, end to end, are those of the result.
    counted : (scenarios,) bool
        The scenarios that set the large exposure add-on.
    collateral : Collateral
        What covers each account.
    ledger : Ledger
        Each account's member and charges, and which lines are wanted.
    first : int
        The number that `Worst.scenario` gives to the first scenario.
    revalued : Revalued, optional
        Needed if any account has securities, or any paper is to jump.

    Returns
    -------
    Worst
        Each array is (accounts,). The VM is in cents, and is never positive.
    (members, 1 + issuers, lines, scenarios) int
        Cents. On the second axis, the first place is the member's default with its group alone, and each other is what
        the default of that issuer too would add. The lines are `GROSS`, `OWED`, and each case's from `FIRST_CASE`.

    Raises `TooLargeError` for an account whose figures could pass `MAX_CENTS`.
    """
    ledger, lines = _distinct_cases(ledger)
    cash = collateral.cash_alone
    worst = Worst.none(positions.accounts)
    shape = (ledger.members, 1 + (revalued.paper.issuers if revalued else 0))
    sums = np.empty((*shape, len(lines), len(counted)), dtype=np.int64)
    # Most accounts cannot pass 32 bits in any scenario, and take twice as many scenarios an instruction.
    most_taken = np.maximum(ledger.charge[:, 0], ledger.charge.max(axis=1) - cash)
    small = _bound(positions, tiles, most_taken, revalued) <= _INT32
    lanes = [(np.flatnonzero(fits), dtype) for fits, dtype in ((small, np.int32), (~small, np.int64)) if fits.any()]
    rows = _Rows(positions.start, positions.contract, positions.quantity)
    done = 0
    for number, pnl in enumerate(tiles):
        columns = slice(done, done + pnl.scenarios)
        tile_sums = _aligned((*shape, max(lines) + 1, TILE), np.int64)
        # A tile with few scenarios is worked only as far as they reach.
        width = math.ceil(pnl.scenarios / LANES) * LANES
        for accounts, dtype in lanes:
            vm, mask = _aligned((2, width), dtype)
            mask[: pnl.scenarios][counted[columns]] = -1
            tile = _Tile(pnl=pnl.pnl, first=first + done, mask=mask, vm=vm)
            plain = (rows, accounts, tile, cash, ledger, worst, tile_sums)
            if revalued:
                _revalued_tile(*plain, collateral, revalued.paper, revalued.tiles[number], _scratch(width))
            else:
                _plain_tile(*plain)
        sums[..., columns] = tile_sums[:, :, lines, : pnl.scenarios]
        done = columns.stop
    return worst, sums


def variation_margins(positions: Positions, tile: PnlTile, chunk: int) -> Iterator[tuple[slice, Cents]]:
    """VM = Σ quantity × P&L (equations 13 and 14), for studies that need every figure.

    It yields `chunk` accounts at a time: which they are, and their cents, (accounts, TILE), with a gain positive.
    """
    positions.require_capacity(tile.peak / MAX_CENTS)
    for first in range(0, positions.accounts, chunk):
        start = positions.start[first : first + chunk + 1]
        out = np.empty((len(start) - 1, TILE), dtype=np.int64)
        _matrix(start, positions.contract, positions.quantity, tile.pnl, out)
        yield slice(first, first + len(out)), out


def large_exposure(margin_before_add_on: Cents, worst_vm: Cents, threshold: int) -> tuple[Cents, Cents]:
    """The stressed exposure at default (sEAD) and the large exposure add-on (Add-ons, 3.2, equations 16 and 17).

        sEAD   = margin before the add-on + worst VM
        add-on = max(0, −sEAD − threshold)

    All are cents, and the arrays are (accounts,). `worst_vm` is never positive, so sEAD is negative where the loss
    exceeds the margin. It is not clipped at 0. The margin, the threshold and the add-on are never negative.
    """
    sead = margin_before_add_on + worst_vm
    return sead, np.maximum(-sead - threshold, 0)
