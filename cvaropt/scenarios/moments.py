"""Means and covariances that the user states, in place of data."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cvaropt._base.errors import InputError
from cvaropt._base.frames import by_label, with_row_names
from cvaropt._base.horizon import Horizon, parse_horizon
from cvaropt._base.labels import PerAsset, align, check_unique, floats
from cvaropt._base.text import listing
from cvaropt._base.units import Annual, Unit
from cvaropt.estimation.covariance import check_covariance


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Moments:
    """The mean and covariance of returns over one horizon, such as capital market assumptions.

    The risk functions take it in place of scenarios, as the normal model; `from_assumptions`,
    `MonteCarlo` and `NormalMixture` simulate from it.

    Parameters
    ----------
    mean : number, sequence, mapping or Series
        Arithmetic means of simple returns.
    covariance : DataFrame or array
        Give this, or `volatility` and `correlation`.
    volatility : number, sequence, mapping or Series
    correlation : DataFrame, array or number
        A number is the correlation of every pair.
    assets : sequence, optional
        Names, for inputs without labels.
    horizon : str, optional
        The span that the figures are for, such as "1 year". By default, one period of any data,
        or a year if `volatility` is `annual`.
    notes : sequence of str
        What was assumed or repaired on the way here. Scenarios pass them on.

    Attributes
    ----------
    mean : Series
    covariance : DataFrame
    assets : Index
    horizon : Horizon or None
    notes : tuple of str

    Examples
    --------
    >>> house = co.scenarios.Moments(
    ...     mean={"Stocks": 0.07, "Bonds": 0.03},
    ...     volatility=[0.16, 0.05],
    ...     correlation=0.25,
    ...     horizon="1 year",
    ... )
    >>> house.covariance
            Stocks   Bonds
    Stocks  0.0256  0.0020
    Bonds   0.0020  0.0025
    """

    mean: pd.Series
    covariance: pd.DataFrame
    assets: pd.Index
    horizon: Horizon | None = None
    notes: tuple[str, ...] = ()

    def __init__(
        self,
        *,
        mean: PerAsset | Annual = 0.0,
        covariance: Any = None,
        volatility: PerAsset | Annual | None = None,
        correlation: Any = None,
        assets: Iterable[Hashable] | None = None,
        horizon: str | Horizon | None = None,
        notes: Iterable[str] = (),
    ) -> None:
        given = (covariance is not None, volatility is not None, correlation is not None)
        if given not in ((True, False, False), (False, True, True)):
            raise InputError("Moments need either covariance, or volatility and correlation.")
        covariance, correlation = (
            with_row_names(x, square=True) for x in (covariance, correlation)
        )
        mean, volatility = by_label(mean), by_label(volatility)
        if isinstance(mean, Annual) or isinstance(volatility, Annual):
            if horizon is None and not isinstance(volatility, Annual):
                raise InputError('The mean is annual. Say what the risk is for: horizon="1 year".')
            span = horizon = parse_horizon(horizon or "1 year")
            mean = Unit.RETURN.per_horizon(mean, span, "mean")
            volatility = Unit.VOLATILITY.per_horizon(volatility, span, "volatility")
        names = _names(assets, covariance, correlation, volatility, mean)
        if volatility is None:
            values = check_covariance(covariance, names)
        else:
            values = _combine(volatility, correlation, names)
        vars(self).update(
            mean=pd.Series(align(mean, names, "mean"), names),
            covariance=pd.DataFrame(values, names, names),
            assets=names,
            horizon=None if horizon is None else parse_horizon(horizon),
            notes=tuple(notes),
        )

    def __repr__(self) -> str:
        return f"Moments({listing(self.assets)}{f'; {self.horizon}' if self.horizon else ''})"


def _names(assets: Iterable[Hashable] | None, *inputs: Any) -> pd.Index:
    labels = (x.keys() for x in inputs if isinstance(x, Mapping | pd.Series | pd.DataFrame))
    if assets is None and (assets := next(labels, None)) is None:
        arrays = [np.atleast_1d(floats(x, "Moments")) for x in inputs if x is not None]
        return pd.RangeIndex(max(map(len, arrays)))
    if isinstance(assets, str) or not isinstance(assets, Iterable):
        raise InputError(f"assets must be a list of names; got {assets!r}.")
    names = pd.Index(list(assets))
    check_unique(names, "Asset names")
    return names


def _combine(volatility: PerAsset, correlation: Any, names: pd.Index) -> Any:
    scale = align(volatility, names, "volatility")
    if (scale < 0).any():
        raise InputError(f"volatility: negative for {listing(map(repr, names[scale < 0]))}.")
    if floats(correlation, "correlation").ndim == 0:
        correlation = np.where(np.eye(len(names)), 1, float(correlation))
    values = check_covariance(correlation, names, what="correlation")
    if not np.allclose(np.diag(values), 1):
        raise InputError("correlation must have ones on its diagonal. Is it a covariance?")
    return values * np.outer(scale, scale)
