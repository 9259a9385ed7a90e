"""Whether a portfolio keeps its rules, and the least trading that makes it."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cvaropt._base.checks import check_number
from cvaropt._base.errors import InputError
from cvaropt._base.frames import by_label
from cvaropt._base.labels import Array, PerAsset
from cvaropt._base.notebook import as_html
from cvaropt._base.text import listing, printable
from cvaropt._base.units import brief
from cvaropt.formulation.terms.constraints import Budget, Cash, Custom
from cvaropt.formulation.terms.expressions import Constraint
from cvaropt.formulation.terms.means import Means
from cvaropt.formulation.terms.measures import CVaR
from cvaropt.formulation.terms.objectives import Minimize
from cvaropt.portfolio.forgotten_year import forgotten_years
from cvaropt.portfolio.limits import written
from cvaropt.portfolio.problem import Compiled, Costs, Problem, state_problem
from cvaropt.portfolio.result import Result
from cvaropt.portfolio.trading.findings import DUST, LooseCash, findings, valued_at
from cvaropt.portfolio.trading.mending import least_turnover
from cvaropt.portfolio.trading.orders import TradeList
from cvaropt.scenarios.moments import Moments
from cvaropt.scenarios.scenario_set import Scenarios


@dataclass(frozen=True, eq=False, repr=False)
class Compliance:
    """How a portfolio stands against each rule. `check` and `Mandate.check` return it.

    Attributes
    ----------
    table : DataFrame
        By constraint: the `rule` in words, its `value`, its `limit`, the `headroom` between
        them (negative in a breach), its `state`, the `names` of the assets or issuers in breach,
        and whether the figures read `in_percent`. A limit on each asset shows its tightest.
        The states are "pass", "at limit", "breach", "soft breach" and, for a rule on trades
        when there are none, "no trades".
    weights : Series
        The portfolio that was checked, with its cash.
    current : Series or None
        The portfolio before the trades, if there are any.
    notes : tuple of str

    Examples
    --------
    >>> found = co.check(co.data.demo_returns(), {"Utils": 0.7, "Hlth": 0.3}, [co.Bounds(0, 0.6)])
    >>> found.table[["value", "limit", "headroom", "state"]].round(2)
                          value  limit  headroom   state
    constraint
    Bounds(0, 60%) upper    0.7    0.6      -0.1  breach
    Bounds(0, 60%) lower    0.0    0.0       0.0    pass
    Budget(100%)            1.0    1.0       0.0    pass
    """

    table: pd.DataFrame
    weights: pd.Series
    current: pd.Series | None
    notes: tuple[str, ...]
    _problem: Problem

    @property
    def passes(self) -> bool:
        """Whether every hard rule is kept."""
        return self.breaches.empty

    @property
    def breaches(self) -> pd.DataFrame:
        """The rows of `table` in which a hard rule is broken."""
        return self.table[self.table["state"] == "breach"]

    def mend(self, *, solver: str = "auto", time_limit: float | None = None) -> Result:
        """Find the portfolio that keeps every hard rule and is the least turnover from this one.

        Among equally near ones it has the least CVaR or, under a mandate that minimises or
        maximises something else, the best of that. Soft limits cause no trade. Rules on trades
        hold for the whole way from their own current weights.

        Parameters
        ----------
        solver, time_limit
            As for `optimize`.

        Returns
        -------
        Result
            Its `objective_value` is the turnover: purchases plus sales, cash aside.

        Raises
        ------
        InfeasibleError
            If no portfolio keeps the rules. It names those that clash.

        Examples
        --------
        >>> found = co.check(co.data.demo_returns(), {"Utils": 0.7, "Hlth": 0.3}, co.Bounds(0, 0.6))
        >>> mended = found.mend()
        >>> print(f"{mended.weights['Utils']:.0%} after a turnover of {mended.objective_value:.0%}")
        60% after a turnover of 20%
        """
        result = least_turnover(self._problem, self.weights, solver, time_limit)
        before = self.weights if self.current is None else self.current
        return replace(result, current=before.rename("current"))

    def _headline(self) -> str:
        broken, soft = len(self.breaches), int((self.table["state"] == "soft breach").sum())
        verdict = f"Compliant: no hard rule is broken, of {len(self.table)} checked."
        if broken:
            verb = "is" if broken == 1 else "are"
            verdict = f"Not compliant: {broken} of {len(self.table)} rules {verb} broken."
        passed = f" {soft} soft {'limit is' if soft == 1 else 'limits are'} exceeded."
        return verdict + passed * (soft > 0)

    def _shown(self) -> pd.DataFrame:
        table = self.table
        figures = written(table, "value", "limit", "headroom")
        names = [printable(listing(names)) for names in table["names"]]
        shown = pd.DataFrame({**figures, "state": table["state"], "names": names})
        return shown.set_axis(list(map(printable, table["rule"])))

    def __repr__(self) -> str:
        return "\n".join([self._headline(), self._shown().to_string(), *map(printable, self.notes)])

    def _repr_html_(self) -> str:
        return as_html(self._headline(), self._shown(), notes=self.notes)


def check(
    scenarios: Scenarios | Moments,
    weights: PerAsset | Result | TradeList,
    constraints: Iterable[Constraint] | Any = (),
    *,
    expected_returns: Means = None,
    costs: Costs = None,
) -> Compliance:
    """Check a portfolio against rules: each one's value, limit and headroom.

    The rules mean what they do in `optimize`, so without `Bounds` and `Budget` there may be no
    short sale and the weights total 100%. A total from 0.5 points under the budget to 0.05 over
    it is taken for rounding. Weights are never rescaled.

    Parameters
    ----------
    scenarios : ScenarioSet, DataFrame, array or Moments
    weights : per-asset weights, Result or TradeList
        Assets that are left out are not held. With a `Cash` constraint, cash is what the others
        leave. Without one, an entry "Cash" counts towards the total, and may not be overdrawn.
    constraints : sequence of constraints, or a Mandate
        Rules on trades are checked on the way from their own current weights to `weights`.
    expected_returns, costs : optional
        As for `optimize`; they matter to a limit on the expected return.

    Returns
    -------
    Compliance

    Examples
    --------
    >>> weights = {"Utils": 0.5, "Hlth": 0.3, "Money": 0.2}
    >>> found = co.check(co.data.demo_returns(), weights, [co.Bounds(0, 0.4), co.CVaR() <= 0.09])
    >>> found.passes, found.breaches["names"].tolist()
    (False, [('Utils',)])
    """
    if hasattr(constraints, "_document"):  # a mandate, which is a layer above this one
        if expected_returns is not None or costs is not None:
            raise InputError("A mandate brings its own expected returns and costs. Leave them out.")
        return constraints.check(scenarios, weights)  # type: ignore[union-attr]
    problem = state_problem(scenarios, Minimize(CVaR()), constraints, expected_returns, costs)
    return assess(problem, weights)


def assess(
    problem: Problem,
    weights: PerAsset | Result | TradeList,
    *,
    cash: float | None = None,
    fees: float = 0.0,
    unspent: float = 0.0,
    current: pd.Series | None = None,
) -> Compliance:
    """Check `weights`, with `cash` held beside them and `fees` paid to get there."""
    if isinstance(weights, TradeList):
        fees, cash, unspent = weights.fees / weights.value, weights.cash / weights.value, np.inf
    given: Any = weights.weights if isinstance(weights, Result | TradeList) else by_label(weights)
    if getattr(given, "name", None) in ("shares", "value"):
        raise InputError("These are amounts held, not weights. Divide their values by the total.")
    if problem.cash is None and Cash.name not in problem.scenarios.assets:
        if listed := isinstance(given, Mapping | pd.Series) and Cash.name in given:
            cash = check_number(given[Cash.name], "The weight of cash")
            given = {name: x for name, x in given.items() if name != Cash.name}
        hard = (rule._hard for rule in problem.constraints)
        if any(isinstance(rule, Budget) and rule.total != 1 for rule in hard):
            fees = 0.0  # such a budget is for the positions alone; cash is the rest, and pays them
        elif cash is not None and (listed or abs(cash) > DUST):
            problem = _with_loose_cash(problem, cash)
    compiled = Compiled(problem)
    market = compiled.market
    held = market.vector(given, "The weights", fill=0.0, cash=np.nan).copy()
    if cash is None:
        held[np.isnan(held)] = compiled.unit.max() - np.nansum(held) - fees
    else:  # what a budget leaves out is no part of the weights
        held[np.isnan(held)] = cash - (1 - (market.budget or 1))
    held[np.abs(held) < DUST * compiled.unit] = 0.0

    before = compiled.current()
    if current is not None:
        before = market.vector(current, "Current weights", cash=1 - current.sum())
    traded = before is not None and bool(np.abs(held - before)[market.risky].max() > DUST)
    table = findings(valued_at(compiled, held), held, fees, traded, unspent)
    return Compliance(
        table=table,
        weights=pd.Series(held, market.assets, name="weight"),
        current=pd.Series(before, market.assets, name="current") if traded else None,
        notes=(
            *problem.scenarios.notes,
            *forgotten_years(compiled),
            *_notes(table, held, fees, problem.cash),
        ),
        _problem=problem,
    )


def _with_loose_cash(problem: Problem, cash: float) -> Problem:
    """Admit the cash that is held although no rule speaks of it. A mend may spend it, not add."""
    rule = LooseCash(0.0, max(float(cash), 0.0))
    wider = state_problem(problem.scenarios, problem.objective, [rule]).scenarios
    rules = (
        own._with(build=partial(_before_cash, own.build)) if isinstance(own, Custom) else own
        for own in problem.constraints
    )
    return replace(problem, scenarios=wider, constraints=(*rules, rule))


def _before_cash(build: Any, weights: Any, assets: pd.Index) -> Any:
    """Show a user's constraint the assets that it was written for."""
    return build(weights[:-1], assets[:-1])


def _notes(table: pd.DataFrame, weights: Array, fees: float, cash: Hashable) -> Iterable[str]:
    if (table["state"] == "no trades").any():
        yield "There are no trades, so the rules on trades have nothing to test."
    if fees:
        yield f"Weights are shares of the value before fees, which take {brief(fees)} of it."
    elif cash is None and 0 < (total := weights.sum()) < 0.995:
        yield (
            f"The weights total {total:.2%} and are used as given. If the rest is cash, list it "
            "as 'Cash'."
        )
