"""The walk from an earlier day to a later one, a step at a time. The rules are in docs/daily/bridge.md."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from stressgrid.base.errors import InputError, some
from stressgrid.commands.daily.bridge import standing
from stressgrid.commands.daily.bridge.mixing import (
    Frames,
    Mixer,
    changed_inputs,
    frames_of,
    mixed_day,
    new_option_volatilities,
)
from stressgrid.commands.daily.bridge.standing import Figures, Standing
from stressgrid.commands.daily.bridge.steps import STEPS, changed_settings, mixed_settings
from stressgrid.commands.daily.stage import StressedDay
from stressgrid.grid.intake import LoadedDay
from stressgrid.market.day import Day
from stressgrid.results.columns import rands, text
from stressgrid.results.summaries import BridgeStep, BridgeSummary

_MOST_NAMED = 3


class Bridge(NamedTuple):
    summary: BridgeSummary
    tables: dict[str, pa.Table]


class _Step(NamedTuple):
    """The inputs after a step, and those that it changed."""

    name: str
    frames: Frames
    changed: list[str]


def _through(step: str) -> tuple[str, ...]:
    return STEPS[: STEPS.index(step) + 1]


def _steps(earlier: LoadedDay, later: LoadedDay) -> list[_Step]:
    """Every step but the last."""
    list_members = "members" in earlier.day.sources or "members" in later.day.sources
    start, end = (frames_of(loaded, list_members=list_members) for loaded in (earlier, later))
    settings = (earlier.day.settings, later.day.settings)
    mixer = Mixer(start, end, volatilities={})
    # Where no price has moved, a new option's own premium holds as it is.
    if (volatilities := new_option_volatilities(earlier.day, later.day)) and (
        changed_settings(*settings, "prices")
        or changed_inputs(mixer.frames(_through("positions")), mixer.frames(_through("prices")))
    ):
        mixer = replace(mixer, volatilities=volatilities)
    steps = []
    before = start
    for name in STEPS[:-1]:
        after = mixer.frames(_through(name))
        steps.append(_Step(name, after, changed_inputs(before, after) + changed_settings(*settings, name)))
        before = after
    return steps


def _split_between(earlier: Day, later: Day) -> set[str]:
    """The underlyings whose units changed between the two dates."""
    since, until = (np.datetime64(day.settings.valuation_date, "D") for day in (earlier, later))
    names: set[str] = set()
    for table in (earlier.tables["adjustments"], later.tables["adjustments"]):
        names.update(table["underlying"][(table["ex_date"] > since) & (table["ex_date"] <= until)])
    return names.intersection(later.market.underlyings)


def _why_meaningless(earlier: LoadedDay, later: LoadedDay, step: str) -> str | None:
    """Why the day after `step` would give a wrong figure, though it might pass every check."""
    split = _split_between(earlier.day, later.day)
    pledged = split.intersection(later.day.tables["securities"]["underlying"])
    if split and step in _through("scenarios" if pledged else "prices"):
        return f"a corporate action changed the units of {some(sorted(split), 3)}"
    starts_scaling = earlier.day.settings.margin.imr_scale == 1 != later.day.settings.margin.imr_scale
    if starts_scaling and "jspan" in later.account_columns:
        return "the later day scales the IMR, which sets its given margins aside"
    return None


def _why_unsound(error: InputError, day: Day | None) -> str:
    """A mixed table has no file, so a row is told by its name and not by its number."""
    problem = error.problems[0]
    place = ".".join(filter(None, (problem.file, problem.column)))
    name = problem.value
    table = day.tables.get(problem.file) if day else None
    if table and problem.row:
        name = table[table.schema.columns[0].name][problem.row - 1]
    return f"{place}{f', for {name}' if name else ''}: {problem.cause}"


@dataclass
class _Walk:
    """What has been found so far. Only the `known` figures, which both days have, are bridged."""

    earlier: StressedDay
    later: StressedDay
    known: list[str]
    steps: list[BridgeStep] = field(default_factory=list)
    changes: list[dict[str, int]] = field(default_factory=list)
    causes: list[tuple[str, str, str, str, int]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def add(self, step: str, inputs: list[str], change: dict[str, int], after: Standing | None) -> None:
        self.changes.append(change)
        in_rands = {name: cents / 100 for name, cents in change.items()}
        self.steps.append(
            {
                "step": step,
                "initial_margin": in_rands.get("initial_margin"),
                "requirement": in_rands.get("requirement"),
                "headroom": in_rands.get("headroom"),
                "inputs": inputs,
                "scenario": after.scenario if after else None,
                "groups": after.groups if after else [],
            }
        )

    def change(self, before: Figures, after: Figures) -> dict[str, int]:
        return {name: getattr(after, name) - getattr(before, name) for name in self.known}

    def name_causes(self, step: str, part: tuple[str, str], before: pa.Table | None, after: pa.Table | None) -> None:
        largest = standing.largest_changes(before, after, _MOST_NAMED)
        kind, figure = part
        self.causes += [(step, kind, name, figure, cents) for name, cents in largest[["name", "cents"]].to_numpy()]

    def mixed(self, step: _Step) -> Standing | str:
        """Where the day stands after the step, or why that cannot be known."""
        earlier = self.earlier.loaded
        later = self.later.loaded
        if why := _why_meaningless(earlier, later, step.name):
            return why
        day = None
        try:
            day = mixed_day(step.frames, mixed_settings(earlier.day.settings, later.day.settings, _through(step.name)))
            found = standing.of_mixed_day(day, later)
        except InputError as error:
            return _why_unsound(error, day)
        if lacking := [name for name in self.known if getattr(found.figures, name) is None]:
            return f"it has no {lacking[0]}"
        real = {*earlier.day.findings.warnings, *later.day.findings.warnings}
        for warning in day.findings.warnings:
            if "left unshocked" in warning and warning not in real:
                # The warning's last sentence is a remedy, and no one can correct a mixed day.
                unshocked, _, _ = warning.rpartition(". The")
                self.notes.append(f"After {step.name}, {unshocked}. That risk shows in a later step.")
        return found

    def as_called(self, before: Standing) -> Standing:
        """Take every step but the last, from where the earlier day stands to where the later one does."""
        steps = _steps(self.earlier.loaded, self.later.loaded)
        differing = [step.name for step in steps if step.changed]
        for step in steps:
            after: Standing | str = before
            if step.changed:
                # Once the last input that differs is in, the mixed day is the later day itself.
                after = standing.as_called(self.later) if step.name == differing[-1] else self.mixed(step)
            if isinstance(after, str):
                following = differing[differing.index(step.name) + 1]
                self.notes.append(
                    f"The {step.name} step is counted with {following}, because the day between them cannot be "
                    f"computed ({after})."
                )
                self.add(step.name, step.changed, {}, None)
                continue
            self.add(step.name, step.changed, self.change(before.figures, after.figures), after)
            for part in before.parts | after.parts if step.changed else ():
                self.name_causes(step.name, part, before.parts.get(part), after.parts.get(part))
            before = after
        return before

    def tables(self) -> Iterator[tuple[str, pa.Table]]:
        columns = {"step": text(STEPS)}
        for name in Figures._fields:
            unknown = np.array([name not in change for change in self.changes])
            columns[name] = rands(np.array([change.get(name, 0) for change in self.changes]), unknown=unknown)
        yield "bridge", pa.table(columns)
        named = ("step", "kind", "item", "figure")
        columns = {name: text([str(cause[place]) for cause in self.causes]) for place, name in enumerate(named)}
        cents = np.array([cause[-1] for cause in self.causes], dtype=np.int64)
        yield "bridge_causes", pa.table(columns | {"difference": rands(cents)})


def bridge(earlier: StressedDay, later: StressedDay) -> Bridge:
    """The change in margin, requirement and headroom, by step. Both days are on one runner, in the same blocks."""
    start, end = (Figures.of(day.grid, day.with_no_move) for day in (earlier, later))
    known = [name for name in Figures._fields if None not in (getattr(start, name), getattr(end, name))]
    walk = _Walk(earlier, later, known)
    first = standing.as_called(earlier)
    as_called = walk.change(first.figures, walk.as_called(first).figures)
    whole = walk.change(start, end)
    settings = (earlier.loaded.day.settings, later.loaded.day.settings)
    last = STEPS[-1]
    walk.add(last, changed_settings(*settings, last), {name: whole[name] - as_called[name] for name in known}, None)
    walk.name_causes(last, ("account", last), standing.unpaid_margins(earlier), standing.unpaid_margins(later))
    if "requirement" not in known:
        walk.notes.append("Only the margin is bridged, because a day has no scenarios.")
    elif "headroom" not in known:
        walk.notes.append("The headroom is not bridged, because a day has no fund.")
    if settings[0].synthetic and not settings[1].synthetic:
        walk.notes.append("The earlier day is synthetic.")
    summary: BridgeSummary = {
        "since": str(settings[0].valuation_date),
        "start": {"scenario": first.scenario, "groups": first.groups},
        "steps": walk.steps,
        "notes": walk.notes,
    }
    return Bridge(summary, dict(walk.tables()))
