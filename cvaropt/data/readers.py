"""Readers of prices, returns and other dated figures."""

from typing import Any

import pandas as pd


def read_levels(*paths: Any, **options: Any) -> pd.DataFrame:
    """Read dated figures as they stand."""
    files = [p for path in paths for p in (path if isinstance(path, list | tuple) else [path])]
    frame = pd.concat([pd.read_csv(p, index_col=0, parse_dates=True) for p in files], axis=1)
    frame = frame.sort_index().astype(float)
    frame.attrs["notes"] = ()
    return frame


def read_prices(*paths: Any, **options: Any) -> pd.DataFrame:
    """Read prices."""
    return read_levels(*paths, **options)


def read_returns(*paths: Any, kind: str | None = None, **options: Any) -> pd.DataFrame:
    """Read simple returns."""
    frame = read_levels(*paths, **options)
    kind = kind or ("returns" if (frame < 0).any(axis=None) else "prices")
    frame = (frame / frame.shift() - 1 if kind == "prices" else frame).dropna()
    frame.attrs["notes"] = (f"Read as {kind}.",)
    return frame
