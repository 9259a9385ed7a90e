"""The CVaR, Markowitz and VaR-constrained portfolios side by side."""

from collections.abc import Iterator

from cvaropt._base.errors import InputError
from cvaropt.portfolio.analysis.comparison import Comparison, compare
from cvaropt.portfolio.result import Result
from cvaropt.report.blocks import Block, Chart, Pair, Section, Table, attempt, table_of
from cvaropt.report.plots.drawing import AMBER, NAVY, TEAL, bars, largest
from cvaropt.report.sections.risk import figure_titles, mean_unit
from cvaropt.report.units import Money, Unit, weight_unit

_COLOURS = {"CVaR": NAVY, "Markowitz": AMBER, "VaR-constrained": TEAL}
_MOST_ASSETS = 12
_DUST = 1e-6  # the room that compare leaves on the return can buy a sliver of one more asset


def comparison_section(
    result: Result, given: Comparison | None, unit: Unit, money: Money | None
) -> Section:
    """Show the comparison that was given, or work one out."""
    if given is not None:
        _check(result, given)
    blocks = attempt(lambda: _blocks(given or compare(result), unit, money), "The comparison")
    return Section("CVaR, Markowitz and VaR side by side", blocks)


def _check(result: Result, given: Comparison) -> None:
    if not isinstance(given, Comparison):
        raise InputError(
            f"comparison must be what cvaropt.compare returned, or False to leave it out; got "
            f"{type(given).__name__}."
        )
    basis = (given.confidence, given.horizon, list(given.weights.columns))
    if basis != (result.confidence, result.horizon, list(result.weights.index)):
        raise InputError("This comparison is of another problem. Give compare(result).")


def _blocks(comparison: Comparison, unit: Unit, money: Money | None) -> Iterator[Block]:
    table, weights = comparison.table, comparison.weights
    if table.empty:
        yield from comparison.notes
        return
    basis, *remarks = comparison.notes
    yield basis
    columns = {"Portfolio": list(table.index)}
    titles = figure_titles(comparison.confidence) | {"worst_loss": "Worst loss"}
    for key, title in titles.items():
        write = mean_unit(table[key].abs().max(), unit) if key == "expected_return" else unit
        columns[title] = [write(figure) for figure in table[key]]
        if key == "cvar" and money:
            columns["CVaR in money"] = [money(figure) for figure in table[key]]
    held = weights.abs().gt(_DUST * weights.abs().sum(axis=1), axis=0)
    columns["Holdings"] = [f"{count:,}" for count in held.sum(axis=1)]
    yield table_of("", columns, caption=" ".join(remarks))

    shown, share = largest(weights.T, _MOST_ASSETS), weight_unit(weights.iloc[0])
    figure = bars(shown, {name: _COLOURS[name] for name in shown.columns}, share)
    rows = [[name, *map(share, row)] for name, *row in shown.itertuples()]
    total = ["Total", *map(share, shown.sum())]
    listed = Table("What each holds", ["Asset", *shown.columns], rows, total)
    yield Pair(Chart("Weights by method", figure), listed)
