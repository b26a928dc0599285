"""What a day must hold for its margins: the needs of every component, checked in one pass."""

from stressgrid.grid.components import COMPONENTS
from stressgrid.market.day import Day
from stressgrid.market.needs import Held, warn_of_unshocked
from stressgrid.market.option_prices import warn_of_option_prices
from stressgrid.market.rounding import warn_of_rounded_pnl
from stressgrid.market.scales import warn_of_scales
from stressgrid.market.security_needs import check_securities, require_issuer_jump


def check_needs(day: Day, held: Held) -> None:
    """For today's margins and stress."""
    for component in COMPONENTS:
        component.needs(day, held)
    live = held.any & ~day.market.expired
    check_securities(day, held)
    require_issuer_jump(day, live)
    warn_of_option_prices(day.market, live, day.listing.table.name, day.findings)
    warn_of_unshocked(day, live)
    warn_of_rounded_pnl(day, live)
    warn_of_scales(day, held)


def require_remargining(day: Day, held: Held, why: str) -> None:
    """For margins in another market, where the figures published for today do not hold."""
    for component in COMPONENTS:
        if component.needs_to_remargin:
            component.needs_to_remargin(day, held, why)
