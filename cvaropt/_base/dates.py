"""Row labels that are dates, however they are written."""

import re
from typing import Any

import numpy as np
import pandas as pd

from cvaropt._base.date_text import ORDERS, is_date, spell, to_days
from cvaropt._base.errors import InputError, tell

SORTED = "The dates were not in ascending order, so the rows were sorted by date."

_NAMES = re.compile(
    r"(?i)(trade|as.?of|data)?.?(date|datetime|time|timestamp|month|year|period|caldt|datum|fecha|"
    r"yyyymm(dd)?)"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d")
_PERIODS = {"M": re.compile(r"\d{4}-\d\d"), "Q": re.compile(r"\d{4}-?Q[1-4]")}
_OFFSET = r"(?<=\d)\s?(Z|[+-]\d\d:?\d\d)$"


def label(key: Any) -> str:
    """Spell a row label, a date without its midnight."""
    return re.sub(r" 00:00:00([+-]\d\d:\d\d)?$", "", str(key))


def is_dated(index: pd.Index) -> bool:
    """Tell whether labels that have been through `as_dates` are dates."""
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)


def names_dates(name: Any) -> bool:
    """Tell whether a heading, or the first level of one, is a word for dates."""
    return bool(_NAMES.fullmatch(str(name[0] if isinstance(name, tuple) else name).strip()))


def are_stamps(numbers: Any) -> bool:
    """Tell whether whole numbers read as 20240131 or 202401, as no returns or codes all do."""
    values = np.asarray(numbers)
    if values.dtype.kind not in "iu" or len(values) < 3 or not 1.8e5 < values[0] < 2.2e7:
        return False
    enough = values[0] > 1e7 or len(set(values // 100)) * 4 <= len(set(values)) > 12
    return bool(enough) and _from_numbers(pd.Index(values)) is not None


def as_dates(index: pd.Index) -> pd.Index:
    """Return a DatetimeIndex or PeriodIndex if the labels are dates, and else `index` itself."""
    if is_dated(index) or isinstance(index, pd.RangeIndex | pd.MultiIndex) or index.empty:
        return index
    if index.dtype.kind in "iuf":
        dates = _from_numbers(index) if names_dates(index.name) or are_stamps(index) else None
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
    if not (_ISO.match(first) or is_date(first) or re.fullmatch(r"\d{8}", first)):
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
    return _from_spelling(text)


def _from_spelling(text: pd.Index) -> pd.Index | None:
    """Read dates as files have them. A time of day is kept only if it tells rows apart."""
    codes, distinct = pd.factorize(text)
    spelled = [spell(re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", word)) for word in distinct]
    if None in spelled:
        return None
    table = np.array(spelled, float)
    parts, ordered = table[:, :3].astype(np.int64), table[:, [3]] > 0
    readings = [
        pd.DatetimeIndex(to_days(np.where(ordered, parts, parts[:, ORDERS[order]])))
        for order in ("mdy", "dmy", "ymd")
    ]
    # Where day and month could be either way round, the right reading is the evenly spaced one.
    days = min((days for days in readings if not days.hasnans), key=_unevenness, default=None)
    if days is None:
        return None
    days = days.as_unit("us") + pd.to_timedelta(table[:, 4] * (not days.is_unique), "s")
    return days.take(codes, fill_value=pd.NaT)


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
