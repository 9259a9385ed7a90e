"""The instruments. Each prices one unit of itself over an array of market states."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np

from cvaropt._base.checks import check_choice, check_number
from cvaropt._base.errors import InputError
from cvaropt._base.labels import Array
from cvaropt.instruments.pricing.market import Market, Quote
from cvaropt.instruments.pricing.options import (
    USUAL_RATE,
    USUAL_VOLATILITY,
    Figure,
    option_sign,
    option_value,
)

MOST_YEARS = 200
# Times this close, about half a minute, are the same moment.
_MOMENT = 1e-6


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
    """

    spot: Quote
    income_rate: Quote = 0.0

    roles: ClassVar = {"spot": "spot", "income_rate": "rate"}

    def local_price(self, market: Market) -> Figure:
        return market.level(self.spot) * market.discount(self.income_rate, -market.elapsed)


@dataclass(frozen=True, kw_only=True)
class Cash(Instrument):
    """One unit of currency that earns `rate`. With `fx` it is a currency position."""

    rate: Quote = 0.0

    roles: ClassVar = {"rate": "rate"}

    def local_price(self, market: Market) -> Figure:
        return market.discount(self.rate, -market.elapsed)


@dataclass(frozen=True, kw_only=True)
class Forward(Instrument):
    """The purchase of `spot` for `strike` in `years`.

    Without a strike it is dealt today at the fair price, and is worth zero. `income_rate` is
    the dividend yield or the foreign rate.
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


@dataclass(frozen=True, kw_only=True)
class FixedIncome(Instrument):
    """Known cash flows on the zero curve `rate`. The quantity is the face amount."""

    years: float
    rate: Quote
    frequency: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        payment_times(self.years, self.frequency)

    @abstractmethod
    def flows(self, today: Market) -> tuple[Array, list[Figure]]:
        """Return the times of the payments, in years from today, and their amounts."""

    def present_values(self, market: Market) -> Iterator[tuple[float, Figure]]:
        """Yield the time of each payment and its value in the instrument's own currency."""
        spread = getattr(self, "spread", 0.0)
        for time, amount in zip(*self.flows(market.today or market), strict=True):
            yield time, amount * market.discount(self.rate, time - market.elapsed, spread)

    def local_price(self, market: Market) -> Figure:
        return sum(value for _, value in self.present_values(market))


@dataclass(frozen=True, kw_only=True)
class Bond(FixedIncome):
    """A bond that repays 1 in `years`, discounted on `rate` plus `spread`.

    It pays the annual `coupon` in `frequency` parts a year; without one it is a zero. The
    price includes accrued interest, and the quantity is the face amount.
    """

    coupon: float = 0.0
    spread: Quote = 0.0

    roles: ClassVar = {"rate": "rate", "spread": "spread"}

    def __post_init__(self) -> None:
        super().__post_init__()
        check_decimal(check_number(self.coupon, "coupon", least=0), "coupon", 0.5)

    def flows(self, today: Market) -> tuple[Array, list[Figure]]:
        times = payment_times(self.years, self.frequency)[0 if self.coupon else -1 :]
        part = self.coupon / self.frequency
        return times, [*[part] * (len(times) - 1), 1 + part]


@dataclass(frozen=True, kw_only=True)
class Swap(FixedIncome):
    """An interest-rate swap, of `kind` "receiver" or "payer" of the fixed rate.

    The quantity is the notional, and both legs pay `frequency` times a year. Without
    `fixed_rate` it is dealt today at par. `floating_rate` is the rate fixed for the running
    period; without it the floating leg is about to reset, and is worth par.
    """

    kind: str
    fixed_rate: float | None = None
    floating_rate: float | None = None

    roles: ClassVar = {"rate": "rate"}

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice(self.kind, "kind", ("receiver", "payer"))
        for name in ("fixed_rate", "floating_rate"):
            if getattr(self, name) is not None:
                check_decimal(getattr(self, name), name, 0.5)
        first = payment_times(self.years, self.frequency)[0]
        if self.floating_rate is None and first < 1 / self.frequency - _MOMENT:
            raise InputError(
                f"floating_rate is required: the next payment is in {first:.3g} years, so the "
                "running period has been fixed already."
            )

    def par_rate(self, market: Market) -> Figure:
        """Return the fixed rate at which the swap is worth zero."""
        times = payment_times(self.years, self.frequency)
        discounts = [market.discount(self.rate, time) for time in times]
        time, amount = self._floating_leg(times)
        floating = amount * market.discount(self.rate, time)
        return self.frequency * (floating - discounts[-1]) / sum(discounts)

    def flows(self, today: Market) -> tuple[Array, list[Figure]]:
        times = payment_times(self.years, self.frequency)
        fixed = self.par_rate(today) if self.fixed_rate is None else self.fixed_rate
        part = fixed / self.frequency
        time, amount = self._floating_leg(times)
        sign = 1 if self.kind == "receiver" else -1
        amounts = [-amount, *[part] * (len(times) - 1), 1 + part]
        return np.array([time, *times]), [sign * amount for amount in amounts]

    def _floating_leg(self, times: Array) -> tuple[float, float]:
        """The one payment that is worth as much as the floating leg with its notional."""
        if self.floating_rate is None:
            return 0.0, 1.0
        return times[0], 1 + self.floating_rate / self.frequency


def payment_times(years: float, frequency: int) -> Array:
    """Count back from maturity in equal periods. A payment due today has been made."""
    check_number(years, "years", above=_MOMENT, most=MOST_YEARS)
    if isinstance(frequency, bool) or frequency not in (1, 2, 3, 4, 6, 12):
        raise InputError(f"frequency must be 1, 2, 3, 4, 6 or 12 a year; got {frequency!r}.")
    return years - np.arange(math.ceil((years - _MOMENT) * frequency))[::-1] / frequency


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
