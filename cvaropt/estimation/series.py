"""One series through time, checked: what every model of a single return starts from."""

from typing import TypeAlias

import numpy as np
import pandas as pd

from cvaropt._base.calendars import by_position, common_periods, locate, no_value
from cvaropt._base.dates import check_dates, in_time_order
from cvaropt._base.dates import is_dated as is_dated
from cvaropt._base.dates import label as label
from cvaropt._base.errors import InputError
from cvaropt._base.errors import tell as tell
from cvaropt._base.frames import as_pandas, is_labelled, notes_of
from cvaropt._base.labels import Array, floats

SeriesLike: TypeAlias = pd.Series | pd.DataFrame | Array | list[float] | tuple[float, ...]


def as_series(values: SeriesLike, what: str = "returns") -> pd.Series:
    """Read a Series, a one-column table, an array or a list as finite floats, in its own order."""
    values = as_pandas(values)
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if getattr(getattr(values, "dtype", None), "kind", "f") in "bmM":
        raise InputError(f"{what} must hold numbers, not dates or true/false values.")
    numbers = floats(values, what)
    if numbers.ndim == 2 and numbers.shape[1] == 1:
        numbers = numbers[:, 0]
    if numbers.ndim != 1 or not len(numbers):
        hint = " For a portfolio, pass returns @ weights." if numbers.ndim == 2 else ""
        raise InputError(f"{what} must be one series of numbers; got shape {numbers.shape}.{hint}")
    index = values.index if isinstance(values, pd.Series) else pd.RangeIndex(len(numbers))
    bad = ~np.isfinite(numbers)
    if bad.any():
        raise InputError(
            f"{what}: {bad.sum():,} of {len(bad):,} values are missing or infinite, the first at "
            f"row {label(index[bad.argmax()])}. Nothing is filled in: drop them with .dropna()."
        )
    check_dates(index, what)
    return pd.Series(numbers, index, name=getattr(values, "name", None), copy=True)


def as_returns(values: SeriesLike, notes: list[str]) -> pd.Series:
    """Read a history of returns, oldest first."""
    values = as_pandas(values)
    notes.extend(notes_of(values))
    series: pd.Series = in_time_order(as_series(values), notes)
    numbers = series.to_numpy()
    if len(numbers) >= 20 and numbers.min() > 0 and numbers.mean() > 0.5:
        tell(notes, "Every return is a large gain. If these are prices, pass their pct_change().")
    return series


def active_returns(returns: SeriesLike, benchmark: SeriesLike, notes: list[str]) -> pd.Series:
    """Read a history of returns less its benchmark's, over the periods that both cover."""
    notes.extend(notes_of(as_pandas(returns)))
    own, other = as_series(returns), as_series(benchmark, "benchmark")
    positional = by_position(returns, benchmark)
    own, other = common_periods(own, other, "benchmark", notes, positional=positional, whole=True)
    return as_returns(own - other.to_numpy(), notes)


def on_dates(values: SeriesLike, index: pd.Index, what: str) -> Array:
    """Return one value for each row of `index`: by label if `values` has labels, else in order."""
    series = as_series(values, what)
    if not is_labelled(values):
        if len(series) != len(index):
            raise InputError(
                f"{what}: expected {len(index):,} values, one per return; got {len(series):,}."
            )
    else:
        where = locate(index, series.index, what)
        if (where < 0).any():
            raise no_value(what, index[where < 0][0])
        series = series.iloc[where]
    return np.asarray(series.to_numpy())


def check_length(count: int, least: int, what: str) -> None:
    if count < least:
        raise InputError(f"{what} needs at least {least:,} returns; got {count:,}.")
