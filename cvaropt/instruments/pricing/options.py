"""European options by Black-Scholes and Garman-Kohlhagen: price, greeks, implied volatility."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from cvaropt._base.checks import check_choice
from cvaropt._base.errors import InputError, warn
from cvaropt._base.labels import Array, floats

Figure: TypeAlias = Any  # a float for scalar inputs, otherwise an array

# Stands in for a zero deviation, so that the formulas reach their limits without a branch.
_TINY = 1e-100
# Past these, a figure is far more likely a percentage than a decimal.
USUAL_RATE, USUAL_VOLATILITY = 1.0, 5.0


@dataclass(frozen=True, eq=False)
class OptionPrice:
    """A price and its greeks.

    Attributes
    ----------
    price, delta, gamma : float or array
    theta : float or array
        Per year elapsed.
    vega, rho, income_rho : float or array
        Per change of 1.00, so divide by 100 for one percentage point.

    Examples
    --------
    >>> terms = {"spot": 42, "strike": 40, "years": 0.5, "rate": 0.1}
    >>> round(co.instruments.black_scholes("call", volatility=0.2, **terms).delta, 3)
    0.779
    """

    price: Figure
    delta: Figure
    gamma: Figure
    vega: Figure
    theta: Figure
    rho: Figure
    income_rho: Figure


def black_scholes(
    kind: str,
    *,
    spot: ArrayLike,
    strike: ArrayLike,
    years: ArrayLike,
    rate: ArrayLike,
    volatility: ArrayLike,
    income_rate: ArrayLike = 0,
) -> OptionPrice:
    """Price a European option, with its greeks. Arrays broadcast.

    Parameters
    ----------
    kind : {"call", "put"}
    spot, strike : float or array
    years : float or array
        Time to expiry. At 0 the price is the payoff.
    rate, volatility : float or array
        Annual decimals; the rate is continuously compounded and may be negative.
    income_rate : float or array
        The dividend yield or, for a currency (Garman-Kohlhagen), the foreign rate.

    References
    ----------
    Black and Scholes (1973), The pricing of options and corporate liabilities.

    Examples
    --------
    >>> terms = {"spot": 42, "strike": 40, "years": 0.5, "rate": 0.1}
    >>> round(co.instruments.black_scholes("call", volatility=0.2, **terms).price, 2)
    4.76
    """
    sign = option_sign(kind)
    s, k, t, r, q, sigma = option_terms(
        spot=spot,
        strike=strike,
        years=years,
        rate=rate,
        income_rate=income_rate,
        volatility=volatility,
    )
    carry = np.exp(-q * t)
    asset, cash = s * carry, k * np.exp(-r * t)
    deviation = np.maximum(sigma * np.sqrt(t), _TINY)
    d1 = np.log(asset / cash) / deviation + deviation / 2
    held, owed = sign * ndtr(sign * d1), sign * ndtr(sign * (d1 - deviation))
    density = normal_density(d1)
    # With no time or no volatility left, gamma is zero except at the kink of the payoff.
    kink = (deviation == _TINY) & (density > 0)
    gamma = np.where(kink, np.inf, carry * density / (s * deviation))
    decay = asset * density * sigma / (2 * np.maximum(np.sqrt(t), _TINY))
    decay = np.where(kink & (sigma > 0), np.inf, decay)
    figures = (
        np.maximum(asset * held - cash * owed, 0),
        carry * held,
        gamma,
        asset * density * np.sqrt(t),
        q * asset * held - r * cash * owed - decay,
        t * cash * owed,
        -t * asset * held,
    )
    return OptionPrice(*map(plain, figures))


def implied_volatility(
    kind: str,
    *,
    price: ArrayLike,
    spot: ArrayLike,
    strike: ArrayLike,
    years: ArrayLike,
    rate: ArrayLike,
    income_rate: ArrayLike = 0,
) -> Figure:
    """Return the volatility at which `black_scholes` gives `price`. Arrays broadcast.

    Parameters
    ----------
    price : float or array
    kind, spot, strike, years, rate, income_rate
        As for `black_scholes`.

    Examples
    --------
    >>> terms = {"spot": 42, "strike": 40, "years": 0.5, "rate": 0.1}
    >>> round(co.instruments.implied_volatility("call", price=4.76, **terms), 3)
    0.2
    """
    sign = option_sign(kind)
    quote, s, k, t, r, q = option_terms(
        price=price, spot=spot, strike=strike, years=years, rate=rate, income_rate=income_rate
    )
    if (t == 0).any():
        raise InputError("years must be above 0: an expired option has no implied volatility.")
    asset, cash = s * np.exp(-q * t), k * np.exp(-r * t)
    least, most = np.maximum(sign * (asset - cash), 0), asset if sign > 0 else cash
    outside = (quote < least - 1e-14 * most) | (quote >= most)
    if outside.any():
        got, floor, cap = (np.asarray(values)[outside][0] for values in (quote, least, most))
        raise InputError(
            f"No volatility gives the price {got:g}: this {kind} is worth at least {floor:.6g} "
            f"and less than {cap:.6g}. Check the quote, the rates and the expiry."
        )
    # Bisection cannot fail where vega vanishes, as Newton's method does far from the money.
    low, high = np.zeros(quote.shape), np.full(quote.shape, 64.0)
    for _ in range(64):
        middle = (low + high) / 2
        dear = option_value(sign, asset, cash, middle) >= quote
        low, high = np.where(dear, low, middle), np.where(dear, middle, high)
    return plain(np.where(quote <= least, 0.0, low) / np.sqrt(t))


def option_value(sign: float, asset: Figure, cash: Figure, deviation: Figure) -> Figure:
    """Black's formula on the present values of the asset and the strike. Nothing is checked."""
    signed = sign * np.maximum(deviation, _TINY)
    d1 = np.log(np.maximum(asset / cash, _TINY)) / signed + signed / 2
    return sign * (asset * ndtr(d1) - cash * ndtr(d1 - signed))


def normal_density(x: Figure) -> Figure:
    return np.exp(-x * x / 2) / np.sqrt(2 * np.pi)


def option_sign(kind: str) -> float:
    return 1.0 if check_choice(kind, "kind", ("call", "put")) == "call" else -1.0


def option_terms(**given: ArrayLike) -> tuple[Array, ...]:
    """Check the terms of an option by their names, and broadcast them together."""
    terms = {name: floats(value, name) for name, value in given.items()}
    for name, values in terms.items():
        good, rule = np.isfinite(values), "a finite number"
        if name in ("spot", "strike"):
            good, rule = good & (values > 0), "above 0"
        elif name in ("years", "volatility", "price"):
            good, rule = good & (values >= 0), "0 or more"
        if not good.all():
            raise InputError(f"{name} must be {rule}; got {values[~good][0]:g}.")
        usual = {"rate": USUAL_RATE, "income_rate": USUAL_RATE, "volatility": USUAL_VOLATILITY}
        if name in usual and (size := np.abs(values).max(initial=0)) > usual[name]:
            warn(f"{name} {size:g} means {size:.0%} a year. For {size:g}% give {size / 100:g}.")
    try:
        return tuple(np.broadcast_arrays(*terms.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {v.shape}" for name, v in terms.items() if v.ndim)
        raise InputError(f"These shapes do not broadcast together: {shapes}.") from None


def plain(values: Figure) -> Figure:
    """Return a float for a single figure, and never -0.0."""
    return float(values) + 0.0 if np.ndim(values) == 0 else values + 0.0
