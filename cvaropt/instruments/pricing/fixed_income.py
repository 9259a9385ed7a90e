"""Instruments that are a schedule of payments: bonds and swaps."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cvaropt._base.checks import check_choice, check_number
from cvaropt._base.errors import InputError
from cvaropt._base.labels import Array
from cvaropt.instruments.pricing.contracts import MOST_YEARS, Instrument, check_decimal
from cvaropt.instruments.pricing.market import Market, Quote
from cvaropt.instruments.pricing.options import (
    Figure,
)

# Times this close, about half a minute, are the same moment.
_MOMENT = 1e-6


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

    Parameters
    ----------
    years, coupon : float
    frequency : int
    rate, spread : float or str
        A number, or the name of a factor.
    quantity, multiplier, fx
        As for `Instrument`.

    Examples
    --------
    >>> held = co.instruments.Bond(years=2, rate=0.05, quantity=100)
    >>> round(co.instruments.Book({"it": held}, {}).value, 2)
    90.48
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

    Parameters
    ----------
    kind : {"receiver", "payer"}
    years, fixed_rate, floating_rate : float
    frequency : int
    rate : float or str
        A number, or the name of a factor.
    quantity, multiplier, fx
        As for `Instrument`.

    Examples
    --------
    >>> terms = {"years": 5, "rate": 0.03, "fixed_rate": 0.04, "quantity": 100}
    >>> held = co.instruments.Swap(kind="receiver", **terms)
    >>> round(co.instruments.Book({"it": held}, {}).value, 2)
    4.37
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
