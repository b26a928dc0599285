"""Hypothetical scenarios from a short TOML file: price × volatility grids, and broken correlations."""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import Annotated, Any

import pandas as pd
from pydantic import Field

from stressgrid.base.errors import Findings, Problem, did_you_mean
from stressgrid.base.settings import Number, Positive, Section
from stressgrid.base.storage import PathLike, locate
from stressgrid.market.day import Day
from stressgrid.reading.settings_files import Layer, read_layer, validated

Moves = Annotated[list[Number], Field(min_length=1)]


class Grid(Section):
    name: str
    targets: Annotated[list[str], Field(min_length=1)] = Field(default_factory=lambda: ["*"])
    price_pct: Moves | None = None
    volatility_pts: Moves | None = None
    yield_bp: Moves | None = None
    large_exposure: bool = True


class BrokenCorrelation(Section):
    name: str
    price_pct: Positive
    ssg: str | None = None
    underlyings: list[str] = Field(default_factory=list)
    volatility_pts: Number = 0
    large_exposure: bool = True


class Hypothetical(Section):
    grid: list[Grid] = Field(default_factory=list)
    broken_correlation: list[BrokenCorrelation] = Field(default_factory=list)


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


def hypothetical_scenarios(
    source: PathLike | Mapping[str, Any], day: Day | None, endpoint_url: str | None, findings: Findings
) -> pd.DataFrame:
    layer = (
        Layer("hypothetical", source)
        if isinstance(source, Mapping)
        else read_layer(locate(source, endpoint_url), findings)
    )
    plan = validated(Hypothetical, layer, findings) or Hypothetical()
    for grid in plan.grid:
        if not (grid.price_pct or grid.volatility_pts or grid.yield_bp):
            findings.problems.append(
                Problem(layer.where, None, "grid", grid.name, "give price_pct, volatility_pts or yield_bp")
            )
    rows = [row for grid in plan.grid for row in _grid_rows(grid)]
    return pd.DataFrame(
        rows + [row for case in plan.broken_correlation for row in _broken_rows(case, day, layer.where, findings)]
    )
