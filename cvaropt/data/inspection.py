"""What the reader understood of some files, for a person to check."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cvaropt._base.errors import InputError
from cvaropt._base.horizon import infer_horizon
from cvaropt._base.labels import Array
from cvaropt.data.history.conversion import check_policy, settle_kind, to_returns
from cvaropt.data.history.loading import Paths, load
from cvaropt.data.history.panel import Panel
from cvaropt.data.options import Notes, Options
from cvaropt.data.text.dates import day_text

FORMAT = "cvaropt-inspection/1"


def inspect(
    *paths: Paths,
    kind: str | None = None,
    units: str | None = None,
    missing: str = "drop",
    **options: Any,
) -> dict[str, Any]:
    """Describe how files are read, as ``cvaropt inspect --json`` does, and issue no warning.

    Parameters
    ----------
    *paths, kind, units, missing, **options
        As in `read_returns`.

    Returns
    -------
    dict
        The ``kind`` of figure, the ``frequency``, each of the ``assets`` with its dates, gaps and
        extreme returns, the ``warnings`` and ``notes``, and any ``problem`` that bars returns.

    Examples
    --------
    >>> co.data.demo_returns().to_csv("industries.csv")
    >>> found = co.data.inspect("industries.csv")
    >>> found["kind"], found["frequency"], found["rows"], found["warnings"]
    ('returns', 'month', 819, [])
    """
    return inspect_files(paths, kind, units, missing, Options(**options))[0]


def inspect_files(
    paths: Iterable[Paths], kind: str | None, units: str | None, missing: str, options: Options
) -> tuple[dict[str, Any], pd.DataFrame | None]:
    """Return a description and the returns. If there are none, its `problem` says why."""
    missing = "keep" if missing == "backfill" else missing  # what there is to extend
    check_policy(kind, units, missing)
    notes, options = Notes(), replace(options, kind=kind)
    figures, parts = load(paths, options, notes)
    held, returns, problem = kind, None, None
    try:
        held = settle_kind(figures, kind, units, notes)
        returns = to_returns(figures, parts, held, units, missing, options, notes)
    except InputError as error:
        problem = str(error)
    horizon = infer_horizon(pd.Index((returns or figures).index))
    found = {
        "format": FORMAT,
        "kind": held,
        "guessed": kind is None,
        "frequency": None if horizon.per_year is None else horizon.unit,
        "periods_per_year": horizon.per_year,
        "rows": len(figures.index),
        "start": _label(figures, 0),
        "end": _label(figures, -1),
        "returns": returns
        and {"rows": len(returns.index), "start": _label(returns, 0), "end": _label(returns, -1)},
        "assets": _by_asset(figures, returns),
        "warnings": [text for text, warning in notes.entries.items() if warning],
        "notes": [text for text, warning in notes.entries.items() if not warning],
        "problem": problem,
    }
    return found, returns.frame() if returns else None


def _label(panel: Panel, row: int) -> str | None:
    return day_text(panel.index[row]) if panel.dated else None


def _extreme(pick: np.ufunc, returns: Array | None) -> float | None:
    return None if returns is None or np.isnan(returns).all() else float(pick.reduce(returns))


def _by_asset(figures: Panel, returns: Panel | None) -> dict[str, dict[str, Any]]:
    used = dict(zip(returns.assets, returns.values.T, strict=True)) if returns else {}
    quoted = np.cumsum(~np.isnan(figures.values).all(axis=1))
    table = {}
    for name, column in zip(figures.assets, figures.values.T, strict=True):
        rows = np.flatnonzero(~np.isnan(column))
        table[name] = {
            "start": _label(figures, rows[0]),
            "end": _label(figures, rows[-1]),
            "figures": len(rows),
            "gaps": int(quoted[rows[-1]] - quoted[rows[0]]) + 1 - len(rows),
            "last": float(column[rows[-1]]),
            "worst_return": _extreme(np.fmin, used.get(name)),
            "best_return": _extreme(np.fmax, used.get(name)),
        }
    return table
