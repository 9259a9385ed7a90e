"""The report of any result, in each of its forms."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from importlib import import_module
from inspect import signature
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import pandas as pd

from cvaropt._base.checks import check_count, check_number
from cvaropt._base.errors import InputError
from cvaropt._base.files import PathLike, atomic, check_target
from cvaropt._base.frames import as_pandas
from cvaropt._base.text import listing
from cvaropt.data import export
from cvaropt.report.blocks import Chart, Page, leaves
from cvaropt.report.sections.risk import holdings_table, period_of
from cvaropt.report.terminal import MOST_ROWS, page_text

if TYPE_CHECKING:
    import plotly.graph_objects as go

    from cvaropt.mandate.document import Mandate
    from cvaropt.risk.decomposition import Groups

_HTML = (".html", ".htm")


class Report:
    """A result as text, a page, charts, tables or JSON: all that a command prints or writes.

    Parameters
    ----------
    result
        What `optimize`, `frontier`, `check`, `hedge`, `load_result`, `risk.estimate` (one or a
        list), `risk.factor_risk`, `backtest.evaluate`, `backtest.compare`,
        `backtest.walk_forward`, `instruments.book_risk` or `instruments.stress` returned; a
        `Portfolio`; or the `InfeasibleError` or `UnboundedError` that was raised.
    title : str, optional
        The heading.
    value : float, optional
        What the portfolio is worth, to show figures in money too.
    groups : mapping or Series, optional
        To split a portfolio's risk or a frontier's weights by, as in `risk.decompose`.
    trades, comparison, resampling, validation : optional
        What `trade_list`, `compare`, `resample` and `validate` returned for an optimised
        portfolio. Trades bring their own `value`. Without a comparison the HTML page works one
        out, with a short time limit; False leaves it out.
    mended : Result, optional
        What `mend` returned for a compliance check, or the error that it raised.
    mandate : Mandate, optional
        That the result answers. It brings the title, groups, holdings, value and orders.
    prices : Series, mapping or DataFrame, optional
        To value the mandate's holdings and price its orders.
    weights, benchmark : Series, optional
        The portfolio behind a result that does not record it, such as a backtest.
    history : DataFrame, optional
        The data behind the result, for its period, currency and notes.
    currency : str, optional
        Of the figures, such as "EUR". Nothing is converted.
    notes, alerts : sequence of str
        Further lines for the data notes, and for the top of the page.

    Raises
    ------
    InputError
        For an option that this kind of result has no use for.

    Examples
    --------
    >>> result = co.optimize(co.data.demo_returns(), co.Minimize(co.CVaR()))
    >>> report = co.report.Report(result, value=1e6, currency="USD")
    >>> print(report)
    Portfolio proposal
    As of: 2017-03-31; Data: 1949-01-31 to 2017-03-31; Horizon: 1 month; Confidence: 95%; ...
    >>> list(report.tables())
    ['Weights', 'Summary', 'Limits', 'Notes']
    >>> report.write("proposal.xlsx").name
    'proposal.xlsx'
    """

    def __init__(
        self,
        result: Any,
        *,
        title: str | None = None,
        value: float | None = None,
        groups: "Groups | None" = None,
        trades: Any = None,
        comparison: Any = None,
        resampling: Any = None,
        validation: Any = None,
        mandate: "Mandate | None" = None,
        prices: Any = None,
        weights: pd.Series | None = None,
        benchmark: pd.Series | None = None,
        history: pd.DataFrame | None = None,
        currency: str | None = None,
        notes: Iterable[str] = (),
        alerts: Iterable[str] = (),
        mended: Any = None,
    ) -> None:
        page = _build(
            result,
            value=None if value is None else check_number(value, "value", above=0),
            groups=groups,
            trades=trades,
            comparison=comparison,
            resampling=resampling,
            validation=validation,
            mandate=mandate,
            prices=prices,
            mended=mended,
        )
        if weights is not None or benchmark is not None:
            page = _of_weights(page, weights, benchmark)
        history = as_pandas(history)
        about, basis = getattr(history, "attrs", {}), page.basis
        title = title or (mandate.name if mandate else None)
        self._page = replace(
            page,
            title=str(title or page.title),
            subtitle=page.title if title else "",
            basis=replace(
                basis,
                period=basis.period or period_of(getattr(history, "index", None)),
                currency=currency or basis.currency or about.get("currency"),
            ),
            alerts=_lines(alerts, about.get("backfilled", ()), page.alerts),
            notes=_lines(about.get("notes", ()), page.notes, notes),
        )

    def __repr__(self) -> str:
        return self.to_text()

    def to_text(self, rows: int = MOST_ROWS) -> str:
        """Return what the command prints, with at most `rows` rows in a table but the orders."""
        return page_text(self._page, check_count(rows, "rows"))

    def to_json(self) -> str:
        """Return what the command prints with ``--json``: one object with a `format` key."""
        return export.to_json(self._page.document())

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the sheets of the workbook, by name. The first is what a CSV file holds."""
        page = self._page
        sheets = {table.sheet or table.title: table.exported for table in page.sheets()}
        facts = (f"{name}: {text}" for name, text in page.basis.facts.items())
        notes = pd.DataFrame({"note": _lines([page.lead], page.alerts, page.notes, facts)})
        return sheets | {"notes" if next(iter(sheets), "").islower() else "Notes": notes}

    def charts(self) -> "dict[str, go.Figure]":
        """Return every chart of the page as a plotly figure, by its title."""
        return {chart.title: chart.figure for chart in self._charts()}

    def plot(self) -> "go.Figure":
        """Return the first chart of the page, under its title."""
        for chart in self._charts():
            title = {"text": chart.title, "x": 0.01, "y": 1, "yanchor": "top", "pad": {"t": 12}}
            figure = chart.draw()
            return figure.update_layout(title=title, margin_t=64, height=figure.layout.height + 40)
        raise InputError("This report has no chart. Print it instead.")

    def write(self, path: PathLike) -> Path:
        """Write a .html page, a .xlsx workbook, a .csv or a .json, whole or not at all.

        Returns the file, as an absolute path.
        """
        suffix = Path(path).suffix.lower()
        if suffix == ".json":
            export.write_output(path, {}, self._page.document())
        elif suffix in (".xlsx", ".csv"):
            export.write_output(path, self.tables(), None)
        else:
            check_report(path, others=", .xlsx, .csv or .json")
            with atomic(path) as scratch:
                scratch.write_bytes(self._html)
        return Path(path).absolute()

    @cached_property
    def _html(self) -> bytes:
        from cvaropt.report.html_page import render

        return render(self._page).encode(errors="replace")

    def _charts(self) -> Iterator[Chart]:
        for section in self._page.sections:
            yield from (block for block in leaves(section.blocks) if isinstance(block, Chart))


def write(
    result: Any,
    path: PathLike,
    *,
    title: str | None = None,
    value: float | None = None,
    groups: "Groups | None" = None,
    trades: Any = None,
    comparison: Any = None,
    currency: str | None = None,
) -> Path:
    """Write a result to a file, whole or not at all. Short for ``Report(result).write(path)``.

    Parameters
    ----------
    result, title, value, groups, trades, comparison, currency
        As for `Report`.
    path : path
        Ends in .html for one self-contained page, .xlsx for every table, .csv for the main
        table, or .json.

    Returns
    -------
    Path
        The file, as an absolute path.

    Examples
    --------
    >>> result = co.optimize(co.data.demo_returns(), co.Minimize(co.CVaR()))
    >>> print(co.report.write(result, "weights.csv").read_text())
    asset,weight
    NoDur,0.1...
    """
    return Report(
        result,
        title=title,
        value=value,
        groups=groups,
        trades=trades,
        comparison=comparison,
        currency=currency,
    ).write(path)


def charts(
    result: Any, *, groups: "Groups | None" = None, comparison: Any = None
) -> "dict[str, go.Figure]":
    """Return every chart of a result's report as a plotly figure, by its title.

    Parameters
    ----------
    result, groups, comparison
        As for `Report`.

    Examples
    --------
    >>> list(co.report.charts(co.frontier(co.data.demo_returns(), co.CVaR(), points=3)))
    ['Return against risk', 'Weights along the frontier']
    """
    return Report(result, groups=groups, comparison=comparison).charts()


def check_report(
    path: PathLike | None, inputs: Iterable[PathLike | None] = (), others: str = ""
) -> None:
    """Refuse, before any work is done, a page that cannot be written or is one of `inputs`."""
    if path is None:
        return
    if Path(path).suffix.lower() not in _HTML:
        raise InputError(
            f"Cannot write {path}: a report's name must end in .html{others}. For a PDF, print "
            "the page."
        )
    check_target(path, inputs)


def _lines(*sources: Iterable[str]) -> list[str]:
    lists = ([lines] if isinstance(lines, str) else lines for lines in sources)
    return list(dict.fromkeys(str(line) for lines in lists for line in lines))


def _of_weights(page: Page, weights: Any, benchmark: Any) -> Page:
    if not isinstance(weights, Mapping | pd.Series):
        raise InputError(f"weights must be a Series or a mapping by asset; got {weights!r:.60}.")
    held, against = pd.Series(weights), None if benchmark is None else pd.Series(benchmark)
    table, alerts = holdings_table(held, against)
    return replace(
        page,
        alerts=[*alerts, *page.alerts],
        appendix=[*page.appendix, table],
        document=lambda: {**page.document(), "weights": held, "benchmark": against},
    )


def _build(result: Any, **options: Any) -> Page:
    build = _page_for(result)
    given = {name: option for name, option in options.items() if option is not None}
    if idle := [name for name in given if name not in signature(build).parameters]:
        raise InputError(
            f"The report of a {type(result).__name__} has no use for {listing(idle)}. "
            f"Leave {'it' if len(idle) == 1 else 'them'} out."
        )
    return build(result, **given)


def _page_for(result: Any) -> Callable[..., Page]:
    several = isinstance(result, list | tuple) and len(set(map(type, result))) == 1
    kind = type(result[0] if several else result)
    for module in _modules(kind):
        for parent in kind.__mro__:
            if build := module.PAGES.get(list[parent] if several else parent):  # type: ignore[valid-type]
                return build
    raise InputError(
        f"There is no report for a {type(result).__name__}. Give one result, such as that of "
        "optimize, frontier, backtest.compare or instruments.stress."
    )


def _modules(kind: type) -> Iterator[ModuleType]:
    """Yield the modules of pages, the likely ones first, so that one page loads few others."""
    own = ("portfolio", "frontier", "compliance")
    others = ("risk", "estimates", "backtest", "book", "walk_forward")
    for name in own + others if kind.__module__.startswith("cvaropt.portfolio.") else others + own:
        yield import_module(f"cvaropt.report.pages.{name}")
