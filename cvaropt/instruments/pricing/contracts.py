"""The instruments. Each prices one unit of itself over an array of market states."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from cvaropt._base.checks import check_number
from cvaropt._base.errors import InputError
from cvaropt.instruments.pricing.market import Market, Quote
from cvaropt.instruments.pricing.options import (
    USUAL_RATE,
    USUAL_VOLATILITY,
    Figure,
    option_sign,
    option_value,
)

MOST_YEARS = 200


@dataclass(frozen=True, kw_only=True)
class Instrument(ABC):
    """What every instrument has. A subclass gives `local_price` and `roles`.

    Parameters
    ----------
    quantity : float
        Units held; negative for a short position.
    multiplier : float
        The size of one unit, such as 100 shares an option contract.
    fx : float or str
        The price of the instrument's currency in the book's: a number or a factor.

    Examples
    --------
    >>> isinstance(co.instruments.Cash(quantity=5), co.instruments.Instrument)
    True
    """

    quantity: float = 1.0
    multiplier: float = 1.0
    fx: Quote = 1.0

    # The fields that may name a factor, each with the kind of factor it takes.
    roles: ClassVar[dict[str, str]] = {}

    def __post_init__(self) -> None:
        check_number(self.quantity, "quantity")
        check_number(self.multiplier, "multiplier", above=0)
        for name, kind, quote in self.quotes():
            if isinstance(quote, str):
                continue
            if kind in ("spot", "fx"):
                check_number(quote, name, above=0)
            elif kind == "volatility":
                check_decimal(check_number(quote, name, least=0), name, USUAL_VOLATILITY)
            else:
                check_decimal(quote, name)

    def quotes(self) -> Iterator[tuple[str, str, Quote]]:
        """Yield the name, the kind and the value of each field that may name a factor."""
        for name, kind in {**self.roles, "fx": "fx"}.items():
            yield name, kind, getattr(self, name)

    def price(self, market: Market) -> Figure:
        """Return the worth of one unit in the book's currency, with cash paid since today."""
        return self.local_price(market) * (self.multiplier * market.level(self.fx))

    @abstractmethod
    def local_price(self, market: Market) -> Figure:
        """Return the price in the instrument's own currency, before the multiplier."""


@dataclass(frozen=True, kw_only=True)
class Equity(Instrument):
    """A share, an index or a commodity priced at `spot`. Give `fx` for a foreign one.

    It pays dividends at the annual `income_rate`, reinvested.

    Parameters
    ----------
    spot, income_rate : float or str
        A number, or the name of a factor.
    quantity, multiplier, fx
        As for `Instrument`.

    Examples
    --------
    >>> held = co.instruments.Equity(spot="X", quantity=10)
    >>> round(co.instruments.Book({"it": held}, {"X": 25}).value, 2)
    250.0
    """

    spot: Quote
    income_rate: Quote = 0.0

    roles: ClassVar = {"spot": "spot", "income_rate": "rate"}

    def local_price(self, market: Market) -> Figure:
        return market.level(self.spot) * market.discount(self.income_rate, -market.elapsed)


@dataclass(frozen=True, kw_only=True)
class Cash(Instrument):
    """One unit of currency that earns `rate`. With `fx` it is a currency position.

    Parameters
    ----------
    rate : float or str
        A number, or the name of a factor.
    quantity, multiplier, fx
        As for `Instrument`.

    Examples
    --------
    >>> held = co.instruments.Cash(quantity=100, fx="EUR")
    >>> round(co.instruments.Book({"it": held}, {"EUR": 1.1}).value, 2)
    110.0
    """

    rate: Quote = 0.0

    roles: ClassVar = {"rate": "rate"}

    def local_price(self, market: Market) -> Figure:
        return market.discount(self.rate, -market.elapsed)


@dataclass(frozen=True, kw_only=True)
class Forward(Instrument):
    """The purchase of `spot` for `strike` in `years`.

    Without a strike it is dealt today at the fair price, and is worth zero. `income_rate` is
    the dividend yield or the foreign rate.

    Parameters
    ----------
    spot, rate, income_rate : float or str
        A number, or the name of a factor.
    years, strike : float
    quantity, multiplier, fx
        As for `Instrument`.

    Examples
    --------
    >>> held = co.instruments.Forward(spot=100, years=1, rate=0.05, strike=100)
    >>> round(co.instruments.Book({"it": held}, {}).value, 2)
    4.88
    """

    spot: Quote
    years: float
    rate: Quote
    strike: float | None = None
    income_rate: Quote = 0.0

    roles: ClassVar = {"spot": "spot", "rate": "rate", "income_rate": "rate"}

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(self.years, "years", least=0, most=MOST_YEARS)
        if self.strike is not None:
            check_number(self.strike, "strike")

    def local_price(self, market: Market) -> Figure:
        strike = self.strike
        if strike is None:
            strike = _forward_price(self, market.today or market)
        return (_forward_price(self, market) - strike) * market.discount(
            self.rate, _left(self, market)
        )


@dataclass(frozen=True, kw_only=True)
class Future(Instrument):
    """A futures contract, settled daily and so worth zero today.

    By default `spot` is the futures price itself. With `years`, `rate` and `income_rate` it is
    the underlying, and the futures price is its forward price.

    Parameters
    ----------
    spot, rate, income_rate : float or str
        A number, or the name of a factor.
    years : float
    quantity, multiplier, fx
        As for `Instrument`.

    Examples
    --------
    >>> held = co.instruments.Future(spot="X", multiplier=50)
    >>> co.instruments.Book({"it": held}, {"X": 100}).sensitivities().delta.round().to_dict()
    {'X': 5000.0}
    """

    spot: Quote
    years: float = 0.0
    rate: Quote = 0.0
    income_rate: Quote = 0.0

    roles: ClassVar = {"spot": "spot", "rate": "rate", "income_rate": "rate"}

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(self.years, "years", least=0, most=MOST_YEARS)

    def local_price(self, market: Market) -> Figure:
        return _forward_price(self, market) - _forward_price(self, market.today or market)


@dataclass(frozen=True)
class Option(Instrument):
    """A European "call" or "put" by Black-Scholes, or Garman-Kohlhagen on a currency.

    Give `strike`, or `moneyness`: the strike as a multiple of today's spot. `income_rate` is
    the dividend yield or the foreign rate. `volatility` may name a curve by time to expiry.

    Parameters
    ----------
    kind : {"call", "put"}
    spot, rate, volatility, income_rate : float or str
        A number, or the name of a factor.
    years, strike, moneyness : float
    quantity, multiplier, fx
        As for `Instrument`.

    Examples
    --------
    >>> terms = {"spot": 42, "strike": 40, "years": 0.5, "rate": 0.1, "volatility": 0.2}
    >>> held = co.instruments.Option(kind="call", **terms)
    >>> round(co.instruments.Book({"it": held}, {}).value, 2)
    4.76
    """

    kind: str
    _: KW_ONLY
    spot: Quote
    years: float
    rate: Quote
    volatility: Quote
    strike: float | None = None
    moneyness: float | None = None
    income_rate: Quote = 0.0

    roles: ClassVar = {
        "spot": "spot",
        "rate": "rate",
        "income_rate": "rate",
        "volatility": "volatility",
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        option_sign(self.kind)
        check_number(self.years, "years", least=0, most=MOST_YEARS)
        if (self.strike is None) == (self.moneyness is None):
            raise InputError("strike or moneyness is required, and not both.")
        if self.strike is None:
            check_number(self.moneyness, "moneyness (1 is at the money)", above=0, most=10)
        else:
            check_number(self.strike, "strike", above=0)

    def local_price(self, market: Market) -> Figure:
        left = _left(self, market)
        strike = self.strike or self.moneyness * (market.today or market).level(self.spot)
        return option_value(
            option_sign(self.kind),
            market.level(self.spot) * market.discount(self.income_rate, left),
            strike * market.discount(self.rate, left),
            market.level(self.volatility, left) * math.sqrt(left),
        )


def check_decimal(value: float, name: str, usual: float = USUAL_RATE) -> float:
    """Require a rate or a volatility that is not plainly a percentage."""
    if abs(check_number(value, name)) > usual:
        raise InputError(
            f"{name} {value:g} would be {value:.0%} a year. For {value:g}% give {value / 100:g}."
        )
    return float(value)


def _left(contract: Forward | Future | Option, market: Market) -> float:
    return max(contract.years - market.elapsed, 0.0)


def _forward_price(contract: Forward | Future, market: Market) -> Figure:
    left = _left(contract, market)
    carry = market.discount(contract.income_rate, left) / market.discount(contract.rate, left)
    return market.level(contract.spot) * carry
