"""Synthetic members, accounts and positions: a few large accounts, many small, and no net open interest."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from stressgrid.synthetic.instruments import EXPIRIES, PER_EXPIRY, PER_UNDERLYING
from stressgrid_engine.arrays import Floats, Ints

_ROWS_PER_ACCOUNT = 10


def names(prefix: str, count: int) -> pd.Series:
    return prefix + pd.Series(np.arange(1, count + 1)).astype(str).str.zfill(max(2, len(str(count))))


def make_accounts(count: int, random: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The accounts, led by a house account for each member, and the members, a third of them in pairs."""
    members = int(np.clip(np.sqrt(count) / 3, min(count, 4), 30))
    house = np.arange(count) < members
    share = random.lognormal(0, 0.5, members)
    member = np.where(house, np.arange(count), random.choice(members, count, p=share / share.sum()))
    member_names = names("CM", members)
    accounts = {
        "account": names("A", count),
        "clearing_member": member_names.array.take(member),
        "trading_member": names("TM", 3 * members).array.take(3 * member + random.integers(0, 3, count) * ~house),
        "type": pd.array(["client", "house"], dtype="str").take(house.astype(int)),
    }
    paired = 2 * max(1, members // 6)
    group = np.where(np.arange(members) < paired, np.arange(members) // 2, np.arange(members) - paired // 2)
    groups = {"clearing_member": member_names, "group": names("Group ", members).array.take(group)}
    return pd.DataFrame(accounts), pd.DataFrame(groups)


@dataclass(frozen=True)
class PositionRows:
    """Accounts and contracts are given by their places in their tables."""

    account: Ints
    slot: Ints
    quantity: Ints


@dataclass(frozen=True)
class Holdings:
    """Clients' rows. The house accounts, which come first among the accounts, take the other side."""

    account: Ints
    slot: Ints
    quantity: Ints
    houses: int

    def balanced(self, slots: int) -> PositionRows:
        """With the houses' rows, so that each contract nets to zero. Up to three houses share each."""
        rest = -np.bincount(self.slot, self.quantity, slots).astype(np.int64)
        makers = min(3, self.houses)
        maker, slot = np.indices((makers, slots)).reshape(2, -1)
        share = (rest[slot] + maker) // makers
        house = (slot // PER_UNDERLYING * 2 + maker) % self.houses
        account = np.concatenate([self.account, house])
        slot = np.concatenate([self.slot, slot])
        quantity = np.concatenate([self.quantity, share])
        is_open = quantity != 0
        return PositionRows(account=account[is_open], slot=slot[is_open], quantity=quantity[is_open])

    def traded(self, random: np.random.Generator) -> "Holdings":
        """The holdings a day later, when about a fifth of them have changed."""
        change = np.rint(self.quantity * random.normal(0, 0.15, len(self.quantity)))
        trades = random.random(len(self.quantity)) < 0.2
        return replace(self, quantity=self.quantity + np.where(trades, change, 0).astype(np.int64))


def make_holdings(
    accounts: int, houses: int, future_values: Floats, random: np.random.Generator, *, large_scale: float
) -> Holdings:
    """`large_scale` multiplies the leading positions of the few large accounts."""
    slots = len(future_values)
    clients = np.arange(min(houses, accounts - 1), accounts)
    underlyings = slots // PER_UNDERLYING
    activity = random.lognormal(0, 0.9, len(clients))
    spare = max(0, _ROWS_PER_ACCOUNT * accounts - len(clients))
    account = np.repeat(clients, 1 + random.multinomial(spare, activity / activity.sum()))
    rows = len(account)
    # Most of an account's positions are in three underlyings, and some underlyings are far more popular.
    popularity = 1 / (random.permutation(underlyings) + 5)
    favourites = random.choice(underlyings, (accounts, 3), p=popularity / popularity.sum())
    underlying = np.where(
        random.random(rows) < 0.8,
        favourites[account, random.integers(0, 3, rows)],
        random.integers(0, underlyings, rows),
    )
    contract = np.where(random.random(rows) < 0.35, 0, random.integers(0, PER_EXPIRY, rows))
    slot = underlying * PER_UNDERLYING + random.integers(0, EXPIRIES, rows) * PER_EXPIRY + contract
    notional = random.lognormal(np.log(2e5), 1.3, accounts)[account] * random.lognormal(0, 0.7, rows)
    # The large accounts each lead with an outright share future too big to sell in a day or two.
    large = np.searchsorted(account, clients[: int(np.clip(accounts // 100, 3, 40))])
    few = max(2, underlyings // 12)
    shares = underlyings - 3 * few
    slot[large] = (few + np.arange(len(large)) % shares) * PER_UNDERLYING
    notional[large] = large_scale * random.uniform(0.6e9, 1.6e9, len(large))
    quantity = np.ceil(notional / future_values[slot]).astype(np.int64) * random.choice([-1, 1], rows)
    quantity[large[:1]] = np.ceil(large_scale * 2.5e9 / future_values[slot[large[:1]]])
    return Holdings(account=account, slot=slot, quantity=quantity, houses=houses)


def positions_table(
    rows: PositionRows, accounts: pd.Series, contract_ids: pd.Series, random: np.random.Generator
) -> pd.DataFrame:
    """In no particular order."""
    order = random.permutation(len(rows.account))
    columns = {
        "account": pa.array(accounts).take(rows.account[order]),
        "contract_id": pa.array(contract_ids).take(rows.slot[order]),
        "quantity": rows.quantity[order],
    }
    return pa.table(columns).to_pandas()
