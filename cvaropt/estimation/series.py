"""One series through time, checked: what every model of a single return starts from."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from cvaropt._base.errors import InputError, warn
from cvaropt._base.labels import Array, floats

SeriesLike: TypeAlias = pd.Series | pd.DataFrame | Array | list[float] | tuple[float, ...]


def label(key: Any) -> str:
    """Spell a row label, a date without its midnight."""
    return str(key).removesuffix(" 00:00:00")


def is_dated(index: pd.Index) -> bool:
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)


def is_labelled(values: Any) -> bool:
    return isinstance(values, pd.Series | pd.DataFrame)


def as_series(values: SeriesLike, what: str = "returns") -> pd.Series:
    """Read a Series, a one-column table, an array or a list as finite floats, in its own order."""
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
    if is_dated(index) and (index.hasnans or not index.is_unique):
        first = label(index[index.duplicated() | index.isna()][0])
        raise InputError(f"{what}: the date {first} is missing or repeated. Give each date once.")
    return pd.Series(numbers, index, name=getattr(values, "name", None), copy=True)


def in_time_order(series: Any, notes: list[str]) -> Any:
    """Put the rows of a dated Series or table oldest first, saying so if they were not."""
    if is_dated(series.index) and not series.index.is_monotonic_increasing:
        tell(notes, "The dates were not in ascending order, so the rows were sorted by date.")
        return series.sort_index()
    return series


def as_returns(values: SeriesLike, notes: list[str]) -> pd.Series:
    """Read a history of returns, oldest first."""
    notes.extend(map(str, getattr(values, "attrs", {}).get("notes", ())))
    series = in_time_order(as_series(values), notes)
    numbers = series.to_numpy()
    if len(numbers) >= 20 and numbers.min() > 0 and numbers.mean() > 0.5:
        tell(notes, "Every return is a large gain. If these are prices, pass their pct_change().")
    return series


def on_dates(values: SeriesLike, index: pd.Index, what: str) -> Array:
    """Return one value for each row of `index`: by label if `values` has labels, else in order."""
    series = as_series(values, what)
    if not is_labelled(values):
        if len(series) != len(index):
            raise InputError(
                f"{what}: expected {len(index):,} values, one per return; got {len(series):,}."
            )
    elif not series.index.equals(index):
        missing = index[~index.isin(series.index)]
        if len(missing) or not series.index.is_unique:
            fault = f"has no value for {label(missing[0])}" if len(missing) else "repeats labels"
            raise InputError(f"{what} {fault}. Give it the same dates as the returns.")
        series = series.loc[index]
    return np.asarray(series.to_numpy())


def check_length(count: int, least: int, what: str) -> None:
    if count < least:
        raise InputError(f"{what} needs at least {least:,} returns; got {count:,}.")


def tell(notes: list[str], *messages: str) -> None:
    """Warn of each message and keep it for the result's notes."""
    for message in messages:
        notes.append(message)
        warn(message)
