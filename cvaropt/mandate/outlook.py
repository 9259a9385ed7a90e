"""A mandate's views and expected returns, applied to the scenarios."""

from collections.abc import Hashable
from typing import Any

import pandas as pd

from cvaropt._base.horizon import Horizon
from cvaropt._base.labels import align
from cvaropt._base.text import listing
from cvaropt._base.units import Unit
from cvaropt.formulation.terms.means import ESTIMATORS, WorstCaseMeans, about_means
from cvaropt.mandate import schema
from cvaropt.mandate.names import Names, at
from cvaropt.scenarios import views
from cvaropt.scenarios.means import equilibrium_means
from cvaropt.scenarios.scenario_set import ScenarioSet

_VIEWS: dict[str, tuple[Any, Unit]] = {
    "mean": (views.MeanView, Unit.RETURN),
    "volatility": (views.VolatilityView, Unit.VOLATILITY),
    "cvar": (views.CVaRView, Unit.LOSS),
}


def outlook(
    document: schema.Document,
    scenarios: ScenarioSet,
    horizon: Horizon,
    names: Names,
    benchmark: dict[Hashable, float] | None,
) -> tuple[ScenarioSet, Any]:
    """Return the scenarios under the views, and any expected returns to use with them."""
    model = document.black_litterman
    expected: Any = document.expected_returns
    stated: list[views.View] = []
    for number, view in enumerate(document.view, 1):
        with at(f"view[{number}]"):
            stated += _views(view, horizon, names)
    means = [view for view in stated if model and isinstance(view, views.MeanView)]
    if pooled := [view for view in stated if view not in means]:
        from cvaropt.scenarios.pooling import entropy_pooling  # slow to import

        scenarios = entropy_pooling(scenarios, pooled)
    if isinstance(document.expected_returns, dict):
        table = names.table(document.expected_returns, "expected_returns")
        expected = Unit.RETURN.per_horizon(table, horizon, "expected_returns")
        risky = {asset: mean for asset, mean in expected.items() if asset != names.listing.cash}
        align(risky, pd.Index(names.risky), "expected_returns")
    elif expected == "equilibrium" and benchmark is not None:
        expected = equilibrium_means(scenarios, benchmark)[names.risky]
        names.notes.append("Expected returns are those at which the benchmark is the best to hold.")
    elif model is not None:
        from cvaropt.scenarios.equilibrium import black_litterman

        place = "black_litterman.market"
        market = benchmark if model.market is None else names.portfolio(model.market, place)
        assert market is not None
        with at("black_litterman"):
            risk_free = Unit.RATE.per_horizon(model.risk_free, horizon, "risk_free")
            expected = black_litterman(
                scenarios, market, means, risk_aversion=model.risk_aversion, risk_free=risk_free
            )[names.risky]
        names.notes.append("Expected returns are Black-Litterman's, not the scenarios' means.")
    if document.with_means:
        if isinstance(expected, str):
            names.notes.append(str(about_means(expected)))
            expected = ESTIMATORS[expected](scenarios)
        moved = {asset: mean for asset, mean in expected.items() if asset in names.assets}
        scenarios, expected = scenarios.with_means(moved), None
    if (radius := document.mean_radius) is not None:
        radius = names.table(radius, "mean_radius") if isinstance(radius, dict) else radius
        expected = WorstCaseMeans(radius, expected)._at_horizon(horizon)
    return scenarios, expected


def _views(view: schema.View, horizon: Horizon, names: Names) -> list[views.View]:
    subjects: list[Any] = []
    for subject in view.ranking or [getattr(view, view.figure)]:
        named = {subject: 1.0} if isinstance(subject, str) else subject
        if len(present := names.table(named, view.figure)) < len(named):
            names.notes.append(f"A view on {listing(named)} was left out: not all are listed.")
        else:
            subjects.append(next(iter(present)) if isinstance(subject, str) else present)
    if view.ranking:
        return [views.RankingView(subjects, certainty=view.certainty)] if subjects[1:] else []
    kind, unit = _VIEWS[view.figure]
    keys = {"certainty": view.certainty} | ({"confidence": view.confidence} if view.cvar else {})
    return [
        kind(subject, relation, unit.per_horizon(value, horizon, "The view"), **keys)
        for subject in subjects
        for relation, value in (("==", view.equals), (">=", view.min), ("<=", view.max))
        if value is not None
    ]
