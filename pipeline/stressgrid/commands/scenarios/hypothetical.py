"""Hypothetical scenarios from a short TOML file: grids, broken correlations, twists and joint scenarios."""

from collections.abc import Callable, Iterator, Mapping
from itertools import groupby, product
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from stressgrid.base.errors import Findings, Problem, did_you_mean, refusal, some
from stressgrid.base.settings import Number, Positive, Section, Storage
from stressgrid.base.storage import PathLike
from stressgrid.commands.scenarios.in_rands import Row, restated
from stressgrid.market.day import Day
from stressgrid.market.targets import target_levels
from stressgrid.reading.settings_files import Layer, read_named_layer, validated
from stressgrid_engine.arrays import Flags

Moves = Annotated[list[Number], Field(min_length=1)]


class Kind(Section):
    name: str
    large_exposure: bool = True
    own_currency: bool = False


class Grid(Kind):
    targets: Annotated[list[str], Field(min_length=1)] = Field(default_factory=lambda: ["*"])
    price_pct: Moves | None = None
    volatility_pts: Moves | None = None
    yield_bp: Moves | None = None


class BrokenCorrelation(Kind):
    price_pct: Positive
    ssg: str | None = None
    underlyings: list[str] = Field(default_factory=list)
    volatility_pts: Number = 0


class Twist(Kind):
    targets: Annotated[list[str], Field(min_length=1)] = Field(default_factory=lambda: ["*"])
    price_pct: Positive | None = None
    yield_bp: Positive | None = None
    volatility_pts: Number = 0


class Shock(Section):
    target: str
    expiry_rank: Annotated[int, Field(ge=1, le=9999)] | Annotated[str, Field(pattern=r"^[1-9]\d{0,3}\+?$")] | None = (
        None
    )
    price_pct: Number | None = None
    price_abs: Number | None = None
    yield_bp: Number | None = None
    volatility_pts: Number | None = None


class Joint(Kind):
    shocks: Annotated[list[Shock], Field(min_length=1)]


class Hypothetical(Section):
    grid: list[Grid] = Field(default_factory=list)
    broken_correlation: list[BrokenCorrelation] = Field(default_factory=list)
    twist: list[Twist] = Field(default_factory=list)
    scenario: list[Joint] = Field(default_factory=list)


def _grid_rows(grid: Grid) -> Iterator[dict[str, Any]]:
    axes = {
        ("price_shock_pct", "price {:+g}%"): grid.price_pct,
        ("volatility_shock_pts", "volatility {:+g}"): grid.volatility_pts,
        ("yield_shock_bp", "yield {:+g}bp"): grid.yield_bp,
    }
    used = {axis: moves for axis, moves in axes.items() if moves}
    for moves in product(*used.values()):
        name = f"{grid.name}: " + ", ".join(words.format(move) for (_, words), move in zip(used, moves, strict=True))
        shocks = {column: move for (column, _), move in zip(used, moves, strict=True)}
        yield from (
            {"scenario": name, "target": target, **shocks, "large_exposure": grid.large_exposure}
            for target in grid.targets
        )


def _broken_rows(case: BrokenCorrelation, day: Day | None, where: str, findings: Findings) -> Iterator[dict[str, Any]]:
    """Each underlying in turn goes one way while the rest of its group go the other."""
    names = list(case.underlyings)
    if case.ssg and day:
        names += sorted(set(day.listing.inherited("underlying")[day.listing.ssg == case.ssg]))
    names = list(dict.fromkeys(names))
    if len(names) < 2:
        hint = did_you_mean(case.ssg, set(day.listing.ssg)) if case.ssg and day else ""
        cause = f"give two or more underlyings, or an ssg that has them and the --day that it is in{hint}"
        findings.problems.append(Problem(where, None, "broken_correlation", case.ssg or case.name, cause))
    for odd, sign in product(names[:1] if len(names) == 2 else names, (1, -1)):
        scenario = {
            "scenario": f"{case.name}: {odd} {'up' if sign > 0 else 'down'} alone",
            "large_exposure": case.large_exposure,
        }
        for name in names:
            shock = case.price_pct * (sign if name == odd else -sign)
            yield scenario | {"target": name, "price_shock_pct": shock, "volatility_shock_pts": case.volatility_pts}


def _twisted(twist: Twist, day: Day) -> list[int]:
    """The underlyings that the targets reach."""
    levels = target_levels(day.market, np.empty(0, dtype=np.int64))
    known = {name for level in levels for name in level} - {""}
    for target in twist.targets:
        if target not in known:
            cause = "a twist's target is an underlying, a sector, an asset class or *" + did_you_mean(target, known)
            raise refusal("twist", cause, target)
    return [row for row, names in enumerate(zip(*levels, strict=True)) if set(twist.targets) & (set(names) - {""})]


def _twist_rows(twist: Twist, day: Day | None, held: Callable[[], Flags], findings: Findings) -> Iterator[Row]:
    """At each held expiry but the first, the nearer ones go one way, and it and the later ones go the other."""
    if day is None or not (twist.price_pct or twist.yield_bp):
        raise refusal("twist", "give price_pct or yield_bp, and the --day whose expiries to split", twist.name)
    market = day.market
    dated = held() & (market.shock_rank > 0)
    unsized = []
    has_spread = False
    for row in _twisted(twist, day):
        name = market.underlyings[row]
        own = dated & (market.contracts.underlying == row)
        splits = np.unique(market.shock_rank[own])[1:]
        has_spread |= bool(len(splits))
        by_yield = market.contracts.yield_quoted[own].any()
        size = twist.yield_bp if by_yield else twist.price_pct
        if size is None:
            unsized += [name] if len(splits) else []
            continue
        for split, sign in product(splits, (1, -1)):
            common = {
                "scenario": f"{twist.name}: {name} {'down' if sign > 0 else 'up'} from expiry {split}",
                "target": name,
                "volatility_shock_pts": twist.volatility_pts,
                "large_exposure": twist.large_exposure,
            }
            for rank, move in (("1+", sign * size), (f"{split}+", -sign * size)):
                yield common | {"expiry_rank": rank, "yield_shock_bp" if by_yield else "price_shock_pct": move}
    if unsized:
        findings.warn(f"twist {twist.name!r} leaves out {some(unsized)}; give it both price_pct and yield_bp")
    if not has_spread:
        findings.warn(f"twist {twist.name!r} gives no scenarios, since none of its targets is held in two expiries")


def _joint_rows(joint: Joint) -> Iterator[Row]:
    for shock in joint.shocks:
        moves = {
            "price_shock_pct": shock.price_pct,
            "price_shock_abs": shock.price_abs,
            "yield_shock_bp": shock.yield_bp,
            "volatility_shock_pts": shock.volatility_pts,
        }
        given = {column: move for column, move in moves.items() if move is not None}
        if not given:
            cause = f"give {shock.target} a price_pct, price_abs, yield_bp or volatility_pts"
            raise refusal("scenario", cause, joint.name)
        rank = {"expiry_rank": str(shock.expiry_rank)} if shock.expiry_rank else {}
        yield {"scenario": joint.name, "target": shock.target, "large_exposure": joint.large_exposure} | rank | given


def hypothetical_scenarios(
    source: PathLike | Mapping[str, Any],
    day: Day | None,
    held: Callable[[], Flags],
    storage: Storage,
    findings: Findings,
) -> pd.DataFrame:
    """`held` says which of the day's contracts are held. Only a twist asks."""
    layer = (
        Layer("hypothetical", source) if isinstance(source, Mapping) else read_named_layer(source, storage, findings)
    )
    plan = validated(Hypothetical, layer, findings) or Hypothetical()
    for grid in plan.grid:
        if not (grid.price_pct or grid.volatility_pts or grid.yield_bp):
            findings.problems.append(
                Problem(layer.where, None, "grid", grid.name, "give price_pct, volatility_pts or yield_bp")
            )
    kinds: list[tuple[Kind, Iterator[Row]]] = [
        *((grid, _grid_rows(grid)) for grid in plan.grid),
        *((case, _broken_rows(case, day, layer.where, findings)) for case in plan.broken_correlation),
        *((twist, _twist_rows(twist, day, held, findings)) for twist in plan.twist),
        *((joint, _joint_rows(joint)) for joint in plan.scenario),
    ]
    rows: list[Row] = []
    for kind, own in kinds:
        for _, of_one in groupby(own, key=lambda row: row["scenario"]):
            written = list(of_one)
            rows += restated(written, day) if kind.own_currency else written
    return pd.DataFrame(rows)
