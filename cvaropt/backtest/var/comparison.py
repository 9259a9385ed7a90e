"""Several risk models, backtested on the same periods and ranked."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import pandas as pd

from cvaropt._base.checks import check_confidence, check_count, check_number
from cvaropt._base.errors import CvaroptError, tell
from cvaropt._base.horizon import Horizon, Span, count_periods, infer_horizon
from cvaropt._base.notebook import as_html
from cvaropt.backtest.var.evaluation import Backtest
from cvaropt.backtest.var.rolling import REFIT, count_forecasts, roll
from cvaropt.estimation.series import SeriesLike, as_returns
from cvaropt.risk.model import choose_several

USUAL = (
    "historical",
    "age-weighted",
    "volatility-adjusted",
    "normal",
    "student-t",
    "normal+ewma",
    "student-t+ewma",
    "student-t+garch",
    "filtered+gjr",
)
_WINDOW = 500


@dataclass(frozen=True, eq=False)
class Comparison:
    """Backtests of several methods.

    Attributes
    ----------
    table : DataFrame
        A row a method: those that pass first, then by quantile loss. Columns ending in `_p` are
        p-values.
    best : str or None
        The first row, if it passes.
    verdict : str
        The outcome in plain words.
    backtests : dict of Backtest
        By method, with its forecasts and exceptions in `.table`.
    failures : dict of str
        Why each method that could not be run was left out.

    Examples
    --------
    >>> returns = co.data.demo_returns()["Money"]
    >>> comparison = co.backtest.compare(returns, ["historical", "normal"], 0.95)
    >>> comparison.table["exceptions"].to_dict()
    {'normal': 22, 'historical': 23}
    """

    best: str | None
    verdict: str
    confidence: float
    horizon: Horizon
    window: int
    table: pd.DataFrame = field(repr=False)
    backtests: dict[str, Backtest] = field(repr=False)
    failures: dict[str, str] = field(repr=False)
    notes: tuple[str, ...] = field(repr=False)

    def _repr_html_(self) -> str:
        return as_html(self.verdict, self.table, notes=self.notes)


def compare(
    returns: SeriesLike,
    methods: Iterable[str] = USUAL,
    confidence: float = 0.99,
    horizon: Span = 1,
    *,
    window: int | None = None,
    refit: int = REFIT,
    decay: float | str | None = None,
    test_size: float = 0.05,
    seed: int = 0,
    n_jobs: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Comparison:
    """Backtest several methods on one series and say which to use.

    That is the one with the lowest quantile loss among those that pass `evaluate`'s verdict.

    Parameters
    ----------
    returns, confidence, horizon, refit, seed, n_jobs, progress
        As for `forecast`.
    methods : sequence of str
        Each a method of `risk.estimate`, alone or with a volatility model: "student-t+garch".
    window : int, optional
        By default 500, or half the returns if that is fewer.
    decay : float or "fit", optional
        For the methods that use EWMA.
    test_size : float
        A p-value below it rejects.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> returns = co.data.demo_returns()["Money"]
    >>> co.backtest.compare(returns, ["normal", "volatility-adjusted"], 0.95).best
    """
    confidence = check_confidence(confidence)
    check_number(test_size, "test_size", above=0, below=0.5)
    refit, seed = check_count(refit, "refit"), check_count(seed, "seed", least=0)
    names = [methods] if isinstance(methods, str) else methods
    models = choose_several(names, None, confidence, {} if decay is None else {"decay": decay})
    notes: list[str] = []
    series = as_returns(returns, notes)
    window = max(min(_WINDOW, len(series) // 2), 2) if window is None else window
    steps = count_periods(horizon, period := infer_horizon(series.index))
    count = count_forecasts(len(series), window, steps)

    backtests, errors = {}, {}
    for place, (name, model) in enumerate(models.items()):

        def advance(done: int, _: int, before: int = place * count) -> None:
            if progress:
                progress(before + done, len(models) * count)

        try:
            forecasts = roll(model, series, window, steps, refit, None, seed, n_jobs, advance, [])
            backtests[name] = forecasts.evaluate(test_size=test_size, seed=seed)
            notes.extend([*forecasts.notes, *backtests[name].notes])
        except CvaroptError as error:
            errors[name] = error
            advance(count, count)
    if not backtests:
        raise next(iter(errors.values()))
    tell(notes, *(f"{name} was left out. {error}" for name, error in errors.items()))

    table = pd.DataFrame([_row(one) for one in backtests.values()], list(backtests))
    table = table.sort_values("quantile_loss", kind="stable").rename_axis("method")
    table = table.sort_values("verdict", key=lambda words: words != "passes", kind="stable")
    passing = int((table["verdict"] == "passes").sum())
    return Comparison(
        best=table.index[0] if passing else None,
        verdict=_verdict(table, passing),
        confidence=confidence,
        horizon=period * steps,
        window=window,
        table=table,
        backtests={name: backtests[name] for name in table.index},
        failures={name: str(error) for name, error in errors.items()},
        notes=tuple(dict.fromkeys(notes)),
    )


def _row(backtest: Backtest) -> dict[str, object]:
    return {
        "exceptions": backtest.exceptions,
        "expected": backtest.expected,
        "failure_rate": backtest.failure_rate,
        "zone": backtest.zone,
        "mean_var": backtest.table["var"].mean(),
        "mean_cvar": backtest.table["cvar"].mean(),
        "quantile_loss": backtest.quantile_loss,
        "verdict": backtest.verdict,
        **backtest.tests["p_value"].add_suffix("_p"),
        "verdict_p": backtest.p_value,
    }


def _verdict(table: pd.DataFrame, passing: int) -> str:
    name, first = table.index[0], table.iloc[0]
    record = f"{first['exceptions']:,} exceptions against {first['expected']:,.1f} expected"
    if len(table) == 1:
        words = f"{name} passes" if passing else f"{name} fails ({first['verdict']})"
    elif passing == 0:
        words = f"No method passes. {name} ({first['verdict']}) has the lowest quantile loss"
    elif passing == 1:
        words = f"Use {name}: it is the only method that passes"
    else:
        words = f"Use {name}: of the {passing} methods that pass it has the lowest quantile loss"
    weak = " So few expected exceptions are weak evidence." if first["expected"] < 5 else ""
    return f"{words}, with {record}.{weak}"
