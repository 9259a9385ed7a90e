"""From the risk of one period to the risk of several."""

import math
from dataclasses import dataclass

import numpy as np

from cvaropt._base.checks import check_choice, check_count, check_number
from cvaropt._base.errors import InputError
from cvaropt._base.labels import Array
from cvaropt.estimation import garch
from cvaropt.estimation.series import check_length
from cvaropt.risk.model import Fit, Model
from cvaropt.risk.tail import var_cvar

SCALINGS = ("sqrt", "autocorrelation", "exponent", "paths")
PATHS = 100_000
_MOST_STEPS = 1_000_000_000
_BLOCK_CELLS = 1_000_000


@dataclass(frozen=True)
class Figures:
    """Risk over a horizon. `factor` is its spread about the mean, relative to one period's."""

    var: float
    cvar: float
    mean: float
    factor: float


def choose_scaling(scaling: str | float | None, model: Model) -> str | float:
    """Check `scaling`. GARCH volatility reverts to a mean, so by default it is simulated."""
    if scaling is None:
        simulated = model.method == "filtered" or model.volatility in garch.MODELS
        return "paths" if simulated else "sqrt"
    if isinstance(scaling, str):
        return check_choice(scaling, "scaling", SCALINGS)
    return check_number(scaling, "scaling, as an exponent,", above=0, most=1)


def over_horizon(
    fit: Fit,
    returns: Array,
    confidence: float,
    horizon: int,
    scaling: str | float,
    *,
    drift: float | None = None,
    paths: int = PATHS,
    seed: int = 0,
) -> Figures:
    """Return VaR, CVaR and the mean return over `horizon` periods."""
    shift, stretch = fit.next_period()
    own = shift + stretch * fit.law.mean
    mean = own if drift is None else drift
    var, cvar = stretch * fit.law.var(confidence), stretch * fit.law.cvar(confidence)
    if horizon == 1:
        shift += mean - own
        return Figures(var - shift, cvar - shift, mean, 1.0)
    # Only the spread about the mean scales by a rule; the mean grows with time.
    var, cvar = var + own - shift, cvar + own - shift
    if scaling == "paths":
        outcomes = _compound_paths(fit, returns, horizon, mean - own, paths, seed)
        far_var, far_cvar = var_cvar(-outcomes, np.full(paths, 1 / paths), confidence)
        far_mean = math.expm1(horizon * math.log1p(max(mean, -1 + 1e-12)))
        return Figures(far_var, far_cvar, far_mean, (far_var + far_mean) / var if var else 1.0)
    if scaling == "autocorrelation":
        factor = math.sqrt(_correlated_periods(fit.sample, horizon))
    elif scaling == "exponent":
        factor = horizon ** _scale_exponent(returns, confidence)
    else:
        factor = horizon ** (0.5 if scaling == "sqrt" else float(scaling))
    mean *= horizon
    return Figures(factor * var - mean, factor * cvar - mean, mean, factor)


def beyond_total_loss(
    returns: Array, loss: float, horizon: int, scaling: str | float
) -> str | None:
    """Return a note if a rule has scaled the loss on simple returns past all that was invested."""
    if horizon == 1 or scaling == "paths" or loss <= 1 or returns.min() < -1:
        return None
    rule = "the square root of time" if scaling == "sqrt" else "a rule"
    return (
        f"Scaled to {horizon:,} periods by {rule}, the loss reaches {loss:.0%}, and an unlevered "
        "holding cannot lose over 100%. The rule adds returns up where they compound, so it "
        'overstates large losses. Simulate it instead: risk.estimate\'s scaling "paths".'
    )


def _correlated_periods(sample: Array, horizon: int) -> float:
    """Return the variance of a sum of AR(1) returns, in units of one return's."""
    check_length(len(sample), 20, "The autocorrelation")
    centred = sample - sample.mean()
    rho = float(centred[1:] @ centred[:-1] / (centred @ centred)) if centred.any() else 0.0
    carried = (horizon - 1) * (1 - rho) - rho * (1 - rho ** (horizon - 1))
    return horizon + 2 * rho / (1 - rho) ** 2 * carried


def _scale_exponent(returns: Array, confidence: float) -> float:
    """Return the slope of log VaR on log horizon, from sums that do not overlap."""
    fewest = math.ceil(2 / (1 - confidence) - 1e-9)
    check_length(len(returns), 4 * fewest, f"A scale exponent at {100 * confidence:g}% confidence")
    centred = returns - returns.mean()
    lengths = [length for length in (1, 2, 4, 8, 16, 32) if len(returns) // length >= fewest]
    figures = []
    for length in lengths:
        sums = centred[len(centred) % length :].reshape(-1, length).sum(axis=1)
        figures.append(var_cvar(-sums, np.full(len(sums), 1 / len(sums)), confidence)[0])
    if min(figures) <= 0:
        raise InputError("These returns have no loss at VaR to scale. Use scaling 'sqrt'.")
    logs = np.log(lengths)
    return float(logs @ np.log(np.divide(figures, figures[0])) / (logs @ logs))


def _compound_paths(
    fit: Fit, returns: Array, horizon: int, shift: float, paths: int, seed: int
) -> Array:
    check_count(paths, "paths", least=100, most=min(10_000_000, _MOST_STEPS // horizon))
    if returns.min() < -1:
        raise InputError(
            f"Simulated paths compound simple returns, and {returns.min():g} is below -100%. "
            "Give returns as decimals, or use scaling 'sqrt' for P&L."
        )
    generator = np.random.default_rng(seed)
    outcomes = np.empty(paths)
    for block in np.array_split(outcomes, 1 + paths * horizon // _BLOCK_CELLS):
        draws = fit.law.draw(generator, (horizon, len(block)))
        steps = fit.volatility.simulate(draws) if fit.volatility else draws
        # No period loses more than everything, and no explosive path overflows.
        with np.errstate(divide="ignore"):
            growth = np.log1p(np.maximum(steps + shift, -1)).sum(axis=0)
        block[:] = np.expm1(np.minimum(growth, 100))
    return outcomes
