"""The CCP12 template of 2017: its files, their items and Description values, and what kind of value each item has."""

import re
from dataclasses import dataclass
from typing import Literal

from stressgrid.base.currency import HOME_CURRENCY

ItemKind = Literal["money", "count", "mean count", "percent", "text"]

PEAK_OF_YEAR = "PeakDayAmountInPast12Months"
MEAN_OF_YEAR = "MeanAverageOverPrevious12Months"
PEAK_OF_QUARTER = "PeakInQuarter"
MEAN_OF_QUARTER = "AverageInQuarter"
# A file of excesses numbers its rows from 1, and has this one row if there was none.
EXCEEDED = "AmountExceeded"
SAME_DAY = "SameDayPayment_Total"
DAYS_IN_CURRENCY = "NumberOfDays_{currency}"
EXCHANGE_TRADED = "ETD"


def listed(items: str) -> tuple[str, ...]:
    """Items with spaces between them, where 4.1.1-3 stands for 4.1.1, 4.1.2 and 4.1.3."""
    found = []
    for span in items.split():
        stem, _, numbers = span.rpartition(".")
        first, _, last = numbers.partition("-")
        found += [f"{stem}.{number}" for number in range(int(first), int(last or first) + 1)]
    return tuple(found)


def with_currency(pattern: str) -> str:
    return pattern.format(currency=HOME_CURRENCY.get())


@dataclass(frozen=True)
class DataFile:
    """It always has a row for each of `descriptions`, and one for any of `optional` that has a value."""

    name: str
    items: tuple[str, ...]
    patterns: tuple[str, ...]
    optional: tuple[str, ...] = ()
    has_currency: bool = True

    @property
    def descriptions(self) -> tuple[str, ...]:
        return tuple(map(with_currency, self.patterns))

    @property
    def lists_excesses(self) -> bool:
        return self.descriptions == (EXCEEDED,)

    def takes(self, description: str) -> bool:
        is_excess = self.lists_excesses and re.fullmatch(rf"{EXCEEDED}[1-9]\d{{0,2}}", description)
        return bool(is_excess) or description in (*self.descriptions, *self.optional)


_AGGREGATED = """
    4.1.1-10 4.2.1 4.4.1-2 4.4.4 4.4.8 5.1.1 5.2.1 5.3.1-4 6.3.1 6.4.1-15 6.5.1.1-3 6.5.2-5 6.6.1 6.7.1 6.8.1 7.1.1
    7.1.10-11 7.2.1 7.3.2 12.1.1-3 12.2.1-3 13.1.1-2 13.1.3.1-2 13.1.4 14.1.1-4 15.1.1-2 15.2.1-7 15.3.1-2 16.1.1-2
    16.2.1-7 16.2.9-14 16.2.16-20 16.3.1-2 17.1.1 17.2.1 17.4.1 18.1.1.1-3 18.1.2.1-4 18.1.3.1-2 18.4.1-3 19.1.1-2
    19.1.3.1-2 19.1.4.1-2
"""
_HAIRCUTS = ("PreHaircut", "PostHaircut")
_MARGIN_HELD = tuple(f"{side}IM_{when}" for side in ("House", "Client", "Total") for when in _HAIRCUTS)
PRODUCTS = DataFile("DataFile_23", listed("23.1.1-2 23.2.1-4"), (EXCHANGE_TRADED,), optional=("OTC",))
FILES = (
    DataFile("AggregatedDataFile", listed(_AGGREGATED), ("",)),
    DataFile("DataFile_4_3", listed("4.3.1-15"), _HAIRCUTS),
    DataFile("DataFile_4_4a", listed("4.4.3 4.4.6-7 4.4.10"), (PEAK_OF_YEAR, MEAN_OF_YEAR)),
    DataFile("DataFile_4_4b", listed("4.4.5 4.4.9"), (EXCEEDED,)),
    DataFile("DataFile_6_1", listed("6.1.1"), ("House_Net", "Client_Gross", "Client_Net", "Total")),
    DataFile("DataFile_6_2", listed("6.2.1-15"), _MARGIN_HELD),
    DataFile("DataFile_7_1", listed("7.1.2-9"), ("SizeAndCompositionOfQualifyingLiquidResources",)),
    DataFile(
        "DataFile_7_3",
        listed("7.3.1 7.3.4-5"),
        (SAME_DAY,),
        optional=("SameDayPayment", "IntraDayPayment", "MultiDayPayment"),
    ),
    DataFile("DataFile_7_3a", listed("7.3.3 7.3.7"), (EXCEEDED,)),
    DataFile("DataFile_7_3b", listed("7.3.6"), (DAYS_IN_CURRENCY,), has_currency=False),
    DataFile("DataFile_18_2", listed("18.2.1-3 18.3.1-3"), (MEAN_OF_QUARTER, PEAK_OF_QUARTER), has_currency=False),
    PRODUCTS,
)
FILE_OF = {item: file for file in FILES for item in file.items}

_NUMERIC: dict[ItemKind, str] = {
    "money": """
        4.1.1-8 4.1.10 4.2.1 4.3.1-15 4.4.3 4.4.5-7 4.4.9-10 6.1.1 6.2.1-15 6.5.4-5 6.6.1 6.7.1 6.8.1 7.1.2-9 7.2.1
        7.3.1 7.3.3-5 7.3.7 15.1.1-2 15.2.1-5 16.1.1-2 23.1.2 23.2.1
    """,
    "count": "4.4.4 4.4.8 5.3.4 6.5.1.1 6.5.2 7.3.2 7.3.6 18.1.1.1-3 18.1.2.1-4 18.1.3.1-2 19.1.1-2",
    "mean count": "23.1.1",
    "percent": """
        5.3.1 6.4.5 6.5.3 12.1.1-3 12.2.1-3 14.1.1-4 15.3.1-2 16.2.1-7 16.2.10-14 17.1.1 17.2.1 18.2.1-3 18.3.1-3
        18.4.1-3 19.1.3.1-2 19.1.4.1-2
    """,
}
# Any other item is text, and is filed as it is typed.
KIND_OF: dict[str, ItemKind] = dict.fromkeys(FILE_OF, "text")
KIND_OF |= {item: kind for kind, items in _NUMERIC.items() for item in listed(items)}
# The dates on which the margin model changed. Filers also write words here.
DATED = listed("6.4.2 6.4.4 6.4.6 6.4.8 6.4.10 6.4.12 6.4.15")
# Profit is the one amount that can be negative.
SIGNED = ("15.2.3",)

_NEEDS = {
    "4.1.5": "the contributions that members have posted, after haircuts",
    "4.1.6-7 4.1.10": "the clearing house's other prefunded and committed resources",
    "4.1.9": "the rule on refilling the fund after a default",
    "4.2.1": "Kccp, which comes from SA-CCR exposures and not from a stress test",
    "4.3.1-15": "the prefunded resources by kind of asset, with their haircuts",
    "4.4.2": "the number of business days that the scenarios assume for closing out",
    "5.1.1 5.2.1": "the list of eligible collateral",
    "5.3.1-4": "the haircuts' calibration, and their test against history",
    "6.2.1-14": "each security's kind, and where cash is placed",
    "6.3.1": "a link to the published margin rates",
    "6.4.1-15": "the margin model's calibration and its dates of change, which a run does not record",
    "7.1.2-9": "the kind of each liquid resource",
    "7.1.10-11 7.2.1": "central bank access, the order of payments, and supplementary liquid resources",
    "12.1.1-3 12.2.1-3": "the records of settlement",
    "13.1.1-2 13.1.3.1-2 13.1.4": "the records of any default",
    "15.1.1-2 15.2.1-7 15.3.1-2": "the clearing house's financial statements",
    "16.1.1-2 16.2.1-7 16.2.9-14 16.2.16-20 16.3.1-2": "the records of how members' cash and securities are invested",
    "17.1.1 17.2.1 17.4.1": "the records of operational availability",
    "18.1.1.1-3 18.1.2.1-4 18.1.3.1-2": "each member's type, kind of firm and domicile",
    "19.1.1": "a count of clients, since one client can have several accounts",
}
# What an item needs if no result could give it.
NEEDS = {item: need for items, need in _NEEDS.items() for item in listed(items)}
