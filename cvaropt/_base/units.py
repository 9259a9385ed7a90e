"""How figures are read, written and restated between a year and another horizon."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from cvaropt._base.checks import check_number
from cvaropt._base.errors import InputError, warn
from cvaropt._base.frames import by_label
from cvaropt._base.horizon import Horizon
from cvaropt._base.labels import floats

_WRITTEN = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?)\s*(%|bps?)?")
_A_YEAR = re.compile(
    r"\s*(?:(?:a |per |/ ?)(?:year|yr?|annum)|p\.? ?a\.?|annual(?:ly|i[sz]ed)?|yearly)$"
)


@dataclass(frozen=True, repr=False)
class Annual:
    """A figure, or a figure for each asset, stated per year. Make one with `annual`.

    Examples
    --------
    >>> rate = co.annual(0.04)
    >>> rate, rate.value
    (4% a year, 0.04)
    """

    value: Any

    def __repr__(self) -> str:
        one = isinstance(self.value, Real)
        return f"{figure(self.value, decimals=0)} a year" if one else f"annual({self.value!r})"

    def __neg__(self) -> "Annual":
        return Annual(-self.value)


class FromAnnual(float):
    """A figure for one horizon that remembers the annual one behind it, and prints as that."""

    stated: Annual


Figure: TypeAlias = float | Annual | str


def annual(value: Any) -> Annual:
    """State a return, a rate, a volatility or a tracking error per year.

    With n horizons a year, a return or a rate r becomes ``(1 + r) ** (1 / n) - 1`` and a
    volatility is divided by ``sqrt(n)``. A tail measure such as CVaR has no such rule, so an
    annual limit on one needs one-year scenarios. The text ``"4% a year"`` means the same.

    Parameters
    ----------
    value : float or per-asset values
        0.04 is 4% a year.

    Examples
    --------
    >>> limit = co.Volatility() <= co.annual(0.14)
    >>> limit
    Volatility() <= 14% a year
    >>> best = co.optimize(co.data.demo_returns(), co.Maximize(co.ExpectedReturn()), [limit])
    >>> round(best.volatility, 4), round(best.annual_volatility, 4)
    (0.0404, 0.14)
    """
    if isinstance(value, Annual | FromAnnual):
        raise InputError(f"{figure(value)} is annual already.")
    if isinstance(value := by_label(value), Mapping):
        return Annual({name: check_number(x, f"annual: {name!r}") for name, x in value.items()})
    if isinstance(value, pd.Series | np.ndarray | list | tuple):
        numbers = floats(value, "annual")
        return Annual(pd.Series(numbers, value.index) if isinstance(value, pd.Series) else numbers)
    return Annual(check_number(value, "An annual figure"))


def figure(value: Any, percent: bool = True, decimals: int = 2) -> str:
    """Write a limit as people do. Sums of money, too large to be shares, stay plain numbers."""
    if isinstance(value, Annual | FromAnnual):
        stated = value if isinstance(value, Annual) else value.stated
        return f"{figure(stated.value, percent, 0)} a year"
    if not percent or abs(value) >= 20:
        return f"{value:,.10g}" if abs(value) >= 1000 else f"{value + 0.0:.6g}"
    exact = f"{100 * value + 0.0:,.6g}"
    if "e" in exact or len(exact.partition(".")[2]) >= decimals:
        return f"{exact}%"
    return f"{100 * value + 0.0:,.{decimals}f}%"


def brief(value: float, percent: bool = True) -> str:
    """Write a figure to four digits."""
    return figure(float(f"{value:.4g}"), percent)


def fraction(value: Any, most: float = math.inf) -> float:
    """Read 0.2, "20%" or "2000bp". A bare number larger than `most` is refused as ambiguous."""
    unit = None
    if isinstance(value, str) and (match := _WRITTEN.fullmatch(value.strip().lower())):
        value, unit = float(match[1]), match[2]
    if isinstance(value, bool) or not isinstance(value, Real) or not abs(float(value)) < 1e15:
        raise InputError(f'expected a number such as 0.2, "20%" or "15bp"; got {value!r:.60}.')
    number = float(value)
    if unit:
        return float(f"{number / (100 if unit == '%' else 10_000):.15g}")
    if abs(number) > most:
        raise InputError(
            f'{number:g} would mean {100 * number:,g}%. Write "{number:g}%" or {number / 100:g}; '
            f'or "{100 * number:g}%" if that is what you mean.'
        )
    return number


def _says_annual(value: Any) -> bool:
    return isinstance(value, str) and _A_YEAR.search(value.strip().lower()) is not None


class Unit(Enum):
    """What a figure is, which settles how it is read, printed and restated per year.

    ============ ========= ========================= ===================
    Unit         Prints as With n horizons a year    Largest bare number
    ============ ========= ========================= ===================
    `RETURN`     percent   ``(1 + r)**(1/n) - 1``    0.5
    `RATE`       percent   ``(1 + r)**(1/n) - 1``    0.2
    `VOLATILITY` percent   divided by ``sqrt(n)``    0.5
    `VARIANCE`   number    divided by n              0.5
    `LOSS`       percent   only if n is 1            0.5
    `COST`       percent   none: it is paid once     0.05
    `WEIGHT`     percent   none                      1
    `LEVERAGE`   percent   none                      5
    `NUMBER`     number    none                      any
    ============ ========= ========================= ===================

    In a mandate or an option, a larger bare number is refused as a forgotten percent sign.

    Examples
    --------
    >>> co.Volatility.unit
    Unit.VOLATILITY
    """

    RETURN = "a return", 0.5
    RATE = "a rate", 0.2
    VOLATILITY = "a volatility", 0.5
    VARIANCE = "a variance", 0.5
    LOSS = "a loss", 0.5
    COST = "a cost of trading", 0.05
    WEIGHT = "a weight", 1.0
    LEVERAGE = "a sum of weights", 5.0
    NUMBER = "a plain number", math.inf

    def __repr__(self) -> str:
        return f"Unit.{self.name}"

    @property
    def in_percent(self) -> bool:
        """Whether figures print as percentages."""
        return self not in (Unit.VARIANCE, Unit.NUMBER)

    @property
    def has_horizon(self) -> bool:
        """Whether a figure depends on the span of time that it covers."""
        return self in (Unit.RETURN, Unit.RATE, Unit.VOLATILITY, Unit.VARIANCE, Unit.LOSS)

    def read(self, value: Any) -> float | Annual:
        """Read a figure as a mandate states it: 0.04, "4%", "400bp" or "4% a year"."""
        if _says_annual(value):
            value = Annual(fraction(_A_YEAR.sub("", value.strip().lower()), self.value[1]))
        if not isinstance(value, Annual):
            return fraction(value, self.value[1])
        if not self.has_horizon:
            raise InputError(f"{self.value[0]} is not per year; got {value}. Leave out the year.")
        return value

    def check(self, value: Any, name: str, **limits: float) -> Any:
        """Require a finite number within `check_number`'s limits, or an annual figure."""
        if not (isinstance(value, Annual) or _says_annual(value)):
            return check_number(value, name, **limits)
        try:
            stated = self.read(value)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        assert isinstance(stated, Annual)
        check_number(stated.value, name, **limits)
        return stated

    def per_year(self, value: Any, horizon: Horizon) -> Any:
        """Restate figures for `horizon` per year; None where there is no rule or no calendar."""
        count = horizon.per_year
        return None if count is None else self._scaled(value, count)

    def yearly(self, value: float, horizon: Horizon) -> str:
        """Write what a figure for `horizon` comes to in a year."""
        yearly = self.per_year(value, horizon)
        if self.in_percent and yearly >= 10:
            return "over 1,000% a year"
        return f"{brief(yearly, self.in_percent)} a year"

    def per_horizon(self, value: Any, horizon: Horizon, what: str) -> Any:
        """Restate what is annual in a figure, or in per-asset figures. The rest stays as it is."""
        if isinstance(value, Mapping | pd.Series | list | tuple):
            labelled = isinstance(value, Mapping | pd.Series)
            items = dict(value.items() if labelled else enumerate(value))  # type: ignore[union-attr]
            if not any(isinstance(x, Annual | str) for x in items.values()):
                return value
            items = {name: self.per_horizon(x, horizon, what) for name, x in items.items()}
            if isinstance(value, pd.Series):
                return pd.Series(items)
            return items if labelled else list(items.values())
        stated = self.check(value, what) if _says_annual(value) else value
        if not isinstance(stated, Annual):
            return value
        if isinstance(stated.value, Mapping):
            each = {name: Annual(x) for name, x in stated.value.items()}
            return self.per_horizon(each, horizon, what)
        restated = self._from_a_year(stated, horizon, what)
        if not isinstance(restated, Real):
            return restated
        remembered = FromAnnual(restated)
        remembered.stated = stated
        return remembered

    def doubt_year(self, value: Any, horizon: Horizon, what: str) -> list[str]:
        """Warn of plain figures that look like a year's, and are vast for a shorter `horizon`."""
        figures = value.values() if isinstance(value, Mapping) else np.ravel(value)
        plain = [abs(x) for x in figures if isinstance(x, float) and not isinstance(x, FromAnnual)]
        usual = float(np.median(plain or 0))
        if self not in _VAST or (horizon.per_year or 0) <= 1 or not 0.005 <= usual <= self.value[1]:
            return []
        if self.per_year(usual, horizon) <= _VAST[self]:
            return []
        note = (
            f"{what}: {brief(usual)} over {horizon} is {self.yearly(usual, horizon)}. If it is "
            f'meant for a year, write "{figure(usual, decimals=0)} a year", or '
            f"co.annual({usual:.6g}) in Python."
        )
        warn(note)
        return [note]

    def _from_a_year(self, stated: Annual, horizon: Horizon, what: str) -> Any:
        if not self.has_horizon:
            raise InputError(f"{what} is {self.value[0]}, which is not per year. Leave that out.")
        if horizon.per_year is None:
            raise InputError(
                f"{what} is stated per year, and the scenarios have no dates to tell their "
                "horizon by. Give dated returns, or say it: ScenarioSet(returns, horizon='1 day')."
            )
        if self in (Unit.RETURN, Unit.RATE) and np.min(stated.value) <= -1:
            raise InputError(f"{what} must be above -100% a year. Write 4% as 0.04.")
        if 4 * self.value[1] <= (usual := float(np.median(np.abs(stated.value)))) <= 100:
            warn(f"{what} is {usual:,.0%} a year. For {usual:g}%, write {usual / 100:g}.")
        restated = self._scaled(stated.value, 1 / horizon.per_year)
        if restated is None:
            raise InputError(
                f"{what} is stated per year, and the scenarios span {horizon}. No rule turns a "
                "year's tail loss into another horizon's. Make one-year scenarios (a horizon of "
                f"'1 year'), or state the figure for {horizon}."
            )
        return restated

    def _scaled(self, value: Any, times: float) -> Any:
        """The figure for a horizon that is `times` as long."""
        if math.isclose(times, 1):
            return value
        if self in (Unit.RETURN, Unit.RATE):
            with np.errstate(divide="ignore", over="ignore"):
                return np.expm1(np.log1p(np.maximum(value, -1.0)) * times)
        power = {Unit.VOLATILITY: 0.5, Unit.VARIANCE: 1.0}.get(self)
        return None if power is None else value * times**power


# A year of more than this is seldom meant.
_VAST = {Unit.RETURN: 0.5, Unit.RATE: 0.2, Unit.VOLATILITY: 1.2}
