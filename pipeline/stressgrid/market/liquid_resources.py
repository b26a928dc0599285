"""The cash that the clearing house can reach within the liquidity horizon, and who provides it."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from stressgrid.base.errors import nearest, some
from stressgrid.market.day import Day
from stressgrid.market.members import Members
from stressgrid.reading.schema import plain_name
from stressgrid_engine.arrays import Cents
from stressgrid_engine.fund import sum_by
from stressgrid_engine.money import to_cents

# How alike two whole names must be, from 0 to 1. It is high because most of them share a word such as "Bank".
_ALIKE = 0.85
# Words that one list may add to a bank's name and another leave out.
_LEGAL_FORMS = {"the", "bank", "group", "holdings", "limited", "ltd", "pty", "plc", "inc"}


@dataclass(frozen=True)
class LiquidResources:
    """`parties` are the members' groups and then the outside providers, and `provided` is what each provides.

    `total` also has the resources with no provider, which no failure takes away.
    """

    parties: pa.Array
    provided: Cents
    total: int


def _stem(name: str) -> str:
    words = [plain_name(word) for word in name.split()]
    return "".join(word for word in words if word not in _LEGAL_FORMS) or plain_name(name)


def check_providers(day: Day, members: Members) -> None:
    """A member that is taken for an outsider would not lose its resources when it defaults, which flatters the test."""
    table = day.tables["liquid_resources"]
    if not len(table):
        return
    providers = table["provider"]
    names = members.names.to_pylist()
    inside = [*names, *members.groups.to_pylist()]

    by_stem = {_stem(name): name for name in inside}
    by_whole = {plain_name(name): name for name in inside}
    outside: dict[str, str] = {}
    near_members = []
    near_outsiders = []
    for provider in sorted(set(providers) - {"", *inside}):
        stem = _stem(provider)
        if match := nearest(stem, by_stem):
            near_members.append(f"{provider!r} is like {by_stem[match]!r}")
        elif match := nearest(plain_name(provider), by_whole, _ALIKE):
            near_members.append(f"{provider!r} is like {by_whole[match]!r}")
        elif outside.setdefault(stem, provider) != provider:
            near_outsiders.append(f"{outside[stem]!r} and {provider!r}")
    if near_members:
        day.findings.warn(
            f"{table.name}, column provider: {some(near_members)}; a provider that is not spelt as a clearing member "
            "or group is an outside one, and does not fail when that member defaults"
        )
    if near_outsiders:
        day.findings.warn(
            f"{table.name}, column provider: {some(near_outsiders)} are taken to be different, though they are spelt "
            "almost alike; if they are one provider, spell them the same"
        )


def build_liquid_resources(day: Day, members: Members) -> LiquidResources:
    table = day.tables["liquid_resources"]
    in_time = np.nan_to_num(table["days"]) <= day.settings.liquidity.horizon_days
    providers = table["provider"][in_time]
    amounts = to_cents(table["amount"][in_time])
    party = members.group_of(providers)
    is_outside = (party < 0) & (providers != "")
    outside, place = np.unique(providers[is_outside], return_inverse=True)
    party[is_outside] = len(members.groups) + place
    parties = pa.array([*members.groups.to_pylist(), *outside], pa.string())
    provided = sum_by(amounts[party >= 0], party[party >= 0], len(parties))
    return LiquidResources(parties=parties, provided=provided, total=int(amounts.sum()))
