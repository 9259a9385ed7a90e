"""The span of time that one return covers, and spans in words on the data's own calendar."""

import re
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from cvaropt._base.checks import check_count
from cvaropt._base.errors import InputError

MAX_HORIZON = 10_000

_PER_YEAR = {"week": 52, "month": 12, "quarter": 4, "year": 1}
# By the days that trade in a week. Six-day markets keep about as many holidays as five-day ones.
_DAYS_A_YEAR = {5: 252, 6: 304, 7: 365}
_SPELLINGS = {
    "day": "d|(?:trading |business )?days?",
    "week": "w|wks?|weeks?",
    "month": "m|mos?|mths?|months?",
    "quarter": "q|qtrs?|quarters?",
    "year": "y|yrs?|years?",
    "period": "periods?",
}
_NUMERALS = "one two three four five six seven eight nine ten eleven twelve".split()  # noqa: SIM905
# The usual gap between rows, in calendar days.
_GAPS = {
    "day": (0.9, 4),
    "week": (5, 9),
    "month": (27, 34),
    "quarter": (85, 97),
    "year": (355, 375),
}
_ROUNDING = 0.1  # a month is 4 weeks, not 4.33
_CONVENTION = 0.035  # some count 250 trading days to a year, and others 260


@dataclass(frozen=True)
class Horizon:
    """A number of days, weeks, months, quarters, years or, when unknown, periods.

    Parameters
    ----------
    length : int
    unit : {"day", "week", "month", "quarter", "year", "period"}
    days_a_week : {5, 6, 7}
        The calendar that days are counted on: a year has 252, 304 or 365 of them.

    Examples
    --------
    >>> horizon = co.ScenarioSet([[0.01], [-0.02]], horizon="63 days").horizon
    >>> horizon.per_year, horizon.matches("3 months")
    (4.0, True)
    """

    length: int = 1
    unit: str = "period"
    days_a_week: int = field(default=5, compare=False, repr=False)

    def __str__(self) -> str:
        return f"{self.length} {self.unit}{'' if self.length == 1 else 's'}"

    def __mul__(self, times: int) -> "Horizon":
        return replace(self, length=self.length * times)

    @property
    def per_year(self) -> float | None:
        """How many such horizons make a year, or None for an unknown unit."""
        count = _DAYS_A_YEAR[self.days_a_week] if self.unit == "day" else _PER_YEAR.get(self.unit)
        return None if count is None else count / self.length

    def matches(self, other: "str | Horizon") -> bool:
        """Return whether `other` is the same span, as "1 year" is of 252 trading days."""
        other = parse_horizon(other)
        if self.unit == other.unit or "period" in (self.unit, other.unit):
            return self == other
        fine, coarse = sorted((self, other), key=lambda one: list(_SPELLINGS).index(one.unit))
        exact = ratio(coarse, replace(fine, length=1))
        return abs(fine.length - exact) <= max(0.5, _CONVENTION * exact)


# A count of the data's periods, or a span in words.
Span: TypeAlias = int | str | Horizon


def parse_horizon(value: "str | Horizon") -> Horizon:
    """Read a horizon such as '10 days', 'one year' or '3m'."""
    if isinstance(value, Horizon):
        return value
    number = rf"\d{{1,9}}(?:\.\d{{1,9}})?|(?:an?|{'|'.join(_NUMERALS)})\b"
    for unit, spelling in _SPELLINGS.items():
        if match := re.fullmatch(rf"({number})[ -]*(?:{spelling})", str(value).strip().lower()):
            word = match[1]
            count = _NUMERALS.index(word) + 1 if word in _NUMERALS else word
            length = Fraction(1 if word in ("a", "an") else count)
            if unit == "year" and length.denominator > 1:
                length, unit = 12 * length, "month"
            if length >= 1 and length.denominator == 1:
                return Horizon(int(length), unit)
    raise InputError(f"horizon must read like '1 day', '3 months' or '1y'; got {value!r}.")


def check_horizon(value: Any) -> int | str:
    """Require a count of periods, or a span in words, which is returned in its plain spelling."""
    if isinstance(value, str) and re.fullmatch(r"\s*[-+]?\d{1,18}\s*", value):
        value = int(value)
    if isinstance(value, str | Horizon):
        return str(parse_horizon(value))
    return check_count(value, "horizon", most=MAX_HORIZON)


def ratio(horizon: Horizon, period: Horizon) -> float:
    """Return how many of `period` make `horizon`, which need not be a whole number."""
    if horizon.unit == period.unit:
        return horizon.length / period.length
    if horizon.unit == "period":
        return horizon.length
    if period.per_year is None or horizon.per_year is None:
        raise InputError(
            f"A horizon of {horizon} needs to know how long a period is, and these returns have "
            "no regular dates. Give the horizon as a number of periods, or date the rows, or "
            "state their length: ScenarioSet(returns, horizon='1 week')."
        )
    if (horizon.unit, period.unit) == ("week", "day"):
        return horizon.length * period.days_a_week / period.length
    if (horizon.unit, period.unit) == ("day", "week"):
        return horizon.length / horizon.days_a_week / period.length
    return period.per_year / horizon.per_year


def count_periods(horizon: Span, period: Horizon) -> int:
    """Return the whole number of the data's periods in a horizon given as a count or in words."""
    checked = check_horizon(horizon)
    if isinstance(checked, int):
        return checked
    span = horizon if isinstance(horizon, Horizon) else parse_horizon(checked)
    exact = ratio(span, period)
    count = round(exact)
    if abs(count - exact) > (1e-9 if span.unit == period.unit else _ROUNDING) * exact:
        nearest = " or ".join(str(period * n) for n in (int(exact), int(exact) + 1) if n)
        raise InputError(
            f"A horizon of {span} is {exact:.2g} periods of these returns, which span {period} "
            f"each. Ask for {nearest}, or give returns of a shorter period."
        )
    if count > MAX_HORIZON:
        raise InputError(
            f"A horizon of {span} is {count:,} periods of these returns; the most is "
            f"{MAX_HORIZON:,}. Give returns of a longer period."
        )
    return count


def infer_horizon(index: pd.Index) -> Horizon:
    """Tell the horizon from the median gap between dates; '1 period' when that does not tell."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex) and len(index) > 1:
        dates = index.tz_localize(None)
        gap = np.median(np.diff(np.sort(dates.to_numpy())) / np.timedelta64(1, "D"))
        for unit, (least, most) in _GAPS.items():
            if least <= gap <= most:
                return Horizon(1, unit, _days_a_week(dates) if unit == "day" else 5)
    return Horizon()


def _days_a_week(dates: pd.DatetimeIndex) -> int:
    """Count the days of the week that trade as a rule, whichever they are."""
    counts = np.bincount(dates.day_of_week, minlength=7)
    return max(5, int((counts >= counts.max() / 2).sum()))
