"""Alignment of labelled inputs with a list of assets."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cvaropt._base.dates import is_dated
from cvaropt._base.errors import InputError
from cvaropt._base.frames import by_label, short_names
from cvaropt._base.text import did_you_mean, listing

Array: TypeAlias = NDArray[Any]
PerAsset: TypeAlias = float | Sequence[float] | Array | Mapping[Any, float] | pd.Series


def floats(values: Any, what: str) -> Array:
    """Convert to a float64 array, without copying one."""
    try:
        # A table has no dtype to ask, so it is converted first, and if possible only once.
        array = np.asarray(values) if isinstance(values, pd.DataFrame) else values
        if np.iscomplexobj(array):
            raise TypeError("they are complex")
        if array is not values and array.dtype == float:
            return np.asarray(array)
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must hold only numbers: {error}.") from None


def check_unique(labels: pd.Index, what: str) -> None:
    """Refuse repeated labels."""
    if not labels.is_unique:
        repeated = listing(map(repr, labels[labels.duplicated()].unique()))
        raise InputError(f"{what}: repeated {repeated}. Give each name once.")


def find(labels: pd.Index, assets: pd.Index) -> Array:
    """Return the place of each label in `assets`, or -1. "AAPL" finds ("Close", "AAPL")."""
    if labels.nlevels == assets.nlevels:
        where = assets.get_indexer(labels)
    else:
        where = assets.to_flat_index().get_indexer(labels.to_flat_index())
    if (where < 0).any() and (short := short_names(assets)).is_unique:
        near = short.to_flat_index().get_indexer(short_names(labels).to_flat_index())
        where = np.where((where < 0) & ~np.isin(near, where), near, where)
    return np.asarray(where)


def positions(names: Iterable[Hashable], assets: pd.Index, what: str) -> Array:
    """Find where each of `names` stands in `assets`, refusing unknown and repeated ones."""
    return _match(pd.Index(list(by_label(names)), tupleize_cols=False), assets, what, whole=False)


def align(
    values: PerAsset,
    assets: pd.Index,
    what: str,
    *,
    fill: float | None = None,
    infinite: bool = False,
) -> Array:
    """Turn a number, sequence, mapping, Series or small table into one float per asset.

    Labels are matched by name. An asset left out takes `fill`, and is an error without it.
    """
    values = by_label(values)
    if isinstance(values, Mapping):
        values = pd.Series(list(values.values()), index=list(values), dtype=object)
    if isinstance(values, pd.Series):
        where = _match(values.index, assets, what, whole=fill is None)
        vector = np.full(len(assets), np.nan if fill is None else fill, dtype=float)
        vector[where] = floats(values, what)
    else:
        given = floats(values, what)
        if given.ndim and given.shape != (len(assets),):
            got = " x ".join(map(str, given.shape))
            raise InputError(f"{what}: expected {len(assets)} values, one per asset; got {got}.")
        vector = np.full(len(assets), given)
    bad = np.isnan(vector) if infinite else ~np.isfinite(vector)
    if bad.any():
        raise InputError(f"{what}: no finite number for {listing(map(repr, assets[bad]))}.")
    return vector


def _match(labels: pd.Index, assets: pd.Index, what: str, *, whole: bool) -> Array:
    check_unique(labels, what)
    where = find(labels, assets)
    unknown = labels[where < 0]
    missing = assets.delete(where[where >= 0]) if whole else assets[:0]
    faults = []
    if len(unknown) and is_dated(labels) and not is_dated(assets):
        raise InputError(
            f"{what}: expected values by name, and got a series by date. To measure against a "
            "series of returns, make it a column of the scenarios and give that column's name."
        )
    if len(unknown):
        hint = did_you_mean(unknown[0], assets) or f" Known: {listing(map(repr, assets))}."
        faults.append(f"unknown {listing(map(repr, unknown))}.{hint}")
    if len(missing):
        faults.append(f"missing {listing(map(repr, missing))}. Give a value for each (0 for none).")
    if faults:
        raise InputError(f"{what}: " + " Also ".join(faults))
    return np.asarray(where)
