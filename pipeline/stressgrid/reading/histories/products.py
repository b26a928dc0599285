"""A workbook with a sheet for each product, whose contracts are headed by month, as in SAWMar20."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from stressgrid.reading.histories.layouts import VALUE_TRADED, Offer
from stressgrid.reading.sources import File, Source
from stressgrid.reading.workbooks.workbook import sheet_names

_ENGLISH = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_AFRIKAANS = {"mrt": 3, "mei": 5, "okt": 10, "des": 12}
_MONTHS = {name: number for number, name in enumerate(_ENGLISH, 1)} | _AFRIKAANS
_CONTRACT = re.compile(rf".*({'|'.join(_MONTHS)})[ -]?(\d\d|\d{{4}})", re.IGNORECASE)
_FIRST_YEAR_OF_1900S = 80


def product_sheets(source: Source, products: Mapping[str, str]) -> dict[str, File]:
    """By underlying, those of the sheets in `history.products` that this source has."""
    if not products or not isinstance(source, File) or source.format != "xlsx" or source.title:
        return {}
    titles = {title.strip().casefold(): title for title in sheet_names(source.label, source.content())}
    return {
        underlying: replace(source, label=f"{source.label}[{title}]", title=title)
        for underlying, wanted in products.items()
        if (title := titles.get(wanted.strip().casefold()))
    }


def _expiry_month(header: str) -> str | None:
    match = _CONTRACT.fullmatch(header)
    if not match:
        return None
    year = int(match[2])
    if year < 100:
        year += 1900 if year >= _FIRST_YEAR_OF_1900S else 2000
    return f"{year}-{_MONTHS[match[1].lower()]:02}"


def as_contracts(underlying: str, offers: Sequence[Offer]) -> list[Offer]:
    """A product's prices, named as in MAIZE-2020-03. A column with no month, or a month's second, is not used."""
    named: list[Offer] = []
    for offer in offers:
        if offer.name is None or offer.name.endswith(VALUE_TRADED):
            named.append(offer)
            continue
        month = _expiry_month(offer.owner)
        name = f"{underlying}-{month}"
        if month and all(earlier.name != name for earlier in named):
            named.append(replace(offer, name=name))
            continue
        fault = "repeats an earlier contract" if month else "names no month such as Mar20"
        place = f"column {offer.column + 1}"
        named.append(replace(offer, name=None, owner=place, doubt=f"({place}) {fault} and is not used"))
    return named
