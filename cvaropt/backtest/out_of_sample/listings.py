"""Telling weekends, holidays and delistings apart, from what was known at the time."""

import numpy as np
import pandas as pd

from cvaropt._base.dates import is_dated, wall_clock
from cvaropt._base.errors import InputError, tell
from cvaropt._base.labels import Array
from cvaropt._base.text import listing

# The longest regular closures, at the Lunar New Year and in Golden Week, are shorter than this.
HOLIDAY_DAYS = 12
_HOLIDAY_ROWS = 5  # when the rows have no dates
_FRIDAY, _SATURDAY, _SUNDAY = 4, 5, 6
# The shares of a window in which a listed asset is open or on holiday, and is open.
_ALIVE, OPEN = 0.9, 0.6


def alive(present: Array, index: pd.Index) -> Array:
    """Mark where an asset has a return, or has been silent for no longer than a holiday."""
    if present.all():
        return present
    clock, limit = np.arange(len(index), dtype=float), _HOLIDAY_ROWS
    if is_dated(index):
        dates = wall_clock(index)
        clock, limit = np.asarray((dates - dates[0]) / pd.Timedelta(days=1)), HOLIDAY_DAYS
    last = np.maximum.accumulate(np.where(present, clock[:, None], -np.inf))
    return np.asarray(clock[:, None] - last < limit + 0.5)


def on_working_days(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Compound the weekend returns of seven-day assets into the next day that all markets share."""
    present = table.notna().to_numpy()
    if present.all():
        return table
    weekday = np.asarray(wall_clock(table.index).day_of_week)

    def habit(day: int) -> Array:
        """Whether each asset has so far traded on this weekday as a rule."""
        return np.asarray(
            np.cumsum(present & (weekday == day)[:, None], 0) * 14 > present.cumsum(0)
        )

    shut = np.zeros_like(present)
    for day in (_FRIDAY, _SATURDAY, _SUNDAY):
        shut |= (weekday == day)[:, None] & ~habit(day) & (day != _FRIDAY or habit(_SUNDAY))
    living = alive(present, table.index)
    shut &= living & ~present
    _check_reopening(shut, present, living, table.columns)
    if not (off := shut.any(axis=1)).any():
        return table
    ends = np.flatnonzero(~off)
    starts, rows = np.append(0, ends[:-1] + 1), slice(ends[-1] + 1)
    values = table.to_numpy()[ends]
    merged = np.multiply.reduceat(1 + table.fillna(0).to_numpy()[rows], starts) - 1
    spanning = np.logical_or.reduceat((present & off[:, None])[rows], starts)
    tell(
        notes,
        f"{listing(map(repr, table.columns[shut.any(axis=0)]))} did not trade on {off.sum():,} "
        "weekend days when others did. The returns of those days were compounded into the next "
        "working day's.",
    )
    return pd.DataFrame(np.where(spanning, merged, values), table.index[ends], table.columns)


def _check_reopening(shut: Array, present: Array, living: Array, assets: pd.Index) -> None:
    """Refuse returns that lost each weekend's move, as pct_change() does across a blank price."""
    reopens = shut[:-1] & ~shut[1:] & living[1:]
    daily = 2 * present.sum(axis=0) > living.sum(axis=0)
    if (lost := daily & (reopens.sum(axis=0) >= 8) & ~(reopens & present[1:]).any(axis=0)).any():
        raise InputError(
            f"{listing(map(repr, assets[lost]))}: no return on any day after a weekend, so the "
            "move over the weekend is lost. Let each return span its gap: use "
            "read_returns(missing='keep'), or prices.ffill().pct_change().where(prices.notna())."
        )


def listed(present: Array, index: pd.Index, stops: Array, window: int) -> tuple[Array, Array]:
    """Mark by date the assets that can be held, and those that only too few returns rule out."""
    living, first, starts = alive(present, index), present.argmax(axis=0), stops - window

    def share(marks: Array) -> Array:
        seen = np.zeros((len(marks) + 1, marks.shape[1]), np.int32)
        np.cumsum(marks, axis=0, out=seen[1:])
        return np.asarray((seen[stops] - seen[starts]) / window)

    # The data may begin on a market's holiday.
    opening = alive(np.arange(len(index))[:, None] == 0, index)[first, 0]
    old = np.where(opening, 0, first) <= starts[:, None]
    lasting = living[stops - 1] & old & (share(living) >= _ALIVE)
    often = share(present) >= OPEN
    return lasting & often, living[stops - 1] & old & ~often
