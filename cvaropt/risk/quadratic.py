"""VaR and CVaR of a P&L that is quadratic in normal factor moves."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from cvaropt._base.checks import check_choice, check_confidence, check_count, check_number
from cvaropt._base.errors import InputError, warn
from cvaropt._base.frames import by_label, with_row_names
from cvaropt._base.labels import Array, PerAsset, align, check_unique, floats, positions
from cvaropt._base.memory import check_memory
from cvaropt.estimation.covariance import check_covariance, square_root
from cvaropt.risk.tail import var_cvar, warn_if_thin

METHODS = ("delta-normal", "normal", "cornish-fisher", "simulation")
# Past this skewness neither expansion follows the quantile of a quadratic form.
_MILD_SKEW = {"normal": 0.5, "cornish-fisher": 1.5}


@dataclass(frozen=True)
class QuadraticRisk:
    """VaR and CVaR, positive for a loss, and the moments of the P&L they rest on.

    Attributes
    ----------
    var, cvar : float
    method : str
    confidence : float
    mean, volatility, skewness : float
        Of the P&L.
    notes : tuple of str

    Examples
    --------
    >>> found = co.risk.delta_gamma(1000, -2000, 0.02**2)
    >>> round(found.mean, 2), round(found.skewness, 2)
    (-0.4, -0.12)
    """

    var: float
    cvar: float
    method: str
    confidence: float
    mean: float
    volatility: float
    skewness: float
    notes: tuple[str, ...] = ()


def delta_gamma(
    delta: PerAsset,
    gamma: Any,
    covariance: Any,
    confidence: float = 0.99,
    method: str = "cornish-fisher",
    *,
    theta: float = 0.0,
    size: int = 100_000,
    seed: int = 0,
) -> QuadraticRisk:
    """Measure the risk of ``delta'x + x'gamma x / 2 + theta``, for normal x with mean zero.

    Parameters
    ----------
    delta : float, sequence, mapping or Series
        One per factor. Labelled inputs are aligned by label.
    gamma : float, matrix, or one value per factor
        One value per factor is the diagonal. A factor that labelled gammas leave out has none.
    covariance : float or matrix
        Of the factor moves over the horizon.
    confidence : float
    method : {"cornish-fisher", "normal", "simulation", "delta-normal"}
        "normal" matches the mean and the variance, "cornish-fisher" the skewness too.
        "simulation" draws `size` moves. "delta-normal" leaves out gamma and theta.
    theta : float
        The P&L from the passing of time over the whole horizon.
    size, seed : int
        Of the simulation.

    References
    ----------
    Zangari (1996), A VaR methodology for portfolios that include options.

    Examples
    --------
    >>> round(co.risk.delta_gamma(1000, -2000, 0.02**2).var, 2)
    48.71
    """
    confidence = check_confidence(confidence)
    check_choice(method, "method", METHODS)
    delta, covariance = by_label(delta), with_row_names(covariance, square=True)
    gamma = with_row_names(gamma, square=True)
    if isinstance(gamma, pd.DataFrame) and not gamma.index.isin(gamma.columns).any():
        gamma = by_label(gamma)
    factors = _factors(delta, gamma, covariance)
    lone = not isinstance(delta, Mapping) and floats(delta, "delta").ndim == 0
    if lone and len(factors) > 1 and delta != 0:
        raise InputError(f"delta: expected {len(factors)} values, one per factor; got 1.")
    root = square_root(check_covariance(covariance, factors))
    slope = root @ align(delta, factors, "delta")
    curvature = root @ _gamma_matrix(gamma, factors) @ root.T
    theta = check_number(theta, "theta")
    risk = quadratic_risk(slope, curvature, theta, confidence, method, size, seed)
    turns_back = method == "cornish-fisher" and ndtri(confidence) * risk.skewness > 3
    if turns_back or abs(risk.skewness) > _MILD_SKEW.get(method, np.inf):
        note = (
            f"The P&L has skewness {risk.skewness:.2f}, too much for the {method} approximation. "
            "Use simulation or full revaluation."
        )
        warn(note)
        return replace(risk, notes=(note,))
    return risk


def quadratic_risk(
    slope: Array,
    curvature: Array,
    theta: float,
    confidence: float,
    method: str,
    size: int,
    seed: int,
) -> QuadraticRisk:
    """As `delta_gamma`, for independent standard normal moves. Nothing is checked."""
    if method == "delta-normal":
        curvature, theta = 0 * curvature, 0.0

    mean = theta + np.trace(curvature) / 2
    volatility = np.sqrt(slope @ slope + np.sum(curvature**2) / 2)
    b, c = slope / (volatility or 1), curvature / (volatility or 1)
    skewness = 3 * b @ c @ b + np.sum(c @ c * c)
    notes: list[str] = []
    if method == "simulation":
        losses = -theta - _simulate(slope, curvature, size, seed)
        chances = np.full(len(losses), 1 / len(losses))
        var, cvar = var_cvar(losses, chances, confidence)
        notes += filter(None, [warn_if_thin(chances, confidence)])
    else:
        z, skew = ndtri(confidence), skewness if method == "cornish-fisher" else 0.0
        var = volatility * (z - (z * z - 1) * skew / 6) - mean
        tail = np.exp(-z * z / 2) / np.sqrt(2 * np.pi) / (1 - confidence)
        # Under strong positive skew the expansion turns back; CVaR is never below VaR.
        cvar = max(volatility * tail * (1 - z * skew / 6) - mean, var)
    moments = float(mean), float(volatility), float(skewness)
    return QuadraticRisk(float(var), float(cvar), method, confidence, *moments, tuple(notes))


def _factors(delta: Any, gamma: Any, covariance: Any) -> pd.Index:
    """Name the factors after the first input with labels: unlabelled ones follow its order."""
    for given, what in ((delta, "delta"), (covariance, "covariance"), (gamma, "gamma")):
        if isinstance(given, Mapping | pd.Series | pd.DataFrame):
            factors = pd.Index(list(given.keys()), tupleize_cols=False)
            check_unique(factors, what)
            return factors
    return pd.RangeIndex(len(np.atleast_1d(floats(covariance, "covariance"))))


def _gamma_matrix(gamma: Any, factors: pd.Index) -> Array:
    count = len(factors)
    if isinstance(gamma, Mapping | pd.Series):
        return np.diag(align(gamma, factors, "gamma", fill=0.0))
    values = floats(gamma, "gamma")
    if isinstance(gamma, pd.DataFrame):
        rows, columns = (positions(labels, factors, "gamma") for labels in gamma.axes)
        if set(rows) != set(columns):
            raise InputError("gamma must name the same factors in its rows and its columns.")
        matrix = np.zeros((count, count))
        matrix[np.ix_(rows, columns)] = values
    elif values.ndim == 2 and values.shape == (count, count):
        matrix = values
    elif values.shape == (count,) or (values.ndim == 0 and (count == 1 or values == 0)):
        matrix = np.eye(count) * values
    else:
        raise InputError(
            f"gamma: expected a {count} x {count} matrix or its diagonal; got shape {values.shape}."
        )
    if not np.isfinite(matrix).all():
        raise InputError("gamma must hold only finite numbers.")
    # Only the symmetric part enters x'gamma x.
    return (matrix + matrix.T) / 2


def _simulate(slope: Array, curvature: Array, size: int, seed: int) -> Array:
    """Draw the P&L along the principal axes of the curvature, where its terms are independent."""
    check_memory(40 * check_count(size, "size"), f"{size:,} draws", "Use a smaller size.")
    random = np.random.default_rng(check_count(seed, "seed", least=0))
    bends, axes = np.linalg.eigh(curvature)
    pnl = np.zeros(size)
    for linear, bend in zip(np.abs(slope @ axes), bends, strict=True):
        draws = random.standard_normal(size)
        pnl += draws * (linear + bend / 2 * draws)
    return pnl
