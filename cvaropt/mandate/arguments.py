"""A mandate's words turned into the arguments of `optimize`, for one set of scenarios."""

import copy
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from cvaropt._base.errors import InfeasibleError, InputError
from cvaropt._base.labels import align, positions
from cvaropt._base.text import listing
from cvaropt.formulation.terms import constraints, measures, objectives
from cvaropt.formulation.terms.expressions import Constraint, Expression, Limit
from cvaropt.formulation.terms.positions import (
    Exposure,
    GrossExposure,
    Group,
    TradingCosts,
    Turnover,
)
from cvaropt.mandate import schema
from cvaropt.scenarios import views
from cvaropt.scenarios.scenario_set import ScenarioSet

_PLAIN: dict[str, Callable[[], Expression]] = {
    "variance": measures.Variance,
    "volatility": measures.Volatility,
    "worst-loss": measures.WorstLoss,
    "expected-return": measures.ExpectedReturn,
    "gross-exposure": GrossExposure,
}
_VIEWS = {"mean": views.MeanView, "volatility": views.VolatilityView}
# Past this many different bounds they go into one constraint, not a line each.
_MOST_BOUND_LINES = 20


@contextmanager
def at(place: str) -> Iterator[None]:
    """Name the place in the mandate that an error comes from."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}" if place else str(error)) from None


@dataclass
class Translation:
    """One reading of a mandate. Names must be in `universe`; those not in `scenarios` drop out."""

    document: schema.Document
    recipes: Mapping[str, Any]  # generators and stress recipes, by the name that the mandate uses
    scenarios: ScenarioSet
    history: ScenarioSet | None
    universe: Iterable[Hashable]
    current: pd.Series | None
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.assets = self.scenarios.assets
        self.cash = None if self.document.cash is None else self.document.cash.name
        self.risky = [asset for asset in self.assets if asset != self.cash]
        # Keys are text, whatever the labels of the data are.
        self.labels = {str(asset): asset for asset in self.assets}
        self.labels |= {} if self.cash is None else {self.cash: self.cash}
        self.known = pd.Index(list(dict.fromkeys([*self.labels, *map(str, self.universe)])))

    def arguments(self) -> dict[str, Any]:
        """Return the keyword arguments of `optimize`."""
        document, horizon = self.document, self.scenarios.horizon
        if document.horizon not in (None, str(horizon)):
            if horizon.unit != "period":
                raise InputError(
                    f"its limits are for a horizon of {document.horizon}, and the scenarios span "
                    f"{horizon}. Generate scenarios of that horizon, or restate the limits."
                )
            self.notes.append(f"The scenarios have no dates: taken to span {document.horizon}.")
        if document.benchmark is not None:
            self.benchmark = self._portfolio(document.benchmark, "benchmark")
        rules = [*self._weights(), *self._groups()]
        for number, limit in enumerate(document.limit, 1):
            with at(f"limit[{number}]"):
                rules += self._limit(self._measure(limit), limit.min, limit.max, str(limit.measure))
        scenarios, expected = self._outlook()
        objective, costs = self._objective(), self._costs()
        scenarios = copy.copy(scenarios)
        vars(scenarios).update(notes=tuple(dict.fromkeys([*scenarios.notes, *self.notes])))
        return {
            "scenarios": scenarios,
            "objective": objective,
            "constraints": rules,
            "expected_returns": expected,
            "costs": costs,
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

    def _present(self, names: Iterable[str], place: str) -> list[Hashable]:
        names = list(names)
        positions(names, self.known, place)
        return [self.labels[name] for name in names if name in self.labels]

    def _table(self, table: Mapping[str, Any], place: str) -> dict[Hashable, Any]:
        return {asset: table[str(asset)] for asset in self._present(table, place)}

    def _filled(self, table: Mapping[Hashable, float]) -> dict[Hashable, float]:
        return dict.fromkeys(self.assets, 0.0) | dict(table)

    def _portfolio(self, given: str | Mapping[str, float], place: str) -> dict[Hashable, float]:
        """Read weights, a column's name or "equal"."""
        if given == "equal" and given not in self.known:
            return self._filled(dict.fromkeys(self.risky, 1 / len(self.risky)))
        table = {given: 1.0} if isinstance(given, str) else given
        weights, total = self._table(table, place), sum(table.values())
        if abs(total - 1) > 0.005:
            raise InputError(f"{place}: the weights total {total:.2%}. Make them total 100%.")
        if len(weights) < len(table):
            if (left := sum(weights.values())) <= 0:
                raise InputError(f"{place}: none of its assets is in the scenarios.")
            weights = {asset: weight * total / left for asset, weight in weights.items()}
            self.notes.append(f"The weights of {place} were rescaled to the assets listed.")
        return self._filled(weights)

    def _held(self, what: str) -> pd.Series:
        if self.current is None:
            raise InputError(f"{what} needs the current portfolio. Add [holdings].")
        return self.current

    def _objective(self) -> objectives.Objective:
        goal = self.document.objective
        if goal.goal == "max-return":
            return objectives.Maximize(measures.ExpectedReturn())
        risk = self.risk()
        if goal.risk_aversion is not None:
            return objectives.Maximize(measures.ExpectedReturn() - goal.risk_aversion * risk)
        if goal.goal == "max-ratio":
            return objectives.MaximizeRatio(risk, goal.risk_free)
        if goal.goal == "min-risk":
            return objectives.Minimize(risk)
        if goal.shares is None:
            return objectives.RiskBudget(risk)
        return objectives.RiskBudget(risk, self._table(goal.shares, "objective.shares"))

    def _weights(self) -> Iterator[Constraint]:
        weights, cash = self.document.weights, self.document.cash
        general = weights.min, weights.max
        spans = dict.fromkeys(self.risky, general)
        for asset, own in self._table(weights.assets, "weights.assets").items():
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
            yield constraints.Cash(cash.min, cash.max, rate=cash.rate, name=cash.name)

    def _groups(self) -> Iterator[Constraint]:
        for name, group in self.document.groups.items():
            if group.assets is None:
                raise InputError(f"groups.{name} has no assets. List them, or give a groups file.")
            members = self._present(group.assets, f"groups.{name}")
            total = Group(members, name=name) if members else None
            yield from self._limit(total, group.min, group.max, f"the group {name!r}")

    @staticmethod
    def _limit(
        measure: Expression | None, low: float | None, high: float | None, what: str
    ) -> list[Constraint]:
        """State a limit. A measure of None has no listed asset, and so is zero."""
        if measure is None and not (low or 0) <= 0 <= (high or 0):
            raise InfeasibleError(f"No portfolio meets the mandate: {what} has no listed asset.")
        unlimited = low is None and high is None
        return [] if measure is None or unlimited else [Limit(measure, low, high)]

    def _measure(self, term: schema.Term) -> Expression | None:
        level = term.confidence
        benchmark = self.benchmark if term.relative else None
        match term.measure:
            case "cvar":
                return measures.CVaR(level, benchmark=benchmark)
            case "var":
                return measures.VaR(level, method=term.method, dof=term.dof, benchmark=benchmark)
            case "evar":
                return measures.EVaR(level)
            case "cdar":
                return measures.CDaR(level)
            case "tracking-error":
                return measures.TrackingError(self.benchmark)
            case "worst-case-cvar":
                rivals = [self._rival(name, term.size) for name in term.scenarios or ()]
                return measures.WorstCaseCVaR(level, scenarios=rivals)
            case "robust-cvar":
                return measures.RobustCVaR(level, radius=term.radius or 0, norm=float(term.norm))
            case "expected-loss":
                return measures.ExpectedLoss(term.threshold)
            case "stress-loss":
                moves = self._stresses(term)
                if self.cash is not None and self.cash not in moves:
                    moves = moves.assign(**{self.cash: 0.0})  # a shock is instant: no interest
                return measures.WorstLoss(moves, name=term.name or "stress")
            case "turnover":
                named = None if term.assets is None else self._present(term.assets, "assets")
                current = self._held("turnover")
                if named == []:
                    return None
                return Turnover(current, assets=named, per_asset=term.per_asset)
            case "exposure":
                loadings = self._table(term.loadings or {}, "loadings")
                return Exposure(loadings, name=term.name) if loadings else None
        return _PLAIN[term.measure]()

    def _past(self, what: str) -> ScenarioSet:
        if self.history is None:
            raise InputError(f"{what} needs the past returns. Pass them as history=.")
        return self.history

    def _rival(self, name: str, size: int | None) -> ScenarioSet:
        from cvaropt.scenarios.generators.base import Simulation

        history, generator = self._past("worst-case-cvar"), self.recipes[name]
        if generator.horizon == 1:
            steps = self.scenarios.horizon.length // history.horizon.length
            generator = replace(generator, horizon=max(steps, 1))
        if size is not None and isinstance(generator, Simulation):
            generator = replace(generator, size=size)
        rival = generator.generate(history)
        self.notes += [f"{name}: {note}" for note in rival.notes if note not in history.notes]
        return rival

    def _stresses(self, term: schema.Term) -> pd.DataFrame:
        from cvaropt.instruments.stress_tests.recipe import read_recipe
        from cvaropt.instruments.stress_tests.stress import stress

        if term.shocks is not None:
            rows = [
                self._filled(self._table(moves, f"shocks.{name}"))
                for name, moves in term.shocks.items()
            ]
            return pd.DataFrame(rows, list(term.shocks)).fillna(0.0)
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

    def _costs(self) -> TradingCosts | None:
        costs = self.document.costs
        if costs is None:
            return None
        own = self._table(costs.assets, "costs.assets")
        buy, sell = (
            dict.fromkeys(self.risky, getattr(costs, side))
            | {a: rate for a in own if (rate := getattr(own[a], side)) is not None}
            for side in ("buy", "sell")
        )
        return TradingCosts(
            self._held("costs"), buy=buy, sell=sell, holding_period=costs.holding_period
        )

    def _outlook(self) -> tuple[ScenarioSet, pd.Series | dict[Hashable, float] | None]:
        """Apply the views. Return the scenarios, and any expected returns to use with them."""
        document, model = self.document, self.document.black_litterman
        stated: list[views.View] = []
        for number, view in enumerate(document.view, 1):
            with at(f"view[{number}]"):
                stated += self._views(view)
        means = [view for view in stated if model and isinstance(view, views.MeanView)]
        scenarios = self.scenarios
        if pooled := [view for view in stated if view not in means]:
            from cvaropt.scenarios.pooling import entropy_pooling  # slow to import

            scenarios = entropy_pooling(scenarios, pooled)
        if document.expected_returns is not None:
            expected = self._table(document.expected_returns, "expected_returns")
            risky = {asset: mean for asset, mean in expected.items() if asset != self.cash}
            align(risky, pd.Index(self.risky), "expected_returns")
            return scenarios, expected
        if model is None:
            return scenarios, None
        from cvaropt.scenarios.equilibrium import black_litterman

        place = "black_litterman.market"
        market = self.benchmark if model.market is None else self._portfolio(model.market, place)
        with at("black_litterman"):
            implied = black_litterman(
                scenarios,
                market,
                means,
                risk_aversion=model.risk_aversion,
                risk_free=model.risk_free,
            )
        self.notes.append("Expected returns are Black-Litterman's, not the scenarios' means.")
        return scenarios, implied[self.risky]

    def _views(self, view: schema.View) -> list[views.View]:
        subjects: list[Any] = []
        for subject in view.ranking or [getattr(view, view.figure)]:
            names = [subject] if isinstance(subject, str) else list(subject)
            present = self._present(names, view.figure)
            if len(present) < len(names):
                self.notes.append(f"A view on {listing(names)} was left out: not all are listed.")
            else:
                subjects.append(
                    present[0] if isinstance(subject, str) else self._table(subject, "")
                )
        if view.ranking:
            return [views.RankingView(subjects, certainty=view.certainty)] if subjects[1:] else []
        kind: Any = _VIEWS.get(view.figure, views.CVaRView)
        level = {"confidence": view.confidence} if view.cvar is not None else {}
        return [
            kind(subject, relation, value, certainty=view.certainty, **level)
            for subject in subjects
            for relation, value in (("==", view.equals), (">=", view.min), ("<=", view.max))
            if value is not None
        ]
