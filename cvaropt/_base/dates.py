"""Row labels that are dates, however they are written."""

import re
from typing import Any

import numpy as np
import pandas as pd

from cvaropt._base.errors import InputError, tell

SORTED = "The dates were not in ascending order, so the rows were sorted by date."

_NAMES = re.compile(r"(?i)(trade|as.?of)?.?(date|datetime|time|timestamp|month|year|period|caldt)")
_ISO = re.compile(r"\d{4}-\d\d-\d\d")
_PERIODS = {"M": re.compile(r"\d{4}-\d\d"), "Q": re.compile(r"\d{4}-?Q[1-4]")}
_OFFSET = r"(?<=\d)\s?(Z|[+-]\d\d:?\d\d)$"
_WRITTEN = re.compile(r"\w{1,9}([-/., ]+\w{1,9}){1,2}|\d{8}")
_LAYOUTS = (
    *("%Y %m %d", "%Y%m%d", "%m %d %Y", "%d %m %Y", "%m %d %y", "%d %m %y"),
    *("%d %b %Y", "%d %b %y", "%b %d %Y", "%d %B %Y", "%B %d %Y", "%b %Y", "%B %Y"),
)


def label(key: Any) -> str:
    """Spell a row label, a date without its midnight."""
    return re.sub(r" 00:00:00([+-]\d\d:\d\d)?$", "", str(key))


def is_dated(index: pd.Index) -> bool:
    """Tell whether labels that have been through `as_dates` are dates."""
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)


def names_dates(name: Any) -> bool:
    """Tell whether a heading, or the first level of one, is a word for dates."""
    return bool(_NAMES.fullmatch(str(name[0] if isinstance(name, tuple) else name).strip()))


def as_dates(index: pd.Index) -> pd.Index:
    """Return a DatetimeIndex or PeriodIndex if the labels are dates, and else `index` itself."""
    if is_dated(index) or isinstance(index, pd.RangeIndex | pd.MultiIndex) or index.empty:
        return index
    if index.dtype.kind in "iuf":
        dates = _from_numbers(index) if names_dates(index.name) else None
    else:
        dates = _from_objects(index.astype(object))
    return index if dates is None else dates.rename(index.name)


def wall_clock(index: pd.Index) -> pd.DatetimeIndex:
    """Return dates as local times with no zone; a period is its last day."""
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp(how="end").normalize()
    return pd.DatetimeIndex(index).tz_localize(None)


def check_dates(index: pd.Index, what: str) -> None:
    """Refuse a history in which a date is missing or repeated."""
    if is_dated(index) and (index.hasnans or not index.is_unique):
        first = label(index[index.duplicated() | index.isna()][0])
        raise InputError(f"{what}: the date {first} is missing or repeated. Give each date once.")


def in_time_order(rows: Any, notes: list[str]) -> Any:
    """Put the rows of a dated Series or table oldest first, saying so if they were not."""
    if is_dated(rows.index) and not rows.index.is_monotonic_increasing:
        if SORTED not in notes:
            tell(notes, SORTED)
        return rows.sort_index(kind="stable")
    return rows


def _from_objects(labels: pd.Index) -> pd.Index | None:
    known = labels.dropna()
    kind = pd.api.types.infer_dtype(known)
    try:
        if kind == "period":
            return pd.PeriodIndex(labels)
        if kind in ("date", "datetime", "datetime64"):
            if len({getattr(date, "tzinfo", None) for date in known}) == 1:
                return pd.DatetimeIndex(labels)
            return _from_text(labels.map(str), str(known[0]))
        if kind == "string" and len(known):
            return _from_text(labels, known[0].strip())
    except (ValueError, TypeError, OverflowError):
        pass
    return None


def _from_text(labels: pd.Index, first: str) -> pd.Index | None:
    if not (_ISO.match(first) or _WRITTEN.fullmatch(first) or _PERIODS["Q"].fullmatch(first)):
        return None
    text = labels.str.strip()
    if _ISO.match(first):
        local = pd.to_datetime(
            text.str.replace(_OFFSET, "", regex=True), format="ISO8601", errors="coerce"
        )
        if (unread := local.isna() & text.notna() & (text != "")).any():
            return None if unread.mean() > 0.5 else local
        # Summer time changes the offset. A day keeps its local date; an hour needs one clock.
        if re.search(_OFFSET, first) and not local.normalize().is_unique:
            return pd.to_datetime(text, format="ISO8601", utc=True)
        return local
    for frequency, pattern in _PERIODS.items():
        if pattern.fullmatch(first):
            return pd.PeriodIndex(text, freq=frequency)
    text = text.str.replace(r"[-/., ]+", " ", regex=True)
    readings = []
    for layout in _LAYOUTS:
        try:
            readings.append(pd.to_datetime(text, format=layout))
        except ValueError:
            continue
    # Where day and month could be either way round, the right reading is the evenly spaced one.
    return min(readings, key=_unevenness, default=None)


def _unevenness(dates: pd.DatetimeIndex) -> float:
    gaps = np.diff(dates.dropna().unique().sort_values().to_numpy())
    return float(gaps.max() / gaps.min()) if len(gaps) else 1.0


def _from_numbers(labels: pd.Index) -> pd.Index | None:
    """Read 2024, 202401, 20240131, or seconds or milliseconds since 1970."""
    numbers = labels.to_numpy(float, na_value=np.nan)
    if not (np.isfinite(numbers).all() and (numbers == numbers.round()).all()):
        return None
    whole, least, most = pd.Index(numbers.astype(np.int64)), numbers.min(), numbers.max()
    try:
        for scale, layout, frequency in ((1, "%Y", "Y"), (100, "%Y%m", "M"), (10**4, "%Y%m%d", "")):
            if 1800 * scale <= least and most < 2200 * scale:
                dates = pd.to_datetime(whole.astype(str), format=layout)
                return dates.to_period(frequency) if frequency else dates
    except ValueError:
        return None
    if least >= 1e8 and most < 5e12:
        return pd.to_datetime(whole, unit="s" if most < 5e9 else "ms")
    return None
