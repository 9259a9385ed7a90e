"""Two histories on the same periods. A return covers the time since the row before it."""

from typing import Any

import numpy as np
import pandas as pd

from cvaropt._base.dates import check_dates, in_time_order, is_dated, label, wall_clock
from cvaropt._base.errors import InputError, tell
from cvaropt._base.frames import as_pandas, is_labelled
from cvaropt._base.labels import Array, floats

_LONGEST_HOLIDAY = 11  # days between two closes, as at the Chinese New Year
_SPACINGS = {1: "daily", 7: "weekly", 30: "monthly", 91: "quarterly", 365: "yearly"}
_REMEDY = "Give both at one frequency, on the same dates."


def by_position(own: Any, other: Any) -> bool:
    """Tell whether the rows of two inputs, as the user gave them, go together by their order."""
    if not (is_labelled(own) and is_labelled(other)):
        return True
    # A column cut from a table whose dates are another column has only that table's row numbers.
    rows, other_rows = getattr(own, "index", None), getattr(other, "index", None)
    if not (isinstance(rows, pd.Index) and rows.equals(other_rows)):
        return False
    return not (is_dated(as_pandas(own).index) and is_dated(as_pandas(other).index))


def locate(index: pd.Index, other: pd.Index, what: str) -> Array:
    """Find each of `index` among the labels of `what`, or -1, whatever the kind of date or zone.

    This is for figures that cannot be compounded, such as forecasts, so it refuses two frequencies.
    """
    if index.equals(other):
        return np.arange(len(index))
    if not other.is_unique:
        raise InputError(f"{what} repeats labels. Give each date once.")
    if not (is_dated(index) and is_dated(other)):
        return np.asarray(other.get_indexer(index))
    own, theirs = _days(index, other, what)
    steps = _step(own, index), _step(theirs, other)
    if min(len(own), len(theirs)) > 2 and not _alike(*steps):
        raise InputError(f"{_contrast(what, *steps)}, so they cover different periods. {_REMEDY}")
    if min(steps) >= 30:
        own, theirs = _month_ends(own), _month_ends(theirs)
    return np.asarray(pd.Index(theirs).get_indexer(pd.Index(own)))


def common_periods(
    own: Any,
    other: Any,
    what: str,
    notes: list[str],
    *,
    positional: bool = False,
    whole: bool = False,
    additive: Array | bool = False,
) -> tuple[Any, Any]:
    """Return two pandas series or tables of returns on the same periods, oldest first.

    Where calendars or frequencies differ, each is compounded between the dates that both have,
    under the labels of `own`. Periods that one covers only in part are left out. Both get a note.
    With `whole`, an `other` that is merely shorter than `own` is refused. `additive` marks
    the columns of `other` that hold changes, which are added.
    """
    if positional or own.index.equals(other.index):
        if len(own) != len(other):
            raise InputError(
                f"{what} has {len(other):,} rows: expected {len(own):,} values, one per return."
            )
        index = other.index if is_dated(other.index) and not is_dated(own.index) else own.index
        return tuple(in_time_order(rows.set_axis(index), notes) for rows in (own, other))
    if not (is_dated(own.index) and is_dated(other.index)):
        where = locate(own.index, other.index, what)
        if (where < 0).any():
            raise no_value(what, own.index[where < 0][0])
        return own, other.iloc[where].set_axis(own.index)
    check_dates(own.index, "returns")
    check_dates(other.index, what)
    own, other = in_time_order(own, notes), in_time_order(other, notes)
    days = _days(own.index, other.index, what)
    steps = _step(days[0], own.index), _step(days[1], other.index)
    spans = _spans(*days, *steps, what)
    index = own.index[spans[0][1] - 1]
    merged = np.count_nonzero(np.max([stop - start for start, stop in spans], axis=0) > 1)
    if whole and not merged and len(index) < len(own):
        raise no_value(what, own.index.difference(index)[0])
    if not _alike(*steps):
        tell(
            notes,
            f"{_contrast(what, *steps)}, so both were compounded onto {len(index):,} "
            f"{_spacing(max(steps))} periods, and a period is now that long.",
        )
    elif merged:
        tell(
            notes,
            f"The returns and {what} follow different calendars, so both were compounded between "
            f"the dates that they share, in {merged:,} of {len(index):,} periods.",
        )
    if lost := len(own) - (spans[0][1] - spans[0][0]).sum():
        tell(notes, f"{lost:,} of {len(own):,} dates are not covered by {what} and were left out.")
    return (
        _compound(own, spans[0], index, notes),
        _compound(other, spans[1], index, notes, additive),
    )


def no_value(what: str, row: Any) -> InputError:
    """Return the error for a row of the returns that `what` lacks."""
    return InputError(
        f"{what} has no value for {label(row)}. Give it the same dates as the returns."
    )


def _days(own: pd.Index, other: pd.Index, what: str) -> tuple[Array, Array]:
    """Return both as days since 1970: whole ones, unless both have several rows a day."""
    zones = [getattr(index, "tz", None) for index in (own, other)]
    clocks = [wall_clock(own), wall_clock(other)]
    hourly = not any(clock.normalize().is_unique for clock in clocks)
    if hourly and (zones[0] is None) != (zones[1] is None):
        raise InputError(
            f"Only one of the returns and {what} has a time zone, so their hours cannot be "
            "matched. Give the other its zone with .tz_localize()."
        )
    if isinstance(own, pd.DatetimeIndex) and isinstance(other, pd.DatetimeIndex) and all(zones):
        if hourly:
            clocks = [own.tz_convert(None), other.tz_convert(None)]
        elif own.isin(other).mean() > 0.5:  # the same closes, told on two clocks
            clocks[1] = wall_clock(other.tz_convert(own.tz))
    early = list(map(_a_day_early, clocks))
    if not hourly and early[0] != early[1] and str(zones[early[1]]) == "UTC":
        raise InputError(
            f"The dates of {'the returns' if early[0] else what} are late on Sunday to Thursday in "
            "UTC, as Monday to Friday further east are. Give them their exchange's zone with "
            ".tz_convert(), or plain dates."
        )
    first, second = (
        (clock if hourly else clock.normalize()).to_numpy("datetime64[us]").astype(float) / 864e8
        for clock in clocks
    )
    return first, second


def _a_day_early(clock: pd.DatetimeIndex) -> bool:
    days = set(clock.day_of_week)
    return {0, 6} <= days and days.isdisjoint((4, 5)) and bool((clock.hour >= 11).all())


def _step(days: Array, index: pd.Index) -> float:
    """Return the usual days between rows, a week's or a month's as one number."""
    if len(days) > 1:
        gap = float(np.median(np.diff(np.sort(days))))
    elif isinstance(index, pd.PeriodIndex):
        gap = (index[0].end_time - index[0].start_time) / pd.Timedelta(days=1)
    else:
        return 1
    return 1 if 1 <= gap <= 4 else next((n for n in _SPACINGS if abs(gap / n - 1) < 0.2), gap)


def _alike(own: float, other: float) -> bool:
    return max(own, other) <= 1.2 * min(own, other)


def _spacing(step: float) -> str:
    return "intraday" if step < 1 else _SPACINGS.get(round(step), f"{step:.0f}-day")


def _contrast(what: str, own: float, other: float) -> str:
    return f"The returns are {_spacing(own)} and {what} {_spacing(other)}"


def _calendar(days: Array) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(days.astype("int64").astype("datetime64[D]"))


def _month_ends(days: Array) -> Array:
    """Move a month's last trading day to its last day."""
    dates = _calendar(days)
    left = np.asarray(dates.days_in_month - dates.day)
    return np.asarray(days + np.where(left <= 4, left, 0))


def _spans(
    own: Array, other: Array, own_step: float, other_step: float, what: str
) -> list[tuple[Array, Array]]:
    """Return, for each side, the first row of each common period and the row after its last."""
    fine_step, step = sorted((own_step, other_step))
    alike = _alike(fine_step, step)
    if fine_step >= 30:
        own, other = _month_ends(own), _month_ends(other)
    fine, coarse = (own, other) if own_step < other_step else (other, own)
    if not alike and step >= 7:
        dates = _calendar(coarse)
        if np.mean(dates.day <= 4 if step >= 30 else dates.day_of_week == 0) > 0.8:
            raise InputError(
                f"{_contrast(what, own_step, other_step)}, and the longer periods seem to be dated "
                "by their first day. Date each by its last day, or as a period with .to_period()."
            )
    # Days fill any longer period, even one that ends on a Sunday or a holiday.
    filled = not alike and fine_step <= 1 <= step
    inside = coarse[(coarse >= fine[0] - 3 * filled) & (coarse <= fine[-1] + 3 * filled)]
    ends = inside if filled else np.intersect1d(own, other)
    if filled and len(ends):
        edges = np.array([ends[0] + 1, fine[0], fine[-1] + 1, ends[-1] + 1], int).astype("M8[D]")
        week = "1111111" if (_calendar(fine).day_of_week >= 5).any() else "1111100"
        missed = np.busday_count(edges[::2], edges[1::2], week)
        ends = ends[int(missed[0] > 0) : len(ends) - int(missed[1] > 0)]
    elif len(ends) < (0.5 if alike else 0.8) * len(inside):
        raise InputError(
            f"{_contrast(what, own_step, other_step)}, and their periods end on different dates, "
            f"so neither can be compounded into the other's. {_REMEDY} Months match whatever "
            "their day after .to_period('M')."
        )
    stops = [np.searchsorted(days, ends, side="right") for days in (own, other)]
    starts = [np.r_[stop[:1] - 1, stop[:-1]] for stop in stops]
    counts = [stop - start for start, stop in zip(starts, stops, strict=True)]
    keep = (counts[0] > 0) & (counts[1] > 0)
    for days, start, stop, usual in zip(
        (own, other), starts, stops, (own_step, other_step), strict=True
    ):
        # After a gap that is no holiday, nothing tells what time the next return covers.
        gaps = np.diff(days, prepend=days[0]) > max(_LONGEST_HOLIDAY, 1.6 * usual)
        passed = np.r_[0, np.cumsum(gaps)]
        keep &= (passed[stop] == passed[start]) | (alike & (counts[0] == 1) & (counts[1] == 1))
    if len(ends):
        keep[0] = alike and _start_together(own, other, starts[0][0], starts[1][0], step)
    if not keep.any():
        raise InputError(
            f"The returns and {what} have no date in common that ends a whole period of both. "
            "Check their dates."
        )
    return [(start[keep], stop[keep]) for start, stop in zip(starts, stops, strict=True)]


def _start_together(own: Array, other: Array, row: int, other_row: int, step: float) -> bool:
    """Tell whether the first rows that end together can be taken to cover the same time."""
    if row and other_row:
        return False
    if step != 1 or min(len(own), len(other)) < 10:
        return True

    def start(days: Array, row: int) -> float:
        """The row before, or else the last day of the week before on which `days` trade."""
        week = days[0] - np.arange(1, 8)
        return float(days[row - 1] if row else week[np.isin(week % 7, days % 7)][0])

    return start(own, row) == start(other, other_row)


def _compound(
    rows: Any, span: tuple[Array, Array], index: pd.Index, notes: list[str], changes: Any = False
) -> Any:
    start, stop = span
    result = rows.iloc[start].set_axis(index)
    if not len(longer := np.flatnonzero(stop - start > 1)):
        return result
    values, result = floats(rows, "The returns"), result.astype(float)
    if ((additive := (values < -1).any(axis=0) | changes) != changes).any():
        tell(notes, "Figures that go below -1 are no simple returns, so they were added instead.")
    values = np.concatenate([values, np.zeros_like(values[:1])])
    edges = np.column_stack([start, stop])[longer].ravel()
    sums = np.add.reduceat(values, edges)[::2]
    products = np.multiply.reduceat(1 + values * ~additive, edges)[::2]
    result.iloc[longer] = np.where(additive, sums, products - 1)
    return result
