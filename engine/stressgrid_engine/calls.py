"""Variation margin's option legs (Technical, section 3), and the call against collateral."""

from typing import NamedTuple

import numpy as np

from stressgrid_engine.arrays import Cents, Floats, Ints
from stressgrid_engine.money import round_half_up, whole


class Calls(NamedTuple):
    additional_margin: Cents
    call: Cents
    excess: Cents


def margin_calls(
    initial_margin: Cents, additional_pct: Floats, variation_margin: Cents | int, collateral: Cents
) -> Calls:
    """What each account must pay in†, or has to spare, once its variation margin is settled from its collateral.

        additional margin = initial margin × additional_pct / 100, to the cent
        due               = initial margin + additional margin − variation margin − collateral
        call              = max(due, 0),   excess = max(−due, 0)

    Arrays are (accounts,), and money is cents. Variation margin is positive for a gain, and a NaN percentage is 0.
    The rule is in docs/daily/calls.md.
    """
    additional = whole(round_half_up(initial_margin * np.nan_to_num(additional_pct) / 100))
    due = initial_margin + additional - variation_margin - collateral
    return Calls(additional, np.maximum(due, 0), np.maximum(-due, 0))


def futures_from_exercise(option_change: Ints, sign: Ints) -> Ints:
    """The futures dealt at the strike: −option_change × sign (Technical, 3.5.4.2, table 1). A purchase is positive.

    An exercise lowers the option position, and an assignment raises it. `sign` is +1 for a call and −1 for a put. The
    arrays are (deals,), and quantities are in contracts.
    """
    return np.asarray(-option_change * sign)
