"""What a history's header says: whose column it is, and whether it holds a price. In English, German and French."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from stressgrid.reading.schema import plain_name


def _vocabulary(text: str) -> tuple[str, ...]:
    return tuple(text.split())


# These two are in order of preference.
DATES = _vocabulary(
    "date dates observationdate tradedate datetime datum handelstag timeperiod timestamp pricedate valuationdate "
    "businessdate asofdate day time jour"
)
SERIES_NAMES = _vocabulary("underlying alphacode ticker symbol contractid")
_IDENTIFIERS = _vocabulary("id code name instrument security isin ric series contract share stock asset wkn")
# From the best kind of price to the worst. A settlement price exists even on a day with no trade.
_PRICES = [
    _vocabulary("settle settlement settlementprice sett mtm abrechnungspreis abrechnungskurs compensation reglement"),
    _vocabulary("adj adjusted adjclose ajuste"),
    _vocabulary("close closing closeprice closingprice schluss schlusskurs cloture fermeture"),
    _vocabulary("pxlast price prices kurs preis cours prix mid"),
    _vocabulary("last lastprice letzter zuletzt dernier"),
    _vocabulary("value wert valeur"),
]
_NOT_PRICES = _vocabulary(
    "open opening high low bid ask offer previous prev prior vwap volume volumes vol oi openinterest openint turnover "
    "trades deals return returns ret change chg pctchange dividend dividends splits gains unnamed "
    "eroffnung eroeffnung eroffnungskurs erster hoch tief hochst tiefst tageshoch tagestief hochstkurs tiefstkurs "
    "geld brief geldkurs briefkurs vortag volumen umsatz stuck stucke stuckzahl rendite anderung veranderung "
    "ouverture ouv haut bas achat vente veille variation var rendement capitaux"
)
# These belong to the name of a field, but say nothing alone.
_FILLERS = _vocabulary(
    "px pct interest int daily day 1d log net total trade traded official plus de du stock capital of"
)
# Shares go by these codes too.
_ALSO_TICKERS = ("MTM", "BID", "LOW", "OPEN", "RET", "VAR", "BAS")
_KNOWN = {*(word for kind in _PRICES for word in kind), *_NOT_PRICES, *_FILLERS}
# These also begin the names of indices, such as Mid Cap and Low Volatility.
_ALSO_ADJECTIVES = {"mid", "value", "low", "high", "open", "dividend"}
# A word ends at a separator, or where a capital begins the next: OpenPrice, AAAVolume.
_WORD = re.compile(r"[^\W_]+?(?:(?=[A-Z][a-z]{2})|(?![^\W_]))")
_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\]| in (%|[A-Z]{3}))$")
_SEPARATORS = " ._-:/|"

Role = Literal["price", "value traded", "other", "unknown"]


@dataclass(frozen=True)
class Heading:
    """`owner` is the series that a header names, if any: AAA in "AAA Close". A lower `rank` is a better price."""

    owner: str
    role: Role
    rank: int = -1


def _plain(word: str) -> str:
    return unicodedata.normalize("NFKD", word.lower()).encode("ascii", "ignore").decode()


def words_of(header: str) -> list[str]:
    return [_plain(word) for word in _WORD.findall(header)]


def names_a_date(header: str) -> bool:
    return plain_name(header) in DATES


def names_an_identifier(header: str) -> bool:
    return any(word in _IDENTIFIERS for word in words_of(header))


def _field(owner: str, words: Sequence[str]) -> Heading | None:
    if "".join(words) == "valuetraded" or words == ["traded", "value"]:
        return Heading(owner, "value traded")
    if any(word in _NOT_PRICES for word in words):
        return Heading(owner, "other")
    if words == ["px", "last"]:
        words = ["pxlast"]
    ranks = [rank for rank, kind in enumerate(_PRICES) if any(word in kind for word in words)]
    if not ranks:
        return None
    # "Last Price" is a last trade, though "Price" alone ranks above one.
    return Heading(owner, "price", ranks[0] + ("last" in words and "price" in words and ranks[0] == 3))


def read_heading(header: str) -> Heading:
    """A field's name can stand alone, or after or before the name of its series."""
    text = _UNIT.sub("", header)
    found = list(_WORD.finditer(text))
    words = words_of(text)
    if plain_name(text) == "valuetraded":
        return Heading("", "value traded")
    if words[:1] == ["unnamed"] or header in ("index", "%"):
        return Heading("", "other")
    unknown = [place for place, word in enumerate(words) if word not in _KNOWN]
    heading = None
    if not unknown:
        heading = _field("", words)
    elif words[-2:] == ["total", "return"]:
        heading = None  # the level of an index
    elif unknown[-1] < len(words) - 1:
        owner = text[: found[unknown[-1] + 1].start()].rstrip(_SEPARATORS + "%")
        heading = _field(owner, words[unknown[-1] + 1 :])
    elif unknown[0] > 0 and found[0].group() not in _ALSO_TICKERS:
        owner = text[found[unknown[0] - 1].end() :].lstrip(_SEPARATORS)
        heading = _field(owner, words[: unknown[0]])
    return heading or Heading(header, "unknown")


def is_field(header: str) -> bool:
    return bool(header) and not read_heading(header).owner


def read_headings(headers: dict[int, str]) -> dict[int, Heading]:
    """The neighbours show whether a word such as MTM, BID or Mid is a field or part of a name."""
    headings = {index: read_heading(header) for index, header in headers.items()}
    adjectival = [index for index, header in headers.items() if _ALSO_ADJECTIVES.intersection(words_of(header)[:1])]
    priced = {one.owner for index, one in headings.items() if one.role == "price" and index not in adjectival}
    plain = {one.owner for one in headings.values() if one.role == "unknown"}
    for index, heading in headings.items():
        named_by_adjective = index in adjectival and heading.owner not in priced | plain
        # Beside a column called World, World Value is another index.
        beside_namesake = heading.role == "price" and heading.owner in plain
        if heading.owner and (named_by_adjective or beside_namesake):
            headings[index] = Heading(headers[index], "unknown")
    fields = [headers[index] for index, heading in headings.items() if not heading.owner]
    among_shares = len(fields) < len(headers) and all(header in _ALSO_TICKERS for header in fields)
    endings = {headers[index].removeprefix(heading.owner) for index, heading in headings.items() if heading.owner}
    for index, header in headers.items():
        ticker = next((code for code in _ALSO_TICKERS if header.startswith(code)), None)
        if ticker is None or headings[index].owner:
            continue
        ending = header.removeprefix(ticker)
        if not ending and among_shares:
            headings[index] = Heading(header, "unknown")
        elif ending and ending in endings:
            field = read_heading(ending.lstrip(_SEPARATORS))
            headings[index] = Heading(ticker, field.role, field.rank)
    return headings
