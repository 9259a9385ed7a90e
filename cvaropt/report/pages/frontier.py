"""The page of a frontier, and the frontier around an optimised portfolio."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cvaropt._base.errors import UnboundedError
from cvaropt._base.labels import Array
from cvaropt._base.text import listing
from cvaropt.formulation.terms.expressions import Constraint, Limit, Measure
from cvaropt.formulation.terms.measures import (
    CVaR,
    ExpectedLoss,
    ExpectedReturn,
    TailMeasure,
    TrackingError,
    Variance,
    Volatility,
    WorstLoss,
)
from cvaropt.formulation.terms.objectives import Minimize
from cvaropt.portfolio.frontiers import trace_frontier
from cvaropt.portfolio.problem import Compiled, Problem
from cvaropt.portfolio.result import Frontier, Result
from cvaropt.report.blocks import Block, Card, Chart, Page, Pair, Section, Table, attempt, table_of
from cvaropt.report.plots.drawing import SERIES, largest
from cvaropt.report.plots.portfolio import (
    plot_frontier,
    plot_frontier_weights,
    return_unit,
    risk_axis,
)
from cvaropt.report.sections.risk import DEFINITIONS, describe, scope
from cvaropt.report.units import Money, counted, level, money_for, percent, unit_of, weight_unit
from cvaropt.report.wording import capital, in_words, limit_in_words
from cvaropt.risk.decomposition import Groups, split_by
from cvaropt.solvers.dispatch import is_integer

_RISKS = (TailMeasure, Variance, Volatility, TrackingError, ExpectedLoss, WorstLoss)
# The frontier only gives a portfolio its context, so it gets few points and little time.
_CONVEX = 15, 15.0  # points, seconds
_INTEGER = 6, 6.0
_MOST_ROWS, _MOST_COLUMNS = 50, 7


def frontier_page(
    frontier: Frontier, value: float | None = None, groups: Groups | None = None
) -> Page:
    name, risks = risk_axis(frontier)
    table, returns = frontier.table, frontier.table["expected_return"]
    risk, mean = unit_of(risks.abs().max()), return_unit(frontier)
    money = money_for(value, mean)
    lead = (
        f"Over {frontier.horizon}, the safest portfolio has an expected return of "
        f"{mean(returns.iloc[0])} and {name} of {risk(risks.iloc[0])}."
    )
    if len(frontier) > 1:
        lead += (
            f" At the other end, a return of {mean(returns.iloc[-1])} takes {name} of "
            f"{risk(risks.iloc[-1])}."
        )
    cards = [
        Card(title, mean(returns.iloc[place]), [f"Expected return, at {name} of {risk(figure)}"])
        for title, place, figure in (("Safest", 0, risks.iloc[0]), ("Boldest", -1, risks.iloc[-1]))
    ]
    charts: list[Block] = [
        Chart("Return against risk", plot_frontier(frontier)),
        Chart("Weights along the frontier", plot_frontier_weights(frontier)),
    ]
    if groups is not None and len(groups):
        charts += attempt(lambda: [_by_group(frontier, groups)], "The split by group")
    return Page(
        title="Efficient frontier",
        subtitle=scope(frontier.horizon, frontier.confidence, money),
        lead=lead,
        cards=cards,
        alerts=[_unproven(frontier)] if table["status"].ne("optimal").any() else [],
        sections=[
            Section("The frontier", charts),
            Section("Its portfolios", [_weights(frontier), _points(frontier, money)]),
        ],
        notes=frontier.notes,
        method={
            "Frontier": f"The least {in_words(frontier.measure)} at evenly spaced returns.",
            **provenance(frontier),
        },
    )


def provenance(outcome: Result | Frontier) -> dict[str, str]:
    """The lines of the method that let someone repeat the calculation."""
    lines = {}
    if isinstance(problem := outcome._source, Problem):
        lines["Scenarios"] = describe(problem.scenarios)
        given = "as given" if problem.expected_returns is not None else "the scenarios' means"
        net = ", less trading costs" if problem.costs is not None else ""
        lines["Returns"] = f"Expected returns are {given}{net}."
        lines["Constraints"] = "; ".join(rule.name for rule in Compiled(problem).rules) + "."
    software = ", ".join(f"{name} {number}" for name, number in outcome.versions.items())
    return lines | DEFINITIONS | {"Software": software, "Fingerprint": outcome.fingerprint}


def frontier_around(result: Result, groups: Groups | None) -> Iterator[Block]:
    """Draw the frontier of a result's own measure of risk, under its own mandate."""
    problem = result._problem
    measure = next((m for m in problem.measures() if isinstance(m, _RISKS)), None)
    measure = measure or CVaR(result.confidence)
    lifted = [rule for rule in problem.constraints if _picks_a_point(rule, measure)]
    kept = tuple(rule for rule in problem.constraints if rule not in lifted)
    frontier = _trace(replace(problem, objective=Minimize(measure), constraints=kept), result)
    text = f"Each point has the least {in_words(measure)} for its expected return under the mandate"
    if lifted:
        names = listing(f"“{limit_in_words(str(rule))}”" for rule in lifted)
        text += f", with {names} lifted to show the whole curve"
    yield f"{text}."
    yield Pair(
        Chart("Return against risk", plot_frontier(frontier, chosen=result)),
        Chart("Weights along the frontier", plot_frontier_weights(frontier, chosen=result)),
    )
    if groups is not None and len(groups) and frontier.weights.any().sum() > len(SERIES):
        yield from attempt(lambda: [_by_group(frontier, groups, result)], "The frontier by group")
    if frontier.table["status"].ne("optimal").any():
        yield _unproven(frontier)
    yield from (note for note in frontier.notes if note not in result.notes)


def _picks_a_point(rule: Constraint, measure: Measure) -> bool:
    """Whether a limit is on one of the frontier's two axes alone."""
    if not isinstance(rule, Limit) or len(rule.expression._terms) > 1:
        return False
    own = rule.expression._terms[0][1]
    # Two measures of one name may differ in their benchmark or their scenarios.
    named = type(own) in (CVaR, Variance, Volatility) and getattr(own, "benchmark", None) is None
    return isinstance(own, ExpectedReturn) or own is measure or (named and str(own) == str(measure))


def _trace(problem: Problem, result: Result) -> Frontier:
    compiled = Compiled(problem)
    programme = compiled.programme(problem.objective.expression._function(compiled.market))
    points, seconds = _INTEGER if is_integer(programme) else _CONVEX
    try:
        return trace_frontier(problem, points=points, time_limit=seconds)
    except UnboundedError:
        reach = np.abs(compiled.market.expected * compiled.unit).max()
        end = result.expected_return + max(abs(result.expected_return), reach)
        frontier = trace_frontier(problem, points=points, time_limit=seconds, max_return=end)
        note = "The constraints leave return unlimited, so the curve goes on beyond the chart."
        return replace(frontier, notes=(*frontier.notes, note))


def _unproven(frontier: Frontier) -> str:
    count = int(frontier.table["status"].ne("optimal").sum())
    return (
        f"A time limit ended the search at {count:,} of {counted(len(frontier), 'point')}. Those "
        "portfolios meet every constraint, but the true frontier may lie further left."
    )


def _by_group(frontier: Frontier, groups: Groups, chosen: Result | None = None) -> Chart:
    labels, names = split_by(groups, frontier.weights.columns)
    summed = frontier.weights.T.groupby(labels).sum()
    grouped = replace(frontier, weights=summed.set_axis(names[summed.index]).T)
    return Chart("Groups along the frontier", plot_frontier_weights(grouped, chosen=chosen))


def _spread(frontier: Frontier, most: int) -> Array:
    """The places of at most `most` points, evenly from the first to the last."""
    return np.unique(np.linspace(0, len(frontier) - 1, most).round().astype(int))


def _weights(frontier: Frontier) -> Table:
    table = largest(frontier.weights.iloc[_spread(frontier, _MOST_COLUMNS)].T)
    share = weight_unit(frontier.weights.iloc[0])
    rows = [[name, *map(share, weights)] for name, *weights in table.itertuples()]
    header = ["Asset", *(f"Point {point}" for point in table.columns)]
    return Table("Weights", header, rows, ["Total", *map(share, table.sum())])


def _points(frontier: Frontier, money: Money | None) -> Table:
    places = _spread(frontier, _MOST_ROWS)
    table, weights = frontier.table.iloc[places], frontier.weights.iloc[places]
    name, risks = risk_axis(frontier)
    unit, at = unit_of(table["cvar"].abs().max()), level(frontier.confidence)
    columns = {
        "Point": map(str, table.index),
        "Expected return": map(return_unit(frontier), table["expected_return"]),
    }
    if not any(risks.equals(frontier.table[key]) for key in ("var", "cvar", "volatility")):
        columns[capital(name)] = map(unit_of(risks.abs().max()), table["risk"])
    titles = {"volatility": "Volatility", "var": f"VaR at {at}", "cvar": f"CVaR at {at}"}
    columns |= {title: map(unit, table[key]) for key, title in titles.items()}
    if money:
        columns["CVaR in money"] = map(money, table["cvar"])
    columns["Holdings"] = map("{:,}".format, weights.ne(0).sum(axis=1))
    if table["status"].ne("optimal").any():
        columns["Gap"] = map(percent, table["gap"])
    cut = f"{len(table)} of the {len(frontier):,} points." if len(table) < len(frontier) else ""
    return table_of("Figures", columns, caption=cut)
