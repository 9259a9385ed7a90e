"""Limits, returns and rates that were meant for a year, and given for a shorter horizon."""

from collections.abc import Iterator

import numpy as np

from cvaropt._base.errors import warn
from cvaropt._base.labels import Array
from cvaropt._base.units import FromAnnual, Unit, brief, figure
from cvaropt.formulation.forms import Form, combine
from cvaropt.formulation.programme import Row
from cvaropt.formulation.terms.base import Role, settings
from cvaropt.formulation.terms.constraints import Budget
from cvaropt.formulation.terms.expressions import Limit, Measure
from cvaropt.formulation.terms.positions import GrossExposure
from cvaropt.portfolio.problem import Compiled, Rule

# A limit on risk is out of reach at this multiple of the most that a portfolio can have.
_FAR = 1.5
# One under 5% is ordinary for a day and rare for a year, unless it is against a benchmark.
_DAILY, _FAR_IF_DAILY = 0.05, 2.5
_POWERS = {Unit.VOLATILITY: 1, Unit.VARIANCE: 2, Unit.LOSS: 1}
# A return or a rate is out of reach at twice the best mean, if a year of it comes to this much.
_RICH = {Unit.RETURN: 0.25, Unit.RATE: 0.15}
# Each asset tried costs a pass over the scenarios.
_FEWEST_TRIED, _MOST_TRIED, _MOST_CELLS = 3, 30, 20_000_000
_MONEY = 5  # scenarios or budgets this large are sums of money


def forgotten_years(compiled: Compiled) -> list[str]:
    """Warn of figures that make sense for a year, and none for the scenarios' horizon."""
    market = compiled.market
    shares = max(compiled.unit.max(), market.losses.spread.max()) < _MONEY
    if not shares or (market.scenarios.horizon.per_year or np.inf) <= 1:
        return []
    notes = [note for rule in compiled.rules for note in _idle_limit(compiled, rule)]
    notes += _rich_returns(compiled)
    for note in notes:
        warn(note)
    return notes


def _yearly(value: float) -> str:
    return f'"{figure(value, decimals=0)} a year", or co.annual({value:.6g}) in Python'


def _plain_limit(rule: Rule) -> Limit | None:
    """The rule, if it limits one measure of the scenarios themselves."""
    limit = rule.constraint._hard
    if isinstance(limit, Limit) and isinstance(limit.expression, Measure):
        return None if limit._plays(Role.SCENARIOS) else limit
    return None


def _idle_limit(compiled: Compiled, rule: Rule) -> Iterator[str]:
    if (limit := _plain_limit(rule)) is None:
        return
    market, unit, cap = compiled.market, limit.unit, limit.upper
    if unit not in _POWERS or cap is None or isinstance(cap, FromAnnual) or not 0 < cap < 1:
        return
    daily = (market.scenarios.horizon.per_year or 0) > 100 and not limit._plays(Role.BENCHMARK)
    far = (_FAR_IF_DAILY if daily and cap < _DAILY ** _POWERS[unit] else _FAR) ** _POWERS[unit]
    form = limit.expression._function(market)
    even = compiled.unit * market.risky / max(market.risky.sum(), 1)
    if cap > far * form.value(even) and cap > far * (most := _reach(compiled, form)) > 0:
        remedy = f"write {_yearly(cap)}"
        if unit is Unit.LOSS:
            remedy = 'make one-year scenarios, with a horizon of "1 year"'
        yield (
            f"{rule.name} can never bind: over {market.scenarios.horizon}, no portfolio of these "
            f"assets passes about {brief(most, unit.in_percent)}. If the limit is for a year, "
            f"{remedy}."
        )


def _gross(compiled: Compiled) -> float:
    """The most that longs and shorts can add up to."""
    programme, risky = compiled.programme(combine()), compiled.market.risky
    caps = [np.maximum(programme.upper, -programme.lower)[risky].sum()]
    for rule in compiled.rules:
        if isinstance(rule.constraint, Budget) and (total := rule.constraint.total) is not None:
            caps.append(abs(total) - 2 * np.minimum(programme.lower, 0).sum())
        if isinstance(getattr(rule.constraint, "expression", None), GrossExposure):
            caps += [part.limit for part in rule.parts if isinstance(part, Row)]
    return float(min(caps))


def _reach(compiled: Compiled, form: Form) -> float:
    """About the most of a risk: being convex, it is below the mix of its single assets' risks."""
    if not 0 < (gross := _gross(compiled)) < np.inf:
        return np.inf
    market, programme = compiled.market, compiled.programme(combine())
    width = len(market.assets)
    tried = np.clip(_MOST_CELLS // (width * len(market.losses)), _FEWEST_TRIED, _MOST_TRIED)
    riskiest = np.argsort(-market.losses.spread)[:tried]
    singles = sorted(
        (form.value(sign * gross * (np.arange(width) == asset)), room / gross)
        for asset in riskiest
        for sign, room in ((1, programme.upper[asset]), (-1, -programme.lower[asset]))
        if room > 0
    )
    if not singles:
        return np.inf
    most, left = 0.0, 1.0
    for risk, share in reversed(singles):
        most, left = most + risk * min(share, left), max(left - share, 0)
    return most + left * singles[0][0]


def _rich_returns(compiled: Compiled) -> Iterator[str]:
    market, problem = compiled.market, compiled.problem
    horizon = market.scenarios.horizon

    def is_rich(value: object, unit: Unit) -> bool:
        known = isinstance(value, int | float) and not isinstance(value, FromAnnual)
        return known and (unit.per_year(value, horizon) or 0) > _RICH[unit]

    def caution(what: str, value: float, best: float) -> Iterator[str]:
        if value > 2 * best:
            yield (
                f"{what} is for {horizon}, and far beyond these assets, whose means are at most "
                f"{brief(best)}. If it is for a year, write {_yearly(value)}."
            )

    def largest(means: Array) -> float:
        return float(np.abs(means[market.risky]).max(initial=0.0))

    for rule in compiled.rules:
        if (limit := _plain_limit(rule)) is not None and limit.unit is Unit.RETURN:
            for side in dict.fromkeys([limit.lower, limit.upper]):
                if is_rich(side, Unit.RETURN):
                    yield from caution(rule.name, side, largest(market.expected) * _gross(compiled))
    for term in (problem.objective, *problem.constraints, *problem.all_costs):
        for name, setting in settings(type(term)).items():
            if setting.unit is Unit.RATE and is_rich(rate := getattr(term, name), Unit.RATE):
                what = f"The {name} of {type(term).__name__}, {figure(rate)},"
                yield from caution(what, rate, largest(market.expected))
    if market.stated is not None and market.risky.any():
        middle = float(np.median(market.stated[market.risky]))
        if is_rich(middle, Unit.RETURN) and middle > 2 * largest(market.mean):
            yield (
                f"The expected returns are for {horizon}, and the middle one, {brief(middle)}, is "
                f"far beyond the scenarios' means of at most {brief(largest(market.mean))}. If "
                'they are for a year, write each as in "6% a year", or co.annual(means) in Python.'
            )
