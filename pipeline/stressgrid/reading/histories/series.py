"""One series of a history."""

from dataclasses import dataclass

from stressgrid.reading.dates import Dates
from stressgrid_engine.arrays import Floats


@dataclass(frozen=True)
class Series:
    """In date order, with no gaps marked: a missing day is simply absent."""

    dates: Dates
    values: Floats
