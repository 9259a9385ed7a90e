"""The span of time that one return covers."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cvaropt._base.errors import InputError

_PER_YEAR = {"day": 252, "week": 52, "month": 12, "quarter": 4, "year": 1, "period": None}
# The usual gap between rows, in calendar days.
_GAPS = {
    "day": (0.9, 4),
    "week": (5, 9),
    "month": (27, 34),
    "quarter": (85, 97),
    "year": (355, 375),
}


@dataclass(frozen=True)
class Horizon:
    """A number of days, weeks, months, quarters, years or, when unknown, periods."""

    length: int = 1
    unit: str = "period"

    def __str__(self) -> str:
        return f"{self.length} {self.unit}{'' if self.length == 1 else 's'}"

    def __mul__(self, times: int) -> "Horizon":
        return Horizon(self.length * times, self.unit)

    @property
    def per_year(self) -> float | None:
        """How many such horizons make a year (252 days), or None for an unknown unit."""
        count = _PER_YEAR[self.unit]
        return None if count is None else count / self.length


def parse_horizon(value: "str | Horizon") -> Horizon:
    """Read a horizon such as '10 days'."""
    match = re.fullmatch(rf"([1-9]\d*)[ -]?({'|'.join(_PER_YEAR)})s?", str(value).strip().lower())
    if match is None:
        raise InputError(f"horizon must read like '1 day' or '3 months'; got {value!r}.")
    return Horizon(int(match[1]), match[2])


def infer_horizon(index: pd.Index) -> Horizon:
    """Tell the horizon from the median gap between dates; '1 period' when that does not tell."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex) and len(index) > 1:
        gap = np.median(
            np.diff(np.sort(index.tz_localize(None).to_numpy())) / np.timedelta64(1, "D")
        )
        for unit, (least, most) in _GAPS.items():
            if least <= gap <= most:
                return Horizon(1, unit)
    return Horizon()
