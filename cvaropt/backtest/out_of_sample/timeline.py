"""When a walk-forward test rebalances, and what is known on each of those dates."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cvaropt._base.calendars import common_periods
from cvaropt._base.checks import check_choice, check_count
from cvaropt._base.dates import check_dates, in_time_order, is_dated, label, wall_clock
from cvaropt._base.errors import InputError, gathering_warnings, tell
from cvaropt._base.frames import as_pandas, notes_of
from cvaropt._base.horizon import Horizon, count_periods, infer_horizon
from cvaropt._base.labels import Array, check_unique, floats
from cvaropt._base.text import listing
from cvaropt.backtest.out_of_sample import listings
from cvaropt.scenarios.scenario_set import ScenarioSet

_CALENDAR = {"week": "W", "month": "M", "quarter": "Q", "year": "Y"}
_WINDOW = 1_000


@dataclass(frozen=True, eq=False)
class Timeline:
    """Returns with NaN where there is none. Step k knows the rows before ``stops[k]``."""

    values: Array
    index: pd.Index
    assets: pd.Index
    period: Horizon
    window: int
    expanding: bool
    every: str
    stops: Array
    listed: Array  # by step and asset
    starts: Array  # by step: the first row of its history

    @property
    def dates(self) -> pd.Index:
        """The period at whose close each step trades."""
        return self.index[self.stops - 1]

    def ahead(self, step: int) -> Array:
        """The returns from this step to the next. Without a return, a position keeps its value."""
        stop = self.stops[step + 1] if step + 1 < len(self.stops) else None
        rows = self.values[self.stops[step] : stop]
        return np.where(np.isnan(rows), 0.0, rows)

    def past(self, step: int) -> ScenarioSet:
        """The history of the listed assets, without the periods in which one has a gap."""
        rows: Any = slice(self.starts[step], self.stops[step])
        values, assets, listed = self.values[rows], self.assets, self.listed[step]
        if not listed.any():
            raise InputError(f"No asset has been listed for {self.window:,} periods.")
        if not listed.all():
            values, assets = np.ascontiguousarray(values[:, listed]), assets[listed]
        notes = []
        if np.isnan(values.sum()):
            whole = ~np.isnan(values).any(axis=1)
            values, rows = values[whole], rows.start + np.flatnonzero(whole)
            if 2 * len(values) < self.window:
                raise InputError(
                    f"Only {len(values):,} periods of the window have a return for every listed "
                    "asset. Leave out the assets with many gaps."
                )
            notes = [f"Left out {np.sum(~whole):,} of the window's periods, which lack an asset."]
        table = pd.DataFrame(values, self.index[rows], assets, copy=False)
        return ScenarioSet(table, horizon=self.period, ordered=True, notes=notes)

    def placeholders(self, steps: int) -> ScenarioSet:
        """Scenarios with the right labels and horizon, to check a strategy against."""
        table = pd.DataFrame(0.01, self.index[: self.window], self.assets)
        return ScenarioSet(table, horizon=self.period * steps, ordered=True)

    def of_index(self, returns: Any, name: str) -> "Timeline":
        """The same dates with an index as the one asset, compounded onto these periods."""
        if is_dated(self.index) and not is_dated(as_pandas(returns).index):
            raise InputError(
                "An index needs returns by date. For fixed weights, pass lambda window: weights."
            )
        with gathering_warnings():  # what matters is checked here, in the test's own terms
            values, index, columns = _checked(returns, [])
            if len(columns) > 1:
                raise InputError(f"An index is one series; got {len(columns):,} columns.")
            own, given = pd.Series(0.0, self.index), pd.Series(values[:, 0], index)
            values = common_periods(own, given, "the index", [])[1].reindex(self.index).to_numpy()
        present, first = ~np.isnan(values[:, None]), self.stops[0]
        lacking = ~listings.alive(present, self.index)[first:, 0]
        if lacking.any() or present[first:].mean() < listings.OPEN:
            date = self.index[first + (lacking if lacking.any() else ~present[first:, 0]).argmax()]
            raise InputError(
                f"The index has no return for {label(date)}. It must cover {label(self.dates[0])} "
                f"to {label(self.index[-1])}, at least as often as the assets' returns do."
            )
        always = np.ones((len(self.stops), 1), bool)
        return replace(self, values=values[:, None], assets=pd.Index([name]), listed=always)


def lay_out(
    returns: Any,
    window: int | str | None,
    expanding: bool,
    rebalance: int | str | None,
    notes: list[str],
) -> Timeline:
    """Check the returns, and fix the dates and what is listed on each, from its past alone."""
    values, index, assets = _checked(returns, notes)
    period = infer_horizon(index)
    if window is None:
        window = max(min(_WINDOW, len(values) // 2), 2)
    window = count_periods(window, period) if isinstance(window, str) else window
    window = check_count(window, "window", least=2)
    if not isinstance(expanding, bool):
        raise InputError(f"expanding must be True or False; got {expanding!r}.")
    if rebalance is None:
        rebalance = "month" if period.unit in ("day", "week") else 1
    elif isinstance(rebalance, str) and not rebalance.isalpha():
        rebalance = count_periods(rebalance, period)
    stops = _stops(index, window, rebalance)
    if not len(stops):
        raise InputError(
            f"There are {len(values):,} periods of returns, and a window of {window:,} leaves no "
            "rebalancing date with a period after it. Shorten the window or give more history."
        )
    present = ~np.isnan(values)
    listed, sparse = listings.listed(present, index, stops, window)
    starts = (present.argmax(axis=0) * listed).max(axis=1) if expanding else stops - window
    every = rebalance if isinstance(rebalance, str) else str(period * rebalance).removeprefix("1 ")
    timeline = Timeline(
        values, index, assets, period, window, expanding, every, stops, listed, starts
    )
    _tell_of_listings(timeline, np.asarray(sparse.any(axis=0)), notes)
    return timeline


def _checked(returns: Any, notes: list[str]) -> tuple[Array, pd.Index, pd.Index]:
    if isinstance(returns, ScenarioSet):
        raise InputError("walk_forward takes a table of past returns; pass a generator= as well.")
    returns = as_pandas(returns)
    notes.extend(notes_of(returns))
    if not isinstance(returns, pd.DataFrame | pd.Series):
        returns = floats(returns, "returns")
    if returns.ndim not in (1, 2) or not returns.size:
        raise InputError(
            f"returns need a row a period and a column an asset; got shape {returns.shape}."
        )
    table = pd.DataFrame(returns)
    if wrong := [name for name, dtype in table.dtypes.items() if dtype.kind not in "fiuO"]:
        raise InputError(
            f"returns must be numbers, and {listing(map(repr, wrong))} is not. Keep only "
            "the dates and the assets."
        )
    check_unique(table.columns, "Asset names")
    check_unique(table.index, "The dates of the returns")
    check_dates(table.index, "returns")
    if not is_dated(table.index):
        notes.append("The rows have no dates, and were taken as oldest first.")
    table = in_time_order(table, notes)
    values, index = floats(table.to_numpy(na_value=np.nan), "returns"), table.index
    if (impossible := np.isinf(values) | (values < -1)).any():
        row, column = np.argwhere(impossible)[0]
        raise InputError(
            f"{table.columns[column]!r} returns {values[row, column]:g} at row "
            f"{label(index[row])}. Give simple returns as decimals, none below -1."
        )
    if (values > 1).sum() > (values <= 1).sum():
        raise InputError("Most returns are above 100%. If these are prices, pass their changes.")
    if (blank := np.isnan(values).all(axis=1)).any():
        notes.append(f"Left out {blank.sum():,} of the rows, in which no asset has a return.")
        values, index = values[~blank], index[~blank]
    table = pd.DataFrame(values, index, table.columns)
    if infer_horizon(index).unit == "day":
        table = listings.on_working_days(table, notes)
    return np.ascontiguousarray(table), table.index, table.columns


def _stops(index: pd.Index, window: int, rebalance: int | str) -> Array:
    if not isinstance(rebalance, str):
        return np.arange(window, len(index), check_count(rebalance, "rebalance"))
    unit = _CALENDAR[check_choice(rebalance, "rebalance", _CALENDAR)]
    if not is_dated(index):
        raise InputError(f"Rebalancing every {rebalance} needs dates. Give a number of periods.")
    stops = 1 + np.flatnonzero(np.diff(wall_clock(index).to_period(unit).asi8))
    return stops[stops >= window]


def _tell_of_listings(timeline: Timeline, sparse: Array, notes: list[str]) -> None:
    listed, assets = timeline.listed, timeline.assets
    leaves = listed[:-1] & ~listed[1:]
    unquoted = np.isnan(timeline.values[timeline.stops[0] :])
    steps = np.searchsorted(
        timeline.stops, np.arange(timeline.stops[0], len(timeline.values)), "right"
    )
    for marked, words in (
        (
            sparse,
            "Left out while they have returns in too few periods (to hold them, put all "
            "assets on their dates with missing='span')",
        ),
        (~listed.any(axis=0) & ~sparse, "Never listed for a whole window, so never held"),
        (listed.any(axis=0) & ~listed[0], "Can be held only once listed for a whole window"),
        (leaves.any(axis=0), "Sold at the last value on a date when no longer listed"),
        (
            (unquoted & listed[steps - 1]).any(axis=0),
            "Valued and traded at the last price while without returns (a silence of up to "
            f"{listings.HOLIDAY_DAYS} days is taken for a holiday)",
        ),
    ):
        if marked.any():
            tell(notes, f"{words}: {listing(map(repr, assets[marked]))}.")
    if timeline.expanding and timeline.starts.any():
        tell(notes, "The expanding window goes back only as far as the youngest listed asset.")
