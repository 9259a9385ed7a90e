"""Currency codes, and which way round a column of exchange rates is quoted."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from cvaropt._base.errors import InputError
from cvaropt._base.text import did_you_mean, listing

# Units to a US dollar, very roughly. They only serve to catch a quote that is upside down.
_LEVELS = {
    code: level
    for level, codes in (
        (0.3, "KWD BHD OMR"),
        (1, "USD EUR GBP CHF CAD AUD NZD SGD BGN"),
        (4, "ILS PLN MYR AED SAR QAR PEN RON BRL"),
        (8, "SEK NOK DKK HKD CNY CNH"),
        (14, "MXN ZAR"),
        (30, "CZK TWD THB"),
        (55, "INR PHP RUB"),
        (110, "JPY ISK"),
        (260, "HUF"),
        (900, "KRW CLP"),
        (3000, "COP"),
        (15000, "IDR VND"),
        (np.nan, "TRY ARS EGP NGN PKR LKR KES MAD UAH KZT XAU XAG BTC ETH"),
    )
    for code in codes.split()
}
_CENTS = {"GBp": "GBP", "GBX": "GBP", "GBx": "GBP", "ZAc": "ZAR", "ZAC": "ZAR", "ILA": "ILS"}
# Dealers put first whichever of two currencies comes earlier here.
_SENIORITY = ("EUR", "GBP", "AUD", "NZD", "USD", "CAD", "CHF")
_FRED = dict(
    pair.split(":")
    for pair in re.findall(
        r"\S+",
        "US:USD EU:EUR UK:GBP JP:JPY SZ:CHF CA:CAD AL:AUD NZ:NZD CH:CNY HK:HKD SI:SGD KO:KRW "
        "IN:INR MX:MXN BZ:BRL SF:ZAR SD:SEK NO:NOK DN:DKK TA:TWD TH:THB MA:MYR SL:LKR",
    )
)
_CODE = f"({'|'.join(_LEVELS)})"
_WORDED = re.compile(r"(?<![A-Z])([A-Z]{3})[ _](PER|IN|TO|=)[ _](?:1 )?([A-Z]{3})(?![A-Z])")
_PAIR = re.compile(rf"(?<![A-Z]){_CODE}( ?[-/_ ]? ?){_CODE}(?![A-Z])")
_SERIES_KEY = re.compile(r"\.[DWMQA]\.([A-Z]{3})\.([A-Z]{3})\.(?:SP00|BB|CA)")
_PEGS = {"DKK": 7.45, "BGN": 1.9558}  # to the euro


class Quote(NamedTuple):
    """The figure is the price of one `unit`, in `money`."""

    unit: str
    money: str


def check_code(code: object, what: str) -> str:
    """Return a currency's code in capitals, or as it is for pence and other hundredths."""
    if not isinstance(code, str) or not re.fullmatch("[A-Za-z]{3}", code := code.strip()):
        raise InputError(f"{what} must be a currency's code, such as 'USD'; got {code!r:.40}.")
    if code.upper() == "GBP" and code not in ("GBP", "GBp"):
        raise InputError(f"{what}: write GBP for pounds, or GBp or GBX for pence; got {code!r}.")
    return code if code in _CENTS else code.upper()


def whole_unit(code: str) -> tuple[str, float]:
    """Return ('GBP', 0.01) for pence."""
    return (_CENTS[code], 0.01) if code in _CENTS else (code, 1.0)


def read_quotes(
    rates: pd.DataFrame, stated: str | Mapping[str, str] | None, source: str
) -> tuple[dict[str, Quote], list[str]]:
    """Return the quote of each column whose direction is certain, and the other columns."""
    named = dict(stated) if isinstance(stated, Mapping) else {}
    for column in named.keys() - set(rates):
        raise InputError(f"{source} has no column {column!r}.{did_you_mean(column, rates)}")
    common = stated.strip().upper() if isinstance(stated, str) else _anchor(rates, source)
    if common and not re.fullmatch("(?:PER|IN) [A-Z]{3}", common):
        if len(rates.columns) > 1:
            raise InputError(
                f"The quote {stated!r} names no column of {source}. Write 'per EUR' or 'in EUR' "
                "for all of them, or give each column its own."
            )
        named, common = {rates.columns[0]: common}, None
    quotes = {}
    for column in rates:
        if column in named:
            if (quote := _spelled(named[column], np.nan)) is None:
                raise InputError(f"Write the quote {named[column]!r} as 'USD per EUR' or 'EURUSD'.")
        elif common and re.fullmatch("[A-Za-z]{3}", column):
            quote = _spelled(f"{column} {common}", np.nan)
        else:
            quote = _spelled(column, rates[column].median())
        if quote is not None and quote.unit != quote.money:
            quotes[column] = quote
    return quotes, [column for column in rates if column not in quotes]


def is_upside_down(quote: Quote, level: float) -> bool:
    """Whether a rate is far from what the quote says, and near its inverse."""
    usual = _LEVELS.get(quote.money, np.nan) / _LEVELS.get(quote.unit, np.nan)
    return bool(abs(np.log(level / usual)) > np.log(6) and abs(np.log(level * usual)) < np.log(2.5))


def ask(columns: list[str], source: str) -> str:
    return (
        f" {source} does not say which way round {listing(map(repr, columns), 4)} is quoted. Head "
        "each column like EURUSD (dollars for one euro), or state it with --fx-quote (in Python, "
        "quotes=): 'USD per EUR' for one column, 'per EUR' or 'in EUR' for bare codes."
    )


def _anchor(rates: pd.DataFrame, source: str) -> str | None:
    """Know the ECB's file, whose headings are bare codes, by its name or by the euro's pegs."""
    pegged = [
        abs(rates[code].median() / peg - 1) < 0.01 for code, peg in _PEGS.items() if code in rates
    ]
    ours = "eurofxref" in source.lower() or (bool(pegged) and all(pegged))
    return "PER EUR" if ours and "EUR" not in rates else None


def _spelled(heading: str, level: float) -> Quote | None:
    text = heading.upper()
    if found := _WORDED.search(text):
        return Quote(found[3], found[1]) if found[2] == "PER" else Quote(found[1], found[3])
    if found := _SERIES_KEY.search(text):
        return Quote(found[2], found[1])
    if (found := re.fullmatch("D?EX(..)(..)", text)) and {found[1], found[2]} <= _FRED.keys():
        return Quote(_FRED[found[2]], _FRED[found[1]])
    if found := re.match(r"([A-Z]{3})?([A-Z]{3})=X(?![A-Z])", text):
        return Quote(found[1] or "USD", found[2])
    if np.isnan(level) and (found := re.fullmatch("([A-Z]{3})/?([A-Z]{3})", text)):
        return Quote(found[1], found[2])  # the user's own word
    if (found := _PAIR.search(text)) is None:
        return None
    quote = Quote(found[1], found[3])
    ranks = [_SENIORITY.index(code) if code in _SENIORITY else len(_SENIORITY) for code in quote]
    if "/" not in found[2] or ranks[0] < ranks[1]:
        return quote
    # USD/EUR is euros for a dollar to a dealer, and dollars for a euro to an economist.
    readings = [way for way in (quote, Quote(*quote[::-1])) if not is_upside_down(way, level)]
    return readings[0] if len(readings) == 1 else None
