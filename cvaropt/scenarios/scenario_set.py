"""The one object that passes from generators to the optimiser and the risk module."""

import copy
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from cvaropt._base.calendars import by_position, locate
from cvaropt._base.dates import SORTED, is_dated, label
from cvaropt._base.errors import InputError
from cvaropt._base.frames import as_pandas, by_label, notes_of
from cvaropt._base.horizon import Horizon, infer_horizon, parse_horizon
from cvaropt._base.labels import Array, PerAsset, align, check_unique, floats
from cvaropt._base.memory import check_memory
from cvaropt._base.text import listing
from cvaropt._base.units import Unit
from cvaropt.scenarios import matrix as passes


@dataclass(frozen=True, init=False, eq=False, repr=False)
class ScenarioSet:
    """Joint outcomes of the assets over one horizon: a row a scenario, a column an asset.

    Parameters
    ----------
    returns : DataFrame, array, memory-mapped array or Dask array
        Simple returns, or P&L per unit held, from pandas, polars or Arrow. Dates, in the index or
        in a column, are sorted. A float64 matrix that is in order is used in place, not copied.
    probabilities : array or Series, optional
        One per scenario, adding up to 1. Equal by default.
    horizon : str, optional
        Such as "10 days". By default it is told from the dates, or is "1 period".
    assets : sequence, optional
        Names for the columns of an array.
    ordered : bool, optional
        Whether the rows are consecutive periods, as drawdowns need. By default they are
        when they carry dates. False also leaves dated rows unsorted.
    notes : sequence of str
        What was assumed, dropped or repaired on the way here. Results pass them on.
    period : pair of dates, optional
        The first and last date of the history behind the scenarios. By default their own.
    currency : str, optional
        What the returns are measured in, for reports. By default ``returns.attrs["currency"]``.

    Attributes
    ----------
    returns : DataFrame
    probabilities : Series
    assets : Index
    observations : float or None
        How many separate horizons of history lie behind generated scenarios' means: infinite
        where the means were stated.
    horizon : Horizon
        Prints as "10 days"; has `length`, `unit` and `per_year`.

    Examples
    --------
    >>> table = pd.DataFrame({"Date": ["2024-02-29", "2024-01-31"], "Gold": [-0.02, 0.01]})
    >>> scenarios = co.ScenarioSet(table, [0.75, 0.25])
    >>> scenarios, scenarios.probabilities.tolist()
    (ScenarioSet(2 scenarios, 1 assets, 1 month), [0.25, 0.75])
    """

    assets: pd.Index
    horizon: Horizon
    ordered: bool
    notes: tuple[str, ...]
    period: tuple[Any, Any] | None
    currency: str | None
    observations: float | None
    # Read directly by the rest of the package, through `scenarios.matrix`.
    _matrix: Any
    _probabilities: Array
    _index: pd.Index
    _origin: Any  # the generator and History that made these very rows, or None

    def __init__(
        self,
        returns: Any,
        probabilities: Sequence[float] | Array | pd.Series | None = None,
        *,
        horizon: str | Horizon | None = None,
        assets: Iterable[Hashable] | None = None,
        ordered: bool | None = None,
        notes: Iterable[str] = (),
        period: tuple[Any, Any] | None = None,
        currency: str | None = None,
    ) -> None:
        table = as_pandas(returns)
        matrix, index, names = _unpack(table, assets)
        chances = _check_probabilities(probabilities, index, returns)
        notes = [*notes_of(table), *notes]
        # Rows that repeat a date are draws from a history, and have no order to restore.
        history = is_dated(index) and ordered is not False and not index.hasnans
        if history and not index.is_monotonic_increasing and index.is_unique:
            order = index.argsort()
            matrix, index, chances = matrix[order], index[order], chances[order]
            matrix.flags.writeable = False
            notes.append(SORTED)
        if ordered is None:
            ordered = history and index.is_monotonic_increasing
        vars(self).update(
            assets=names,
            horizon=infer_horizon(index) if horizon is None else parse_horizon(horizon),
            ordered=bool(ordered),
            notes=tuple(dict.fromkeys(notes)),
            period=period or ((index.min(), index.max()) if is_dated(index) else None),
            currency=currency or getattr(table, "attrs", {}).get("currency"),
            observations=None,
            _matrix=matrix,
            _probabilities=chances,
            _index=index,
            _origin=None,
        )
        _check_finite(self)

    @property
    def returns(self) -> pd.DataFrame:
        """The scenarios as a table. This loads a Dask array into memory."""
        if passes.is_dask(self._matrix):
            check_memory(self._matrix.nbytes, "A table of these scenarios", "Use the Dask array.")
        return pd.DataFrame(np.asarray(self._matrix), self._index, self.assets, copy=False)

    @property
    def probabilities(self) -> pd.Series:
        """The probability of each scenario."""
        return pd.Series(self._probabilities, self._index, name="probability", copy=True)

    @property
    def effective_size(self) -> float:
        """How many equally likely scenarios would have the same entropy."""
        positive = self._probabilities[self._probabilities > 0]
        return float(np.exp(-positive @ np.log(positive)))

    def mean(self) -> pd.Series:
        """Return each asset's probability-weighted mean."""
        return pd.Series(passes.weighted_sum(self._matrix, self._probabilities), self.assets)

    def covariance(self) -> pd.DataFrame:
        """Return the probability-weighted covariance; equal rows divide by n, not n - 1."""
        values = passes.covariance(self._matrix, self._probabilities)
        return pd.DataFrame(values, self.assets, self.assets)

    def with_means(self, means: PerAsset) -> "ScenarioSet":
        """Return the same scenarios, each asset's shifted by a constant so as to have these means.

        Parameters
        ----------
        means : number, sequence, mapping or Series
            Over the horizon, or `annual`. Assets that a mapping leaves out keep their mean.

        Examples
        --------
        >>> scenarios = co.ScenarioSet(pd.DataFrame({"Gold": [-0.02, 0.04], "Oil": [0.1, 0.0]}))
        >>> scenarios.with_means({"Oil": 0.02}).returns.round(4).to_dict("list")
        {'Gold': [-0.02, 0.04], 'Oil': [0.07, -0.03]}
        """
        doubts = Unit.RETURN.doubt_year(means := by_label(means), self.horizon, "The given means")
        means = Unit.RETURN.per_horizon(means, self.horizon, "means")
        given = align(means, self.assets, "means", fill=np.inf, infinite=True)
        align(means, self.assets, "means", fill=0.0)  # refuses an infinite one
        named = np.isfinite(given)
        shift = np.where(named, given - self.mean().to_numpy(), 0.0)
        names = listing(map(repr, self.assets[named]))
        note = f"The scenarios of {names} were shifted to given means."
        if not passes.is_dask(self._matrix):
            check_memory(self._matrix.nbytes, "A copy of the scenarios", "Use expected_returns=.")
        matrix = _unpack(self._matrix + shift, self.assets)[0]
        behind = np.inf if named.all() else self.observations
        return self._with(_matrix=matrix, notes=(*self.notes, note, *doubts), observations=behind)

    def _with(self, **fields: Any) -> "ScenarioSet":
        changed = copy.copy(self)
        vars(changed).update({"_origin": None} | fields)
        return changed

    def __len__(self) -> int:
        return len(self._index)

    def __repr__(self) -> str:
        return f"ScenarioSet({len(self):,} scenarios, {len(self.assets):,} assets, {self.horizon})"


Scenarios: TypeAlias = ScenarioSet | pd.DataFrame | pd.Series | Array


def as_scenarios(scenarios: Scenarios) -> ScenarioSet:
    """Read a table or an array as equally likely scenarios."""
    return scenarios if isinstance(scenarios, ScenarioSet) else ScenarioSet(scenarios)


def _unpack(returns: Any, assets: Any) -> tuple[Any, pd.Index, pd.Index]:
    if isinstance(returns, pd.Series):
        returns = returns.to_frame()
    if isinstance(returns, pd.DataFrame):
        if assets is not None:
            raise InputError("assets= names the columns of an array; a table has its own names.")
        places = [n for n, dtype in enumerate(returns.dtypes.tolist()) if dtype.kind not in "fiuO"]
        if places:
            wrong = returns.columns[places].tolist()
            raise InputError(
                f"Scenarios must be numbers, and {listing(map(repr, wrong))} is not. "
                "Put dates in the index and drop other columns."
            )
        matrix, index, assets = floats(returns, "Scenarios"), returns.index, returns.columns
    else:
        on_disk = isinstance(returns, np.memmap) or passes.is_dask(returns)
        matrix = returns if on_disk else floats(returns, "Scenarios")
        matrix = matrix[:, None] if matrix.ndim == 1 else matrix
        index = None
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise InputError(
            f"Scenarios need a row a scenario and a column an asset; got shape {matrix.shape}."
        )
    if np.isnan(matrix.shape).any():
        raise InputError("The Dask array's shape is unknown. Call its compute_chunk_sizes() first.")
    if not isinstance(assets, pd.Index):
        assets = pd.RangeIndex(matrix.shape[1]) if assets is None else pd.Index(list(assets))
    if len(assets) != matrix.shape[1]:
        raise InputError(f"assets has {len(assets)} names for {matrix.shape[1]} columns.")
    check_unique(assets, "Asset names")
    if isinstance(matrix, np.ndarray):
        matrix = matrix.view(np.ndarray)
        matrix.flags.writeable = False
    return matrix, pd.RangeIndex(matrix.shape[0]) if index is None else index, assets


def _check_probabilities(given: Any, index: pd.Index, returns: Any) -> Array:
    if given is None:
        return np.full(len(index), 1 / len(index))
    # A Series beside an array is still labelled, by row number.
    positional = by_position(returns, given) and not isinstance(returns, np.ndarray | list)
    given = as_pandas(given)
    if isinstance(given, pd.DataFrame) and given.shape[1] == 1:
        given = given.iloc[:, 0]
    if isinstance(given, pd.Series) and not positional and not given.index.equals(index):
        check_unique(index, "Scenario labels")
        dated = is_dated(index) and is_dated(given.index) and len(given) == len(index)
        if dated and (where := locate(index, given.index, "probabilities")).min() >= 0:
            given = given.iloc[where]
        else:
            given = align(given, index, "probabilities")
    values = floats(given, "probabilities")
    if values.shape != (len(index),):
        raise InputError(
            f"probabilities: expected {len(index):,} values, one per scenario; got {values.size:,}."
        )
    if not (values >= 0).all():
        row = int(np.argmin(values >= 0))
        raise InputError(f"probabilities must be 0 or more; row {index[row]} has {values[row]}.")
    total = values.sum()
    if abs(total - 1) > 1e-6:
        raise InputError(f"probabilities add up to {total:.8g}, not 1. Divide them by their sum.")
    return values / total


def _check_finite(scenarios: ScenarioSet) -> None:
    # A sum is finite only if its terms are, and costs one pass with no mask of the matrix.
    with np.errstate(invalid="ignore", over="ignore"):
        sums = passes.times(scenarios._matrix, np.ones(len(scenarios.assets)))
    bad = np.flatnonzero(~np.isfinite(sums))
    if len(bad):
        row = passes.take(scenarios._matrix, bad[:1])[0]
        column = int(np.argmin(np.isfinite(row)))
        where = label(scenarios._index[bad[0]])
        raise InputError(
            f"{len(bad):,} of {len(scenarios):,} scenarios have missing or infinite returns; the "
            f"first is {row[column]} for {scenarios.assets[column]!r} at row {where}. Nothing is "
            "filled in: drop those rows (returns.dropna()) or that asset."
        )
