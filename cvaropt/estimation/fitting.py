"""Fitting a law to a sample of returns."""

import math
from typing import Any

import numpy as np
from scipy import optimize, special

from cvaropt._base.checks import check_choice, check_count, check_number
from cvaropt._base.errors import InputError, SolverError
from cvaropt._base.labels import Array
from cvaropt.estimation import distributions as laws
from cvaropt.estimation.distributions import Distribution
from cvaropt.estimation.extremes import splice
from cvaropt.estimation.likelihood import maximise
from cvaropt.estimation.mixtures import Mixture, smooth
from cvaropt.estimation.series import SeriesLike, as_series, check_length, tell

# Each law, with the fewest returns it can be fitted to.
LAWS = {
    "normal": 2,
    "student-t": 10,
    "skewed-t": 20,
    "ged": 10,
    "normal-mixture": 30,
    "t-mixture": 30,
    "cornish-fisher": 10,
    "johnson-su": 10,
    "kernel": 10,
    "gpd": 50,
    "hill": 50,
    "block-maxima": 50,
    "pareto-tails": 50,
}
TAIL, BLOCK, COMPONENTS = 0.05, 21, 2

# Bounds on standardised data. Degrees of freedom are fitted as their inverse, which stays smooth.
_LOCATION, _LOG_SCALE, _INVERSE_DOF = (-10, 10), (-9, 3), (1 / 500, 1 / laws.LEAST_DOF)


def fit_distribution(
    returns: SeriesLike,
    law: str = "student-t",
    *,
    tail: float = TAIL,
    block: int = BLOCK,
    components: int = COMPONENTS,
) -> Distribution:
    """Fit a law with `cdf`, `ppf`, `var`, `cvar` and `parameters` to one series.

    Parameters
    ----------
    returns : Series, array or list
    law : str
        "normal", "student-t", "skewed-t", "ged", "normal-mixture", "t-mixture", "cornish-fisher",
        "johnson-su", "kernel"; the sample with a fitted loss tail, "gpd", "hill" or
        "block-maxima"; or the sample with generalised Pareto tails at both ends, "pareto-tails".
    tail : float
        The share of the returns in a fitted tail. A Pareto or Hill tail takes at least 20.
    block : int
        Periods to a block of "block-maxima".
    components : int
        Of a mixture.

    Examples
    --------
    >>> energy = co.data.demo_returns()["Enrgy"]
    >>> round(co.estimation.fit_distribution(energy, "student-t").cvar(0.99), 3)
    0.152
    """
    fitted = fit_law(as_series(returns).to_numpy(), law, tail, block, components)
    tell([], *fitted.notes)
    return fitted


def fit_law(
    returns: Array, law: str, tail: float = TAIL, block: int = BLOCK, components: int = COMPONENTS
) -> Distribution:
    """Fit to checked returns. Cautions stay in the law's notes. A constant gives a point mass."""
    check_length(len(returns), LAWS[check_choice(law, "law", LAWS)], f"The {law} law")
    if np.ptp(returns) == 0:
        return laws.Normal(float(returns[0]), 0.0)
    mean, sd = float(returns.mean()), float(returns.std(ddof=1))
    match law:
        case "normal":
            return laws.Normal(mean, sd)
        case "kernel":
            return smooth(returns)
        case "cornish-fisher":
            return laws.CornishFisher(mean, sd, *shape_moments(returns))
        case "johnson-su":
            return laws.JohnsonSU(mean, sd, *_johnson_shape(*shape_moments(returns)))
        case "student-t" | "skewed-t" | "ged":
            return _fit_bell((returns - mean) / sd, law, mean, sd)
        case "normal-mixture" | "t-mixture":
            count = check_count(components, "components", least=2, most=5)
            return _fit_mixture((returns - mean) / sd, law, count, mean, sd)
    share = check_number(tail, "tail", above=0, most=0.4 if law == "pareto-tails" else 0.5)
    return splice(returns, law, share, check_count(block, "block", least=2))


def shape_moments(returns: Array) -> tuple[float, float]:
    """Return skewness and excess kurtosis, without small-sample correction."""
    z = (returns - returns.mean()) / returns.std()
    return float(np.mean(z * z * z)), float(np.mean(np.square(z * z)) - 3)


def _fit_bell(z: Array, law: str, mean: float, sd: float) -> Distribution:
    def t(location: float, log_scale: float, inverse_dof: float, skew: float = 0.0) -> Any:
        x = (z - location) / math.exp(log_scale)
        return laws.t_log_pdf(x / (1 + skew * np.sign(x)), 1 / inverse_dof) - log_scale

    def ged(location: float, log_sd: float, shape: float) -> Any:
        scale = math.exp(log_sd) / laws.ged_sd(shape)
        height = math.log(shape / (2 * scale)) - math.lgamma(1 / shape)
        return height - np.abs((z - location) / scale) ** shape

    start, bounds = [0, -0.3, 0.2], [_LOCATION, _LOG_SCALE, _INVERSE_DOF]
    if law == "ged":
        start, bounds = [0, 0, 1.5], [_LOCATION, _LOG_SCALE, (0.4, 20)]
    elif law == "skewed-t":
        start, bounds = [*start, 0], [*bounds, (-0.95, 0.95)]
    location, log_scale, shape, *skew = maximise(ged if law == "ged" else t, start, bounds, law)
    # On a heap of equal returns the likelihood grows without end as the law narrows.
    if log_scale < _LOG_SCALE[0] + 0.1 or (law == "ged" and shape < 0.401):
        raise SolverError(
            f"The {law} fit collapsed onto one value, as it does when many returns are equal. "
            "Check for stale prices, or use 'historical'."
        )
    centre, scale = mean + sd * location, sd * math.exp(log_scale)
    if law == "ged":
        return laws.GeneralizedError(centre, scale, shape)
    shift, spread = laws.skewed_t_moments(1 / shape, skew[0] if skew else 0.0)
    if skew:
        return laws.SkewedT(centre + scale * shift, scale * spread, 1 / shape, skew[0])
    return laws.StudentT(centre, scale * spread, 1 / shape)


def _fit_mixture(z: Array, law: str, count: int, mean: float, sd: float) -> Mixture:
    def log_pdf(*parameters: float) -> Any:
        odds, means, log_scales, *inverse_dofs = np.reshape(parameters, (-1, count, 1))
        x = (z - means) / np.exp(log_scales)
        shapes = laws.t_log_pdf(x, 1 / inverse_dofs[0]) if inverse_dofs else -(x**2) / 2
        return np.logaddexp.reduce(shapes - log_scales + odds - np.logaddexp.reduce(odds))

    # A calm regime and ever rarer, wilder ones. The least scale keeps a component off one return.
    start = [np.linspace(1, -1, count), np.zeros(count), np.linspace(-0.5, 0.6, count)]
    bounds: list[tuple[float, float]] = [(-6, 6), (-30, 30), (-3, 4)]
    if law == "t-mixture":
        start, bounds = [*start, np.full(count, 0.1)], [*bounds, (_INVERSE_DOF[0], 1 / 3)]
    each = [bound for bound in bounds for _ in range(count)]
    found = maximise(log_pdf, np.ravel(start).tolist(), each, law)
    odds, means, log_scales, *inverse_dofs = np.reshape(found, (-1, count))
    dofs = 1 / inverse_dofs[0] if inverse_dofs else None
    return Mixture(special.softmax(odds), mean + sd * means, sd * np.exp(log_scales), dofs)


def _johnson_shape(skewness: float, kurtosis: float) -> tuple[float, float]:
    """Match skewness and excess kurtosis by Tuenter's method; return gamma and delta."""

    def m(w: float) -> float:
        return math.sqrt(4 + 2 * (w**2 - (kurtosis + 6) / (w**2 + 2 * w + 3))) - 2

    def gap(w: float) -> float:
        return (w - 1 - m(w)) * (w + 2 + m(w) / 2) ** 2 - skewness**2

    if kurtosis > 1e-6:
        high = math.sqrt(math.sqrt(2 * kurtosis + 4) - 1)
        low = optimize.brentq(lambda w: w**4 + 2 * w**3 + 3 * w**2 - kurtosis - 6, 1, high)
        if gap(low) > 0:
            w = high if gap(high) >= 0 else optimize.brentq(gap, low, high, xtol=1e-15)
            delta = 1 / math.sqrt(math.log(w))
            tilt = math.asinh(math.sqrt(max((w + 1) * (w - 1 - m(w)) / (2 * w * m(w)), 0)))
            return -math.copysign(delta * tilt, skewness), delta
    raise InputError(
        f"No Johnson SU law has skewness {skewness:.2f} with excess kurtosis {kurtosis:.2f}: it "
        "needs heavier tails than these returns have. Use 'skewed-t' or 'normal'."
    )
