"""The blind spots stage: what the fund would stand in each direction that the scenarios leave unstressed."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from stressgrid.base.errors import some
from stressgrid.commands.daily.stage import Additions, Stage, StressedDay
from stressgrid.commands.daily.verdicts import FundTest
from stressgrid.grid.book import REQUIRED, Book
from stressgrid.grid.components import COMPONENTS
from stressgrid.grid.intake import LoadedDay
from stressgrid.grid.margins import Margins, Revaluation, worst_vm
from stressgrid.grid.plan import MAX_MEMBER_LOSSES
from stressgrid.grid.probes import probe_losses
from stressgrid.grid.runner import task
from stressgrid.market.market import Market
from stressgrid.market.probes import HeldCurves, Probe
from stressgrid.report.blind_spots import warning_of
from stressgrid.results.columns import figures, text
from stressgrid.results.summaries import BlindSpot, BlindSpots

_MOST_WARNINGS = 5
_UNITS = {"price_shock_pct": "%", "price_shock_abs": "", "yield_shock_bp": " bp", "volatility_shock_pts": " points"}


def _shock_in_words(probe: Probe, market: Market) -> str:
    """Such as "+20%", or for one expiry or differing shocks "MAR +5%"."""
    shocks = [
        next(
            f"{values[place]:+.4g}{_UNITS[name]}"
            for name, values in probe.columns.items()
            if not np.isnan(values[place])
        )
        for place in range(len(probe.futures))
    ]
    if len(set(shocks)) == 1 and not probe.kind.startswith("twist"):
        return shocks[0]
    ids = market.contract_ids.take(probe.futures).to_pylist()
    return some([f"{name} {shock}" for name, shock in zip(ids, shocks, strict=True)], 3)


def _name(spot: BlindSpot) -> str:
    return f"Blind spot: {spot['underlying']} {spot['kind'].replace('_', ' ')}"


def _probes_table(spots: list[BlindSpot], probes: list[Probe], market: Market) -> pa.Table:
    """As a scenarios table. A row of zeros for `*` says that the rest is meant to stay still."""
    names: list[str] = []
    targets: list[str] = []
    shocks: dict[str, list[float]] = {column: [] for column in _UNITS}
    for spot, probe in zip(spots, probes, strict=True):
        names += [_name(spot)] * (len(probe.futures) + 1)
        targets += [*market.contract_ids.take(probe.futures).to_pylist(), "*"]
        for column, values in probe.columns.items():
            shocks[column] += [*np.nan_to_num(values), 0.0]
    columns = {column: figures(values) for column, values in shocks.items()}
    never = text(["false"] * len(names))
    return pa.table({"scenario": text(names), "target": text(targets), **columns, "large_exposure": never})


def _probed(stressed: StressedDay, curves: HeldCurves, probes: list[Probe]) -> list[BlindSpot]:
    """A row for each probe, whose figures are None if it cannot be run."""
    loaded = stressed.loaded
    market = loaded.day.market
    spots: list[BlindSpot] = [
        {
            "underlying": market.underlyings[probe.underlying],
            "kind": probe.kind,
            "shock": _shock_in_words(probe, market),
            "requirement": None,
            "headroom": None,
        }
        for probe in probes
    ]
    if len(probes) * len(loaded.members.names) > MAX_MEMBER_LOSSES:
        return spots
    places = [place for place, probe in enumerate(probes) if curves.can_revalue(probe)]
    waiting = (spots[place] for place in places)
    for losses in probe_losses(stressed.margined, stressed.grid.losses.losses, [probes[place] for place in places]):
        test = FundTest.of(losses, stressed.test.options)
        for requirement, headroom, spot in zip(test.requirements, test.outcome.headroom, waiting, strict=False):
            spot["requirement"] = int(requirement) / 100
            spot["headroom"] = int(headroom) / 100 if loaded.members.resources else None
    return spots


def _worst_first(spots: list[BlindSpot]) -> list[int]:
    """The place of the worst probe of each underlying and kind."""

    def severity(place: int) -> tuple[bool, float, float]:
        spot = spots[place]
        return spot["requirement"] is None, spot["headroom"] or 0, -(spot["requirement"] or 0)

    worst: dict[tuple[str, str], int] = {}
    for place in sorted(range(len(spots)), key=severity):
        worst.setdefault((spots[place]["underlying"], spots[place]["kind"]), place)
    return list(worst.values())


def _matters(spot: BlindSpot, test: FundTest) -> bool:
    """Whether a probe is worse than the verdict, or exhausts a fund that stands with no move.

    A fund that fails with no move fails in every probe, so that alone says nothing of the probe.
    """
    if spot["headroom"] is None:
        return spot["requirement"] is not None and spot["requirement"] > test.requirements.max() / 100
    headrooms = test.outcome.headroom / 100
    return bool(spot["headroom"] < headrooms.min() or spot["headroom"] < 0 <= headrooms[-1])


def _never_passed(book: Book, margins: Margins, *revaluations: Revaluation) -> int:
    """The base margin models' cents in the accounts that lose no more than that in any scenario."""
    margin = margins.model
    # The large exposure add-on has found the worst loss in the scenarios that it counts, unless the run was resumed.
    known = margins.columns.get("worst_stressed_vm")
    within = np.flatnonzero(margin > 0 if known is None else (margin > 0) & (-known <= margin))
    for revaluation in revaluations:
        if len(within) and (known is None or not revaluation.counted.all()):
            every = replace(revaluation, counted=np.ones_like(revaluation.counted))
            within = within[-worst_vm(book.select(within), every).vm <= margin[within]]
    return int(margin[within].sum())


def _unstressed_margin_pct(stressed: StressedDay) -> float | None:
    loaded = stressed.loaded
    listed = loaded.day.scenarios.set
    unknown = listed if stressed.grid.resumed_blocks else listed.select(np.flatnonzero(~listed.counted))
    revaluations = stressed.margined.graph(unknown).revaluations if len(unknown) else []
    blocks = zip(loaded.books, stressed.margined.margins, strict=True)
    tasks = [task(_never_passed, book, margins, *revaluations) for book, margins in blocks]
    never_passed = sum(loaded.runner.fetch("Blind spots", tasks))
    models = [component.name for component in COMPONENTS if component.is_model]
    by_member = stressed.grid.totals.member_margins
    total = sum(int(by_member[name].sum()) for name in (*models, REQUIRED) if name in by_member)
    return 100 * never_passed / total if total else None


def _compute(stressed: StressedDay) -> Additions:
    if not stressed.scenarios:
        return Additions(summary={"blind_spots": None})
    day = stressed.loaded.day
    curves = HeldCurves(day, stressed.loaded.held.any)
    every_probe = curves.probes()
    probed = _probed(stressed, curves, every_probe)
    worst = _worst_first(probed)
    spots = [probed[place] for place in worst]
    that_matter = [spot for spot in spots if _matters(spot, stressed.with_no_move)]
    warned = [spot for spot in that_matter if spot["headroom"] is not None]
    for spot in warned[:_MOST_WARNINGS]:
        day.findings.warn(warning_of(spot))
    if more := warned[_MOST_WARNINGS:]:
        day.findings.warn(f"the blind_spots table has {len(more):,} more that matter, each with more headroom")
    not_probed = {spot["underlying"] for spot in probed if spot["requirement"] is None}
    summary: BlindSpots = {
        "count": len(spots),
        "that_matter": len(that_matter),
        "worst": that_matter[0] if that_matter else None,
        "not_probed": sorted(not_probed.union(curves.unmeasured)),
        "unstressed_margin_pct": _unstressed_margin_pct(stressed),
    }
    schema = [(name, pa.string()) for name in ("underlying", "kind", "shock")]
    schema += [(name, pa.float64()) for name in ("requirement", "headroom")]
    tables = {
        "blind_spots": pa.Table.from_pylist(spots, pa.schema(schema)),
        "probes": _probes_table(spots, [every_probe[place] for place in worst], day.market),
    }
    return Additions(tables=tables, summary={"blind_spots": summary})


def _not_computed(loaded: LoadedDay) -> dict[str, str]:
    """A day of required margins need not have the parameters that a blind spot is measured against."""
    if not (loaded.held.any_required and loaded.day.scenarios.names):
        return {}
    names = [name or "(none)" for name in HeldCurves(loaded.day, loaded.held.any).unmeasured]
    why = f"they were not looked for in the prices of {some(names, 3)}, for want of an imr to measure moves against"
    return {"blind_spots": why} if names else {}


STAGE = Stage(compute=_compute, not_computed=_not_computed)
