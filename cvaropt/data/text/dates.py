"""A column of dates: the order of day and month, serial numbers, times and zones."""

import datetime
import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from cvaropt._base.date_text import ORDERS, is_date, spell, to_days
from cvaropt._base.errors import InputError
from cvaropt._base.labels import Array
from cvaropt.data.options import Notes, option
from cvaropt.data.text.numbers import Cell, is_gap, text

UNIT = "datetime64[us]"
SERIALS = "spreadsheet serial numbers"
_DAY = 86_400
_PLAIN_LINES = re.compile(
    r"(?:\d{4}[-/.]\d\d?+[-/.]\d\d?+\n)++|(?:\d\d?+[-/.]\d\d?+[-/.]\d\d(?:\d\d)?+\n)++", re.ASCII
)
_MIDNIGHT = re.compile(r"[ T]00:00:00(?:\.0+)?(?:Z|[-+]\d\d:\d\d)?\n")
_TO_SPACES = str.maketrans("-/.\n", "    ")
_TO_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
_ISO_PLACES = np.zeros((11, 3))  # what each character of YYYY-MM-DD adds to year, month and day
_ISO_PLACES[:4, 0], _ISO_PLACES[5:7, 1], _ISO_PLACES[8:10, 2] = (1000, 100, 10, 1), (10, 1), (10, 1)
# Dates written as numbers. Those with groups spell out year, month and day.
_STAMPS = {
    name: re.compile(pattern)
    for name, pattern in {
        "YYYYMMDD": r"(1[89]\d\d|2[01]\d\d)(0[1-9]|1[0-2])([0-3]\d)",
        "YYYYMM": r"(1[89]\d\d|20\d\d)[.,]?(0[1-9]|1[0-2])",
        "MM.YYYY": r"(?:0?[1-9]|1[0-2])\.(?:19|20)\d\d",
        "years": r"(1[89]\d\d|20\d\d)",
        SERIALS: r"[1-6]\d{4}(?:[.,]\d+)?",
        "Unix times": r"[1-9]\d{8,9}(?:\d{3}){0,3}",
    }.items()
}


def all_dates(cells: Sequence[Cell]) -> bool:
    return _plain(cells) is not None or all(map(is_date, cells))


def stamp_style(cells: Sequence[Cell], labelled: bool, least: int = 3) -> str | None:
    """Name the style in which a column of numbers holds dates, if it does.

    Under a heading such as Date the shape is enough. Elsewhere at least `least` of them must
    also run in order.
    """
    texts = [text(cell).removesuffix(".0") for cell in cells]
    for name, pattern in _STAMPS.items():
        fit = [word for word in texts if pattern.fullmatch(word)]
        if len(fit) <= len(texts) / 2:
            continue
        if labelled or (name == "YYYYMMDD" and len(fit) == len(texts)):
            return name
        if len(fit) == len(texts) >= least and all(map(str.isdecimal, fit)):
            stamps = np.array(fit, dtype=float)
            steps = np.diff(stamps // 100 * 12 + stamps % 100 if name == "YYYYMM" else stamps)
            if name == "Unix times":
                steps /= _DAY * 1000 ** ((len(fit[0]) - 9) // 3)
            usual = {"YYYYMM": (1, 3), "years": (1,)}.get(name, (1, 7, 30, 30.5, 31))
            if (steps.min() > 0 or steps.max() < 0) and np.median(abs(steps)) in usual:
                return name
    return None


def parse_dates(
    column: tuple[Array, Array],
    style: str | None,
    order: str | None,
    place: Callable[[int], str],
    source: str,
    notes: Notes,
) -> Array:
    """Read a factorized column of dates, NaT where blank. `style` is that of `stamp_style`."""
    codes, distinct = column
    words = distinct.tolist()

    def refuse(position: int) -> InputError:
        where = place(int(np.argmax(codes == position)))
        stated = f" in the order {order}" if order else " like the others"
        return InputError(
            f"{where}: {text(words[position])!r:.60} is not a date{stated}. Correct it."
        )

    if (parts := _plain(words)) is not None:
        ordered = parts[:, 0] > 99
        if (dayless := ordered & (parts[:, 2] == 0)).any():
            raise refuse(int(np.argmax(dayless)))
        return _days(parts, ordered, words, order, refuse, source, notes).astype(UNIT)[codes]
    if style:
        words = [_unstamp(text(word).removesuffix(".0"), style) for word in words]
        notes.add(f"{source}: read the dates as {style}.")
    filled = np.flatnonzero([not is_gap(word) for word in words])
    spelled = [spell(text(words[position])) for position in filled]
    if None in spelled:
        raise refuse(filled[spelled.index(None)])
    table = np.array(spelled, dtype=float).reshape(-1, 6)
    days = _days(
        table[:, :3].astype(np.int64),
        table[:, 3] > 0,
        [words[position] for position in filled],
        order,
        lambda position: refuse(filled[position]),
        source,
        notes,
    )
    moments = np.full(len(words), np.datetime64("NaT"), dtype=UNIT)
    moments[filled] = _with_times(days, table[:, 4], table[:, 5], source, notes)
    return moments[codes]


def day_text(moment: object) -> str:
    """Write a date, or the label of an undated row."""
    if isinstance(moment, np.datetime64 | datetime.date):
        return str(pd.Timestamp(moment)).removesuffix(" 00:00:00")
    return f"row {moment}"


def _plain(cells: Sequence[Cell]) -> Array | None:
    """Take apart in bulk a column of dates that are all just three numbers."""
    try:
        joined = "\n".join(cells) + "\n"  # type: ignore[arg-type]
    except TypeError:
        return None
    if ":" in joined:
        joined = _MIDNIGHT.sub("\n", joined)
    if (raw := joined.encode()).translate(_TO_ZEROS) == b"0000-00-00\n" * len(cells):
        digits = np.frombuffer(raw, np.uint8).reshape(-1, 11) - 48.0
        return np.asarray(digits @ _ISO_PLACES, dtype=np.int64)
    if not _PLAIN_LINES.fullmatch(joined) or joined.count("\n") != len(cells):
        return None
    return np.fromstring(joined.translate(_TO_SPACES), dtype=np.int64, sep=" ").reshape(-1, 3)


def _unstamp(word: str, style: str) -> str:
    if not (match := _STAMPS[style].fullmatch(word)):
        return word
    if style == "MM.YYYY":
        return word.replace(".", "/")
    if match.groups():
        return "-".join(match.groups()) + "-12" * (style == "years")
    if style == "Unix times":
        return f"{np.datetime64(int(word[: 10 if len(word) % 3 == 1 else 9]), 's')}Z"
    return str(
        np.datetime64("1899-12-30")
        + np.timedelta64(round(float(word.replace(",", ".")) * _DAY), "s")
    )


def _days(
    parts: Array,
    ordered: Array,
    words: list[str],
    order: str | None,
    refuse: Callable[[int], InputError],
    source: str,
    notes: Notes,
) -> Array:
    readings = {}
    for name in ["ymd"] if ordered.all() else [order] if order else ORDERS:
        arranged = np.where(ordered[:, None], parts, parts[:, ORDERS[name]])
        readings[name] = to_days(arranged)
        readings[name][~ordered & (arranged[:, 2] == 0)] = "NaT"
    valid = {name: days for name, days in readings.items() if not np.isnat(days).any()}
    if not valid:
        raise refuse(int(np.argmax(min(map(np.isnat, readings.values()), key=np.sum))))
    if ordered.all():
        return valid["ymd"]
    example = int(np.argmin(ordered))
    chosen = _likeliest(valid, words[example])
    if chosen is None:
        example = int(np.argmax(np.ptp(np.array(list(valid.values())), axis=0)))
        either = " or ".join(f"{days[example]} ({name})" for name, days in valid.items())
        raise InputError(
            f"{source}: the date {words[example]!r} may be {either}, and the other dates do not "
            f"tell whether day or month comes first. State it with {option('date_order')}."
        )
    example = int(np.argmax(~ordered & (parts[:, 0] != parts[:, 1])))
    notes.add(f"{source}: read dates as {chosen}, so {words[example]} is {valid[chosen][example]}.")
    return valid[chosen]


def _likeliest(readings: dict[str, Array], example: str) -> str | None:
    """Choose the order under which the dates run evenly. 01/MM/YYYY read as mdy does not."""
    if len(readings) == 1:
        return next(iter(readings))
    uneven = {name: _unevenness(days) for name, days in readings.items()}
    best = min(uneven.values())
    close = [name for name in readings if best > 0.1 or uneven[name] < best + 0.04]
    # Nobody writes a short year first, or the month first with dots, without it showing.
    close = [name for name in close if name != "ymd"] or close
    if "dmy" in close and re.match(r"\d+\.", example):
        return "dmy"
    alike = all(np.array_equal(readings[name], readings[close[0]]) for name in close)
    return close[0] if alike else None


def _unevenness(days: Array) -> float:
    """The share of steps that go the wrong way or are far from the usual one."""
    steps = np.diff(pd.unique(days.astype(np.int64)))
    if not steps.size:
        return 0.0
    usual = np.median(steps)
    return float(np.mean((steps * usual < 0) | (abs(steps - usual) > 0.2 * abs(usual) + 4)))


def _with_times(days: Array, seconds: Array, offsets: Array, source: str, notes: Notes) -> Array:
    """Keep times only for intraday data. A daily figure belongs to the date that is written."""
    if not seconds.any():
        return days
    zoned = ~np.isnan(offsets)
    counts = np.unique(days, return_counts=True)[1]
    if np.median(counts) <= 1:
        late = zoned.all() and not offsets.any() and np.median(seconds) >= 22 * 3600
        notes.add(
            f"{source}: took each date as written, without its time of day."
            + " The times are late in the UTC day, so the local date may be the next." * bool(late),
            warning=bool(late),
        )
        return days
    if zoned.all():
        notes.add(f"{source}: times are in UTC.")
        seconds = seconds - offsets
    return days + np.round(seconds * 1e6).astype("timedelta64[us]")
