"""Past VaR forecasts of a book beside the P&L that followed, for backtesting."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cvaropt._base.checks import check_confidence, check_count, check_number
from cvaropt._base.errors import InputError
from cvaropt.estimation.covariance import age_weights
from cvaropt.instruments.books.book import Book, check_book, prepare
from cvaropt.instruments.books.comparison import METHODS, check_methods, measure
from cvaropt.instruments.books.revaluation import Progress
from cvaropt.risk.tail import warn_if_thin


@dataclass(frozen=True, eq=False)
class BookForecasts:
    """By date, the `pnl` of the period that ends then, and what was forecast before it began.

    Attributes
    ----------
    pnl : Series
    var, cvar : DataFrame
        A column a method. One of each goes with `pnl` to `backtest.evaluate`.
    confidence : float
    notes : tuple of str

    Examples
    --------
    >>> book = co.instruments.Book({"shares": co.instruments.Equity(spot="X", quantity=10)})
    >>> levels = (1 + co.data.demo_returns()[["Hlth"]][-23:]).cumprod().set_axis(["X"], axis=1)
    >>> found = co.instruments.book_forecasts(levels, book, 0.9, window=20, methods=["full"])
    >>> found.pnl.round(2).tolist()
    [0.7, -0.02]
    """

    pnl: pd.Series
    var: pd.DataFrame
    cvar: pd.DataFrame
    confidence: float
    notes: tuple[str, ...]


def book_forecasts(
    history: pd.DataFrame,
    book: Book,
    confidence: float = 0.99,
    *,
    window: int = 250,
    decay: float = 1.0,
    methods: Sequence[str] = METHODS,
    size: int = 10_000,
    seed: int = 0,
    progress: Progress = None,
) -> BookForecasts:
    """Forecast one period's risk on each past date, from the `window` moves up to it.

    On every date the book has the same quantities and times to maturity, at that date's levels.
    Terms left open, such as an option's `moneyness`, are set anew. `decay` below 1 weights the
    moves by age. `methods` are those of `book_risk`; "full" is historical simulation.

    Parameters
    ----------
    history : DataFrame
        The factors' past levels.
    book : Book
    confidence, decay : float
    window : int
    methods, size, seed, progress
        As for `book_risk`.

    Examples
    --------
    >>> book = co.instruments.Book({"shares": co.instruments.Equity(spot="X", quantity=10)})
    >>> levels = (1 + co.data.demo_returns()[["Hlth"]][-23:]).cumprod().set_axis(["X"], axis=1)
    >>> found = co.instruments.book_forecasts(levels, book, 0.9, window=20, methods=["full"])
    >>> found.var["full"].round(2).tolist()
    [0.73, 0.78]
    """
    confidence, chosen = check_confidence(confidence), check_methods(methods)
    engine = check_book(book)._revaluer
    past, matrix, years, notes = prepare(book, book.scenarios(history), None)
    if check_count(window, "window", least=2) >= len(past):
        raise InputError(
            f"A window of {window:,} periods leaves none of the history's {len(past):,} to test. "
            "Use a shorter window or a longer history."
        )
    check_count(seed, "seed", least=0)
    chances = age_weights(window, check_number(decay, "decay", above=0, most=1))
    thin = warn_if_thin(chances, confidence) if "full" in chosen else None
    levels = engine.space.history(history).to_numpy()
    pnl, figures = [], []
    for now in range(window, len(matrix)):
        then = replace(engine, space=replace(engine.space, levels=levels[now]))
        known = matrix[now - window : now]
        found = measure(then, known, chances, years, confidence, chosen, size, seed + now)
        figures.append([pair for _, pair in found])
        pnl.append(then.pnl(matrix[[now]], years)[0])
        if progress:
            progress(now + 1 - window, len(matrix) - window)
    dates = past._index[window:]
    var, cvar = (pd.DataFrame(side, dates, chosen) for side in np.array(figures).transpose(2, 0, 1))
    notes += (thin,) if thin else ()
    return BookForecasts(pd.Series(pnl, dates, name="pnl"), var, cvar, confidence, notes)
