"""An extract's `totals`: a member's own figures, and the other members' added together where that hides each one's."""

from collections.abc import Mapping, Sequence

import pandas as pd

from stressgrid_engine.money import to_cents

# With fewer, a total is one member's figure, or tells either of two the other's.
FEWEST_IN_A_TOTAL = 3
_COUNTS = ("observations", "breaches")


def summed_by_member(rows: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    """Each member's sums, exact to the cent. One is null if the column is absent, or null in all the member's rows."""
    figures = rows.reindex(columns=columns).astype(float)
    cents = pd.DataFrame({name: to_cents(figures[name]) for name in columns}, index=rows.index)
    members = rows["clearing_member"]
    return (cents.groupby(members).sum() / 100).where(figures.notna().groupby(members).any())


def totals_table(by_member: pd.DataFrame, member: str, groups: Mapping[str, str]) -> tuple[pd.DataFrame, list[str]]:
    """The member's row and the others', and the figures that are withheld from the latter.

    The first column of `by_member` measures a member's size. The rest go with it, since they can be in proportion.
    Members that share one of `groups` know each other's figures, so they count as one.
    """
    others = by_member.drop(index=member)
    group = others.index.map(lambda name: groups.get(name, name))
    is_outside = group != groups.get(member, member)
    known = [name for name in by_member if others[name].notna().any()]
    withheld = [
        name for name in known if group[is_outside & (others[name].fillna(0) != 0)].nunique() < FEWEST_IN_A_TOTAL
    ]
    if by_member.columns[0] in withheld:
        withheld = known
    rest = {name: int(to_cents(others[name]).sum()) / 100 for name in known if name not in withheld}
    table = pd.DataFrame([by_member.loc[member].to_dict(), rest], columns=by_member.columns, dtype=float)
    table = table.astype({name: "Int64" for name in _COUNTS if name in table})
    table.insert(0, "party", ["This member", "Other members"])
    return table, withheld
