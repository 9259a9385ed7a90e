"""Yield, duration and convexity of a bond, immunisation, and the gain from a swap."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import logsumexp

from cvaropt._base.checks import check_number
from cvaropt._base.errors import InputError, warn
from cvaropt._base.labels import PerAsset, align
from cvaropt.instruments.pricing.contracts import check_decimal
from cvaropt.instruments.pricing.fixed_income import Bond, payment_times
from cvaropt.instruments.pricing.market import Market


@dataclass(frozen=True)
class BondAnalytics:
    """Figures of a bond per 100 of face.

    Attributes
    ----------
    price, accrued : float
        The price includes the accrued interest.
    yield_to_maturity : float
    macaulay_duration, modified_duration : float
        In years.
    convexity : float
        P''/P, with no factor of one half.
    pv01 : float
        The gain when the yield falls by one basis point.

    Examples
    --------
    >>> round(co.instruments.bond_analytics(years=5, coupon=0.06, price=100).macaulay_duration, 3)
    4.465
    """

    price: float
    accrued: float
    yield_to_maturity: float
    macaulay_duration: float
    modified_duration: float
    convexity: float
    pv01: float


def bond_analytics(
    *,
    years: float,
    coupon: float = 0.0,
    frequency: int = 1,
    price: float | None = None,
    yield_to_maturity: float | None = None,
) -> BondAnalytics:
    """Analyse a bond from its price per 100 of face, with accrued interest, or from its yield.

    The yield is compounded `frequency` times a year, as the coupon is paid.

    Parameters
    ----------
    years, coupon : float
        To maturity, and the annual coupon as a decimal.
    frequency : int
    price, yield_to_maturity : float
        Give one of the two.

    Examples
    --------
    >>> round(co.instruments.bond_analytics(years=5, coupon=0.06, price=100).yield_to_maturity, 4)
    0.06
    """
    if (price is None) == (yield_to_maturity is None):
        raise InputError("Give either price or yield_to_maturity.")
    bond = Bond(years=years, coupon=coupon, frequency=frequency, rate=0.0)
    times, parts = bond.flows(Market({}))
    amounts, periods = 100 * np.array(parts), times * frequency
    if yield_to_maturity is None:
        target = np.log(check_number(price, "price", above=0))

        def excess(growth: float) -> float:
            return logsumexp(-growth * periods, b=amounts) - target

        if excess(-2) * excess(2) > 0:
            raise InputError(f"No plausible yield gives the price {price:g} per 100 of face.")
        yield_to_maturity = frequency * float(np.expm1(brentq(excess, -2, 2, xtol=1e-15)))
        if yield_to_maturity > 1:
            warn(
                f"The price {price:g} gives a yield of {yield_to_maturity:.0%}. Prices are per 100."
            )
    else:
        check_number(check_decimal(yield_to_maturity, "yield_to_maturity"), "yield", above=-1)
    base = 1 + yield_to_maturity / frequency
    values = amounts * base**-periods
    worth = values.sum()
    macaulay = values @ times / worth
    return BondAnalytics(
        price=float(worth),
        accrued=float(100 * coupon * max(1 / frequency - payment_times(years, frequency)[0], 0)),
        yield_to_maturity=float(yield_to_maturity),
        macaulay_duration=float(macaulay),
        modified_duration=float(macaulay / base),
        convexity=float(values @ (times * (times + 1 / frequency)) / worth / base**2),
        pv01=float(amounts @ (base - 1e-4 / frequency) ** -periods - worth),
    )


def immunise(
    duration: float, convexity: float, *, durations: PerAsset, convexities: PerAsset
) -> pd.Series:
    """Return the units of two hedges that bring a book's duration and convexity to zero.

    All four are value figures: the price times the modified duration, or times the convexity.
    `durations` and `convexities` are those of one unit of each hedge. Positive means buy.

    Parameters
    ----------
    duration, convexity : float
    durations, convexities : pair of float

    References
    ----------
    Redington (1952), Review of the principles of life-office valuations.

    Examples
    --------
    >>> hedges = {"durations": [2, 8], "convexities": [5, 80]}
    >>> np.round(co.instruments.immunise(500, 4000, **hedges), 1).tolist()
    [-66.7, -45.8]
    """
    target = [-check_number(duration, "duration"), -check_number(convexity, "convexity")]
    hedges = pd.Series(durations).index
    if len(hedges) != 2:
        raise InputError(f"Duration and convexity take exactly two hedges; got {len(hedges)}.")
    matrix = np.array(
        [align(durations, hedges, "durations"), align(convexities, hedges, "convexities")]
    )
    if np.isclose(matrix[0, 0] * matrix[1, 1], matrix[0, 1] * matrix[1, 0], rtol=1e-10, atol=0):
        raise InputError(
            "The two hedges have the same ratio of convexity to duration, so they cannot offset "
            "both. Choose bonds of different maturities."
        )
    return pd.Series(np.linalg.solve(matrix, target), hedges, name="units")


def swap_rate_range(
    *, fixed_a: float, spread_a: float, fixed_b: float, spread_b: float
) -> tuple[float, float]:
    """Return the least and the greatest swap rate at which two borrowers both gain.

    Each can borrow at its fixed rate, or floating at its spread. The one with the comparative
    advantage borrows fixed, and they swap. The width of the range is their joint saving.

    Parameters
    ----------
    fixed_a, spread_a, fixed_b, spread_b : float
        What borrowers A and B pay, as decimals.

    Examples
    --------
    >>> rates = {"fixed_a": 0.04, "spread_a": 0.001, "fixed_b": 0.052, "spread_b": 0.006}
    >>> np.round(co.instruments.swap_rate_range(**rates), 4).tolist()
    [0.039, 0.046]
    """
    a = check_number(fixed_a, "fixed_a") - check_number(spread_a, "spread_a")
    b = check_number(fixed_b, "fixed_b") - check_number(spread_b, "spread_b")
    return min(a, b), max(a, b)
