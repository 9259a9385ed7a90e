"""The pages of one backtest and of several compared."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from cvaropt._base.dates import is_dated
from cvaropt._base.horizon import infer_horizon
from cvaropt.backtest.var.comparison import Comparison
from cvaropt.backtest.var.evaluation import Backtest
from cvaropt.report.blocks import Basis, Block, Card, Chart, Page, Section
from cvaropt.report.plots.history import backtest_unit, plot_exceptions
from cvaropt.report.sections.risk import DEFINITIONS, period_of
from cvaropt.report.tables import Cell, Table, Tag, each
from cvaropt.report.units import NONE, counted, digits, level, number, p_value, percent, quantity

_TESTS = {
    "failure_rate": ("Failure rate", "Is the share of exceptions as promised?"),
    "kupiec": ("Kupiec", "Is the number of exceptions as promised?"),
    "independence": ("Independence", "Does one exception say nothing about the next?"),
    "conditional_coverage": ("Conditional coverage", "Do the last two hold together?"),
    "dynamic_quantile": ("Dynamic quantile", "Are exceptions unpredictable?"),
    "bias": ("Bias", "Is the forecast volatility right on average?"),
    "berkowitz": ("Berkowitz", "Is the whole forecast distribution right?"),
    "mcneil_frey": ("McNeil-Frey", "Are losses beyond VaR no larger than CVaR said?"),
    "acerbi_szekely": ("Acerbi-Szekely", "Does CVaR cover both their number and their size?"),
}
_METHOD = {
    "Exception": "A loss strictly above the VaR that was forecast for it.",
    "Verdict": "It weighs the number of exceptions, their clustering, how predictable they are "
    "and their size together. Its p-value is how often a correct model does as badly.",
    "Zone": "Basel's traffic light, over the whole sample.",
    **DEFINITIONS,
}


def backtest_page(backtest: Backtest) -> Page:
    outcome = "pass" if backtest.verdict == "passes" else f"fail: {backtest.verdict}"
    index = backtest.table.index
    horizon = infer_horizon(index) if is_dated(index) else None
    keys = ("exceptions", "expected", "failure_rate", "zone", "quantile_loss", "verdict")
    figures = pd.DataFrame([{key: getattr(backtest, key) for key in keys}], ["forecasts"])
    return Page(
        title="VaR backtest",
        basis=Basis(horizon, backtest.confidence, tested=period_of(index)),
        lead=f"The forecasts {outcome}. The loss was above VaR in {backtest.exceptions:,} of "
        f"{counted(backtest.observations, 'period')}, against {number(backtest.expected, 1)} "
        "expected.",
        cards=_cards(backtest),
        sections=[Section("The record", _record(backtest))],
        notes=backtest.notes,
        method=lambda: _METHOD,
        document=lambda: _document({"forecasts": backtest}, figures, backtest),
        sheets=lambda: [Table("Forecasts", backtest.table), _tests(backtest)],
    )


def comparison_page(comparison: Comparison) -> Page:
    backtests, ranking = comparison.backtests, _ranking(comparison)
    name, first = next(iter(backtests.items()))
    blocks: list[Block] = [ranking]
    if len(backtests) > 1:
        caption = "A mark is a loss above that method's VaR. A good method's are evenly scattered."
        blocks.append(Chart("Exceptions over time", lambda: plot_exceptions(comparison), caption))
    about = {key: getattr(comparison, key) for key in ("window", "best", "failures")}
    return Page(
        title="VaR backtest",
        basis=Basis(comparison.horizon, comparison.confidence, tested=period_of(first.table.index)),
        lead=comparison.verdict,
        cards=_cards(first, name),
        sections=[
            Section("The methods compared", blocks),
            Section(f"The record of {name}", _record(first), printed=len(backtests) == 1),
        ],
        notes=comparison.notes,
        method=lambda: _METHOD,
        document=lambda: {
            **_document(backtests, comparison.table.loc[:, :"verdict"], comparison),
            "horizon": str(comparison.horizon),
            **about,
        },
        sheets=lambda: [ranking, *(Table(key, one.table) for key, one in backtests.items())],
    )


def _document(
    backtests: Mapping[str, Backtest], figures: pd.DataFrame, outcome: Backtest | Comparison
) -> dict[str, Any]:
    dates = next(iter(backtests.values())).table.index
    keys = ("multiplier", "capital_charge", "non_rejection", "tests", "p_value")
    return {
        "format": "cvaropt-backtest/1",
        "confidence": outcome.confidence,
        "observations": len(dates),
        "start": dates[0],
        "end": dates[-1],
        "verdict": outcome.verdict,
        "methods": {
            name: {
                **figures.loc[name],
                **{key: getattr(one, key) for key in keys},
                "exception_dates": dates[one.table["exception"]],
            }
            for name, one in backtests.items()
        },
        "notes": outcome.notes,
    }


def _cards(backtest: Backtest, name: str = "") -> list[Card]:
    """A bank's multiplier and capital charge are left to the JSON: a fund has no use for them."""
    fewest, most = backtest.non_rejection
    passes, promised = backtest.verdict == "passes", level(1 - backtest.confidence)
    return [
        Card(
            "Verdict", "Passes" if passes else "Fails", [name, "" if passes else backtest.verdict]
        ),
        Card("Exceptions", f"{backtest.exceptions:,}", [f"{fewest:,} to {most:,} acceptable"]),
        Card("Failure rate", percent(backtest.failure_rate), [f"{promised} promised"]),
    ]


def _ranking(comparison: Comparison) -> Table:
    table, first = comparison.table, next(iter(comparison.backtests.values()))
    unit = backtest_unit(first)
    scale, suffix = (1e4, ", bp") if unit.is_share else (1.0, "")
    columns = [
        ("verdict", lambda text: Tag(text, "green") if text == "passes" else text),
        ("zone", lambda zone: Tag(zone, zone)),
        ("verdict_p", p_value, "p-value"),
        ("exceptions", quantity),
        *each(["mean_var", "mean_cvar"], unit),
        ("quantile_loss", lambda loss: digits(scale * loss, 4), f"Quantile loss{suffix}"),
    ]
    caption = (
        f"{first.observations:,} forecasts, each from the {comparison.window:,} returns before "
        f"it; {number(first.expected, 1)} exceptions are expected. Methods that pass come first, "
        "then those with the lower quantile loss."
    )
    return Table("", table, columns, caption=caption, sheet="Comparison")


def _tests(backtest: Backtest) -> Table:
    def answer(rejected: bool | None) -> Cell:
        if rejected is None:
            return NONE
        return Tag("rejected", "red") if rejected else Tag("not rejected", "green")

    tests = backtest.tests
    shown = tests.assign(
        asks=[_TESTS[key][1] for key in tests.index],
        result=tests["rejected"].astype(object).where(tests["p_value"].notna(), None),
    )
    shown = shown.rename(lambda key: _TESTS[key][0]).rename_axis("test")
    columns = [("result", answer), ("statistic", number), ("p_value", p_value), ("asks",)]
    return Table("Tests", tests, columns, shown)


def _record(backtest: Backtest) -> Iterator[Block]:
    yield Chart("Losses against the forecasts", lambda: plot_exceptions(backtest))
    yield _tests(backtest)
    if backtest.exceptions:
        hits, unit = backtest.table[backtest.table["exception"]], backtest_unit(backtest)
        hits = hits.assign(loss=-hits["returns"], excess=-hits["returns"] - hits["var"])
        columns = [("loss", unit), ("var", unit, "VaR forecast"), ("excess", unit, "Beyond VaR by")]
        yield Table(
            "The largest exceptions", hits.nlargest(10, "excess").rename_axis("period"), columns
        )


PAGES = {Backtest: backtest_page, Comparison: comparison_page}
