"""Readers of weights, holdings and groups."""

from typing import Any

import pandas as pd


def read_weights(path: Any) -> pd.Series:
    """Read weights."""
    return pd.read_csv(path, index_col=0).iloc[:, 0].astype(float)


def read_holdings(path: Any) -> pd.Series:
    """Read holdings."""
    return read_weights(path)


def read_groups(path: Any) -> dict[str, list[str]]:
    """Read groups."""
    column = pd.read_csv(path, index_col=0).iloc[:, 0]
    return {group: list(rows.index) for group, rows in column.groupby(column, sort=False)}


def parse_weights(text: str) -> Any:
    """Parse weights typed on the command line."""
    if "=" not in text:
        return [float(part) for part in text.split(",")]
    return {part.split("=")[0]: float(part.split("=")[1]) for part in text.split(",")}
