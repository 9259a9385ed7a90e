"""What the reader of a result should know: a forgotten year, few rows, means that mislead."""

from collections.abc import Iterator

import numpy as np

from cvaropt._base.dates import is_dated
from cvaropt._base.errors import warn
from cvaropt._base.labels import Array
from cvaropt._base.units import FromAnnual, Unit, brief, figure
from cvaropt.formulation.forms import Form, combine
from cvaropt.formulation.programme import Row
from cvaropt.formulation.terms.base import Role, settings
from cvaropt.formulation.terms.constraints import Budget
from cvaropt.formulation.terms.expressions import Limit, Measure
from cvaropt.formulation.terms.means import about_means
from cvaropt.formulation.terms.measures import ExpectedReturn
from cvaropt.formulation.terms.objectives import MaximizeRatio, RiskBudget
from cvaropt.formulation.terms.positions import GrossExposure
from cvaropt.portfolio.problem import Compiled, Problem, Rule
from cvaropt.risk.tail import few_rows_note, warn_if_thin
from cvaropt.scenarios import matrix as passes

# A limit on risk is out of reach at this multiple of the most that a portfolio can have.
_FAR = {Unit.VOLATILITY: 1.5, Unit.VARIANCE: 1.5**2, Unit.LOSS: 1.5}
# A return or a rate is out of reach at twice the best mean, if a year of it comes to this much.
_RICH = {Unit.RETURN: 0.25, Unit.RATE: 0.15}
# Each asset tried costs a pass over the scenarios.
_FEWEST_TRIED, _MOST_TRIED, _MOST_CELLS = 3, 30, 20_000_000
_MATERIAL = 0.1  # of the CVaR
_MONEY = 5  # scenarios or budgets this large are sums of money
# With less than this for each free weight, fitting hides about a tenth of the risk.
_TAIL_PER_WEIGHT, _ROWS_PER_WEIGHT, _FEWEST_FREE = 2, 10, 2
FLATTERED = "The CVaR is flattered"


def problem_notes(problem: Problem, weights: Array | None = None) -> tuple[str, ...]:
    """Pass on what is known about the data, and say what there is too little of."""
    scenarios, levels = problem.scenarios, problem.tail_levels
    thin = warn_if_thin(scenarios._probabilities, max(levels)) if levels else None
    few = None
    if any(measure.unit.has_horizon for measure in problem.measures()):
        assets = len(scenarios.assets) - (problem.cash is not None)
        few = few_rows_note(int(np.count_nonzero(scenarios._probabilities)), assets)
        if not (few or thin) and weights is not None:
            few = _flattered(problem, weights)
    own = thin, few, about_means(problem.expected_returns)
    return (*scenarios.notes, *filter(None, own))


def _flattered(problem: Problem, weights: Array) -> str | None:
    """Say when so many weights were fitted to so little that the risk is a tenth or so too low."""
    scenarios = problem.scenarios
    shares = np.round(weights / (np.abs(weights).sum() or 1), 6)
    held, pinned = np.count_nonzero(shares), not np.ptp(shares)
    # Leaving an asset out is a choice too, though a smaller one than setting its weight.
    free = np.sqrt((held - 1) * (len(weights) - 1)) if held else 0
    assumed = scenarios.observations == np.inf and not is_dated(scenarios._index)
    if free < _FEWEST_FREE or pinned or assumed or isinstance(problem.objective, RiskBudget):
        return None
    rows, periods = scenarios.effective_size, np.inf
    if scenarios._origin is not None and scenarios.observations != np.inf:
        generator, history = scenarios._origin
        if type(generator).__name__ != "Smoothed":  # it shrinks what a short history gets wrong
            periods = len(history.values)
            # Rows that retell history hold no more than it does, however many they are.
            some = passes.take(scenarios._matrix, np.arange(min(len(scenarios), 2 * periods)))
            if len(np.unique(some @ weights)) <= periods:
                rows = min(rows, periods / history.steps)
    tail = rows * (1 - max(problem.tail_levels, default=0))
    if problem.tail_levels and tail < _TAIL_PER_WEIGHT * free:
        evidence = f"a tail of only {tail:,.3g} separate scenarios"
    elif min(rows, periods) < _ROWS_PER_WEIGHT * free:
        evidence = f"only {min(rows, periods):,.0f} separate returns"
    else:
        return None
    return (
        f"{FLATTERED}: {held:,} of {len(weights):,} assets were chosen and weighted on {evidence}, "
        "so expect more risk than is stated. A longer history or smoothed scenarios leave less to "
        "fit."
    )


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


def _plain_limits(rule: Rule) -> Iterator[Limit]:
    """The limits on one measure of the scenarios themselves."""
    for term in rule.constraint._walk():
        plain = isinstance(term, Limit) and isinstance(term.expression, Measure)
        if plain and not any(True for _ in term._playing(Role.SCENARIOS)):
            yield term  # type: ignore[misc]


def _idle_limit(compiled: Compiled, rule: Rule) -> Iterator[str]:
    market, horizon = compiled.market, compiled.market.scenarios.horizon
    for limit in _plain_limits(rule):
        unit, cap = limit.unit, limit.upper
        if unit not in _FAR or cap is None or isinstance(cap, FromAnnual) or not 0 < cap < 1:
            continue
        form = limit.expression._function(market)
        if cap <= _FAR[unit] * form.value(
            compiled.unit * market.risky / max(market.risky.sum(), 1)
        ):
            continue
        if cap > _FAR[unit] * (most := _reach(compiled, form)) > 0:
            remedy = f"write {_yearly(cap)}"
            if unit is Unit.LOSS:
                remedy = 'make one-year scenarios, with a horizon of "1 year"'
            yield (
                f"{rule.name} can never bind: over {horizon}, no portfolio of these assets passes "
                f"about {brief(most, unit.in_percent)}. If the limit is for a year, {remedy}."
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
        for limit in _plain_limits(rule):
            for side in dict.fromkeys([limit.lower, limit.upper]):
                if limit.unit is Unit.RETURN and is_rich(side, Unit.RETURN):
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


def shifted_risk(compiled: Compiled, weights: Array, cvar: Array) -> list[str]:
    """Warn if portfolios, a row each, would have another CVaR under the user's own means."""
    market = compiled.market
    if market.stated is None:
        return []
    shifts = weights @ (market.mean - market.stated)
    worst = int(np.argmax(np.abs(shifts) - _MATERIAL * np.abs(cvar)))
    if abs(shifts[worst]) <= _MATERIAL * abs(cvar[worst]) + 1e-12:
        return []
    place = f" of point {worst}" if len(weights) > 1 else ""
    note = (
        f"The CVaR{place} is {brief(cvar[worst])} on the scenarios' own means, and would be "
        f"{brief(cvar[worst] + shifts[worst])} on the expected returns, which move only the "
        "return. To move the risk too, use scenarios.with_means(means); in a mandate, "
        "with_means = true; or the option --with-means."
    )
    warn(note)
    return [note]


def chased_means(problem: Problem) -> list[str]:
    """Say when an objective rewards the very noise in the sample's means."""
    objective = problem.objective
    chases = isinstance(objective, MaximizeRatio) or any(
        isinstance(measure, ExpectedReturn) for _, measure in objective.expression._terms
    )
    stated = getattr(problem.scenarios, "observations", None) == np.inf
    if not chases or stated or problem.expected_returns is not None:
        return []
    return [
        "This portfolio favours the assets with the best sample means, which are mostly noise, so "
        "expect it to earn less than stated. Give your own expected returns, or ask for "
        '"bayes-stein", "equilibrium" or "worst-case" ones.'
    ]
