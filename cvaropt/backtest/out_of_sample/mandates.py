"""What a walk-forward test must know of a mandate before it has seen any returns."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from cvaropt._base.frames import as_pandas
from cvaropt.backtest.strategies import Strategy
from cvaropt.formulation.terms.base import Role, Setting
from cvaropt.formulation.terms.costs import Cost
from cvaropt.mandate.document import Mandate
from cvaropt.mandate.entries import Goal
from cvaropt.portfolio.problem import as_costs
from cvaropt.scenarios.scenario_set import ScenarioSet


def outline(mandate: Mandate) -> Mandate:
    """Keep the weights, groups, cash and costs. Views and measures may need real history."""
    means = mandate._document.expected_returns
    return mandate._with(
        objective=Goal(),
        limit=[],
        view=[],
        black_litterman=None,
        expected_returns=None if isinstance(means, str) else means,
        with_means=False,
        assumptions=None,
        benchmark_series=None,
        mean_radius=None,
    )


def in_base_currency(returns: Any, strategies: Any, mandate: Any) -> tuple[Any, Any, Any]:
    """Convert the returns once, so that all strategies decide and earn in a mandate's currency."""

    def settled(given: Any) -> Any:
        nonlocal returns
        if isinstance(given, Mapping):
            return {name: settled(one) for name, one in given.items()}
        if isinstance(given, list | tuple):
            return list(map(settled, given))
        if isinstance(given, Strategy):
            stated = given._mandate is not None and given._mandate._document.currency is not None
            own = {"objective": settled(given.objective), "mandate": settled(given.mandate)}
            return replace(given, **own) if stated else given
        if not isinstance(given, Mandate) or (currency := given._document.currency) is None:
            return given
        returns = given._in_base(returns)
        return given._with(currency=type(currency)(base=currency.base))

    strategies, mandate = settled(strategies), settled(mandate)
    return returns, strategies, mandate


def apart(returns: Any, mandate: Mandate | None) -> tuple[Any, Mandate | None]:
    """Move the column that is the mandate's benchmark out of the returns and into the mandate."""
    name = None if mandate is None else mandate._document.benchmark_series
    if (
        mandate is None
        or name is None
        or name not in getattr(table := as_pandas(returns), "columns", ())
    ):
        return returns, mandate
    return table.drop(columns=name), replace(
        mandate, _recipes={**mandate._recipes, name: table[name]}
    )


def costs_of(mandate: Mandate, placeholders: ScenarioSet) -> tuple[Cost, ...]:
    """Return its costs for any strategy to pay. A column that it takes for cash trades free."""
    free = dict.fromkeys(placeholders.assets, 0.0)

    def for_all(setting: Setting, value: Any) -> Any:
        if setting.role is Role.PER_ASSET and isinstance(value, Mapping):
            return free | {name: x for name, x in value.items() if name in free}
        return value

    stated = as_costs(outline(mandate).arguments(placeholders, current=0.0)["costs"])
    return tuple(cost._mapped(lambda term: term, for_all) or cost for cost in stated)


def anachronisms(mandate: Mandate) -> Iterator[str]:
    """Point out what a mandate says of today, and what becomes of it in the past."""
    document = mandate._document
    if document.holdings is not None:
        yield "The mandate's holdings are today's, and are not used as the first book."
    if document.missing == "backfill":
        yield "Short histories are not backfilled, as the mandate asks: that would look ahead."
    shocks = any(term.measure == "stress-loss" for term in document.in_force())
    for stated, words in (
        (isinstance(document.expected_returns, Mapping), "expected returns"),
        (document.assumptions, "assumptions"),
        (document.view, "views"),
        (document.black_litterman, "market weights"),
        (shocks, "stresses"),
    ):
        if stated:
            yield f"The mandate's {words} are used on every date, though they may be hindsight."
