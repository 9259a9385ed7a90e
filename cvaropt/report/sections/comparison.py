"""An optimised portfolio beside its rivals, and beside itself on resampled scenarios."""

from collections.abc import Iterator

from cvaropt._base.errors import InputError
from cvaropt.portfolio.analysis.comparison import Comparison, compare
from cvaropt.portfolio.analysis.resampling import Resampling
from cvaropt.portfolio.result import Result
from cvaropt.report.blocks import Basis, Block, Chart, Pair, Section, attempt
from cvaropt.report.plots.drawing import AMBER, NAVY, TEAL, bars, largest
from cvaropt.report.sections.risk import figure_columns, with_annual
from cvaropt.report.tables import Table, by, each, side_by_side
from cvaropt.report.units import Format, percent, quantity, weight_unit

_COLOURS = {"CVaR": NAVY, "Markowitz": AMBER, "VaR-constrained": TEAL}
_MOST_ASSETS = 12
_SAME = 5e-5
_DUST = 1e-6  # the room that compare leaves on the return can buy a sliver of one more asset


def comparison_section(
    result: Result, given: Comparison | None, basis: Basis, unit: Format
) -> Section:
    """Show the comparison that was given or, on the page only, work one out."""
    if given is not None:
        _check(result, given)
    blocks = attempt(lambda: _blocks(given or compare(result), basis, unit), "The comparison")
    return Section("CVaR, Markowitz and VaR side by side", blocks, printed=given is not None)


def _check(result: Result, given: Comparison) -> None:
    if not isinstance(given, Comparison):
        raise InputError(
            f"comparison must be what cvaropt.compare returned, or False to leave it out; got "
            f"{type(given).__name__}."
        )
    basis = (given.confidence, given.horizon, list(given.weights.columns))
    if basis != (result.confidence, result.horizon, list(result.weights.index)):
        raise InputError("This comparison is of another problem. Give compare(result).")


def _blocks(comparison: Comparison, basis: Basis, unit: Format) -> Iterator[Block]:
    table, weights = comparison.table, comparison.weights
    if table.empty:
        yield from comparison.notes
        return
    opening, *remarks = comparison.notes
    yield opening
    gross = weights.abs().sum(axis=1)
    held = weights.abs().gt(_DUST * gross, axis=0).sum(axis=1)
    figures = with_annual(table, comparison.horizon, unit).assign(holdings=held)
    columns = [*figure_columns(figures, basis, unit), ("holdings", quantity)]
    yield Table("", table, columns, figures, caption=" ".join(remarks), turned=True)

    if len(weights) > 1 and (weights - weights.iloc[0]).abs().max(axis=None) < _SAME * gross.max():
        yield "They hold the same portfolio."
        return
    shown = largest(weights.T, _MOST_ASSETS).rename_axis("asset")
    share, colours = weight_unit(weights.iloc[0]), {name: _COLOURS[name] for name in shown}
    chart = Chart("Weights by method", lambda: bars(shown, colours, share))
    yield Pair(chart, side_by_side("What each holds", shown, share))


def resampling_section(result: Result, resampling: Resampling, unit: Format) -> Section:
    """Show how far the weights move between samples, and how optimistic the CVaR is."""
    if not isinstance(resampling, Resampling) or resampling.cvar != result.cvar:
        raise InputError("resampling must be what cvaropt.resample returned for this result.")
    table, share = resampling.table, weight_unit(result.weights)
    shown = by("asset", table)[lambda rows: rows["held"].ne(0) | rows["weight"].ne(0)]
    columns = [
        *each(["weight", "mean"], share),
        ("low", share, "5th percentile"),
        ("high", share, "95th percentile"),
        ("held", lambda part: percent(part, 0), "Held in"),
    ]
    blocks: list[Block] = [
        f"CVaR is {unit(resampling.cvar)} in sample. Out of sample, the bootstrap puts it at about "
        f"{unit(resampling.corrected_cvar)} (standard error {unit(resampling.standard_error)}).",
        Table(
            f"Weights over {len(resampling.weights):,} bootstrap samples",
            table,
            columns,
            shown.sort_values("mean", key=abs, ascending=False),
        ),
    ]
    return Section("How much is noise", blocks)
