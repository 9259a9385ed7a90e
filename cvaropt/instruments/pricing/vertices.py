"""Normal VaR of exposures at the vertices of a curve, and the curve's principal components."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from cvaropt._base.checks import check_confidence, check_count
from cvaropt._base.errors import InputError, warn
from cvaropt._base.frames import by_label, with_row_names
from cvaropt._base.labels import Array, PerAsset, align, floats, positions
from cvaropt.estimation.covariance import check_covariance

# Published correlations have two decimals, and rounding can leave them slightly impossible.
_ROUNDING = 0.005


@dataclass(frozen=True, eq=False)
class VertexRisk:
    """Normal VaR with a mean of zero.

    Attributes
    ----------
    var, undiversified_var : float
    table : DataFrame
        By vertex: `exposure`, `individual_var` and `component_var`, which adds up to `var`.
    variance_explained : float or None
        With a benchmark, the share of its variance that the exposures replicate.

    Examples
    --------
    >>> round(co.instruments.vertex_var([100, 200], [0.01, 0.02], 0.9).undiversified_var, 2)
    8.22
    """

    var: float
    undiversified_var: float
    table: pd.DataFrame
    variance_explained: float | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class CurveComponents:
    """Principal components of a curve's moves; the first three are level, slope and curvature.

    Attributes
    ----------
    loadings : DataFrame
        A row a vertex and a column a component.
    variances, explained : Series
        By component, its variance and its share of the total.
    covariance : DataFrame
        What these components alone make of the covariance, for `pv01_var`.

    Examples
    --------
    >>> co.instruments.curve_components([[100, 80], [80, 100]], 2).variances.round().tolist()
    [180.0, 20.0]
    """

    loadings: pd.DataFrame
    variances: pd.Series
    explained: pd.Series
    covariance: pd.DataFrame


def vertex_var(
    present_values: PerAsset,
    volatilities: PerAsset,
    correlation: Any,
    confidence: float = 0.95,
    *,
    benchmark: PerAsset | None = None,
) -> VertexRisk:
    """Return the VaR of present values at vertices, or of their gap to a `benchmark` fund's.

    `volatilities` are those of each vertex's price over the horizon. `correlation` is a matrix,
    or one number for every pair.

    Parameters
    ----------
    present_values, volatilities, benchmark : sequence, mapping or Series
        By vertex.
    correlation : matrix or float
    confidence : float

    Examples
    --------
    >>> round(co.instruments.vertex_var([100, 200], [0.01, 0.02], 0.9).var, 2)
    8.09
    """
    present_values, volatilities = by_label(present_values), by_label(volatilities)
    correlation = with_row_names(correlation, square=True)
    vertices = _vertices(volatilities, correlation, present_values)
    sigma = align(volatilities, vertices, "volatilities")
    if (sigma < 0).any():
        raise InputError("volatilities must be 0 or more.")
    matrix, notes = correlation_matrix(correlation, vertices)
    covariance = matrix * np.outer(sigma, sigma)
    exposures, explained = align(present_values, vertices, "present_values", fill=0.0), None
    if benchmark is not None:
        fund = align(benchmark, vertices, "benchmark", fill=0.0)
        exposures = exposures - fund
        if (variance := fund @ covariance @ fund) > 0:
            explained = float(1 - exposures @ covariance @ exposures / variance)
    return VertexRisk(*_normal_var(exposures, covariance, vertices, confidence), explained, notes)


def pv01_var(pv01: PerAsset, covariance: Any, confidence: float = 0.95) -> VertexRisk:
    """Return the VaR of PV01s, such as those of `Book.pv01`.

    `covariance` is that of the rates' absolute moves over the horizon, in basis points squared.

    Parameters
    ----------
    pv01 : sequence, mapping or Series
    covariance : matrix
    confidence : float

    Examples
    --------
    >>> round(co.instruments.pv01_var([50, -20], [[100, 80], [80, 100]]).var, 1)
    593.1
    """
    pv01, covariance = by_label(pv01), with_row_names(covariance, square=True)
    vertices = _vertices(covariance, pv01)
    matrix = check_covariance(covariance, vertices)
    if 0 < matrix.max() < 1e-3:
        warn("covariance is tiny for basis points squared. If it is in decimals, multiply by 1e8.")
    exposures = align(pv01, vertices, "pv01", fill=0.0)
    return VertexRisk(*_normal_var(exposures, matrix, vertices, confidence))


def curve_components(covariance: Any, count: int = 3) -> CurveComponents:
    """Return the `count` largest principal components of the covariance of a curve's moves.

    Parameters
    ----------
    covariance : matrix
    count : int

    References
    ----------
    Litterman and Scheinkman (1991), Common factors affecting bond returns.

    Examples
    --------
    >>> co.instruments.curve_components([[100, 80], [80, 100]], 2).explained.round(2).tolist()
    [0.9, 0.1]
    """
    covariance = with_row_names(covariance, square=True)
    vertices = _vertices(covariance)
    matrix = check_covariance(covariance, vertices)
    check_count(count, "count", most=len(vertices))
    if not matrix.any():
        raise InputError("covariance is zero: a curve that never moves has no components.")
    values, vectors = np.linalg.eigh(matrix)
    values, vectors = np.maximum(values[::-1][:count], 0), vectors[:, ::-1][:, :count]
    vectors = vectors * np.where(vectors[-1] < 0, -1, 1)  # each raises the long end
    names = pd.RangeIndex(1, count + 1, name="component")
    return CurveComponents(
        pd.DataFrame(vectors, vertices, names),
        pd.Series(values, names, name="variance"),
        pd.Series(values / np.trace(matrix), names, name="explained"),
        pd.DataFrame(vectors * values @ vectors.T, vertices, vertices),
    )


def correlation_matrix(correlation: Any, vertices: pd.Index) -> tuple[Array, tuple[str, ...]]:
    """Check correlations, accepting with a warning a fault that their rounding explains."""
    matrix, count = floats(correlation, "correlation"), len(vertices)
    if matrix.ndim == 0:
        matrix = np.where(np.eye(count), 1.0, matrix)
    if matrix.shape != (count, count):
        raise InputError(f"correlation: expected a {count} x {count} matrix; got {matrix.shape}.")
    if isinstance(correlation, pd.DataFrame):
        orders = (np.argsort(positions(axis, vertices, "correlation")) for axis in correlation.axes)
        matrix = matrix[np.ix_(*orders)]
    if not (np.allclose(np.diag(matrix), 1) and (np.abs(matrix) <= 1 + 1e-9).all()):
        raise InputError("correlation must lie between -1 and 1, with 1 on the diagonal.")
    least = np.linalg.eigvalsh(matrix)[0]
    if not (-_ROUNDING * np.sqrt(count) < least < -1e-8 and np.allclose(matrix, matrix.T)):
        return check_covariance(matrix, vertices, what="correlation"), ()
    note = (
        f"The correlations have the eigenvalue {least:.2g}, probably from rounding. They are used "
        "as given, which can understate the risk of a closely hedged book."
    )
    warn(note)
    return matrix, (note,)


def _vertices(*inputs: Any) -> pd.Index:
    for given in inputs:
        if isinstance(given, Mapping | pd.Series | pd.DataFrame):
            return pd.Index(list(given.keys()))
    return pd.RangeIndex(max(len(np.atleast_1d(floats(given, "The inputs"))) for given in inputs))


def _normal_var(
    exposures: Array, covariance: Array, vertices: pd.Index, confidence: float
) -> tuple[float, float, pd.DataFrame]:
    z = ndtri(check_confidence(confidence))
    individual = z * np.abs(exposures) * np.sqrt(np.diag(covariance))
    terms = z * z * exposures * (covariance @ exposures)
    if terms.sum() < -1e-9 * individual.sum() ** 2:
        raise InputError("These correlations give this book a negative variance. Correct them.")
    var = float(np.sqrt(max(terms.sum(), 0)))
    columns = {
        "exposure": exposures,
        "individual_var": individual,
        "component_var": terms / var if var else 0 * terms,
    }
    return var, float(individual.sum()), pd.DataFrame(columns, vertices)
