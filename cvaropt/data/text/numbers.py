"""Numbers as people write them: either decimal mark, grouped digits, currencies and percent."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np

from cvaropt._base.errors import InputError
from cvaropt._base.labels import Array
from cvaropt.data.options import Notes, option

# A cell is a float only where the file itself says that it is a number, as a workbook does.
Cell: TypeAlias = str | float

_GAP_WORDS = (
    "|.|..|...|-|--|---|–|—|−|:|?|NA|N/A|N.A.|N.A|NaN|-NaN|<NA>|NaT|Null|None|Nil|ND|N/D|N.D.|N/E|"
    "S/D|S.D.|NC|k.A.|n.v.|Missing|\\N|#N/A|#NA|#N/A N/A|#NV|#N/D|#N/B|#VALUE!|#DIV/0!|#REF!|"
    "#NUM!|#NAME?|#NULL!|#WERT!|#VALEUR!|#¡VALOR!|#VALOR!|$-|$ -"
)
GAPS = frozenset(
    spell(word) for word in _GAP_WORDS.split("|") for spell in (str, str.lower, str.upper)
)
CURRENCY = (
    r"(?:[A-Z]{0,3}[$€£¥₹₩₽₺₪฿₫₱₦₴]|USD|EUR|GB[PXp]|JPY|CHF|CAD|AUD|NZD|CN[YH]|RMB|HKD|SGD|TWD|KRW|"
    r"INR|IDR|MYR|THB|PHP|SEK|NOK|DKK|PLN|CZK|HUF|RON|RUB|TRY|ILS|AED|SAR|ZAR|BRL|MXN|ARS|CLP|COP|"
    r"PEN|kr\.?|zł|Kč|Ft|Fr\.|Rs\.?|Rp|TL|円|元|원|(?<=\d)p$)"
)
_CURRENCY = re.compile(CURRENCY)
_SIGNS = str.maketrans("−–‒‐‑’‘`", "-----'''")
_PLAIN = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_DRESSED = re.compile(
    r"(\(?) *([-+]?) *(%?)([\d.,][\d.,' ]*?)([eE][-+]?\d+)? *(%?) *(-?)(\)?) *(%?)"
)
_DIGITS = {
    mark: re.compile(
        rf"(?=.?\d)(\d*|[1-9]\d{{0,2}}(?:[{group}' ]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}})"
        rf"(?:[{mark}](\d*))?"
    )
    for mark, group in (".,", ",.")
}
_EITHER = re.compile(r"\D*[1-9]\d{0,2}[.,]\d{3}\D*")


def text(cell: Cell) -> str:
    """Write a cell as text: the number 7203.0 of a workbook is the ticker 7203."""
    if isinstance(cell, str):
        return unicodedata.normalize("NFC", cell.strip())
    return "" if math.isnan(cell) else str(cell).removesuffix(".0")


def is_gap(cell: Cell) -> bool:
    """Whether the cell is blank or one of the usual signs for 'no value'."""
    if isinstance(cell, str):
        return cell.strip() in GAPS or cell.startswith("#N/A ")
    return math.isnan(cell)


def parse_number(cell: Cell, decimal: str) -> float | None:
    """Read a finite number, 12% as 0.12. A gap gives NaN, and anything else None."""
    if is_gap(cell):
        return math.nan
    if isinstance(cell, str) and not (decimal == "." and _PLAIN.fullmatch(cell)):
        return _undress(cell, decimal)
    return number if math.isfinite(number := float(cell)) else None


def parse_alike(cells: list[Cell], decimal: str) -> tuple[Array, bool] | None:
    """Read in bulk a column that is all like $1,234.50 or all like 1.5%, and say if the latter."""
    known = [place for place, cell in enumerate(cells) if cell == cell and cell not in GAPS]
    try:
        joined = "\n".join([cells[place] for place in known]) + "\n"  # type: ignore[misc]
    except TypeError:
        return None
    percent, group = "%" in joined, "," if decimal == "." else "."
    digits = rf"(?:[1-9]\d{{0,2}}+(?:[{group}]\d{{3}})++|\d++)(?:[{decimal}]\d++)?+"
    line = rf"[-+]?{digits}%\n" if percent else rf"[-+]?[$€£]?{digits}\n"
    if joined.count("\n") != len(known) or not re.fullmatch(f"(?:{line})++", joined, re.ASCII):
        return None
    for mark in (group, *"$€£"):
        joined = joined.replace(mark, "")
    values = np.full(len(cells), np.nan)
    values[known] = list(map(float, joined.replace(decimal, ".").replace("%", "e-2").split()))
    return values, percent


def _undress(cell: str, decimal: str) -> float | None:
    if not cell.isascii():
        # Normalising would turn the footnote mark of 12¹ into a digit.
        if any(unicodedata.category(letter) == "No" for letter in cell):
            return None
        cell = unicodedata.normalize("NFKC", cell).translate(_SIGNS)
        cell = "".join(letter for letter in cell if unicodedata.category(letter) != "Cf")
    dressed = _DRESSED.fullmatch(
        _CURRENCY.sub("\0", cell, count=1).replace("\0", "", 1).strip(" '\t")
    )
    if dressed is None or re.search(rf"\d{CURRENCY}\d", cell):
        return None
    opened, sign, _, body, exponent, _, minus, closed, _ = dressed.groups()
    digits = _DIGITS[decimal].fullmatch(body)
    negatives = bool(opened) + (sign == "-") + bool(minus)
    if not digits or bool(opened) != bool(closed) or negatives > 1 or decimal in digits[1]:
        return None
    if cell.count("%") > 1 or len(exponent or "") > 6:
        return None
    power = int(exponent[1:] if exponent else 0) - 2 * ("%" in cell)
    whole = re.sub(r"\D", "", digits[1]) or "0"
    number = float(f"{'-' * negatives}{whole}.{digits[2] or 0}e{power}")
    return number if math.isfinite(number) else None


def is_number(cell: Cell) -> bool:
    """Whether the cell is a number under either decimal mark."""
    if not isinstance(cell, str):
        return not math.isnan(cell)
    if _PLAIN.fullmatch(cell):
        return True
    return any(map(str.isdigit, cell)) and any(_undress(cell, mark) is not None for mark in ".,")


def is_percent(cell: Cell) -> bool:
    return isinstance(cell, str) and ("%" in cell or "％" in cell)


def proven_decimal(cells: Iterable[Cell]) -> str | None:
    """Return the decimal mark that most cells prove: 12,5 proves a comma, 1,234 nothing."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            # A volume such as 32,88M is never read, but it shows the mark.
            fits = [mark for mark in votes if parse_number(cell.rstrip("KMB"), mark) is not None]
            if len(fits) == 1:
                votes[fits[0]] += 1
                if votes[fits[0]] == 12:
                    break
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def settle_decimal(cells: list[Cell], separator: str, source: str, notes: Notes) -> str:
    """Find the decimal mark of a table, refusing when a wrong guess is a real risk."""
    if mark := proven_decimal(cells):
        return mark
    words = [cell for cell in cells if isinstance(cell, str)]
    doubtful = [word for word in words if _EITHER.fullmatch(word) and is_number(word)]
    if not doubtful:
        return "."
    points = all("." in word for word in doubtful)
    # Beside 987, the figure 1.012 is more likely a thousand and twelve.
    hundreds = points and any(re.fullmatch(r"[5-9]\d\d", word) for word in words)
    if separator == "," and points and not hundreds:
        return "."
    if separator == "," or (separator != ";" and points and not hundreds):
        notes.warning(
            f"{source}: read {doubtful[0]!r} as {parse_number(doubtful[0], '.'):g}. If the decimal "
            f"mark is a comma, use {option('decimal', ',')}."
        )
        return "."
    raise InputError(
        f"{source}: {doubtful[0]!r} may have a decimal mark or a thousands separator, and no other "
        f"figure tells which. State the decimal mark, '.' or ',', with {option('decimal')}."
    )
