"""Risk factors, and the states of the market in which instruments price themselves."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import TypeAlias

import numpy as np

from cvaropt._base.checks import check_choice, check_number
from cvaropt._base.errors import InputError
from cvaropt._base.text import did_you_mean
from cvaropt.instruments.pricing.options import Figure

# A term of an instrument: a number, which never moves, or the name of a factor or curve.
Quote: TypeAlias = float | str

KINDS = ("spot", "fx", "volatility", "rate", "spread")
RATE_KINDS = ("rate", "spread")
UNITS = {"decimal": 1.0, "percent": 0.01, "bp": 0.0001}
_TIMES_A_YEAR = {"annual": 1, "semiannual": 2, "quarterly": 4}
COMPOUNDING = ("continuous", *_TIMES_A_YEAR, "simple")


@dataclass(frozen=True)
class Factor:
    """A market variable that scenarios move.

    Parameters
    ----------
    level : float, optional
        Today's value, in `unit`. Without it, `Book.at` takes it from a history.
    unit : {"decimal", "percent", "bp"}
        How `level` and the factor's history are quoted. Moves are always decimals.
    shock : {"relative", "absolute"}, optional
        By default rates and spreads move by absolute amounts, all else by relative ones.
    kind : {"spot", "fx", "volatility", "rate", "spread"}, optional
        By default it is told from how the positions use the factor.
    curve, years : str and float, optional
        Make the factor the vertex of a curve at that maturity.

    Examples
    --------
    >>> rate = co.instruments.Factor(5, unit="percent")
    >>> held = co.instruments.Bond(years=1, rate="R", quantity=100)
    >>> round(co.instruments.Book({"it": held}, {"R": rate}).value, 2)
    95.12
    """

    level: float | None = None
    _: KW_ONLY
    unit: str = "decimal"
    shock: str | None = None
    kind: str | None = None
    curve: str | None = None
    years: float | None = None

    def __post_init__(self) -> None:
        if self.level is not None:
            check_number(self.level, "level")
        check_choice(self.unit, "unit", UNITS)
        if self.shock is not None:
            check_choice(self.shock, "shock", ("relative", "absolute"))
        if self.kind is not None:
            check_choice(self.kind, "kind", KINDS)
        if (self.curve is None) != (self.years is None):
            raise InputError("curve and years go together: a vertex needs both.")
        if self.curve is not None:
            check_number(self.years, "years", least=0)
            if not isinstance(self.curve, str):
                raise InputError(f"curve must be a name; got {self.curve!r}.")


@dataclass(frozen=True, eq=False)
class Market:
    """One state of the market, or an array of them.

    Parameters
    ----------
    levels : mapping
        By factor, a number or an array with one value per state. Rates are decimals.
    curves : mapping
        By curve, ``{years: factor}``. A curve is linear between vertices and flat beyond them.
    compounding : {"continuous", "annual", "semiannual", "quarterly", "simple"}
    elapsed : float
        Years since `today`.
    today : Market, optional
        The state in which open terms, such as the strike of a new forward, are set.
        By default it is this state.

    Examples
    --------
    >>> round(float(co.instruments.Market({"R": 0.05}).discount("R", 2)), 4)
    0.9048
    """

    levels: Mapping[str, Figure]
    _: KW_ONLY
    curves: Mapping[str, Mapping[float, str]] = field(default_factory=dict)
    compounding: str = "continuous"
    elapsed: float = 0.0
    today: "Market | None" = None

    def __post_init__(self) -> None:
        check_choice(self.compounding, "compounding", COMPOUNDING)
        check_number(self.elapsed, "elapsed", least=0)

    def level(self, quote: Quote, years: float = 0.0) -> Figure:
        """Return a number as it is, a factor's level, or a curve's level at `years`."""
        if not isinstance(quote, str):
            return quote
        if quote in self.levels:
            return np.asarray(self.levels[quote], dtype=float)
        if quote not in self.curves:
            hint = did_you_mean(quote, [*self.levels, *self.curves])
            raise InputError(f"The market has no factor or curve {quote!r}.{hint}")
        curve = self.curves[quote]
        near = max((vertex for vertex in curve if vertex <= years), default=min(curve))
        far = min((vertex for vertex in curve if vertex >= years), default=max(curve))
        if near == far:
            return self.level(curve[near])
        share = (years - near) / (far - near)
        return (1 - share) * self.level(curve[near]) + share * self.level(curve[far])

    def discount(self, rate: Quote, years: float, spread: Quote = 0.0) -> Figure:
        """Return the value of 1 due in `years`. Money already paid has grown at the short rate."""
        zero = self.level(rate, years)
        if spread != 0:
            zero = zero + self.level(spread, years)
        if self.compounding == "continuous":
            return np.exp(-years * zero)
        if self.compounding == "simple":
            return np.power(1 + zero * abs(years), -np.sign(years))
        times = _TIMES_A_YEAR[self.compounding]
        return np.exp(-years * times * np.log1p(zero / times))
