"""Covariance matrices: estimated from returns, checked when given, and factorised."""

from typing import Any

import numpy as np
import pandas as pd

from cvaropt._base.checks import check_choice, check_number
from cvaropt._base.errors import InputError
from cvaropt._base.frames import as_pandas, with_row_names
from cvaropt._base.labels import Array, align, check_unique, floats
from cvaropt._base.memory import check_memory
from cvaropt._base.text import listing

METHODS = ("sample", "ledoit-wolf", "ewma")
# On the scale of correlations, a fault this small is rounding in the arithmetic.
_TOLERANCE = 1e-8


def covariance(
    returns: pd.DataFrame | Array, *, method: str = "sample", decay: float = 0.94
) -> pd.DataFrame:
    """Estimate the covariance of one period's returns.

    Parameters
    ----------
    returns : DataFrame or array
        A row a period, oldest first, and a column an asset.
    method : {"sample", "ledoit-wolf", "ewma"}
        "sample" divides by n - 1. "ledoit-wolf" shrinks the correlations towards zero and keeps
        each variance, so that cash stays riskless and no asset's unit matters.
        "ewma" takes the mean as zero and gives weights that add up to 1.
    decay : float
        For "ewma": the weight of each period relative to the next.
    """
    check_choice(method, "method", METHODS)
    decay = check_number(decay, "decay", above=0, below=1)
    returns = as_pandas(returns)
    values = floats(returns, "returns")
    if values.ndim not in (1, 2) or len(values) < 2 or not values.size:
        raise InputError(
            f"A covariance needs a table of at least 2 periods; got shape {values.shape}."
        )
    table = pd.DataFrame(returns)
    values, assets = values.reshape(table.shape), table.columns
    if (bad := ~np.isfinite(values).all(axis=0)).any():
        raise InputError(
            f"returns: missing or infinite values for {listing(map(repr, assets[bad]))}. "
            "Drop those rows (returns.dropna()) or those assets."
        )
    check_memory(
        24 * len(assets) ** 2, f"The covariance of {len(assets):,} assets", "Use fewer assets."
    )
    if method == "ewma":
        if isinstance(table.index, pd.DatetimeIndex | pd.PeriodIndex):
            values = values[table.index.argsort()]
        scaled = values * np.sqrt(age_weights(len(values), decay))[:, None]
    else:
        scaled = values - values[0]  # so that a constant column has a variance of exactly zero
        scaled -= scaled.mean(axis=0)
        scaled /= np.sqrt(len(values) - 1)
    matrix = scaled.T @ scaled
    if method == "ledoit-wolf":
        matrix *= np.where(np.eye(len(assets)), 1, 1 - _shrinkage(scaled))
    return pd.DataFrame(matrix, assets, assets)


def _shrinkage(centred: Array) -> float:
    """Return Ledoit and Wolf's intensity for the correlations of the columns that move."""
    from sklearn.covariance import ledoit_wolf_shrinkage

    moving = centred[:, centred.any(axis=0)]
    return float(ledoit_wolf_shrinkage(moving / moving.std(axis=0))) if moving.size else 0.0


def age_weights(count: int, decay: float) -> Array:
    """Return weights, oldest first, that fall by `decay` a period and add up to 1."""
    weights = decay ** np.arange(count - 1, -1, -1.0)
    return weights / weights.sum()


def check_covariance(
    matrix: Any, assets: pd.Index | None = None, *, what: str = "covariance"
) -> Array:
    """Return a given covariance or correlation matrix as an array, or refuse an impossible one.

    A DataFrame is aligned with `assets` by label. A singular matrix is accepted.
    """
    matrix = with_row_names(matrix, square=True)
    values = floats(matrix, what)
    if values.size == 1:
        values = values.reshape(1, 1)
    if values.ndim != 2 or values.shape[0] != values.shape[1] or not values.size:
        raise InputError(f"{what} must be a square matrix; got shape {values.shape}.")
    if isinstance(matrix, pd.DataFrame):
        assets = matrix.columns if assets is None else assets
        check_unique(assets, what)
        rows, columns = (
            align(pd.Series(range(len(labels)), labels), assets, what).astype(int)
            for labels in matrix.axes
        )
        values = values[np.ix_(rows, columns)]
    elif assets is None:
        assets = pd.RangeIndex(len(values))
    elif len(assets) != len(values):
        raise InputError(f"{what}: expected {len(assets)} rows and columns; got {len(values)}.")
    names = assets.tolist()
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise InputError(f"{what}: no finite number for {names[row]!r} and {names[column]!r}.")
    if (negative := np.diag(values) < 0).any():
        raise InputError(f"{what}: negative variance for {listing(map(repr, assets[negative]))}.")
    if (loose := (np.diag(values) == 0) & values.any(axis=0)).any():
        raise InputError(
            f"{what} is impossible: {listing(map(repr, assets[loose]))} has no variance, so its "
            "covariances must be zero too."
        )
    # Judged as correlations, so that a large variance cannot hide a fault among small ones.
    correlation, _ = _standardise(values)
    skew = np.abs(correlation - correlation.T)
    if skew.max() > _TOLERANCE:
        row, column = np.unravel_index(skew.argmax(), skew.shape)
        raise InputError(
            f"{what} is not symmetric: {names[row]!r} with {names[column]!r} is "
            f"{values[row, column]:g} one way and {values[column, row]:g} the other."
        )
    least = np.linalg.eigvalsh(correlation)[0]
    if least < -_TOLERANCE:
        raise InputError(
            f"{what} is impossible: its correlations have the eigenvalue {least:.3g}, so some "
            "portfolio would have a negative variance. Correct them, or multiply every entry "
            f"off the diagonal by {np.floor(1e4 / (1 - least)) / 1e4:g} or less."
        )
    return (values + values.T) / 2


def square_root(matrix: Array) -> Array:
    """Return A with ``A.T @ A == matrix``. Unlike Cholesky's, it exists for a singular matrix."""
    values, vectors, scale = principal_axes(matrix)
    # The symmetric root is unique, so a seed gives the same draws with any LAPACK.
    return (vectors * np.sqrt(values)) @ vectors.T * np.where(np.diag(matrix) > 0, scale, 0)


def principal_axes(matrix: Array) -> tuple[Array, Array, Array]:
    """Return the positive eigenvalues of the correlations, largest first, their vectors, and
    the volatilities that the matrix was divided by (1 for a constant)."""
    correlation, scale = _standardise(matrix)
    values, vectors = np.linalg.eigh(correlation)
    kept = np.flatnonzero(values > 1e-13 * len(values))[::-1]
    return values[kept], vectors[:, kept], scale


def _standardise(matrix: Array) -> tuple[Array, Array]:
    variances = np.diag(matrix)
    scale = np.sqrt(np.where(variances > 0, variances, 1))
    return matrix / np.outer(scale, scale), scale
