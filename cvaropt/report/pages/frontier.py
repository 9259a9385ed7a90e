"""The page of a frontier, and the frontier around an optimised portfolio."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cvaropt._base.errors import UnboundedError
from cvaropt._base.frames import short_names
from cvaropt._base.labels import Array
from cvaropt._base.text import capital, listing
from cvaropt.formulation.terms.expressions import Constraint, Limit, Measure
from cvaropt.formulation.terms.measures import CVaR, ExpectedReturn, Variance, Volatility
from cvaropt.formulation.terms.objectives import Minimize
from cvaropt.portfolio.frontiers import trace_frontier
from cvaropt.portfolio.limits import limit_table
from cvaropt.portfolio.optimization import portfolio_figures
from cvaropt.portfolio.problem import Compiled, Problem
from cvaropt.portfolio.result import Frontier, Result
from cvaropt.report.blocks import Basis, Block, Card, Chart, Page, Pair, Picker, Section, attempt
from cvaropt.report.plots.drawing import SERIES, largest
from cvaropt.report.plots.portfolio import (
    plot_frontier,
    plot_frontier_weights,
    return_unit,
    risk_axis,
)
from cvaropt.report.sections.headline import benchmark_name, main_risk
from cvaropt.report.sections.limits import limit_columns
from cvaropt.report.sections.mandated import account_of, apart
from cvaropt.report.sections.positions import weights_table
from cvaropt.report.sections.risk import (
    DEFINITIONS,
    basis_of,
    describe,
    figure_columns,
    with_annual,
)
from cvaropt.report.tables import Column, Table, side_by_side
from cvaropt.report.units import (
    Money,
    counted,
    money_for,
    percent,
    quantity,
    unit_of,
    weight_unit,
)
from cvaropt.risk.decomposition import Groups, split_by
from cvaropt.solvers.clock import Deadline
from cvaropt.solvers.dispatch import is_integer

if TYPE_CHECKING:
    from cvaropt.mandate.document import Mandate

# The frontier only gives a portfolio its context, so it gets few points and little time.
_CONVEX = 15, 15.0  # points, seconds
_INTEGER = 6, 6.0
_MOST_POINTS, _MOST_COLUMNS, _MOST_HELD = 50, 8, 60


def frontier_page(
    frontier: Frontier,
    value: float | None = None,
    groups: Groups | None = None,
    mandate: "Mandate | None" = None,
    prices: Any = None,
) -> Page:
    account, notes = account_of(mandate, frontier.weights.columns, prices), list(frontier.notes)
    if groups is None and mandate is not None:
        groups, left_out = apart(mandate.groups)
        notes += left_out
    name, risks = risk_axis(frontier)
    risk, mean = unit_of(risks.abs().max()), return_unit(frontier)
    basis = basis_for(frontier, money_for(value or (account.value if account else None), mean))
    points = _points(frontier, basis)
    yearly = points.shown is not None and "annual_return" in points.shown
    yearly = yearly and frontier.horizon.per_year != 1

    def end(title: str, place: int) -> Card:
        lines = [f"Expected return over {frontier.horizon}"]
        if yearly and frontier.annual is not None:
            lines.append(f"{percent(frontier.annual['expected_return'].iloc[place])} a year")
        lines.append(f"{capital(name)}: {risk(risks.iloc[place])}")
        return Card(title, mean(frontier.table["expected_return"].iloc[place]), lines)

    safest, boldest = end("Safest", 0), end("Boldest", -1)
    lead = (
        f"Over {frontier.horizon}, the safest portfolio has an expected return of "
        f"{safest.figure}, and its {name} is {risk(risks.iloc[0])}."
    )
    if len(frontier) > 1:
        lead += f" For the boldest, these are {boldest.figure} and {risk(risks.iloc[-1])}."

    def charts() -> Iterator[Block]:
        current = _current(frontier, None if account is None else account.weights)
        curve = Chart("Return against risk", lambda: plot_frontier(frontier, current=current))
        yield Picker(curve, dict(_panels(frontier, points, current, basis.money)))
        yield Chart("Weights along the frontier", lambda: plot_frontier_weights(frontier))
        if groups is not None and len(groups):
            yield from attempt(lambda: [_by_group(frontier, groups)], "The split by group")

    return Page(
        title="Efficient frontier",
        basis=basis,
        lead=lead,
        cards=[safest, boldest],
        alerts=[_unproven(frontier)] if frontier.table["status"].ne("optimal").any() else [],
        sections=[
            Section("The frontier", charts(), printed=False),
            Section("Its portfolios", [points, _weights(frontier)]),
            *[Section("The limits", _limits(frontier), printed=False)]
            * isinstance(frontier._source, Problem),
        ],
        notes=notes,
        method=lambda: {
            "Frontier": f"The least {frontier.label} at evenly spaced returns.",
            **provenance(frontier),
        },
        document=frontier.to_dict,
        sheets=lambda: [points],
    )


def basis_for(outcome: Result | Frontier, money: Money | None) -> Basis:
    if isinstance(outcome._source, Problem):
        basis = basis_of(outcome._source.scenarios, outcome.confidence, money)
        if isinstance(outcome, Result):
            return replace(basis, benchmark=benchmark_name(main_risk(outcome)))
        return replace(basis, benchmark=benchmark_name(outcome._source.objective.expression))
    return Basis(outcome.horizon, outcome.confidence, money)


def provenance(outcome: Result | Frontier) -> dict[str, str]:
    """The lines of the method that let someone repeat the calculation."""
    lines = {}
    if isinstance(problem := outcome._source, Problem):
        lines["Scenarios"] = describe(problem.scenarios)
        given = "as given" if problem.expected_returns is not None else "the scenarios' means"
        net = ", less trading costs" if problem.costs is not None else ""
        lines["Returns"] = f"Expected returns are {given}{net}."
    software = ", ".join(f"{name} {number}" for name, number in outcome.versions.items())
    return lines | DEFINITIONS | {"Software": software, "Fingerprint": outcome.fingerprint}


def _limits(frontier: Frontier) -> Iterator[Block]:
    limits = limit_table(Compiled(frontier._problem), frontier.weights.iloc[0].to_numpy())
    rows = pd.Series(list(limits.table.itertuples()), limits.table.index, dtype=object)
    shown, columns = rows.to_frame("row").rename(limits.labels), limit_columns(limit="Limit")
    caption = "Limits that differ by asset are shown at the safest portfolio's tightest."
    yield Table("", limits.table, columns, shown, caption=caption)


def frontier_around(result: Result, groups: Groups | None) -> Iterator[Block]:
    """Draw the frontier of a result's own measure of risk, under its own mandate."""
    problem = result._problem
    measure = main_risk(result)
    lifted = [rule for rule in problem.constraints if _picks_a_point(rule, measure)]
    kept = tuple(rule for rule in problem.constraints if rule not in lifted)
    frontier = _trace(replace(problem, objective=Minimize(measure), constraints=kept), result)
    text = f"Each point has the least {measure.label} for its expected return under the mandate"
    if lifted:
        names = listing(f"“{rule.label}”" for rule in lifted)
        text += f", with {names} lifted to show the whole curve"
    yield f"{text}."
    yield Pair(
        Chart("Return against risk", lambda: plot_frontier(frontier, chosen=result)),
        Chart("Weights along the frontier", lambda: plot_frontier_weights(frontier, chosen=result)),
    )
    if groups is not None and len(groups) and frontier.weights.any().sum() > len(SERIES):
        yield from attempt(lambda: [_by_group(frontier, groups, result)], "The frontier by group")
    if frontier.table["status"].ne("optimal").any():
        yield _unproven(frontier)
    yield from (note for note in frontier.notes if note not in result.notes)


def _picks_a_point(rule: Constraint, measure: Measure) -> bool:
    """Whether a limit is on one of the frontier's two axes alone."""
    if not isinstance(rule := rule._hard, Limit) or len(rule.expression._terms) > 1:
        return False
    own = rule.expression._terms[0][1]
    # Two measures of one name may differ in their benchmark or their scenarios.
    named = type(own) in (CVaR, Variance, Volatility) and getattr(own, "benchmark", None) is None
    return isinstance(own, ExpectedReturn) or own is measure or (named and str(own) == str(measure))


def _trace(problem: Problem, result: Result) -> Frontier:
    compiled = Compiled(problem)
    programme = compiled.programme(problem.objective.expression._function(compiled.market))
    points, seconds = _INTEGER if (integer := is_integer(programme)) else _CONVEX
    allow = Deadline.worth if integer else Deadline.after
    try:
        return trace_frontier(problem, points=points, time_limit=allow(seconds))
    except UnboundedError:
        reach = np.abs(compiled.market.expected * compiled.unit).max()
        end = result.expected_return + max(abs(result.expected_return), reach)
        frontier = trace_frontier(problem, points=points, time_limit=allow(seconds), max_return=end)
        note = "The constraints leave return unlimited, so the curve goes on beyond the chart."
        return replace(frontier, notes=(*frontier.notes, note))


def _unproven(frontier: Frontier) -> str:
    count = int(frontier.table["status"].ne("optimal").sum())
    return (
        f"The search ended short of a proof at {count:,} of {counted(len(frontier), 'point')}. "
        "They meet every limit, but the true frontier may lie further left."
    )


def _by_group(frontier: Frontier, groups: Groups, chosen: Result | None = None) -> Chart:
    labels, names = split_by(groups, frontier.weights.columns)
    summed = frontier.weights.T.groupby(labels).sum()
    grouped = replace(frontier, weights=summed.set_axis(names[summed.index]).T)
    return Chart("Groups along the frontier", lambda: plot_frontier_weights(grouped, chosen=chosen))


def _spread(frontier: Frontier, most: int) -> Array:
    """The places of at most `most` points, evenly from the first to the last."""
    return np.unique(np.linspace(0, len(frontier) - 1, most).round().astype(int))


def _weights(frontier: Frontier) -> Table:
    table = largest(frontier.weights.iloc[_spread(frontier, _MOST_COLUMNS)].T).rename_axis("asset")
    share = weight_unit(frontier.weights.iloc[0])
    cut = f"{table.shape[1]} of the {len(frontier):,} points." * (len(frontier) > _MOST_COLUMNS)
    return side_by_side("Weights", table.add_prefix("Point "), share, caption=cut)


def _points(frontier: Frontier, basis: Basis) -> Table:
    table, (name, risks) = frontier.table, risk_axis(frontier)
    unit = unit_of(table["cvar"].abs().max())
    shown = with_annual(table, frontier.horizon, unit)
    shown = shown.assign(holdings=frontier.weights.ne(0).sum(axis=1))
    columns = figure_columns(shown, basis, unit)
    columns[0] = columns[0]._replace(write=return_unit(frontier))
    if not any(np.allclose(risks, table[key], 1e-7, 0) for key in ("var", "cvar", "volatility")):
        columns.insert(0, Column("risk", unit_of(risks.abs().max()), capital(name)))
    columns.append(Column("holdings", quantity))
    if table["status"].ne("optimal").any():
        columns.append(Column("gap", percent))
    shown = shown.iloc[_spread(frontier, _MOST_POINTS)]
    cut = f"{len(shown)} of the {len(table):,} points." if len(shown) < len(table) else ""
    # An asset may share its name with a figure, such as "var".
    names = [
        f"weight {x}" if x in (*table, "point") else x
        for x in short_names(frontier.weights.columns)
    ]
    data = table.join(frontier.weights.set_axis(pd.Index(names, tupleize_cols=False), axis=1))
    return Table("Figures", data, columns, shown, caption=cut, sheet="Frontier")


def _current(frontier: Frontier, held: pd.Series | None) -> pd.Series | None:
    """Today's weights, as the problem or else the mandate states them."""
    assets, problem = frontier.weights.columns, frontier._source
    stated = Compiled(problem).current() if isinstance(problem, Problem) else None
    if stated is not None:
        return pd.Series(stated, assets)
    return held if held is not None and held.any() else None


def _panels(
    frontier: Frontier, points: Table, current: pd.Series | None, money: Money | None
) -> Iterator[tuple[int, list[Block]]]:
    """What the reader sees of each point that is picked: its weights, trades and figures."""
    assert points.shown is not None
    share = weight_unit(frontier.weights.iloc[0])
    today = []
    if current is not None and isinstance(frontier._source, Problem):
        compiled, weights = Compiled(frontier._source), current.to_numpy()
        now = portfolio_figures(compiled, weights) | {"holdings": current.ne(0).sum()}
        now["risk"] = compiled.problem.objective.expression._function(compiled.market).value(
            weights
        )
        unit = unit_of(frontier.table["cvar"].abs().max())
        today = [with_annual(pd.DataFrame([now], ["Current"]), frontier.horizon, unit)]
    for row, place in enumerate(_spread(frontier, _MOST_POINTS)):
        held, name = frontier.weights.iloc[place].to_frame("weight"), f"Point {place}"
        figures, columns = points.shown.iloc[[row]].set_axis([name]), list(points.columns)
        if current is not None:
            held["current"] = current
            figures = figures.assign(turnover=(held["weight"] - current).abs().sum())
            columns.append(Column("turnover", share, "Purchases plus sales"))
        figures = pd.concat([*today, figures])
        holds = weights_table(f"{name}: what it holds", held, share, money, _MOST_HELD)
        yield place, [Pair(Table(f"{name}: its figures", figures, columns, turned=True), holds)]


PAGES = {Frontier: frontier_page}
