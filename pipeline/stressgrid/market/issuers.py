"""Checks of the underlyings' issuers against the clearing members and their groups."""

import numpy as np

from stressgrid.base.errors import did_you_mean
from stressgrid.market.day import Day
from stressgrid.market.members import Members


def check_issuers(day: Day, members: Members) -> None:
    table = day.tables["underlyings"]
    if not table.has("issuer"):
        return
    issuers = table["issuer"]
    names = np.array(members.names.to_pylist(), dtype=object)
    known = sorted({*names, *members.groups.to_pylist()})
    for issuer in sorted(set(issuers) - {"", *known}):
        cause = "unknown issuer: give a clearing member or a group, or leave it blank" + did_you_mean(issuer, known)
        table.report(day.findings, "issuer", issuers == issuer, cause)
