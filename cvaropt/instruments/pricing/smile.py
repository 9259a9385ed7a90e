"""European options on skewed, heavy-tailed returns: Gram-Charlier, GARCH and Heston-Nandi."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cvaropt._base.checks import check_count, check_number
from cvaropt._base.errors import InputError, SolverError, warn
from cvaropt._base.labels import Array
from cvaropt._base.memory import check_memory
from cvaropt.instruments.pricing.options import (
    Figure,
    normal_density,
    option_sign,
    option_terms,
    option_value,
    plain,
)

_DAYS = 252
_MOST_DAYS = 30 * _DAYS


@dataclass(frozen=True)
class SimulatedPrice:
    """A price from simulation, with its standard error.

    Examples
    --------
    >>> terms = {"spot": 100, "strike": 100, "days": 21, "rate": 0.03}
    >>> process = {"variance": 1e-4, "omega": 2e-6, "alpha": 0.08, "beta": 0.9}
    >>> round(co.instruments.garch_price("call", **terms, **process).standard_error, 2)
    0.01
    """

    price: float
    standard_error: float


def gram_charlier(
    kind: str,
    *,
    spot: ArrayLike,
    strike: ArrayLike,
    years: ArrayLike,
    rate: ArrayLike,
    volatility: ArrayLike,
    skewness: float,
    excess_kurtosis: float,
    income_rate: ArrayLike = 0,
) -> Figure:
    """Return the Black-Scholes price corrected for skewness and kurtosis.

    The two moments are those of the log return to expiry. From independent daily returns,
    divide the skewness by the square root of the days and the excess kurtosis by the days.

    Parameters
    ----------
    volatility, skewness, excess_kurtosis : float or array
    kind, spot, strike, years, rate, income_rate
        As for `black_scholes`.

    References
    ----------
    Backus, Foresi and Wu (2004), Accounting for biases in Black-Scholes.

    Examples
    --------
    >>> terms = {"spot": 42, "strike": 40, "years": 0.5, "rate": 0.1}
    >>> shape = {"volatility": 0.2, "skewness": -0.5, "excess_kurtosis": 1.0}
    >>> round(co.instruments.gram_charlier("call", **terms, **shape), 2)
    4.78
    """
    sign = option_sign(kind)
    skew = check_number(skewness, "skewness")
    excess = check_number(excess_kurtosis, "excess_kurtosis")
    s, k, t, r, q, sigma = option_terms(
        spot=spot,
        strike=strike,
        years=years,
        rate=rate,
        income_rate=income_rate,
        volatility=volatility,
    )
    u = np.linspace(-4, 4, 161)
    if (1 + skew * (u**3 - 3 * u) / 6 + excess * (u**4 - 6 * u**2 + 3) / 24).min() < 0:
        warn(
            f"With skewness {skew:g} and excess kurtosis {excess:g} the Gram-Charlier density is "
            "negative in places, so prices far from the money are unreliable."
        )
    asset, cash = s * np.exp(-q * t), k * np.exp(-r * t)
    v = np.maximum(sigma * np.sqrt(t), 1e-50)
    d = np.log(asset / cash) / v + v / 2
    shape = skew * (2 * v - d) / 6 - excess * (1 - d * d + 3 * d * v - 3 * v * v) / 24
    return plain(option_value(sign, asset, cash, v) + asset * normal_density(d) * v * shape)


def garch_price(
    kind: str,
    *,
    spot: float,
    strike: float,
    days: int,
    rate: float,
    variance: float,
    omega: float,
    alpha: float,
    beta: float,
    leverage: float = 0.0,
    risk_price: float = 0.0,
    income_rate: float = 0.0,
    size: int = 100_000,
    seed: int = 0,
) -> SimulatedPrice:
    """Price a European option by simulating `size` risk-neutral GARCH paths.

    The daily variance starts at `variance` and follows
    ``omega + alpha v (e - leverage - risk_price)^2 + beta v``. Rates are annual, over 252 days.

    Parameters
    ----------
    kind, spot, strike, rate, income_rate
        As for `black_scholes`.
    days : int
        Trading days to expiry.
    variance, omega, alpha, beta, leverage, risk_price : float
        Of the daily process above.
    size, seed : int

    References
    ----------
    Duan (1995), The GARCH option pricing model.

    Examples
    --------
    >>> terms = {"spot": 100, "strike": 100, "days": 21, "rate": 0.03}
    >>> process = {"variance": 1e-4, "omega": 2e-6, "alpha": 0.08, "beta": 0.9}
    >>> round(co.instruments.garch_price("call", **terms, **process).price, 1)
    1.9
    """
    sign = option_sign(kind)
    asset, cash = _present_values(spot, strike, days, rate, income_rate)
    shift = _check_garch(variance, omega, alpha, beta, leverage, risk_price)
    _check_persistence(alpha * (1 + shift**2) + beta)
    pairs = check_count(size, "size", least=4) // 2
    check_memory(96 * pairs, f"{size:,} paths", "Use a smaller size.")
    random = np.random.default_rng(check_count(seed, "seed", least=0))
    growth, v = np.zeros((2, pairs)), np.full((2, pairs), float(variance))
    for _ in range(days):
        shock = random.standard_normal(pairs) * [[1.0], [-1.0]]
        growth += np.sqrt(v) * shock - v / 2
        v = omega + v * (alpha * (shock - shift) ** 2 + beta)
    # The option that is out of the money has the smaller error; parity gives the other.
    side = 1.0 if cash > asset else -1.0
    payoffs = np.maximum(side * (asset * np.exp(growth) - cash), 0).mean(axis=0)
    payoffs += max(sign * (asset - cash), 0)
    return SimulatedPrice(float(payoffs.mean()), float(payoffs.std(ddof=1) / np.sqrt(pairs)))


def heston_nandi(
    kind: str,
    *,
    spot: float,
    strike: float,
    days: int,
    rate: float,
    variance: float,
    omega: float,
    alpha: float,
    beta: float,
    leverage: float = 0.0,
    risk_price: float = 0.0,
    income_rate: float = 0.0,
) -> float:
    """Return the price of a European option under the Heston-Nandi GARCH model.

    The daily log return is ``r + risk_price v + sqrt(v) e``. The variance starts at `variance`
    and follows ``omega + alpha (e - leverage sqrt(v))^2 + beta v``. Rates are annual, over
    252 days.

    Parameters
    ----------
    kind, spot, strike, rate, income_rate
        As for `black_scholes`.
    days : int
        Trading days to expiry.
    variance, omega, alpha, beta, leverage, risk_price : float
        Of the daily process above.

    References
    ----------
    Heston and Nandi (2000), A closed-form GARCH option valuation model.

    Examples
    --------
    >>> terms = {"spot": 100, "strike": 100, "days": 21, "rate": 0.03}
    >>> process = {"variance": 1e-4, "omega": 5e-6, "alpha": 5e-6, "beta": 0.9}
    >>> round(co.instruments.heston_nandi("call", **terms, **process), 2)
    1.94
    """
    sign = option_sign(kind)
    asset, cash = _present_values(spot, strike, days, rate, income_rate)
    shift = _check_garch(variance, omega, alpha, beta, leverage, risk_price) + 0.5
    persistence = _check_persistence(beta + alpha * shift**2)

    def moment(u: Array) -> Array:
        a = b = np.zeros_like(u)
        for _ in range(days):
            damping = 1 - 2 * alpha * b
            a = a + omega * b - np.log(damping) / 2
            # The usual form, rearranged so that no large terms cancel.
            b = beta * b - u / 2 + (u * u / 2 + alpha * b * shift * (shift - 2 * u)) / damping
        return np.exp(a + b * variance)

    total, expected = 0.0, variance
    for _ in range(days):
        total, expected = total + expected, omega + alpha + persistence * expected
    # Lewis's single integral, less that of Black-Scholes at the same variance: what is left is
    # smooth and small, so the trapezoid rule converges geometrically.
    moneyness, scale = np.log(asset / cash), np.sqrt(total)
    step = min(0.1 / scale, 0.5 / max(abs(moneyness), 1e-9))
    area = 0.0
    for start in range(0, 2**17, 2**10):
        y = (np.arange(start, start + 2**10) + 0.5) * step
        gap = moment(0.5 + 1j * y) - np.exp(-total * (y * y + 0.25) / 2)
        terms = np.exp(1j * y * moneyness) * gap / (y * y + 0.25) * step
        area += terms.real.sum()
        if np.abs(terms).sum() < 1e-12:
            price = option_value(sign, asset, cash, scale) - np.sqrt(asset * cash) * area / np.pi
            return float(max(price, sign * (asset - cash), 0))
    raise SolverError("The Heston-Nandi integral did not converge. Check the daily parameters.")


def _present_values(
    spot: float, strike: float, days: int, rate: float, income_rate: float
) -> tuple[float, float]:
    years = check_count(days, "days", most=_MOST_DAYS) / _DAYS
    given = {"spot": spot, "strike": strike, "rate": rate, "income_rate": income_rate}
    s, k, r, q = option_terms(**{name: check_number(v, name) for name, v in given.items()})
    return float(s * np.exp(-q * years)), float(k * np.exp(-r * years))


def _check_garch(
    variance: float, omega: float, alpha: float, beta: float, leverage: float, risk_price: float
) -> float:
    check_number(variance, "variance (of one day's return)", above=0, below=1)
    for name, value in (("omega", omega), ("alpha", alpha), ("beta", beta)):
        check_number(value, name, least=0)
    return check_number(leverage, "leverage") + check_number(risk_price, "risk_price")


def _check_persistence(persistence: float) -> float:
    if persistence > 1:
        raise InputError(
            f"The risk-neutral persistence is {persistence:.4g}, above 1, so the variance "
            "explodes. Lower alpha, beta, leverage or risk_price."
        )
    return persistence
