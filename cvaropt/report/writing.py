"""Writing the page that suits a result."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from importlib import import_module
from inspect import signature
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cvaropt._base.checks import check_number
from cvaropt._base.errors import InputError
from cvaropt._base.files import PathLike, atomic, check_target
from cvaropt._base.text import listing

if TYPE_CHECKING:
    import pandas as pd
    import plotly.graph_objects as go

    from cvaropt.report.blocks import Page
    from cvaropt.risk.decomposition import Groups

# By the result's class. They are named, not imported, so that one page loads no other's libraries.
_PAGES = {
    "portfolio.result.Result": "portfolio.portfolio_page",
    "portfolio.result.Frontier": "frontier.frontier_page",
    "portfolio.analysis.hedge.HedgeResult": "book.hedge_page",
    "backtest.var.evaluation.Backtest": "backtest.backtest_page",
    "backtest.var.comparison.Comparison": "backtest.comparison_page",
    "backtest.out_of_sample.track_record.WalkForward": "walk_forward.walk_forward_page",
    "instruments.books.comparison.BookRisk": "book.book_page",
    "instruments.stress_tests.stress.StressResult": "book.stress_page",
    "risk.estimators.Estimate": "risk.estimates_page",
    "risk.factors.FactorRisk": "risk.factor_page",
    "report.subject.HeldPortfolio": "risk.held_page",
}
_PARTS = {"portfolio.trades.TradeList": "trades", "portfolio.comparison.Comparison": "comparison"}


def write(
    result: Any,
    path: PathLike,
    *,
    title: str | None = None,
    value: float | None = None,
    groups: "Groups | None" = None,
    trades: Any = None,
    comparison: Any = None,
) -> Path:
    """Write one self-contained HTML page about a result, whole or not at all.

    Parameters
    ----------
    result
        What `optimize`, `frontier`, `hedge`, `load_result`, `risk.estimate` (one or a list),
        `risk.factor_risk`, `backtest.evaluate`, `backtest.compare`, `backtest.walk_forward`,
        `instruments.book_risk` or `instruments.stress` returned.
    path : path
        Ends in .html.
    title : str, optional
        The heading, such as a mandate's name.
    value : float, optional
        What the portfolio is worth, to show figures in money too.
    groups : mapping or Series, optional
        To split a portfolio's risk or a frontier's weights by, as in `risk.decompose`.
    trades : optional
        The `trade_list` of an optimised portfolio. It brings its own `value`.
    comparison : optional
        What `compare` returned for it. By default that is worked out, with a short time limit.
        False leaves it out.

    Returns
    -------
    Path
        The file, as an absolute path.
    """
    return write_page(
        result, path, title=title, value=value, groups=groups, trades=trades, comparison=comparison
    )


def charts(
    result: Any, *, groups: "Groups | None" = None, comparison: Any = None
) -> "dict[str, go.Figure]":
    """Return every chart of a result's report as a plotly figure, by its title.

    The parameters are those of `write`.
    """
    from cvaropt.report.blocks import charts_in

    page = _build(result, groups=groups, comparison=comparison)
    return {c.title: c.figure for section in page.sections for c in charts_in(section.blocks)}


def write_page(
    result: Any,
    path: PathLike,
    alerts: Iterable[str] = (),
    *,
    title: str | None = None,
    notes: Iterable[str] = (),
    weights: "pd.DataFrame | None" = None,
    **options: Any,
) -> Path:
    """Write a result's page, with what the caller knows and the result does not.

    `alerts` go at the top, `notes` among the data notes, and `weights` in the appendix.
    """
    from cvaropt.report.rendering import render
    from cvaropt.report.sections.risk import holdings_table

    check_report(path)
    page = _build(result, **options)
    page = replace(
        page,
        title=str(title or page.title),
        subtitle=f"{page.title} · {page.subtitle}" if title else page.subtitle,
        alerts=list(dict.fromkeys([*alerts, *page.alerts])),
        notes=list(dict.fromkeys([*page.notes, *notes])),
        appendix=[*page.appendix, *([] if weights is None else [holdings_table(weights)])],
    )
    text = render(page)
    with atomic(path) as scratch:
        scratch.write_bytes(text.encode(errors="replace"))
    return Path(path).absolute()


def _build(result: Any, **options: Any) -> "Page":
    build = _page_for(result)
    given = {name: option for name, option in options.items() if option is not None}
    if idle := [name for name in given if name not in signature(build).parameters]:
        raise InputError(
            f"The report of a {type(result).__name__} has no use for {listing(idle)}. "
            f"Leave {'it' if len(idle) == 1 else 'them'} out."
        )
    if "value" in given:
        given["value"] = check_number(given["value"], "value", above=0)
    return build(result, **given)


def check_report(path: PathLike | None, inputs: Iterable[PathLike | None] = ()) -> None:
    """Refuse, before any work is done, a report that cannot be written or is one of `inputs`."""
    if path is None:
        return
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"Cannot write {path}: a report's name must end in .html. For a PDF, print the page."
        )
    check_target(path, inputs)


def _page_for(result: Any) -> "Callable[..., Page]":
    several = isinstance(result, list | tuple)
    kinds = {_name(item) for item in (result if several else [result])}
    if option := _PARTS.get(_name(result)):
        raise InputError(
            f"A {type(result).__name__} is part of a portfolio's report. Give the result of "
            f"optimize, and this as {option}=."
        )
    place = _PAGES.get(kinds.pop()) if len(kinds) == 1 else None
    if place is None or (several and not place.endswith("estimates_page")):
        raise InputError(
            f"There is no report for a {type(result).__name__}. Give one result, such as that of "
            "optimize, frontier, backtest.compare or instruments.stress."
        )
    module, _, function = place.partition(".")
    return getattr(import_module(f"cvaropt.report.pages.{module}"), function)


def _name(result: Any) -> str:
    return f"{type(result).__module__}.{type(result).__name__}".removeprefix("cvaropt.")
