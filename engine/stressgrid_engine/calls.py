"""Variation margin's option legs (technical specification, section 3), and the call against collateral."""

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
    """What each account must pay in, or has to spare, once its variation margin is settled from its collateral."""
    additional = whole(round_half_up(initial_margin * np.nan_to_num(additional_pct) / 100))
    due = initial_margin + additional - variation_margin - collateral
    return Calls(additional, np.maximum(due, 0), np.maximum(-due, 0))


def futures_from_exercise(option_change: Ints, sign: Ints) -> Ints:
    """The futures dealt at the strike (table 1). An exercise lowers the option position; an assignment raises it."""
    return np.asarray(-option_change * sign)
