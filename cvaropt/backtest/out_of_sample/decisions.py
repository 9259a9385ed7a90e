"""What one strategy would have chosen on each date, knowing only the past."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from cvaropt._base.errors import CvaroptError, InfeasibleError, InputError, gathering_warnings, warn
from cvaropt._base.horizon import count_periods
from cvaropt._base.labels import Array, PerAsset
from cvaropt._base.text import listing
from cvaropt.backtest.out_of_sample import mandates
from cvaropt.backtest.out_of_sample.ledger import Account, Book
from cvaropt.backtest.out_of_sample.timeline import Timeline
from cvaropt.backtest.out_of_sample.universe import from_book, on_listed, with_more_turnover
from cvaropt.backtest.strategies import Strategy
from cvaropt.formulation.market import Market
from cvaropt.formulation.terms.constraints import Budget
from cvaropt.formulation.terms.objectives import Maximize, Minimize
from cvaropt.formulation.terms.positions import TradingCosts
from cvaropt.mandate.document import Mandate
from cvaropt.portfolio.optimization import default_deadline, minimand, solve_problem, start_clock
from cvaropt.portfolio.problem import Compiled, Problem
from cvaropt.portfolio.refusals import explained
from cvaropt.risk.tail import var_cvar, warn_if_thin
from cvaropt.scenarios import matrix as passes
from cvaropt.scenarios.generators.base import Generator
from cvaropt.scenarios.generators.historical import Historical
from cvaropt.scenarios.scenario_set import ScenarioSet
from cvaropt.solvers.dispatch import solve

# Dates in one task. It is fixed, so that warm starts, and with them the last digits of the
# weights, do not depend on the number of workers.
_RUN = 32
# A budget this large is a sum of money, and weights in money cannot be compounded.
_MONEY = 20
_AS_IT_WAS = Historical()


class Decision(NamedTuple):
    status: str
    weights: Array | None = None
    var: float = np.nan
    cvar: float = np.nan
    periods: int = 0
    notes: tuple[str, ...] = ()
    error: CvaroptError | None = None


@dataclass(frozen=True, eq=False)
class Plan:
    """A strategy, checked against every asset that ever lists. None is equal weight."""

    strategy: Strategy | None
    generator: Generator
    market: Market  # for its labels: the scenarios are placeholders
    account: Account
    follows_book: bool  # whether a decision depends on what is held
    levels: list[float]  # of its tail measures

    @property
    def steps(self) -> int:
        """The periods in one scenario."""
        return count_periods(self.generator.horizon, self.account.timeline.period)

    def runs(self) -> list[range]:
        """Split the dates into runs that can be decided side by side."""
        count = len(self.account.timeline.stops)
        size = count if self.follows_book else _RUN
        return [range(start, min(start + size, count)) for start in range(0, count, size)]

    @property
    def mandate(self) -> Mandate | None:
        objective = self.strategy and self.strategy.objective
        return objective if isinstance(objective, Mandate) else None

    def outlook(self, step: int) -> tuple[ScenarioSet, ScenarioSet, int]:
        """Return a date's history, the scenarios made from it, and how many periods they use."""
        generator, plain = self.generator, self.generator == _AS_IT_WAS
        past = self.account.timeline.past(step, dated=not plain or self.mandate is not None)
        made = past if plain else generator.generate(past)
        if not made.assets.equals(past.assets):
            raise InputError(
                f"The generator made scenarios of {listing(made.assets)}, and the listed assets "
                f"are {listing(past.assets)}. Use one that learns from the returns."
            )
        return past, made, min(len(past), generator.window or len(past))

    def forecast(
        self, step: int, scenarios: ScenarioSet, weights: Array, confidence: float
    ) -> tuple[float, float]:
        """Return a book's VaR and CVaR. The scenarios are of the listed assets, and maybe cash."""
        held = weights[self.account.tradable(step)]
        count, rates = len(scenarios.assets), self.market.losses.matrix[0]
        interest = held[count:] @ rates[len(rates) - len(held[count:]) :]
        losses = passes.times(scenarios._matrix, -held[:count]) - interest
        return var_cvar(losses, scenarios._probabilities, confidence)


def plan(
    strategy: Strategy | None,
    generator: Generator,
    timeline: Timeline,
    costs: TradingCosts,
    initial: PerAsset | None,
) -> Plan:
    """Check a strategy once, so that a misspelt asset is an error and not a year of holding."""
    count, steps = len(timeline.assets), count_periods(generator.horizon, timeline.period)
    placeholders = ScenarioSet(
        np.full((2, count), 0.01),
        horizon=timeline.period * steps,
        assets=timeline.assets,
        ordered=True,
    )
    market, follows_book, levels = Market(placeholders), False, []
    if strategy is not None:
        outline, nothing = strategy, np.zeros(count)
        if isinstance(mandate := strategy.objective, Mandate):
            outline = replace(strategy, objective=mandates.outline(mandate))
        problem = from_book(outline._problem(placeholders, current=nothing), nothing, 0.0)
        compiled, follows_book = Compiled(problem), problem.current is not None
        minimand(compiled)
        market, costs, levels = compiled.market, problem.costs or costs, problem.tail_levels
        if isinstance(mandate, Mandate):
            follows_book |= mandates.reads_book(mandate)
            levels = [*mandate._document.tail_levels(), *levels[1:]]  # the first is the outline's
        for rule in problem.constraints:
            if isinstance(rule, Budget) and abs(rule.total or 0) >= _MONEY:
                raise InputError(f"{rule} is a sum of money. State weights as shares of wealth.")
    if np.isnan(timeline.values[:, ~market.risky[:count]]).any():
        raise InputError(
            f"The cash column {market.cash!r} has gaps. Give it every period's return."
        )
    rates = replace(costs, current=0.0, holding_period=1)._form(market)
    interest = np.expm1(np.log1p(market.losses.matrix[0, count:]) / steps)
    held = None
    if initial is not None:
        held = market.vector(initial, "initial", fill=0.0)
        held[~market.risky] += 1 - held.sum()
        if np.abs(held).sum() >= _MONEY:
            raise InputError("initial must be weights, as shares of wealth: 0.25 is 25%.")
    account = Account(timeline, market.risky, rates.up, rates.down, interest, held)
    return Plan(strategy, generator, market, account, follows_book, levels)


def decide(
    plan: Plan,
    steps: range,
    confidence: float,
    time_limit: float | None,
    on_infeasible: str,
    tick: Callable[[], None] | None,
) -> list[Decision]:
    """Decide a run of dates, starting each solve from the last."""
    chooser = _Chooser(plan, confidence, time_limit, relax=on_infeasible == "relax")
    book, decisions = Book(plan.account), []
    for step in steps:
        if plan.follows_book:
            book.sell_unlisted(step)
        decision = chooser.attempt(step, book) if book.wealth else Decision("ruined")
        decisions.append(decision)
        if decision.error and on_infeasible == "raise":
            break
        if plan.follows_book:
            if decision.weights is not None:
                book.trade(decision.weights)
            book.drift(step)
        if tick:
            tick()
    return decisions


@dataclass
class _Chooser:
    plan: Plan
    confidence: float
    time_limit: float | None
    relax: bool
    last: Array | None = None
    restricted: dict[bytes, Strategy] = field(default_factory=dict)

    def attempt(self, step: int, book: Book) -> Decision:
        # Each date may repeat a caution with other figures; they are summed up at the end.
        with gathering_warnings() as warnings:
            try:
                decision = self.choose(step, book)
            except CvaroptError as error:
                error.__context__ = None  # its frames, like the traceback's, hold the scenarios
                status = "infeasible" if isinstance(error, InfeasibleError) else "failed"
                return Decision(status, error=error.with_traceback(None))
        return decision._replace(notes=(*decision.notes, *warnings))

    def choose(self, step: int, book: Book) -> Decision:
        plan, keep = self.plan, self.plan.account.tradable(step)
        past, scenarios, periods = plan.outlook(step)
        weights, remarks = np.zeros(len(keep)), tuple[str, ...]()
        if plan.strategy is None:
            weights[keep], status = 1 / keep.sum(), "equal"
        else:
            if (key := keep.tobytes()) not in self.restricted:
                self.restricted = {key: on_listed(plan.strategy, plan.market, keep)}
            strategy, current = self.restricted[key], book.weights[keep]
            if len([*strategy.constraints]) < len([*plan.strategy.constraints]):
                warn("A constraint was left out, because none of its assets is listed.")
            universe = plan.account.timeline.assets
            problem = strategy._problem(scenarios, past, current[: len(past.assets)], universe)
            if plan.follows_book:
                problem = from_book(problem, current, book.proceeds)
            start = None if self.last is None else self.last[keep]
            weights[keep], status, remarks = self.solve(problem, start)
            self.last, scenarios = weights, problem.scenarios  # with a mandate's views
        warn_if_thin(scenarios._probabilities, max([self.confidence, *plan.levels]))
        var, cvar = plan.forecast(step, scenarios, weights, self.confidence)
        return Decision(status, weights, var, cvar, periods, scenarios.notes + remarks)

    def solve(self, problem: Problem, start: Array | None) -> tuple[Array, str, tuple[str, ...]]:
        try:
            return _solve(problem, start, self.time_limit)
        except InfeasibleError as error:
            rules = with_more_turnover(problem.constraints, error.nearest) if self.relax else None
            if rules is None:
                raise
        weights, _, notes = _solve(replace(problem, constraints=rules), start, self.time_limit)
        return weights, "relaxed", notes


def _solve(
    problem: Problem, start: Array | None, time_limit: float | None
) -> tuple[Array, str, tuple[str, ...]]:
    if not isinstance(problem.objective, Minimize | Maximize):
        result = solve_problem(problem, time_limit=time_limit, start=start)
        return result.weights.to_numpy(), result.status, result.notes
    # A result's tables would take about as long as a warm solve, and nobody would read them.
    deadline, compiled = start_clock("auto", time_limit), Compiled(problem)
    programme = compiled.programme(minimand(compiled))
    deadline = default_deadline(deadline, time_limit, programme)
    with explained(compiled, deadline):
        solution = solve(programme, "auto", deadline, start)
    return solution.weights, "optimal" if solution.finished else "feasible", solution.notes
