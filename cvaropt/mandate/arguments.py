"""A mandate's words turned into the arguments of `optimize`, for one set of scenarios."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cvaropt._base.errors import InfeasibleError, InputError
from cvaropt._base.horizon import parse_horizon, ratio
from cvaropt._base.text import listing
from cvaropt.formulation.benchmarks import carried, carrying
from cvaropt.formulation.terms import constraints, measures, objectives, robust
from cvaropt.formulation.terms.base import Role, T, registered, settings
from cvaropt.formulation.terms.costs import Cost, TradingCosts
from cvaropt.formulation.terms.expressions import Constraint, Expression, Limit
from cvaropt.formulation.terms.positions import Group
from cvaropt.mandate import entries, schema
from cvaropt.mandate.names import Names, at
from cvaropt.mandate.outlook import outlook
from cvaropt.mandate.sources import Unread, series_of
from cvaropt.mandate.values import is_term
from cvaropt.scenarios.scenario_set import ScenarioSet

# Past this many different bounds they go into one constraint, not a line each.
_MOST_BOUND_LINES = 20


class Translation:
    """One reading of a mandate. Names must be in `universe`; those not in `scenarios` drop out."""

    def __init__(
        self,
        document: schema.Document,
        recipes: Mapping[str, Any],  # what its files hold, by the mandate's names for them
        scenarios: ScenarioSet,
        history: ScenarioSet | None,
        universe: Iterable[Hashable],
        current: pd.Series | None,
    ) -> None:
        self.document, self.recipes, self.current = document, recipes, current
        self.scenarios, self.history, self.horizon = scenarios, history, scenarios.horizon
        self.cash = None if document.cash is None else document.cash.name
        self.notes: list[str] = []
        self.names = Names(scenarios.assets, self.cash, universe, self.notes)
        self.risky = self.names.risky
        self.benchmark: dict[Hashable, float] | None = None

    def arguments(self) -> dict[str, Any]:
        """Return the keyword arguments of `optimize`."""
        document = self.document
        if document.horizon is not None and not self.horizon.matches(document.horizon):
            if self.horizon.unit != "period":
                raise InputError(
                    f"its limits are for a horizon of {document.horizon}, and the scenarios span "
                    f"{self.horizon}. Generate scenarios of that horizon, or restate the limits."
                )
            self.notes.append(f"The scenarios have no dates: taken to span {document.horizon}.")
            self.horizon = parse_horizon(document.horizon)
        if document.benchmark is not None:
            self.benchmark = self.names.portfolio(self._benchmark(document.benchmark), "benchmark")
        rules, costs = (
            [*self._weights(), *self._bounds(), *self._groups()],
            [*self._trading_costs()],
        )
        for number, limit in enumerate(document.limit, 1):
            with at(f"limit[{number}]"):
                rules += self._limit(self._measure(limit), limit, limit.measure)
        for place, kind, keys in document.tables():
            with at(place):
                if isinstance(term := self._term(kind, keys), Constraint):
                    rules.append(self._wrapped(term, keys))
                elif isinstance(term, Cost):
                    costs.append(term)
        scenarios, expected = outlook(
            document, self.scenarios, self.horizon, self.names, self.benchmark
        )
        objective = self._objective()
        notes = tuple(dict.fromkeys([*scenarios.notes, *self.notes]))
        scenarios = carrying(scenarios, carried(self.scenarios), notes=notes)  # views keep the rows
        return {
            "scenarios": scenarios,
            "objective": objective,
            "constraints": [rule._at_horizon(self.horizon) for rule in rules],
            "expected_returns": expected,
            "costs": costs if costs[1:] else next(iter(costs), None),
        }

    def risk(self) -> Expression:
        """The objective's measure of risk."""
        goal = self.document.objective
        with at("objective"):
            terms = [(1.0, self._measure(goal))]
            terms += [(extra.factor, self._measure(extra)) for extra in goal.plus]
        risk = terms[0][1]
        if risk is None:
            raise InputError("objective: none of its assets is listed.")
        for factor, term in terms[1:]:
            risk = risk if term is None else risk + factor * term
        return risk

    def _term(
        self, kind: type[T], stated: Mapping[str, Any], inner: Any = None, place: str = ""
    ) -> T | None:
        """Make a term from its keys and from what the mandate says elsewhere; None if void."""
        given = {}
        for name, setting in settings(kind).items():
            value = stated.get(name)
            if is_term(setting):
                given[name] = inner
            elif setting.role is Role.CURRENT:
                given[name] = self._held(str(kind.key))
            elif setting.role is Role.BENCHMARK:
                if entries.needs_benchmark(kind, stated):
                    series = self.document.takes_series(kind)
                    given[name] = (
                        series_of(self.document, self.recipes) if series else self.benchmark
                    )
            elif setting.role in (Role.SCOPE, Role.NAMES) and value is not None:
                members = self.names.members(value, self.document.groups)
                given[name] = self.names.find(members, place or name)
            elif name == "issuers" and isinstance(value, str):
                given[name] = self._issuers(value)
            elif setting.role is Role.PER_ASSET and isinstance(value, Mapping):
                given[name] = dict(zip(self.names.find(value, name), value.values(), strict=True))
            elif name in stated:
                given[name] = value
        term = self.names.listing.term(kind(**given))
        return None if term is None else term._at_horizon(self.horizon)

    def _wrapped(self, rule: Constraint, stated: Mapping[str, Any]) -> Constraint:
        for key, kind in entries.wrappers().items():
            if key in stated:
                rule = self._term(kind, stated[key], rule) or rule
        return rule

    def _benchmark(self, stated: str | dict[str, float]) -> str | dict[str, float]:
        if not isinstance(stated, str) or not isinstance(file := self.recipes.get(stated), Unread):
            return stated
        from cvaropt.data.positions.holdings import read_weights

        with at("benchmark"):
            return dict(read_weights(file.path, assets=list(self.names.labels), benchmark=True))

    def _issuers(self, file: str) -> dict[Hashable, str]:
        """Take the issuers of the assets at hand from a file, which may list others."""
        labels, stated = self.names.labels, self.recipes[file]
        found = {labels[name]: issuer for name, issuer in stated.items() if name in labels}
        if not found:
            raise InputError(f"{file} names none of the assets. Name them as the prices do.")
        if alone := [asset for asset in self.risky if asset not in found]:
            self.notes.append(f"{file} lacks {listing(alone)}: each is taken as its own issuer.")
        return found

    def _held(self, what: str) -> pd.Series:
        if self.current is None:
            raise InputError(f"{what} needs the current portfolio. Add [holdings].")
        return self.current

    def _objective(self) -> objectives.Objective:
        goal = self.document.objective
        if goal.goal == "max-return":
            return objectives.Maximize(measures.ExpectedReturn())
        risk = self.risk()
        if goal.goal == "max-utility":
            utility = measures.ExpectedReturn() - goal.settings["risk_aversion"] * risk
            return objectives.Maximize(utility)
        with at("objective"):
            objective = self._term(registered(objectives.Objective)[goal.goal], goal.settings, risk)
        assert objective is not None
        return objective

    def _weights(self) -> Iterator[Constraint]:
        weights, cash = self.document.weights, self.document.cash
        general = weights.min, weights.max
        spans = dict.fromkeys(self.risky, general)
        for asset, own in self.names.table(weights.assets, "weights.assets").items():
            if asset == self.cash:
                raise InputError(f"weights.assets: bound {asset!r} under [cash] instead.")
            stated = own.model_fields_set
            low = own.min if "min" in stated else weights.min
            spans[asset] = low, own.max if "max" in stated else weights.max
        sharing: dict[tuple[float | None, float | None], list[Hashable]] = {}
        for asset, span in spans.items():
            sharing.setdefault(span, []).append(asset)
        if len(sharing) > _MOST_BOUND_LINES:
            lower = {a: -np.inf if low is None else low for a, (low, _) in spans.items()}
            upper = {a: np.inf if high is None else high for a, (_, high) in spans.items()}
            yield constraints.Bounds(lower, upper)
        else:
            for span in sorted(sharing, key=lambda span: span != general):
                yield constraints.Bounds(*span, assets=sharing[span] if len(sharing) > 1 else None)
        if weights.total != 1:
            yield constraints.Budget(weights.total)
        if weights.max_count is not None or weights.min_position is not None:
            yield constraints.Holdings(max_count=weights.max_count, min_weight=weights.min_position)
        if cash is not None:
            yield constraints.Cash(
                cash.min, cash.max, name=cash.name, rate=cash.rate, borrow_rate=cash.borrow_rate
            )

    def _bounds(self) -> Iterator[Constraint]:
        for number, band in enumerate(self.document.bounds, 1):
            with at(f"bounds[{number}]"):
                if band.min is None and band.max is None:
                    raise InputError("give min, max or both.")
                keys = band.settings | {"lower": band.min, "upper": band.max, "assets": band.assets}
                if (rule := self._term(constraints.Bounds, keys)) is not None:
                    yield self._wrapped(rule, keys)

    def _groups(self) -> Iterator[Constraint]:
        for name, group in self.document.groups.items():
            if group.assets is None:
                raise InputError(f"groups.{name} has no assets. List them, or give a groups file.")
            keys = group.settings | {"assets": group.assets, "name": name}
            total = self._term(Group, keys, place=f"groups.{name}")
            yield from self._limit(total, group, f"the group {name!r}")

    def _limit(
        self, measure: Expression | None, stated: entries.Limit | entries.Group, what: str
    ) -> list[Constraint]:
        """State a limit. A measure of None has no listed asset, and so is zero."""
        low, high = (getattr(side, "value", side) for side in (stated.min, stated.max))
        if measure is None and not (low or 0) <= 0 <= (high or 0):
            raise InfeasibleError(f"No portfolio meets the mandate: {what} has no listed asset.")
        if measure is None or (low is None and high is None):
            return []
        limit = Limit(measure, stated.min, stated.max)._at_horizon(self.horizon)
        return [self._wrapped(limit, stated.settings)]

    def _measure(self, term: entries.Measured) -> Expression | None:
        keys = term.takes
        if term.measure == "worst-case-cvar":
            rivals = [self._rival(name, keys["size"]) for name in term.rivals]
            return robust.WorstCaseCVaR(keys["confidence"], scenarios=rivals)
        if term.measure == "stress-loss":
            moves = self._stresses(term)
            if self.cash is not None and self.cash not in moves:
                moves = moves.assign(**{self.cash: 0.0})  # a shock is instant: no interest
            return robust.WorstLoss(moves, name=keys["name"] or "stress")
        return self._term(term.kind, keys)

    def _past(self, what: str) -> ScenarioSet:
        if self.history is None:
            raise InputError(f"{what} needs the past returns. Pass them as history=.")
        return self.history

    def _rival(self, name: str, size: int | None) -> ScenarioSet:
        from cvaropt.scenarios.generators.base import Simulation

        history, generator = self._past("worst-case-cvar"), self.recipes[name]
        if generator.horizon == 1:
            span, period = self.scenarios.horizon, history.horizon
            known = span.per_year and period.per_year
            steps = round(ratio(span, period)) if known else span.length // period.length
            generator = replace(generator, horizon=max(steps, 1))
        if size is not None and isinstance(generator, Simulation):
            generator = replace(generator, size=size)
        rival = generator.generate(history)
        self.notes += [f"{name}: {note}" for note in rival.notes if note not in history.notes]
        return rival

    def _stresses(self, term: entries.Measured) -> pd.DataFrame:
        from cvaropt.instruments.stress_tests.recipe import read_recipe
        from cvaropt.instruments.stress_tests.stress import stress

        if (shocks := term.takes["shocks"]) is not None:
            rows = [
                self.names.filled(self.names.table(moves, f"shocks.{name}"))
                for name, moves in shocks.items()
            ]
            return pd.DataFrame(rows, list(shocks)).fillna(0.0)
        recipe = self.recipes[term.recipe] if isinstance(term.recipe, str) else term.recipe
        stated, history = read_recipe(recipe), self._past("A stress recipe")
        past = history.returns[self.risky]  # a shock to all prices must leave cash alone
        invested = self.current is not None and self.current[self.risky].any()
        probe = self._held("")[self.risky] if invested else 1 / len(self.risky)
        if stated.worst or any(replay.periods for replay in stated.replay):
            basis = "the current portfolio" if invested else "equal weights"
            self.notes.append(f"The stresses that search for the worst move are those of {basis}.")
        stressed = stress(ScenarioSet(past, horizon=history.horizon), probe, recipe)
        self.notes += [note for note in stressed.notes if note not in history.notes]
        return stressed.moves

    def _trading_costs(self) -> Iterator[Cost]:
        if (costs := self.document.costs) is None:
            return
        own, keys = self.names.table(costs.assets, "costs.assets"), dict(costs.settings)
        for name in entries.per_asset_rates():
            special = {
                asset: own[asset].settings[name] for asset in own if name in own[asset].settings
            }
            if special or name in keys:
                general = keys.get(name, 0.0)
                if isinstance(general, Mapping):
                    keys[name] = self.names.table(general, f"costs.{name}") | special
                else:
                    keys[name] = dict.fromkeys(self.risky, general) | special
        yield TradingCosts(self._held("costs"), **keys)._at_horizon(self.horizon)
