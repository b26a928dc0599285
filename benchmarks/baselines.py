"""Other ways to compute the same figures, each written as its library would have it."""

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import sparse

from stressgrid_engine.arrays import Cents, Floats, Ints
from stressgrid_engine.jspan import JspanTerms
from stressgrid_engine.positions import Positions

# Each account's worst stressed VM, and each member's uncovered loss by scenario.
Stress = tuple[Cents, Cents]


def _reduced(vm: Floats, margin: Cents, by_member: sparse.csr_array) -> tuple[Floats, Floats]:
    worst = np.minimum(vm.min(axis=1), 0)
    vm += margin[:, None]
    return worst, -(by_member @ np.minimum(vm, 0, out=vm))


def _membership(member: Ints, members: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(member)), (member, np.arange(len(member)))), (members, len(member)))


def scipy_stress(positions: Positions, pnl: Floats, margin: Cents, member: Ints) -> Stress:
    """CSR × dense, a thousand accounts at a time so that the product stays in cache."""
    shape = (positions.accounts, len(pnl))
    members = int(member.max()) + 1
    book = sparse.csr_array((positions.quantity.astype(np.float64), positions.contract, positions.start), shape)
    worst = np.empty(shape[0])
    losses = np.zeros((members, pnl.shape[1]))
    for first in range(0, shape[0], 1000):
        rows = slice(first, first + 1000)
        worst[rows], part = _reduced(book[rows] @ pnl, margin[rows], _membership(member[rows], members))
        losses += part
    return worst.astype(np.int64), losses.astype(np.int64)


def pandas_stress(positions: Positions, pnl: Floats, margin: Cents, member: Ints) -> Stress:
    """Look up, multiply and group, fifty scenarios at a time to bound the memory."""
    account = positions.account
    held = pd.Series(margin)
    worst = pd.Series(0.0, held.index)
    losses = []
    for first in range(0, pnl.shape[1], 50):
        rows = pd.DataFrame(pnl[:, first : first + 50]).take(positions.contract)
        vm = rows.mul(positions.quantity, axis=0).groupby(account).sum().reindex(held.index, fill_value=0)
        worst = np.minimum(worst, vm.min(axis=1))
        losses.append((-vm).sub(held, axis=0).clip(lower=0).groupby(member).sum())
    return worst.to_numpy(dtype=np.int64), pd.concat(losses, axis=1).to_numpy(dtype=np.int64)


def duckdb_stress(positions: Positions, pnl: Floats, margin: Cents, member: Ints) -> Stress:
    """A join and two aggregates over wide rows, fifty scenarios at a time."""
    db = duckdb.connect(config={"threads": 1})
    db.register("positions", pa.table({"a": positions.account, "c": positions.contract, "q": positions.quantity}))
    db.register("accounts", pa.table({"a": np.arange(len(margin)), "margin": margin, "member": member}))
    worst = np.zeros(len(margin))
    losses = []
    for first in range(0, pnl.shape[1], 50):
        columns = {f"s{number}": column for number, column in enumerate(pnl[:, first : first + 50].T)}
        db.register("pnl", pa.table({"c": np.arange(len(pnl)), **columns}))
        sums = ", ".join(f"sum(q * {name}) as {name}" for name in columns)
        db.execute(f"create or replace temp table vm as select a, {sums} from positions join pnl using (c) group by a")
        least = db.execute(f"select a, least({', '.join(columns)}) as vm from vm").fetchnumpy()
        worst[least["a"]] = np.minimum(worst[least["a"]], least["vm"])
        uncovered = ", ".join(f"sum(greatest(-{name} - margin, 0))" for name in columns)
        query = f"select {uncovered} from vm join accounts using (a) group by member order by member"
        losses.append(np.array(db.execute(query).fetchall()))
    return worst.astype(np.int64), np.concatenate(losses, axis=1).astype(np.int64)


def _starts(account: Ints, group: Ints) -> Ints:
    return np.flatnonzero(np.append(True, (account[1:] != account[:-1]) | (group[1:] != group[:-1])))


def _offset(parts: Cents, starts: Ints, imr: Ints, smr: Ints, prices: int) -> Cents:
    into = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(parts)))
    combined = np.add.reduceat(parts, starts)
    before = -parts.min(axis=1)
    after = -parts[np.arange(len(parts)), combined.argmin(axis=1)[into]]
    slack = np.where(before == after, before, 0)
    total_before, total_benefit, total_slack = (np.add.reduceat(x, starts) for x in (before, before - after, slack))
    proportion = np.floor(1e6 * total_benefit / np.maximum(total_slack, 1) + 0.5)
    que = np.where((slack > 0) & (total_benefit < total_slack)[into], proportion[into], 1e6)
    steepest = np.abs(np.diff(parts.reshape(len(parts), -1, prices))).max(axis=(1, 2))
    delta = np.floor(steepest * ((prices - 1) * 5e5) / np.maximum(imr, 1) + 0.5)
    spread = 100 * np.floor(delta * que * (smr / 1e6) / 1e8 + 0.5).astype(np.int64)
    return np.maximum(combined - np.add.reduceat(spread, starts)[:, None], -total_before[:, None])


def _numpy_jspan(positions: Positions, terms: JspanTerms) -> Cents:
    groups = terms.hierarchy
    account = positions.account
    contract = positions.contract
    starts = _starts(account, groups.class_id[contract])
    arrays = np.add.reduceat(terms.risk_arrays[contract] * positions.quantity[:, None], starts)
    for ids, imr, smr in ((groups.csg_id, groups.class_imr, groups.csmr), (groups.ssg_id, groups.csg_imr, groups.ssmr)):
        account = account[starts]
        contract = contract[starts]
        starts = _starts(account, ids[contract])
        arrays = _offset(arrays, starts, imr[contract], smr[contract], terms.price_points)
    return np.bincount(account[starts], np.maximum(-arrays.min(axis=1), 0), positions.accounts).astype(np.int64)


def numpy_jspan(positions: Positions, terms: JspanTerms) -> Cents:
    """Segmented sums over a thousand accounts at a time, so that the arrays stay in cache."""
    blocks = np.array_split(np.arange(positions.accounts), max(1, positions.accounts // 1000))
    return np.concatenate([_numpy_jspan(positions.select(block), terms) for block in blocks])
