"""The sizing rule from a user's arguments, which `size` and `sweep` check alike."""

from stressgrid.commands.common import require
from stressgrid_engine.money import MAX_CENTS, to_cents
from stressgrid_engine.sizing import STATISTICS, SizingRule


def sizing_rule(
    *,
    statistic: str,
    lookback: int,
    buffer_pct: float,
    quantile_pct: float = 99,
    floor: float = 0,
    cap: float | None = None,
) -> SizingRule:
    """`floor` and `cap` are given in rands, and the rule holds them in cents."""
    require(statistic in STATISTICS, "statistic", f"this must be one of {', '.join(STATISTICS)}", statistic)
    require(lookback >= 1, "lookback", "this must be at least 1 day", lookback)
    require(0 <= buffer_pct <= 1000, "buffer_pct", "this must be from 0 to 1000", buffer_pct)
    require(1 < quantile_pct <= 100, "quantile_pct", "this is in percent, above 1 and at most 100", quantile_pct)
    require(0 <= floor <= (MAX_CENTS / 100 if cap is None else cap), "floor", "this must be from 0 to the cap", floor)
    return SizingRule(
        statistic=statistic,
        lookback=lookback,
        buffer_pct=buffer_pct,
        quantile_pct=quantile_pct,
        floor=int(to_cents(floor)),
        cap=None if cap is None else int(to_cents(cap)),
    )
