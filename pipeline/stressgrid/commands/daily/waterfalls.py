"""The default waterfall of each scenario, for the pairs that matter and for named defaulters."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from stressgrid.base.arrow import among
from stressgrid.base.errors import InputError, Problem, did_you_mean
from stressgrid.base.settings import Fund
from stressgrid.market.members import Members, fund_rule
from stressgrid.results.columns import rands, text
from stressgrid_engine.arrays import Cents, Ints
from stressgrid_engine.fund import Cover, Resources, waterfall

LAYERS = (
    "defaulters_margin",
    "defaulters_contributions",
    "skin_in_the_game",
    "survivors_contributions",
    "assessments",
    "unfunded",
)


class _Case(NamedTuple):
    """`defaulter` is each member's group if the member defaults, else -1."""

    name: str
    scenario: int
    defaulter: Ints
    defaulters_names: str


def named_defaulters(members: Members, options: Fund) -> Ints | None:
    """Each member's group if `fund.defaulters` names the member or the group, else -1."""
    if not options.defaulters:
        return None
    names, groups = members.names.to_pylist(), members.groups.to_pylist()
    unknown = [name for name in options.defaulters if name not in {*names, *groups}]
    if unknown:
        cause = "there is no such clearing member or group"
        raise InputError(
            [
                Problem("settings", None, "fund.defaulters", name, cause + did_you_mean(name, names + groups))
                for name in unknown
            ]
        )
    chosen = among(names, options.defaulters) | among(groups, options.defaulters)[members.group]
    return np.where(chosen, members.group, -1)


def _cases(members: Members, uncovered: Cents, options: Fund) -> Iterator[_Case]:
    """Every scenario has a worst pair. The next two cases appear only where they are another pair."""
    groups = members.groups.to_pylist()
    losses = members.by_group(uncovered)
    calls = np.maximum(losses - members.group_contributions[:, None], 0)
    worst = Cover.of(losses).group[:2]
    tightest = members.fund_test(uncovered, options).pair
    largest_calls = Cover.of(calls).group[:2]

    def case(name: str, pairs: Ints, scenario: int) -> _Case:
        pair = [group for group in pairs[:, scenario] if group >= 0]
        defaulter = np.where((members.group[:, None] == pair).any(axis=1), members.group, -1)
        return _Case(name, scenario, defaulter, ", ".join(groups[group] for group in pair))

    scenarios = range(uncovered.shape[1])
    for scenario in scenarios:
        yield case("worst pair", worst, scenario)
    for name, pairs in (("least headroom", tightest), ("largest call", largest_calls)):
        for scenario in scenarios:
            if losses[:, scenario].any() and set(pairs[:, scenario]) - {-1, *worst[:, scenario]}:
                yield case(name, pairs, scenario)
    chosen = named_defaulters(members, options)
    if chosen is not None:
        for scenario in scenarios:
            yield _Case("named", scenario, chosen, ", ".join(options.defaulters))


def waterfall_tables(
    members: Members, resources: Resources, *, scenarios: list[str], uncovered: Cents, gross: Cents, options: Fund
) -> dict[str, pa.Table]:
    """`uncovered` and `gross` are (members, scenarios): the losses after margin and before it."""
    shared = fund_rule(options).shared
    labels: dict[str, list[str]] = {"scenario": [], "case": [], "defaulters": []}
    payments = []
    shares = []
    for row, case in enumerate(_cases(members, uncovered, options)):
        labels["scenario"].append(scenarios[case.scenario])
        labels["case"].append(case.name)
        labels["defaulters"].append(case.defaulters_names)
        losses = uncovered[:, case.scenario]
        paid = waterfall(losses, case.defaulter, resources, shared=shared)
        margin = (gross[:, case.scenario] - losses)[case.defaulter >= 0].sum()
        mutual = paid.survivor_contributions.sum() + paid.unallocated_fund + paid.shared_contributions
        payments.append(
            (margin, paid.own_contributions.sum(), paid.skin_in_the_game, mutual, paid.assessments.sum(), paid.unfunded)
        )
        hit = np.flatnonzero(paid.survivor_contributions + paid.assessments)
        shares.append(np.array([np.full(len(hit), row), hit, paid.survivor_contributions[hit], paid.assessments[hit]]))
    layers = np.array(payments, dtype=np.int64)
    falls = {name: text(values) for name, values in labels.items()}
    falls["loss"] = rands(layers.sum(axis=1))
    falls |= {name: rands(layer) for name, layer in zip(LAYERS, layers.T, strict=True)}
    of_case, member, contribution, assessment = np.concatenate(shares, axis=1)
    survivors = {
        "scenario": falls["scenario"].take(of_case),
        "case": falls["case"].take(of_case),
        "clearing_member": members.names.take(member),
        "contribution_used": rands(contribution),
        "assessment": rands(assessment),
        "loss": rands(contribution + assessment),
    }
    return {"waterfall": pa.table(falls), "survivor_losses": pa.table(survivors)}
