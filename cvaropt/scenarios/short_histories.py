"""Short histories, extended backwards from the longer ones."""

import numpy as np
import pandas as pd

from cvaropt._base.checks import check_count
from cvaropt._base.dates import check_dates, in_time_order, label
from cvaropt._base.errors import InputError, tell
from cvaropt._base.frames import as_pandas, notes_of
from cvaropt._base.labels import Array, check_unique, floats
from cvaropt._base.text import listing

_LEAST_OVERLAP = 12
_FEW = 36  # periods: with fewer, the betas are rough
_POOR_FIT = 0.25
_PENALTIES = np.r_[1e-12, np.geomspace(1e-4, 1e3, 22)]


def backfill(returns: pd.DataFrame, seed: int = 0) -> pd.DataFrame:
    """Return the returns, with short histories extended from the longer ones.

    From the longest short history to the shortest, each is regressed on all longer ones over the
    periods that it has. Its missing returns are then a + b'x + e, where x holds the longer
    series' returns on that date and e is one of its own residuals, drawn at random. So it shares
    in crises that it never saw, and keeps its correlations and its own tails. Assets that begin
    together draw from the same date. A ridge penalty, chosen by leaving out one period at a time,
    keeps many regressors from fitting noise.

    Parameters
    ----------
    returns : DataFrame
        Simple returns, missing (NaN) before an asset's history begins and nowhere after.
        Each asset needs at least 12.
    seed : int
        The same seed gives the same returns.

    Returns
    -------
    DataFrame
        Real returns are unchanged. ``attrs["notes"]``, which scenarios, results and reports pass
        on, says which were made up and how well they fit; ``attrs["backfilled"]`` has those
        notes alone. Later returns shape the earlier ones, so do not backtest on them.

    References
    ----------
    Page (2013), How to combine long and short return histories efficiently.

    Examples
    --------
    >>> returns = co.data.demo_returns().iloc[-240:, :4].copy()
    >>> returns.iloc[:120, 3] = np.nan
    >>> filled = co.scenarios.backfill(returns)
    >>> len(returns.dropna()), len(filled.dropna())
    (120, 240)
    """
    rng = np.random.default_rng(check_count(seed, "seed", least=0))
    table, notes = _read(returns)
    values, names = floats(table, "returns").copy(), table.columns.tolist()
    starts = _starts(values, table)
    made_up = []
    for start in np.unique(starts[starts > 0]):
        short, count = np.flatnonzero(starts == start), len(values) - start
        fitted, residuals, fits = _regress(values[:, starts < start], values[start:, short])
        # Every residual is used before any is used again, so the seed hardly moves the means.
        drawn = np.concatenate([rng.permutation(count) for _ in range(-(-start // count))])
        lowest = np.where(values[start:, short].min(axis=0) < -1, -np.inf, -1)  # P&L has no floor
        values[:start, short] = np.maximum(fitted + residuals[drawn[:start]], lowest)
        made_up += [
            _describe(names[column], table.index[:start], count, fit)
            for column, fit in zip(short, fits, strict=True)
        ]
    tell(notes, *made_up)
    filled = pd.DataFrame(values, table.index, table.columns)
    earlier = table.attrs.get("backfilled", ())
    filled.attrs = {**table.attrs, "notes": tuple(notes), "backfilled": (*earlier, *made_up)}
    return filled


def backfill_listed(returns: pd.DataFrame, seed: int, from_prices: bool) -> pd.DataFrame:
    """Drop the rows that lack an asset after its listing, as on a holiday, and `backfill`."""
    notes = notes_of(returns)
    table = in_time_order(returns, notes)
    gap = (table.isna() & table.notna().cummax()).any(axis=1)
    if from_prices:  # the return after a missing price spans two periods
        gap |= gap.shift(fill_value=False)
    if gap.any():
        tell(
            notes,
            f"Dropped {gap.sum():,} of {len(gap):,} rows that lack an asset after its listing. "
            "Only what comes before a listing is backfilled.",
        )
    table = table[~gap]
    table.attrs = {**returns.attrs, "notes": tuple(notes)}
    return backfill(table, seed)


def _read(returns: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    given = as_pandas(returns)
    notes = list(notes_of(given))
    if not isinstance(given, pd.DataFrame):
        if np.ndim(given) != 2:
            raise InputError("backfill needs a table of returns with a column an asset.")
        given = pd.DataFrame(floats(given, "returns"))
    check_unique(given.columns, "Asset names")
    check_dates(given.index, "returns")
    table = in_time_order(given, notes)
    if not (seen := table.notna().any(axis=1).to_numpy()).any():
        raise InputError("backfill needs a table of returns; this one is empty.")
    if blank := int(seen.argmax()):
        tell(notes, f"No asset has a return before {label(table.index[blank])}: left out.")
    return table.iloc[blank:], notes


def _starts(values: Array, table: pd.DataFrame) -> Array:
    """Return the row on which each asset begins, refusing what regression should not mend."""
    present = ~np.isnan(values)
    counts, starts = present.sum(axis=0), present.argmax(axis=0)
    if (brief := (counts < _LEAST_OVERLAP) & (counts < len(values))).any():
        raise InputError(
            f"backfill needs at least {_LEAST_OVERLAP} returns of each asset, and "
            f"{listing(map(repr, table.columns[brief]))} has fewer. Leave it out."
        )
    if (bad := ~np.isfinite(values) & (np.arange(len(values))[:, None] >= starts)).any():
        row, column = np.argwhere(bad)[0]
        raise InputError(
            f"{table.columns.tolist()[column]!r} has no finite return at row "
            f"{label(table.index[row])}, after its history began. backfill only extends "
            "histories backwards: drop those rows, or that asset."
        )
    return np.asarray(starts)


def _regress(longer: Array, short: Array) -> tuple[Array, Array, Array]:
    """Return the fit before `short` begins, its residuals, and the share of variance foretold."""
    count = len(short)
    longer = longer[:, np.ptp(longer[-count:], axis=0) > 0]
    scores = (longer - longer[-count:].mean(axis=0)) / longer[-count:].std(axis=0)
    left, singular, right = np.linalg.svd(scores[-count:], full_matrices=False)
    mean = np.where(np.ptp(short, axis=0) > 0, short.mean(axis=0), short[0])
    centred = short - mean
    parts = left.T @ centred
    best, betas, residuals = np.full(len(mean), np.inf), np.zeros_like(parts), centred.copy()
    # With as many regressors as periods a tiny penalty fits exactly, and its errors are rounding.
    for penalty in count * _PENALTIES[int(len(singular) >= count - 1) :]:
        gain = singular / (singular**2 + penalty)
        leverage = left**2 @ (gain * singular) + 1 / count
        # What each period's error would be had the fit not seen it, as it has not seen the past.
        errors = (centred - left * (gain * singular) @ parts) / (1 - leverage)[:, None]
        better = (misfit := (errors**2).sum(axis=0)) < best
        best[better], residuals[:, better] = misfit[better], errors[:, better]
        betas[:, better] = gain[:, None] * parts[:, better]
    total = (centred**2).sum(axis=0)
    fits = 1 - np.divide(best, total, out=np.zeros_like(best), where=total > 0)
    fitted = mean + scores[:-count] @ right.T @ betas
    return fitted, residuals - residuals.mean(axis=0), np.maximum(fits, 0)


def _describe(name: object, dates: pd.Index, count: int, fit: float) -> str:
    note = (
        f"Backfilled {name!r}: its {len(dates):,} returns from {label(dates[0])} to "
        f"{label(dates[-1])} are made up from the longer histories, which explain {fit:.0%} of "
        f"the variance (R-squared) of its {count:,} real ones."
    )
    if fit < _POOR_FIT:
        return f"{note} The fit is poor, so they say little about its losses in past crises."
    return f"{note} So few make the fit rough." if count < _FEW else note
