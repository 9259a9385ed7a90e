"""The assets and dates that the user asked for."""

import datetime
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from cvaropt._base.errors import InputError
from cvaropt._base.text import did_you_mean, listing
from cvaropt.data.history.panel import Panel
from cvaropt.data.options import Options
from cvaropt.data.text.dates import day_text


class Selection:
    """Says which assets are wanted, and remembers all that were on offer.

    Each entry of `assets` and `exclude` is a name, or several joined by commas.
    """

    def __init__(self, options: Options) -> None:
        self.options = options
        self.offered: dict[str, None] = {}
        self._only = None if options.assets is None else _either_way(options.assets)
        self._without = _either_way(options.exclude or ())

    def wants(self, name: str) -> bool:
        self.offered[name] = None
        return name not in self._without and (self._only is None or name in self._only)

    def check(self) -> list[str]:
        """Refuse unknown names, and return the chosen ones in the order they were given."""
        self._known(self.options.exclude or (), "exclude")
        return self._known(self.options.assets or (), "assets")

    def _known(self, entries: Iterable[str], what: str) -> list[str]:
        names = [n for e in entries for n in ([e] if e in self.offered else _parts(e))]
        if unknown := [name for name in names if name not in self.offered]:
            hint = did_you_mean(unknown[0], self.offered)
            raise InputError(
                f"{what}: unknown {listing(map(repr, unknown))}."
                + (hint or f" Known: {listing(map(repr, self.offered))}.")
            )
        return list(dict.fromkeys(names))


def within(panel: Panel, start: object, end: object) -> Panel:
    """Keep the dates from `start` to `end`. The end 2020-06 takes in all of June."""
    if start is None and end is None:
        return panel
    if not panel.dated:
        raise InputError(f"{panel.source} has no dates, so start and end cannot apply.")
    keep = np.ones(len(panel.index), dtype=bool)
    if start is not None:
        keep &= panel.index >= _period(start, "start").start_time.to_datetime64()
    if end is not None:
        keep &= panel.index <= _period(end, "end").end_time.to_datetime64()
    if not keep.any():
        raise InputError(
            f"No dates lie between {start or 'the start'} and {end or 'the end'}: {panel.source} "
            f"runs from {day_text(panel.index[0])} to {day_text(panel.index[-1])}."
        )
    return panel.rows(keep)


def _period(value: object, name: str) -> pd.Period:
    spelled = day_text(value) if isinstance(value, datetime.date | np.datetime64) else str(value)
    try:
        if re.fullmatch(r"(1[7-9]|2[01])\d\d(-\d\d?(-\d\d?([ T][\d:.]+)?)?)?", spelled):
            return pd.Period(spelled)
    except ValueError:
        pass
    raise InputError(f"{name} must be a date as YYYY, YYYY-MM or YYYY-MM-DD; got {value!r}.")


def _parts(entry: str) -> list[str]:
    return list(filter(None, map(str.strip, entry.split(","))))


def _either_way(entries: Iterable[str]) -> set[str]:
    return {name for entry in entries for name in (entry, *_parts(entry))}
