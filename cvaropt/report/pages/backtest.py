"""The pages of one backtest and of several compared."""

from collections.abc import Iterator

from cvaropt.backtest.var.comparison import Comparison
from cvaropt.backtest.var.evaluation import Backtest
from cvaropt.estimation.series import label
from cvaropt.report.blocks import Block, Card, Chart, Page, Section, Table, Tag, table_of
from cvaropt.report.plots.history import backtest_unit, plot_exceptions
from cvaropt.report.sections.risk import DEFINITIONS, scope, span
from cvaropt.report.units import NONE, counted, digits, level, number, percent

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
    "Verdict": "A method passes unless the Kupiec, independence, dynamic quantile or McNeil-Frey "
    "test rejects it.",
    "Zone": "Basel's traffic light, over the whole sample.",
    **DEFINITIONS,
}


def backtest_page(backtest: Backtest) -> Page:
    outcome = "pass" if backtest.verdict == "passes" else f"fail: {backtest.verdict}"
    return Page(
        title="VaR backtest",
        subtitle=f"Confidence {level(backtest.confidence)} · {span(backtest.table.index)}",
        lead=f"The forecasts {outcome}. The loss was above VaR in {backtest.exceptions:,} of "
        f"{counted(backtest.observations, 'period')}, against {number(backtest.expected, 1)} "
        "expected.",
        cards=_cards(backtest),
        sections=[Section("The record", list(_record(backtest)))],
        notes=backtest.notes,
        method=_METHOD,
    )


def comparison_page(comparison: Comparison) -> Page:
    name, first = next(iter(comparison.backtests.items()))
    sections = [Section(f"The record of {name}", list(_record(first)))]
    if len(comparison.backtests) > 1:
        strips = Chart(
            "Exceptions over time",
            plot_exceptions(comparison),
            "A mark is a loss above that method's VaR. A good method's marks are evenly scattered.",
        )
        sections.insert(0, Section("The methods compared", [_ranking(comparison), strips]))
    return Page(
        title="VaR backtest",
        subtitle=f"{scope(comparison.horizon, comparison.confidence)} · {span(first.table.index)}",
        lead=comparison.verdict,
        cards=_cards(first, name),
        sections=sections,
        notes=comparison.notes,
        method={
            "Forecasts": f"{first.observations:,}, each from the {comparison.window:,} returns "
            "before it and no others.",
            **_METHOD,
        },
    )


def _cards(backtest: Backtest, name: str = "") -> list[Card]:
    fewest, most = backtest.non_rejection
    multiplier = f"Multiplier {number(backtest.multiplier)}"
    cards = [
        Card(
            "Exceptions", f"{backtest.exceptions:,}", [name, f"{fewest:,} to {most:,} acceptable"]
        ),
        Card(
            "Failure rate",
            percent(backtest.failure_rate),
            [f"{level(1 - backtest.confidence)} promised"],
        ),
        Card("Basel zone", backtest.zone.capitalize(), [multiplier]),
    ]
    if backtest.capital_charge is not None:
        charge = backtest_unit(backtest)(backtest.capital_charge)
        cards.append(Card("Capital charge", charge, ["Over ten days"]))
    return cards


def _p_value(value: float) -> str:
    return "<0.001" if value < 0.001 else number(value, 3)


def _ranking(comparison: Comparison) -> Table:
    table = comparison.table
    unit = backtest_unit(next(iter(comparison.backtests.values())))
    scale, suffix = (1e4, ", bp") if unit.is_share else (1.0, "")
    return table_of(
        "",
        {
            "Method": table.index,
            "Verdict": (Tag(text, "green") if text == "passes" else text for text in table.verdict),
            "Zone": (Tag(zone, zone) for zone in table["zone"]),
            "Exceptions": map("{:,}".format, table["exceptions"]),
            "Mean VaR": map(unit, table["mean_var"]),
            "Mean CVaR": map(unit, table["mean_cvar"]),
            f"Quantile loss{suffix}": (digits(scale * loss, 4) for loss in table["quantile_loss"]),
        },
        caption=f"{number(table['expected'].iloc[0], 1)} exceptions are expected. Methods that "
        "pass come first, then those with the lower quantile loss.",
        words=(0, 1, 2),
    )


def _record(backtest: Backtest) -> Iterator[Block]:
    yield Chart("Losses against the forecasts", plot_exceptions(backtest))
    rows = []
    for key, statistic, p_value, rejected in backtest.tests.itertuples():
        answer: str | Tag = Tag("rejected", "red") if rejected else Tag("not rejected", "green")
        answer = NONE if p_value != p_value else answer
        rows.append([*_TESTS[key], number(statistic), _p_value(p_value), answer])
    yield Table("Tests", ["Test", "Asks", "Statistic", "p-value", "Result"], rows, words=(0, 1, 4))
    if backtest.exceptions:
        hits, unit = backtest.table[backtest.table["exception"]], backtest_unit(backtest)
        hits = hits.assign(excess=-hits["returns"] - hits["var"]).nlargest(10, "excess")
        columns = {
            "Period": map(label, hits.index),
            "Loss": map(unit, -hits["returns"]),
            "VaR forecast": map(unit, hits["var"]),
            "Beyond VaR by": map(unit, hits["excess"]),
        }
        yield table_of("The largest exceptions", columns)
