"""A benchmark that is a series of returns, such as an index or a pension's liabilities.

It cannot be bought, so it is no asset. It passes through a generator as one more column, and is
then set aside: the scenarios keep its outcomes in `_series`. Whatever makes new rows drops that,
so a benchmark can be lost, which is an error, but never matched to the wrong rows.
"""

import hashlib
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from cvaropt._base.calendars import common_periods
from cvaropt._base.dates import is_dated
from cvaropt._base.errors import InputError
from cvaropt._base.frames import as_pandas, notes_of
from cvaropt._base.horizon import infer_horizon
from cvaropt._base.labels import Array, floats
from cvaropt.scenarios.scenario_set import ScenarioSet


def dated_series(benchmark: Any) -> pd.Series | None:
    """Return a benchmark as a series if it has dates; None if it is weights or a name."""
    if isinstance(table := as_pandas(benchmark), pd.DataFrame) and table.shape[1] == 1:
        table = table.iloc[:, 0]
    return table if isinstance(table, pd.Series) and is_dated(table.index) else None


def column_only(name: str) -> pd.Series:
    """Stand for the series that the scenarios hold under this name."""
    return pd.Series(index=pd.DatetimeIndex([]), name=name, dtype=float)


def _key(series: pd.Series) -> str:
    hashes = pd.util.hash_pandas_object(series).to_numpy()
    return f"{series.name} {hashlib.sha256(hashes.tobytes()).hexdigest()}"


def _title(series: pd.Series) -> str:
    return series.name if isinstance(series.name, str) else "The series"


def _column(series: pd.Series) -> str:
    return f"{_title(series)} (benchmark)"


def _as_series(benchmark: Any, scenarios: ScenarioSet) -> pd.Series | None:
    """Undated figures are a series if there is one a scenario, and that cannot be one an asset."""
    if (series := dated_series(benchmark)) is not None:
        return series
    if not isinstance(benchmark, pd.Series | np.ndarray | list | tuple):
        return None
    fits = np.shape(benchmark) == (len(scenarios),)
    if not fits or abs(len(scenarios) - len(scenarios.assets)) <= 1:
        return None
    if not isinstance(benchmark, pd.Series):
        return pd.Series(floats(benchmark, "benchmark"))
    return benchmark if benchmark.index.equals(scenarios._index) else None


def outcomes(benchmark: Any, scenarios: ScenarioSet) -> Array | None:
    """Return a series' return in each scenario; None if the benchmark is weights or a name."""
    if (series := _as_series(benchmark, scenarios)) is None:
        return None
    if (found := carried(scenarios).get(_key(series))) is None:
        raise InputError(
            "The benchmark is a series of returns, and these scenarios were made without it. "
            "Generate them from co.with_benchmark(returns, benchmark)."
        )
    return np.asarray(found)


def with_benchmark(returns: Any, benchmark: Any) -> pd.DataFrame:
    """Add a benchmark's returns to a history, so that a generator draws it with the assets.

    Pass the same series as a measure's `benchmark`. The optimiser then sets its column aside, so
    it is never bought. A plain history needs no such step.

    Parameters
    ----------
    returns : DataFrame
    benchmark : Series
        Dated simple returns, at least as frequent as `returns`. Where the calendars differ, both
        are compounded between the dates that they share, and a warning says so.

    Examples
    --------
    >>> returns = co.data.demo_returns()
    >>> index = returns.pop("Other")
    >>> yearly = co.scenarios.BlockBootstrap(horizon="1y", size=500)
    >>> scenarios = yearly.generate(co.with_benchmark(returns, index))
    >>> len(co.optimize(scenarios, co.Minimize(co.CVaR(benchmark=index))).weights)
    11
    """
    table, series = as_pandas(returns), dated_series(benchmark)
    if series is None or not isinstance(table, pd.DataFrame) or not is_dated(table.index):
        raise InputError("A benchmark's returns are matched by date. Give both their dates.")
    series = series.loc[series.first_valid_index() : series.last_valid_index()]
    figures = floats(series, "The benchmark")
    if (figures > 0).all() and np.median(figures) > max(1, 10 * np.nanstd(table)):
        raise InputError("The benchmark looks like prices. Give its returns: .pct_change().")
    notes = list(notes_of(table))
    own, theirs = common_periods(table, series, "the benchmark", notes)
    before, after = infer_horizon(table.index), infer_horizon(own.index)
    if len(own) < 2 or not before.matches(after):
        raise InputError(
            f"The returns span {before} each, and the benchmark has no such periods to match. "
            "Compound the returns to its frequency, or give it more dates."
        )
    if is_beside(series, table):
        raise InputError(f"Two benchmarks are named {series.name!r}. Rename one, or add it once.")
    if is_column(series, table):
        own = own.drop(columns=series.name)
    joined = own.assign(**{_column(series): theirs})
    joined.attrs = {**table.attrs, "notes": notes}
    return joined


def is_beside(series: pd.Series, returns: Any) -> bool:
    """Whether `with_benchmark` has added it already."""
    return _column(series) in getattr(returns, "columns", ())


def is_column(series: pd.Series, table: pd.DataFrame) -> bool:
    """Whether the series was taken from the table, and did not merely inherit a name."""
    if series.name is None or series.name not in table.columns:
        return False
    own = table[series.name]
    shared = series.index.intersection(own.index)
    return len(shared) > 0 and bool(np.allclose(series[shared], own[shared], equal_nan=True))


def attached(scenarios: ScenarioSet, benchmarks: Iterable[Any]) -> ScenarioSet:
    """Give the scenarios the outcomes of each benchmark that is a series."""
    for benchmark in benchmarks:
        series, known = _as_series(benchmark, scenarios), carried(scenarios)
        if series is None or _key(series) in known:
            continue
        if not is_dated(series.index):
            if not np.isfinite(values := floats(series, "The benchmark")).all():
                raise InputError("The benchmark has missing returns. Give one for each scenario.")
            scenarios = carrying(scenarios, known | {_key(series): values})
        elif _column(series) in scenarios.assets:
            scenarios = _set_aside(scenarios, _column(series), series)
        elif len(series) and _is_history(scenarios):
            scenarios = _set_aside(beside(scenarios, series), _column(series), series)
        elif series.name in scenarios.assets:
            scenarios = _set_aside(scenarios, series.name, series)
        elif not len(series):
            raise InputError(f"The benchmark {series.name!r} is not a column of the returns.")
    return scenarios


def generated(
    generate: Callable[[ScenarioSet], ScenarioSet], history: ScenarioSet, benchmarks: Iterable[Any]
) -> ScenarioSet:
    """Make scenarios of the assets from a history, drawing each dated benchmark with them."""
    found = (dated_series(benchmark) for benchmark in benchmarks)
    series = {_key(one): one for one in found if one is not None}
    for one in series.values():
        history = beside(history, one)
    return attached(generate(history), series.values())


def blank(placeholders: ScenarioSet, benchmarks: Iterable[Any]) -> ScenarioSet:
    """Give each dated benchmark a return of zero, in scenarios that serve only to check terms."""
    found = (dated_series(benchmark) for benchmark in benchmarks)
    zeros = np.zeros(len(placeholders))
    return carrying(placeholders, {_key(one): zeros for one in found if one is not None})


def _is_history(scenarios: ScenarioSet) -> bool:
    """A generator's rows may keep their dates and yet be rescaled, or span several periods."""
    return scenarios.ordered and is_dated(scenarios._index) and scenarios.observations is None


def beside(history: ScenarioSet, series: pd.Series) -> ScenarioSet:
    """Return a history with a benchmark as one more column."""
    table = with_benchmark(history.returns, series)
    chances = history._probabilities
    if not table.index.equals(history._index):
        if np.ptp(chances) > 0 or carried(history):
            raise InputError(
                "The benchmark does not cover the same dates as the scenarios. Match them first, "
                "with co.with_benchmark(returns, benchmark)."
            )
        chances = np.full(len(table), 1 / len(table))
    wider = ScenarioSet(
        table, chances, horizon=history.horizon, notes=history.notes, currency=history.currency
    )
    return carrying(wider, carried(history))


def carried(scenarios: ScenarioSet) -> dict[str, Array]:
    """The outcomes of the series that the scenarios have set aside."""
    return getattr(scenarios, "_series", {})


def carrying(scenarios: ScenarioSet, series: dict[str, Array], **changes: Any) -> ScenarioSet:
    return scenarios._with(_origin=scenarios._origin, _series=series, **changes)


def _set_aside(scenarios: ScenarioSet, column: Any, series: pd.Series) -> ScenarioSet:
    matrix, place = scenarios.returns.to_numpy(), scenarios.assets.get_loc(column)
    if len(scenarios.assets) == 1:
        raise InputError(f"{column!r} is the benchmark, which leaves nothing to buy.")
    rest = np.ascontiguousarray(np.delete(matrix, place, axis=1))
    rest.flags.writeable = False
    note = f"{_title(series)} is the benchmark, and is not bought."
    return carrying(
        scenarios,
        carried(scenarios) | {_key(series): matrix[:, place].copy()},
        assets=scenarios.assets.delete(place),
        _matrix=rest,
        notes=(*scenarios.notes, note),
    )
