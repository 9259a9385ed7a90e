"""Writing figures: as shares of the portfolio, or as amounts."""

import math
from dataclasses import dataclass

import pandas as pd

from cvaropt._base.errors import InputError

MINUS = "−"
NONE = "–"


def number(value: float, decimals: int = 2, *, signed: bool = False) -> str:
    """Write a number with thousands separators, a true minus sign and no negative zero."""
    if not math.isfinite(value):
        return NONE
    rounded = round(float(value), decimals) + 0.0
    return f"{rounded:{'+' if signed and rounded else ''},.{decimals}f}".replace("-", MINUS)


def digits(value: float, count: int = 3) -> str:
    """Write at least `count` significant digits, with no exponent."""
    return number(value, _decimals(value, count, most=12))


def tenths(value: float) -> str:
    return percent(value, 1)


def quantity(units: float) -> str:
    """Write a whole number as one, and any other to at least five digits."""
    whole = abs(units - round(units)) < 1e-9 if math.isfinite(units) else False
    return number(units, 0) if whole else number(units, max(_decimals(units, 5, most=12), 2))


def percent(value: float, decimals: int = 2, *, signed: bool = False) -> str:
    text = number(100 * value, decimals, signed=signed)
    return text if text == NONE else f"{text}%"


def p_value(value: float) -> str:
    return "<0.001" if value < 0.001 else number(value, 3)


def level(confidence: float) -> str:
    return f"{100 * confidence:.8g}%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _decimals(size: float, count: int, most: int) -> int:
    if not size or not math.isfinite(size):
        return 0
    return min(max(count - 1 - math.floor(math.log10(abs(size))), 0), most)


@dataclass(frozen=True)
class Format:
    """How one family of figures reads. Call it to write one."""

    is_share: bool = True
    decimals: int = 2

    def __call__(self, value: float, *, signed: bool = False) -> str:
        return (percent if self.is_share else number)(value, self.decimals, signed=signed)

    @property
    def ticks(self) -> str:
        """The d3 format of an axis."""
        return ",.6~%" if self.is_share else ",.8~r"

    @property
    def hover(self) -> str:
        return f",.{self.decimals}{'%' if self.is_share else 'f'}"


def amounts(size: float) -> Format:
    """The unit for sums of money of about this size."""
    return Format(False, 0 if abs(size) >= 1_000 else max(_decimals(size, 3, most=8), 2))


def unit_of(size: float, shares_below: float = 20) -> Format:
    """The unit for figures of about this size. Those too large to be shares are amounts."""
    if abs(size) >= shares_below:
        return amounts(size)
    return Format(True, max(_decimals(100 * size, 3, most=4), 2))


def weight_unit(weights: pd.Series) -> Format:
    gross = float(weights.abs().sum())
    return Format() if unit_of(gross).is_share else amounts(gross)


@dataclass(frozen=True)
class Money:
    """Turns shares of a portfolio into money."""

    value: float
    unit: Format

    def __call__(self, share: float, *, signed: bool = False) -> str:
        return self.unit(self.value * share, signed=signed)


def money_for(value: float | None, *units: Format) -> Money | None:
    """The conversion for a portfolio worth `value`, whose figures read in `units`."""
    if value is None:
        return None
    if not all(unit.is_share for unit in units):
        raise InputError("These figures are already amounts, not shares. Leave out the value.")
    return Money(value, amounts(value / 100))
