"""Mixed days: the later day's inputs for the steps that have been taken, and the earlier day's for the rest.

The inputs are those that each day has read and checked, so file formats and headers play no part.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from stressgrid.base.arrow import places_in
from stressgrid.base.errors import Findings, some
from stressgrid.base.settings import Settings
from stressgrid.commands.daily.bridge.steps import TABLE_STEPS, UNREAD_TABLES, step_of
from stressgrid.grid.book import Book
from stressgrid.grid.intake import LoadedDay
from stressgrid.grid.runner import task
from stressgrid.market.day import LARGE_TABLES, Day, DayFiles, build_day
from stressgrid.market.market import LIQUIDITY_COLUMNS, Market
from stressgrid.reading.folder import frame_tables
from stressgrid.reading.schema import DAY_TABLES
from stressgrid.reading.table import TEXT_KINDS, Table
from stressgrid_engine.positions import Positions

# By table name. In a small table, every blank is a null.
Frames = dict[str, pd.DataFrame]

_SMALL_TABLES = [name for name in DAY_TABLES if name not in (*LARGE_TABLES, *UNREAD_TABLES)]
_BY_COLUMN = [name for name in _SMALL_TABLES if not isinstance(TABLE_STEPS[name], str)]
# One cell in any of these changes how every row is treated, so a new row does not bring the column with it.
_SWITCHES = (*LIQUIDITY_COLUMNS, "fund_contribution")
_REMARKS = ("name", "note")


def _subject(table: str) -> str:
    """The column that names what a small table's row is about."""
    return "target" if table == "scenarios" else DAY_TABLES[table].columns[0].name


def _frame(table: Table) -> pd.DataFrame:
    columns = {}
    for column in table.schema.columns:
        if column.required or (table.has(column.name) and column.name not in _REMARKS):
            values = pd.Series(table[column.name], dtype=object if column.kind in TEXT_KINDS else None)
            columns[column.name] = values.mask(values == "") if column.kind in TEXT_KINDS else values
    return pd.DataFrame(columns | table.wide)


def _table(name: str, frame: pd.DataFrame) -> Table:
    schema = DAY_TABLES[name]
    if frame.empty:
        return Table.absent(schema)
    values = {}
    for column in schema.columns:
        if column.name in frame and frame[column.name].notna().any():
            cells = frame[column.name]
            if column.kind in TEXT_KINDS:
                values[column.name] = pa.array(cells.to_numpy(dtype=object, na_value=""), pa.string())
            elif column.kind == "date":
                values[column.name] = pd.to_datetime(cells).to_numpy().astype("datetime64[D]")
            else:
                values[column.name] = cells.to_numpy(dtype=np.float64)
    wide = {
        header: frame[header].to_numpy(dtype=np.float64) for header in frame if schema.wide and header not in values
    }
    part = np.zeros(len(frame), dtype=np.int64)
    return Table(schema, files=[name], part=part, rows=np.arange(len(frame)) + 1, values=values, wide=wide)


def _rows(book: Book, held: Positions, names: pa.Array, column: str) -> pa.Table:
    """In order of name, since a market's own order of contracts depends on its spread groups."""
    rank = np.argsort(names.to_pandas().argsort().to_numpy())
    order = np.lexsort((rank[held.contract], held.account))
    return pa.table(
        {
            "account": book.text("account").take(held.account[order]),
            column: names.take(held.contract[order]),
            "quantity": held.quantity[order].astype(np.int64),
        }
    )


def _large_tables(book: Book, market: Market) -> dict[str, pa.Table]:
    own = [name for name in book.accounts.column_names if step_of("accounts", name) == "positions"]
    return {
        "accounts": book.accounts.select(["account", *own]),
        "positions": _rows(book, book.positions, market.contract_ids, "contract_id"),
        "holdings": _rows(book, book.holdings, pa.array(market.securities.ids, pa.string()), "security"),
    }


def _with_rows_for(frame: pd.DataFrame, key: str, names: Collection[str]) -> pd.DataFrame:
    """A row that is left out means the same as a row of blanks."""
    every = pd.Index(sorted({*frame[key], *names} - {""}), dtype=object, name=key)
    return frame.set_index(key).reindex(every).reset_index()


def frames_of(loaded: LoadedDay, *, list_members: bool) -> Frames:
    """A day's inputs, but for its cash. Positions and holdings are netted."""
    day = loaded.day
    frames = {name: _frame(day.tables[name]) for name in _SMALL_TABLES}
    frames["underlyings"] = _with_rows_for(frames["underlyings"], "underlying", day.market.underlyings)
    if list_members:
        frames["members"] = _with_rows_for(frames["members"], "clearing_member", loaded.members.names.to_pylist())
    blocks = loaded.runner.fetch("Bridge", [task(_large_tables, book, loaded.market) for book in loaded.books])
    return frames | {name: pa.concat_tables([block[name] for block in blocks]).to_pandas() for name in LARGE_TABLES}


def _names(frames: Mapping[str, pd.DataFrame]) -> set[str]:
    """The contracts and securities, and every name by which another table's row can reach one of them."""

    def cells(frame: pd.DataFrame, *columns: str) -> set[str]:
        return {name for column in columns if column in frame for name in frame[column].dropna().tolist()}

    names = cells(frames["instruments"], "contract_id", "underlying", "csg")
    names |= cells(frames["securities"], "security", "underlying")
    underlyings = frames["underlyings"]
    return names | cells(underlyings[underlyings["underlying"].isin(names)], "asset_class", "sector", "currency")


def _with_rows_of(table: str, own: pd.DataFrame, other: pd.DataFrame, names: set[str]) -> pd.DataFrame:
    """One day's table, with the other day's rows for the `names` that only the other day knows."""
    subject = _subject(table)
    added = other[other[subject].isin(names - set(own[subject]))]
    # A borrowed row must not bring a scenario with it, which would move nothing else.
    if table == "scenarios":
        added = added[added["scenario"].isin(own["scenario"])]
    if added.empty or (own.empty and table == "stressed_prices"):
        return own
    if own.empty:
        return added
    return pd.concat([own, added.reindex(columns=own.columns) if DAY_TABLES[table].wide else added], ignore_index=True)


@dataclass(frozen=True)
class Mixer:
    """`volatilities` has the later volatility of each new option that is to be valued at the earlier prices."""

    earlier: Frames
    later: Frames
    volatilities: Mapping[str, float]

    def _by_column(self, table: str, taken: Collection[str], *, leavers: Collection[str] | None) -> pd.DataFrame:
        """New rows come whole. Of those that only the earlier day has, `leavers` stay, or with None all do."""
        key = _subject(table)
        earlier = self.earlier[table].set_index(key)
        later = self.later[table].set_index(key)
        rows = later.index.union(earlier.index if leavers is None else earlier.index[earlier.index.isin(leavers)])
        columns = {}
        for column in dict.fromkeys([*earlier, *later]):
            own, other = (later, earlier) if step_of(table, column) in taken else (earlier, later)
            cells = own[column].astype(object) if column in own else pd.Series(np.nan, own.index, dtype=object)
            if column in other and (column not in _SWITCHES or cells.notna().any()):
                cells = pd.concat([cells, other.loc[~other.index.isin(own.index), column].astype(object)])
            columns[column] = cells.reindex(rows)
        return pd.DataFrame(columns, index=rows).rename_axis(key).reset_index()

    def _at_earlier_prices(self, instruments: pd.DataFrame) -> pd.DataFrame:
        """A new option's premium and delta belong to the later price of its future, so the model replaces them."""
        volatility = instruments["contract_id"].map(self.volatilities)
        is_new = volatility.notna()
        restated = instruments.assign(
            volatility_pct=volatility.where(is_new, instruments.get("volatility_pct", np.nan))
        )
        # A published stressed price is measured from the premium that was published with it.
        marks = ["price", "delta"] if self.earlier["stressed_prices"].empty else ["delta"]
        return restated.assign(**{name: restated[name].mask(is_new) for name in marks if name in restated})

    def _holdings(self) -> pd.DataFrame:
        """The earlier holdings of the accounts that stay open, and the later holdings of new accounts."""
        if self.earlier["accounts"]["account"].equals(self.later["accounts"]["account"]):
            return self.earlier["holdings"]
        earlier = self.earlier["holdings"]
        later = self.later["holdings"]
        staying = earlier[_among(earlier["account"], self.later["accounts"]["account"])]
        new = later[~_among(later["account"], self.earlier["accounts"]["account"])]
        return pd.concat([staying, new], ignore_index=True)

    def frames(self, taken: Collection[str]) -> Frames:
        """The inputs after the steps `taken`, of which `positions` is always one.

        A delisted contract stays until the date moves, so that the others keep their ranks on the curve.
        A delisted security stays for as long as it is pledged.
        """
        frames = {name: self.later[name] for name in ("positions", "accounts")}
        frames["holdings"] = self.later["holdings"] if "collateral" in taken else self._holdings()
        moved = "prices" in taken
        frames["instruments"] = self._by_column("instruments", taken, leavers=() if moved else None)
        if self.volatilities and not moved:
            frames["instruments"] = self._at_earlier_prices(frames["instruments"])
        pledged = frames["holdings"]["security"].unique().tolist()
        frames["securities"] = self._by_column("securities", taken, leavers=pledged if moved else None)
        in_use = frames["securities"].get("underlying", pd.Series()).tolist()
        frames["underlyings"] = self._by_column("underlyings", taken, leavers=in_use if moved else None)
        frames["members"] = self._by_column("members", taken, leavers=() if "fund" in taken else None)
        names = _names(frames)
        new = names - _names(self.earlier)
        gone = names - _names(self.later)
        for table in _SMALL_TABLES:
            if table in _BY_COLUMN:
                continue
            if TABLE_STEPS[table] in taken:
                frames[table] = _with_rows_of(table, self.later[table], self.earlier[table], gone)
            else:
                frames[table] = _with_rows_of(table, self.earlier[table], self.later[table], new)
        return frames


def _among(names: pd.Series, known: pd.Series) -> np.ndarray:
    return np.asarray(places_in(pa.array(names.to_numpy(), pa.string()), pa.array(known.to_numpy(), pa.string())) >= 0)


def new_option_volatilities(earlier: Day, later: Day) -> dict[str, float]:
    contracts = later.market.contracts
    is_new = places_in(later.market.contract_ids, earlier.market.contract_ids) < 0
    rows = np.flatnonzero(is_new & (contracts.sign != 0) & ~np.isnan(contracts.volatility_pct))
    return dict(zip(later.market.contract_ids.take(rows).to_pylist(), contracts.volatility_pct[rows], strict=True))


def _differing_rows(first: pd.Series, second: pd.Series) -> list[str]:
    differs = first.notna().to_numpy() != second.notna().to_numpy()
    given = first.notna().to_numpy() & ~differs
    differs[given] = first[given].to_numpy(dtype=object) != second[given].to_numpy(dtype=object)
    return list(first.index[differs])


def _changed_columns(table: str, before: pd.DataFrame, after: pd.DataFrame) -> list[str]:
    key = _subject(table)
    before = before.set_index(key).sort_index()
    after = after.set_index(key).sort_index()
    if before.index.tolist() != after.index.tolist():
        shared = before.index.intersection(after.index)
        rows = f"{table} (rows for {some(before.index.symmetric_difference(after.index).tolist(), 3)})"
        return [rows, *_changed_columns(table, before.loc[shared].reset_index(), after.loc[shared].reset_index())]
    blank = pd.Series(np.nan, before.index)
    columns = dict.fromkeys([*before, *after])
    differing = {name: _differing_rows(before.get(name, blank), after.get(name, blank)) for name in columns}
    return [f"{table}.{name} ({some(names, 3)})" for name, names in differing.items() if names]


def _differing_subjects(table: str, before: pd.DataFrame, after: pd.DataFrame) -> list[str]:
    """What the rows that differ are about, whatever their order. For shocks, that is the scenario."""
    both = pd.concat([frame for frame in (before, after) if len(frame)] or [before], ignore_index=True)
    # A row that both tables have equally often cancels out.
    side = pd.Series(np.repeat([1, -1], [len(before), len(after)]))
    balance = side.groupby(pd.util.hash_pandas_object(both, index=False).to_numpy()).transform("sum")
    return sorted(set(both.iloc[:, 0][balance != 0]))


def changed_inputs(before: Frames, after: Frames) -> list[str]:
    """The tables and columns that differ, with the first few names in them."""
    changed = []
    for table, frame in after.items():
        if frame is before[table] or frame.equals(before[table]):
            continue
        if table in _BY_COLUMN:
            changed += _changed_columns(table, before[table], frame)
        elif table in ("positions", "accounts"):
            changed.append(table)
        elif subjects := _differing_subjects(table, before[table], frame):
            changed.append(f"{table} ({some(subjects, 3)})")
    return changed


def mixed_day(frames: Frames, settings: Settings) -> Day:
    """Its problems are left in its findings, as those of any day are."""
    findings = Findings()
    large = {name: frames[name] for name in LARGE_TABLES if len(frames[name]) or name == "positions"}
    tables = {name: Table.absent(schema) for name, schema in DAY_TABLES.items()}
    tables |= {name: _table(name, frames[name]) for name in _SMALL_TABLES}
    return build_day(DayFiles("a mixed day", settings, frame_tables(large, findings), findings), tables, set())
