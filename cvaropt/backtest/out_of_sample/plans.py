"""Each strategy of a walk-forward test, checked once against every asset that ever lists."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cvaropt._base.checks import check_number
from cvaropt._base.errors import CvaroptError, InputError
from cvaropt._base.frames import is_labelled
from cvaropt._base.horizon import count_periods
from cvaropt._base.labels import Array, PerAsset
from cvaropt._base.text import listing
from cvaropt.backtest.out_of_sample import mandates
from cvaropt.backtest.out_of_sample.ledger import Account
from cvaropt.backtest.out_of_sample.rivals import INDEX, MONEY, Function, named
from cvaropt.backtest.out_of_sample.timeline import Timeline
from cvaropt.backtest.strategies import Strategy, as_strategy, or_usual
from cvaropt.formulation.benchmarks import blank, dated_series, generated, is_column
from cvaropt.formulation.market import Market
from cvaropt.formulation.terms.constraints import Budget
from cvaropt.formulation.terms.costs import Cost, TradingCosts
from cvaropt.formulation.terms.expressions import Constraint
from cvaropt.mandate.document import Mandate
from cvaropt.portfolio.optimization import minimand
from cvaropt.portfolio.problem import Compiled, as_costs
from cvaropt.risk.tail import var_cvar
from cvaropt.scenarios import matrix as passes
from cvaropt.scenarios.generators.automatic import Automatic
from cvaropt.scenarios.generators.base import Generator
from cvaropt.scenarios.generators.historical import Historical
from cvaropt.scenarios.scenario_set import ScenarioSet

# Dates in one task. It is fixed, so that warm starts, and with them the last digits of the
# weights, do not depend on the number of workers.
_RUN = 32
_AS_IT_WAS = Historical()


@dataclass(frozen=True, eq=False)
class Plan:
    """A strategy, and what its decisions and its book need."""

    strategy: Strategy | Function
    generator: Generator
    account: Account
    usual_costs: tuple[Cost, ...]  # weighed unless the strategy has its own
    follows_book: bool  # whether a decision depends on what is held
    levels: list[float]  # of its tail measures

    def runs(self) -> list[range]:
        """Split the dates into runs that can be decided side by side."""
        count = len(self.account.timeline.stops)
        # A function may keep a state of its own, so it meets the dates in order.
        size = count if self.follows_book or isinstance(self.strategy, Function) else _RUN
        return [range(start, min(start + size, count)) for start in range(0, count, size)]

    @property
    def is_index(self) -> bool:
        return self.strategy == INDEX

    @property
    def is_function(self) -> bool:
        """Whether it is a function of the user's."""
        return isinstance(self.strategy, Function) and self.strategy.status == "chosen"

    def outlook(self, step: int) -> tuple[ScenarioSet, ScenarioSet, int]:
        """Return a date's history, the scenarios made from it, and how many periods they use."""
        generator, past = self.generator, self.account.timeline.past(step)
        benchmarks = self.strategy._benchmarks if isinstance(self.strategy, Strategy) else []
        made = past if generator == _AS_IT_WAS else generated(generator.generate, past, benchmarks)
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
        count, rates = len(scenarios.assets), self.account.market.losses.matrix[0]
        interest = held[count:] @ rates[len(rates) - len(held[count:]) :]
        losses = passes.times(scenarios._matrix, -held[:count]) - interest
        return var_cvar(losses, scenarios._probabilities, confidence)


@dataclass(frozen=True, eq=False)
class Planner:
    """What the strategies of one test share: the arguments of `walk_forward`."""

    timeline: Timeline
    constraints: tuple[Constraint, ...]
    generator: Generator | None
    costs: Any
    initial: PerAsset | None
    mandate: Mandate | None
    confidence: float | None

    def plans(self, strategies: Any) -> tuple[dict[str, Plan], float]:
        """Return the plans, and the level of confidence to report.

        They are checked now, so that a misspelt asset is an error and not a year of holding.
        """
        if isinstance(strategies, Mapping):
            pairs = [(str(name), given) for name, given in strategies.items()]
        else:
            several = strategies if isinstance(strategies, list | tuple) else [strategies]
            pairs = [(_title(given), given) for given in several]
        if not pairs or len(dict(pairs)) < len(pairs):
            raise InputError("strategies must hold at least one, and each under a name of its own.")
        stated = [] if self.confidence is None else [self.confidence]
        levels = [*stated, *(self.mandate._document.tail_levels() if self.mandate else ())]
        plans = {}
        # Those given by name come last, to take the level of the others.
        for name, given in sorted(pairs, key=lambda pair: isinstance(pair[1], str)):
            try:
                plans[name] = self._plan(name, given, next(iter(levels), 0.95))
            except InputError as error:
                whose = f"{name}: " if len(pairs) > 1 or isinstance(strategies, Mapping) else ""
                raise prefixed(error, whose) from None
            levels += plans[name].levels
        return {name: plans[name] for name, _ in pairs}, next(iter(levels), 0.95)

    def _plan(self, name: str, given: Any, confidence: float) -> Plan:
        generator, timeline = self._generator(self.mandate), self.timeline
        if isinstance(given, str):
            given = named(given, self.mandate, generator, confidence)
        elif is_labelled(given):
            given, timeline = INDEX, timeline.of_index(given, name)
            # Another generator may have been set up for the assets.
            generator = Automatic(horizon=generator.horizon, window=generator.window)
        elif callable(given) and not isinstance(given, type):
            given = Function(given)
        if not isinstance(given, Function):
            given = as_strategy(given, "a name, a function of the window, an index's returns, ")
            given = replace(given, constraints=(*given.constraints, *self.constraints))
            _check_benchmarks(given, timeline)
            generator = given.generator or self._generator(given._mandate or self.mandate)
        steps = count_periods(generator.horizon, timeline.period)
        placeholders = timeline.placeholders(steps)
        weighed, charged = ((), ()) if given == INDEX else self._costs(placeholders)
        if isinstance(given, Function):
            market, follows_book, levels = Market(placeholders), given.reads_book, list[float]()
        else:
            compiled, follows_book, levels = _checked(given, placeholders, weighed)
            market, charged = compiled.market, or_usual(compiled.problem.all_costs, charged)
        if np.isnan(timeline.values[:, ~market.risky[: len(timeline.assets)]]).any():
            raise InputError(
                f"The cash column {market.cash!r} has gaps. Give it every period's return."
            )
        charged = tuple(cost._at_horizon(placeholders.horizon) for cost in charged)
        initial = None if given == INDEX else self._initial(market)
        account = Account(timeline, market, charged, steps, initial)
        account.trading_cost(0 * market.mean, market.mean)  # refuses a wrong rate
        return Plan(given, generator, account, weighed, follows_book, levels)

    def _generator(self, mandate: Mandate | None) -> Generator:
        """The one given; failing that, one for the horizon that a mandate's limits are for."""
        horizon, period = mandate and mandate.horizon, self.timeline.period
        if self.generator or not horizon or period.unit == "period" or period.matches(horizon):
            return self.generator or _AS_IT_WAS
        return Automatic(horizon=horizon)

    def _costs(self, placeholders: ScenarioSet) -> tuple[tuple[Cost, ...], tuple[Cost, ...]]:
        """The costs that are weighed when choosing, and those that are charged."""
        written = mandates.costs_of(self.mandate, placeholders) if self.mandate else ()
        if isinstance(self.costs, Cost | list | tuple):
            weighed = or_usual(written, as_costs(self.costs))
            return weighed, weighed
        rate = check_number(self.costs, "costs", least=0, below=1)
        if rate and any(isinstance(cost, TradingCosts) for cost in written):
            raise InputError("The mandate states its own costs. Leave out the rate, or edit it.")
        flat = TradingCosts(0.0, buy=rate, sell=rate, holding_period=1)
        return written, or_usual(written, [flat])

    def _initial(self, market: Market) -> Array | None:
        if self.initial is None:
            return None
        held = market.vector(self.initial, "initial", fill=0.0)
        held[~market.risky] += 1 - held.sum()
        if np.abs(held).sum() >= MONEY:
            raise InputError("initial must be weights, as shares of wealth: 0.25 is 25%.")
        return held


def _check_benchmarks(strategy: Strategy, timeline: Timeline) -> None:
    """A series that is also a column would be bought by the strategies that do not track it."""
    table = pd.DataFrame(timeline.values, timeline.index, timeline.assets, copy=False)
    for series in (dated_series(benchmark) for benchmark in strategy._benchmarks):
        if series is not None and (series.empty or is_column(series, table)):
            raise InputError(
                f"The benchmark {series.name!r} must stand apart from the returns. Take it out "
                "with returns.pop(name), or give the mandate as mandate=."
            )


def _checked(
    strategy: Strategy, placeholders: ScenarioSet, costs: tuple[Cost, ...]
) -> tuple[Compiled, bool, list[float]]:
    """Compile a strategy; say whether it reads the book, and the levels of its tail measures."""
    outline, mandate, nothing = strategy, strategy._mandate, np.zeros(len(placeholders.assets))
    written = strategy.objective is mandate
    if mandate is not None:
        place: Any = {"objective" if written else "mandate": mandates.outline(mandate)}
        outline = replace(strategy, **place)
    if isinstance(strategy.expected_returns, str):  # an estimator, which needs real history
        outline = replace(outline, expected_returns=None)
    placeholders = blank(placeholders, strategy._benchmarks)
    problem = outline._problem(placeholders, None, nothing, (), costs).on_book(nothing, 0.0)
    compiled, levels = Compiled(problem), problem.tail_levels
    minimand(compiled)
    if mandate is not None and written:
        levels = [*mandate._document.tail_levels(), *levels[1:]]  # the first is the outline's
    for rule in problem.constraints:
        if isinstance(rule, Budget) and abs(rule.total or 0) >= MONEY:
            raise InputError(f"{rule} is a sum of money. State weights as shares of wealth.")
    return compiled, problem.current is not None or bool(mandate and mandate._reads_book), levels


def _title(given: Any) -> str:
    goal = given.objective if isinstance(given, Strategy) else given
    if isinstance(goal, Mandate):
        return goal.name or "mandate"
    if is_labelled(goal):
        return str(goal.name if isinstance(goal, pd.Series) and goal.name else "index")
    return getattr(goal, "__name__", "function") if callable(goal) else str(goal)


def prefixed(error: CvaroptError, words: str) -> CvaroptError:
    error.args = (f"{words}{error}",)
    return error


def unfairness(plans: dict[str, Plan]) -> Iterator[str]:
    """Point out what would make a comparison, or the test itself, unfair."""
    accounts = [one.account for one in plans.values() if not one.is_index]
    if accounts[1:]:
        count = len(accounts[0].timeline.assets)
        risky = np.all([account.risky[:count] for account in accounts], axis=0)
        book = risky * np.linspace(1, 2, count) / count
        bills = [account.round_trip(book) for account in accounts]
        if not np.allclose(bills, bills[0], rtol=1e-3, atol=0):
            yield (
                "The strategies pay different costs. To charge all alike, state them only in "
                "costs=."
            )
    for timeline in (one.account.timeline for one in plans.values() if one.is_index):
        if gaps := int(np.isnan(timeline.values[timeline.stops[0] :]).sum()):
            yield f"{timeline.assets[0]} has no return on {gaps:,} dates, and keeps its last value."
    for strategy in (one.strategy for one in plans.values()):
        if isinstance(strategy, Strategy):
            if not isinstance(strategy.expected_returns, str | None):
                yield (
                    "The stated expected returns are used on every date, though they may be "
                    "hindsight."
                )
            yield from mandates.anachronisms(strategy._mandate) if strategy._mandate else ()
