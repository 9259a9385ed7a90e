"""The door through which every table, series and per-asset input comes in, as pandas."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cvaropt._base.dates import are_stamps, as_dates, is_dated, names_dates
from cvaropt._base.errors import InputError
from cvaropt._base.text import listing

_NATIVE = (np.ndarray, list, tuple, Mapping, str, int, float, type(None))
_CLOSES = ("adj close", "close")
_QUOTES = {*_CLOSES, "open", "high", "low", "volume", "dividends", "stock splits", "capital gains"}
_ASSET = re.compile(r"(?i)(ticker|symbol|asset|security|instrument|permno|secid|gvkey)s?(.?id)?")
_SAVED_INDEX = "__index_level_0__"  # what Arrow calls a pandas index that had no name


def as_pandas(values: Any) -> Any:
    """Return a table or series of any library as pandas, with its dates as the index.

    Rows keep their order, and numbers held by pandas are not copied. A series with no labels
    becomes an array, and anything that is no table comes back as it is.
    """
    values = _from_any_library(values)
    if isinstance(values, pd.DataFrame):
        values = _dates_to_index(values)
    if isinstance(values, pd.DataFrame | pd.Series):
        values = _closes(_unstacked(values))
        dates = as_dates(values.index)
        if dates is not values.index:
            values = values.copy(deep=False)
            values.index = dates
    return values


def is_labelled(values: Any) -> bool:
    """Tell whether rows have labels to be matched by, and not just an order."""
    if isinstance(values, pd.Series | pd.DataFrame):
        return True
    table = as_pandas(values)
    return isinstance(table, pd.DataFrame) and not isinstance(table.index, pd.RangeIndex)


def notes_of(values: Any) -> list[str]:
    """Return the notes that a reader, or `as_pandas`, left on a table."""
    return [*map(str, getattr(values, "attrs", {}).get("notes", ()))]


def by_label(values: Any) -> Any:
    """Return per-asset values that came as a table as a Series, and others as they are.

    The table has a column of names and one of values, or one row under the assets' names.
    """
    values = _from_any_library(values)
    if not isinstance(values, pd.DataFrame):
        return values
    table = as_pandas(values)
    if len(table) == 1 and is_dated(table.index):
        return table.iloc[0]
    table = _names_to_index(table)
    numbered = isinstance(table.index, pd.RangeIndex)
    if len(table) == 1 and (numbered or table.shape[1] > 1):
        return table.iloc[0]
    if table.shape[1] == 1 and not is_dated(table.index):
        return table.iloc[:, 0].to_numpy() if numbered else table.iloc[:, 0]
    return values


def with_row_names(values: Any, *, square: bool = False) -> Any:
    """Return a table whose rows are named, such as a covariance, as pandas.

    A first column of text names the rows. Without one, those of a `square` table of a library
    that has no row labels follow its columns.
    """
    table = _from_any_library(values)
    if not isinstance(table, pd.DataFrame):
        return table
    named = _names_to_index(table)
    if square and named is table and table is not values and len(table) == table.shape[1]:
        return table.set_axis(table.columns)
    return named


def short_names(labels: pd.Index) -> pd.Index:
    """Drop the levels that all labels share, so that ("Close", "AAPL") is "AAPL"."""
    if labels.dtype != object or labels.empty or not isinstance(labels[0], tuple):
        return labels
    full = [name for name in labels if isinstance(name, tuple)]
    if len({len(name) for name in full}) > 1:
        return labels
    levels = [set(level) for level in zip(*full, strict=True)]
    kept = [k for k, level in enumerate(levels) if len(level) > 1] or [
        k for k, level in enumerate(levels) if str(*level).lower() not in _QUOTES
    ][-1:]
    if len(kept) != 1:
        return labels
    return pd.Index([name[kept[0]] if isinstance(name, tuple) else name for name in labels])


def _from_any_library(values: Any) -> Any:
    if isinstance(values, (pd.DataFrame, pd.Series, pd.Index, np.generic, *_NATIVE)):
        return values
    if not any(hasattr(values, mark) for mark in ("collect", "columns", "__arrow_c_stream__")):
        return values
    import narwhals as nw

    if type(values).__name__.startswith("RecordBatch"):
        values = nw.from_arrow(values, backend="pyarrow")
    frame = nw.from_native(values, pass_through=True, allow_series=True)
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()

    def column(series: Any) -> Any:
        # Column by column, since a library's own conversion to pandas may need pyarrow.
        if zone := getattr(series.dtype, "time_zone", None):
            utc = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy()
            return pd.DatetimeIndex(utc, tz="UTC").tz_convert(zone)
        return (series.cast(nw.Float64) if series.dtype == nw.Decimal else series).to_numpy()

    if isinstance(frame, nw.Series):
        return np.asarray(column(frame))
    if not isinstance(frame, nw.DataFrame):
        return values
    table = pd.DataFrame({series.name: column(series) for series in frame.iter_columns()})
    return table.set_index(_SAVED_INDEX).rename_axis(None) if _SAVED_INDEX in table else table


def _dates_to_index(table: pd.DataFrame) -> pd.DataFrame:
    if is_dated(table.index) and table.index.name not in table.columns:
        return table
    found = {}
    names, dtypes = table.columns.tolist(), table.dtypes.tolist()
    for place, (name, dtype) in enumerate(zip(names, dtypes, strict=True)):
        named = not isinstance(name, int) and names_dates(name)
        if (
            dtype.kind not in "fiub"
            or named
            or (dtype.kind in "iu" and are_stamps(table.iloc[:, place]))
        ):
            dates = as_dates(pd.Index(table.iloc[:, place]))
            # Days counted from some origin are no asset either, though they only label the rows.
            if is_dated(dates) or (dtype.kind in "fiu" and len(dates) and dates.min() >= 1000):
                found[place] = dates
    if len(found) > 1:
        raise InputError(
            f"The table has several columns of dates: {listing(map(repr, table.columns[[*found]]))}"
            ". Keep the one on which each period ends."
        )
    for place, dates in found.items():
        name = table.columns[place]
        table = table.iloc[:, np.arange(table.shape[1]) != place]
        table.index = dates.rename(name[0] if isinstance(name, tuple) else name)
    return table


def _names_to_index(table: pd.DataFrame) -> pd.DataFrame:
    if table.shape[1] < 2 or table.index.dtype.kind not in "iu":
        return table
    text = [
        name
        for name, dtype in table.dtypes.items()
        if dtype.kind not in "fiub" and all(isinstance(cell, str) for cell in table[name])
    ]
    # One row of nothing but text, such as each asset's group, has no name of its own.
    lone = len(table) == 1 and len(text) == table.shape[1] > 2
    return table.set_index(text[0]) if text and not lone else table


def _unstacked(values: pd.DataFrame | pd.Series) -> pd.DataFrame | pd.Series:
    """Give each asset a column, where there is a row for each date and asset."""
    index = values.index
    if index.nlevels == 2:
        keys = [as_dates(index.get_level_values(level)) for level in (0, 1)]
        dates, names = keys[:: 1 if is_dated(keys[0]) else -1]
        table = pd.DataFrame(values)
    elif values.ndim == 2 and is_dated(index) and not index.is_unique:
        named = (n for n, t in values.dtypes.items() if t.kind == "O" or _ASSET.fullmatch(str(n)))
        if (key := next(named, None)) is None or not values.columns.is_unique:
            return values
        dates, names, table = index, pd.Index(values[key]), values.drop(columns=key)
    else:
        return values
    # The second key may instead number or name simulated paths, of assets that have columns.
    said = _ASSET.fullmatch(str(names.name))
    worded = table.shape[1] == 1 and pd.api.types.infer_dtype(np.asarray(names)) == "string"
    if not is_dated(dates) or is_dated(names) or not (said or worded) or table.empty:
        return values
    rows = pd.MultiIndex.from_arrays([dates, names])
    if table.shape[1] > 1 or not rows.is_unique:
        raise InputError(
            "The table has a row for each date and asset. Keep one column of figures and one row "
            "for each pair, or give each asset a column."
        )
    wide = table.iloc[:, 0].set_axis(rows).unstack().reindex(dates.unique(), columns=names.unique())
    wide.attrs = values.attrs
    return wide


def _closes(table: pd.DataFrame | pd.Series) -> pd.DataFrame | pd.Series:
    """Keep the closes of a download with several quotes an asset: a high is no asset."""
    if isinstance(table, pd.Series):
        return table
    for level in range(table.columns.nlevels if table.columns.nlevels > 1 else 0):
        fields = {str(name).lower(): name for name in table.columns.unique(level)}
        close = next((fields[name] for name in _CLOSES if name in fields), None)
        if len(fields) > 1 and close is not None and fields.keys() <= _QUOTES:
            note = f"Of the columns {listing(fields.values())}, only {close} was used."
            kept = pd.DataFrame(table.xs(close, axis=1, level=level))
            kept.attrs = {**table.attrs, "notes": (*notes_of(table), note)}
            return kept
    return table
