"""Which row of a scenarios table moves each underlying and future.

The most specific target wins: a future, its underlying, its sector, its asset class, and then `*`. Within a target an
exact `expiry_rank` wins, then the highest `N+` that applies, then a row with no rank.
"""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from stressgrid.base.arrow import distinct
from stressgrid.base.errors import Findings, did_you_mean, some
from stressgrid.market.market import Market
from stressgrid.reading.schema import plain_name
from stressgrid.reading.table import Table
from stressgrid_engine.arrays import Flags, Ints
from stressgrid_engine.revaluation import shock_row_of

# A column of whole numbers with blanks in it is often saved as 1.0.
_RANK = re.compile(r"([1-9]\d{0,3})(?:\.0+)?\s*(\+?)")


class _Rank(NamedTuple):
    """A place on the curve, or with `onwards` that place and all later ones. A row with no rank has place 0 onwards."""

    place: int
    onwards: bool

    def covers(self, ranks: Ints) -> Flags:
        return np.asarray(ranks >= self.place if self.onwards else ranks == self.place)


_NO_RANK = _Rank(0, onwards=True)


def _read_ranks(table: Table, findings: Findings) -> tuple[list[_Rank], Ints]:
    """The ranks that the table uses, with the most specific first, and each row's place among them."""
    texts, text = distinct(table.text("expiry_rank"))
    matches = [_RANK.fullmatch(each) for each in texts]
    unknown = np.array([bool(each) and not match for each, match in zip(texts, matches, strict=True)], dtype=bool)
    cause = "a rank is a number such as 1, for the nearest listed expiry, or such as 3+, for the third and later ones"
    table.report(findings, "expiry_rank", unknown[text], cause)
    read = [_Rank(int(match[1]), onwards=bool(match[2])) if match else _NO_RANK for match in matches]
    ranks = sorted(set(read), key=lambda rank: (rank.onwards, -rank.place))
    of_row = np.array([ranks.index(rank) for rank in read], dtype=np.int64)[text]
    if len(ranks) < len(texts) and not unknown.any():
        keys = pd.DataFrame({"scenario": table["scenario"], "target": table["target"], "rank": of_row, "text": text})
        repeated = keys.duplicated(["scenario", "target", "rank"]) & ~keys.duplicated()
        cause = "repeated: an earlier row has the same scenario and target and expiry_rank"
        table.report(findings, "expiry_rank", repeated.to_numpy(), cause)
    return ranks, of_row


def _older_targets(market: Market) -> set[str]:
    """A name among these is never taken for a future or a sector."""
    return {"*", *market.underlyings, *market.asset_classes}


def target_levels(market: Market, futures: Ints) -> list[list[str]]:
    """From the most specific level to the least: the name that reaches each underlying, and then each of `futures`.

    It is "" where that level has none.
    """
    older = _older_targets(market)
    underlying = [*range(len(market.underlyings)), *market.contracts.underlying[futures]]
    ids = [""] * len(market.underlyings) + market.contract_ids.take(futures).to_pylist()
    sectors = [market.sectors[place] for place in underlying]
    return [
        ["" if name in older else name for name in ids],
        [market.underlyings[place] for place in underlying],
        ["" if name in older else name for name in sectors],
        [market.asset_classes[place] for place in underlying],
        ["*"] * len(underlying),
    ]


def known_targets(market: Market) -> set[str]:
    futures = market.contract_ids.take(market.contracts.futures).to_pylist()
    return (_older_targets(market) | {*market.sectors, *futures}) - {""}


@dataclass(frozen=True)
class ShockRows:
    """The rows of a table's `Shocks`: every underlying, and then the `futures` that it names or ranks.

    `ranks` are those that the table uses, and `rank_of_row` has the place among them of each of the table's rows.
    """

    market: Market
    futures: Ints
    ranks: list[_Rank]
    rank_of_row: Ints

    @classmethod
    def of(cls, table: Table, market: Market, findings: Findings) -> "ShockRows":
        ranks, rank_of_row = _read_ranks(table, findings)
        targets, target = distinct(table.text("target"))
        is_ranked = np.array([rank != _NO_RANK for rank in ranks], dtype=bool)[rank_of_row]
        ranked = {targets[place] for place in np.unique(target[is_ranked])} - {""}
        named = set(targets) - {""}
        listed = market.contracts.futures
        levels = [level[len(market.underlyings) :] for level in target_levels(market, listed)]
        apart = [names[0] in named or not ranked.isdisjoint(names) for names in zip(*levels, strict=True)]
        return cls(market, listed[np.array(apart, dtype=bool)], ranks, rank_of_row)

    def __len__(self) -> int:
        return len(self.market.underlyings) + len(self.futures)

    @cached_property
    def of_contract(self) -> Ints:
        return shock_row_of(self.market.contracts, self.futures, len(self))

    @property
    def expiry_rank(self) -> Ints:
        """An underlying's own row has 0, so that the securities, which follow it, ignore ranked rows."""
        return np.concatenate([np.zeros(len(self.market.underlyings), np.int64), self.market.shock_rank[self.futures]])


def _blank_overrides(table: Table, winner: Ints, wider: Ints, rows: ShockRows) -> dict[int, str]:
    """The winning rows that leave blank a shock which the `wider` row gives and a contract or security would feel."""
    contracts = rows.market.contracts
    securities = rows.market.securities
    quoted = np.concatenate([rows.of_contract, securities.underlying])
    by_yield = np.concatenate([contracts.yield_quoted, securities.yield_quoted])
    moved, scenario = np.nonzero((winner >= 0) & (wider >= 0))
    own = winner[moved, scenario]
    other = wider[moved, scenario]
    found: dict[int, str] = {}
    for shock, columns, feeling in (
        ("volatility", ["volatility_shock_pts"], rows.of_contract[contracts.sign != 0]),
        ("yield", ["yield_shock_bp"], quoted[by_yield]),
        ("price", ["price_shock_pct", "price_shock_abs"], quoted[~by_yield]),
    ):
        blank = np.all([np.isnan(table[column][own]) for column in columns], axis=0)
        given = np.any([np.abs(table[column][other]) > 0 for column in columns], axis=0)
        felt = np.isin(moved, feeling)
        found |= dict.fromkeys(own[blank & given & felt].tolist(), shock)
    return found


def _check_targets(table: Table, market: Market, findings: Findings) -> None:
    """Refuse a target that is a listed name spelt another way, and warn of any that matches nothing."""
    targets, target = distinct(table.text("target"))
    known = known_targets(market)
    unknown = sorted(set(targets) - known - {""})
    if not unknown:
        return
    # An older kind of target comes last, and so is the one that is suggested.
    spelt = {plain_name(name): name for name in [*sorted(known), *sorted(_older_targets(market))] if name not in "*"}
    misspelt: dict[str, list[int]] = {}
    for index, name in enumerate(targets):
        if name not in known and (meant := spelt.get(plain_name(name))):
            misspelt.setdefault(meant, []).append(index)
    for meant, spellings in misspelt.items():
        table.report(findings, "target", np.isin(target, spellings), f"the listed name is spelt {meant!r}")
    options = set(market.contract_ids.take(market.contracts.options).to_pylist())
    if of_options := [name for name in unknown if name in options]:
        findings.warn(
            f"{table.name}: an option follows its future, so name that in place of these targets, which move "
            f"nothing: {some(of_options)}"
        )
    if unknown := [name for name in unknown if name not in options]:
        wide = {*market.sectors, *market.asset_classes} - {""}
        hint = next(filter(None, (did_you_mean(name, wide) for name in unknown[:100])), "")
        findings.warn(
            f"{table.name}: these targets match no listed underlying or asset class: {some(unknown)}; nor are "
            f"they sectors or futures, so their shocks move nothing. Correct or remove them{hint}"
        )


def _warn_of_hidden_sectors(table: Table, market: Market, findings: Findings) -> None:
    """A sector that has the name of an underlying or an asset class does not reach the rest of its underlyings."""
    hidden = _older_targets(market).intersection(distinct(table.text("target"))[0]) - {"", "*"}
    described = zip(market.underlyings, market.sectors, market.asset_classes, strict=True)
    missed = [f"{name} ({sector})" for name, sector, kind in described if sector in hidden - {name, kind}]
    if missed:
        findings.warn(
            f"{table.name}: a target that names an underlying or an asset class is not also read as a sector, so it "
            f"does not move {some(missed)}; rename the sector"
        )


def _warn_of_unlisted_ranks(table: Table, scenario: Ints, reaches: Flags, rows: ShockRows, findings: Findings) -> None:
    """A rank past the curve's end is no fault beside another that applies, since the file may outlive an expiry."""
    if rows.ranks in ([], [_NO_RANK]):
        return
    is_ranked = np.array([rank != _NO_RANK for rank in rows.ranks], dtype=bool)[rows.rank_of_row]
    ranked = pd.DataFrame({"scenario": scenario, "target": table["target"], "reaches": reaches})[is_ranked]
    ranked = ranked[ranked["target"].isin(known_targets(rows.market))]
    idle = ranked.index[~ranked.groupby(["scenario", "target"])["reaches"].transform("any")]
    if len(idle):
        targets = table["target"]
        ranks = table["expiry_rank"]
        each = [f"row {table.rows[row]} ({targets[row]}, {ranks[row]})" for row in idle]
        findings.warn(f"{table.name}: no listed future has this expiry_rank, so these rows move nothing: {some(each)}")


def winning_rows(table: Table, scenario: Ints, count: int, rows: ShockRows, findings: Findings) -> Ints:
    """For each of `rows` and each of `count` scenarios, the table's most specific row, or -1."""
    targets, target = distinct(table.text("target"))
    levels = target_levels(rows.market, rows.futures)
    # Only listed targets get a place. The rest share the one before last, and the last stays empty.
    listed = set(targets).intersection(name for level in levels for name in level) - {""}
    place = {name: index for index, name in enumerate(listed)}
    target_place = np.array([place.get(name, len(place)) for name in targets], dtype=np.int64)[target]
    winner = np.full((len(rows), count), -1, dtype=np.int32)
    reaches = np.zeros(len(table), dtype=bool)
    overridden: dict[int, str] = {}
    for names in levels:
        named = np.array([place.get(name, -1) for name in names], dtype=np.int64)
        for number, rank in enumerate(rows.ranks if (named >= 0).any() else []):
            of_rank = np.flatnonzero(rows.rank_of_row == number)
            row_of = np.full((len(place) + 2, count), -1, dtype=np.int32)
            row_of[target_place[of_rank], scenario[of_rank]] = of_rank
            reached = np.where(rank.covers(rows.expiry_rank), named, -1)
            reaches[of_rank] |= np.isin(target_place[of_rank], reached)
            wider = row_of[reached]
            overridden |= _blank_overrides(table, winner, wider, rows)
            winner = np.where(winner < 0, wider, winner)
    if overridden:
        scenario_names = table["scenario"]
        each = [
            f"row {table.rows[row]} ({scenario_names[row]}, {targets[target[row]]}) has no {shock} shock"
            for row, shock in sorted(overridden.items())
        ]
        findings.warn(
            f"{table.name}: where several rows of a scenario cover one contract, only the most specific is used, "
            f"so its blank cancels the shock of a wider row: {some(each)}. That may understate the loss; repeat "
            "the shock, or write 0"
        )
    _check_targets(table, rows.market, findings)
    _warn_of_hidden_sectors(table, rows.market, findings)
    _warn_of_unlisted_ranks(table, scenario, reaches, rows, findings)
    return winner
