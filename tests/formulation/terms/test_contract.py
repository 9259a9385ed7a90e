"""The contract of every term in the registry. A new term is tested here without being listed.

Each is made from what its fields say of themselves. `test_definitions.py` checks the figures.
"""

import pickle

import numpy as np
import pytest

import cvaropt as co
from cvaropt.formulation import Constraint, Cost, Objective, Role
from cvaropt.formulation.terms.base import REQUIRED, Term, registered, settings
from cvaropt.mandate.values import is_term
from tests.markets import market

pytestmark = pytest.mark.filterwarnings("ignore::cvaropt.CvaroptWarning")

RETURNS = market(60, 5, seed=2)
LATE = RETURNS.assign(A4=RETURNS["A4"].mask(np.arange(60) < 15))
HELD = dict(zip(RETURNS, [0.3, 0.1, 0.2, 0.25, 0.15], strict=True))
INDEX = dict(zip(RETURNS, [0.1, 0.3, 0.2, 0.15, 0.25], strict=True))
TERMS = {k: kind for k, kind in registered(Term).items() if kind.__module__.startswith("cvaropt.")}
BY_ROLE = {
    Role.CURRENT: HELD,
    Role.BENCHMARK: INDEX,
    Role.SCOPE: ["A1", "A4"],
    Role.PER_ASSET: {name: 0.001 * place for place, name in enumerate(RETURNS, 1)},
    Role.SCENARIOS: [RETURNS],
    None: 0.5,
}
# Where the defaults say nothing, or are too tight for five assets.
SETTINGS = {
    "count": {"max_count": 3},
    "holding-costs": {"long": BY_ROLE[Role.PER_ASSET]},
    "robust-cvar": {"radius": 0.001},
    "soft": {"priority": 1},
    "trades": {"max_size": 0.05},
    "ucits": {"above": 0.2, "cap": 0.4, "total": 0.6},
}


def made(key):
    """Return a term, and its settings as a mandate states them."""
    given, keys = dict(SETTINGS.get(key, {})), dict(SETTINGS.get(key, {}))
    for name, setting in settings(TERMS[key]).items():
        if is_term(setting):
            given[name] = co.CVaR() <= 0.001 if setting.annotation is Constraint else co.CVaR()
        elif setting.default is REQUIRED and name not in given:
            given[name] = BY_ROLE[setting.role]
            if setting.role not in (Role.CURRENT, Role.BENCHMARK):
                keys[name] = ["historical"] if setting.role is Role.SCENARIOS else given[name]
    return TERMS[key](**given), keys


def asked(key):
    """Return a term at work: as the arguments of `optimize`, and as the keys of a mandate."""
    (term, keys), least = made(key), co.Minimize(co.CVaR())
    if isinstance(term, Objective):
        return (term, [], None), {"objective": {"goal": key, **keys}}
    if isinstance(term, Cost):
        return (least, [], term), {key: keys}
    if any(map(is_term, settings(type(term)).values())):
        return (least, [term], None), {"limit": {"measure": "cvar", "max": 0.001, key: keys}}
    if isinstance(term, Constraint):
        return (least, [term], None), {key: keys}
    # Twice what equal weights come to can be met in every window.
    cap = 2 * co.check(RETURNS, 0.2, [term <= 1]).table["value"][str(term <= 1)].item()
    return (least, [term <= cap], None), {"limit": {"measure": key, **keys, "max": f"{100 * cap}%"}}


@pytest.mark.parametrize("key", TERMS)
def test_a_term_keeps_the_contract(key, tmp_path):
    (objective, rules, costs), keys = pickle.loads(pickle.dumps(asked(key)))
    term = made(key)[0]
    assert type(term).__doc__ and term.label and "0x" not in str(term)
    assert getattr(co, type(term).__name__) is type(term)
    result = co.optimize(RETURNS, objective, rules, costs=costs)

    # A mandate's words mean the same.
    mandate = co.Mandate.from_dict({"benchmark": INDEX, "holdings": {"weights": HELD}} | keys)
    written = mandate.optimize(RETURNS)
    assert written.objective_value == pytest.approx(result.objective_value, rel=1e-6)
    assert set(result.labels.values()) <= set(written.labels.values())

    # Its rows refer to it, and keep their words when saved and reported.
    assert set(rules) <= set(result.terms.values())
    result.save(tmp_path / "result.json")
    loaded = co.load_result(tmp_path / "result.json")
    assert loaded.to_dict() == result.to_dict()
    text = co.report.Report(loaded).to_text()
    assert all(words in text for words in (result.aim, *result.labels.values()))

    # A check finds the same figures, and whole lots keep the limits.
    found = co.check(RETURNS, result, rules, costs=costs)
    assert found.passes
    values = result.constraints["value"]
    np.testing.assert_allclose(found.table["value"][values.index], values, atol=1e-9)
    orders = co.trade_list(
        result, dict.fromkeys(HELD, 37.0), holdings={a: 1e4 * x for a, x in HELD.items()}
    )
    assert orders.complies and co.check(RETURNS, orders, rules, costs=costs).passes

    # It is restated for a date on which an asset is not yet listed.
    strategy = co.backtest.Strategy(objective, rules, costs=costs)
    record = co.backtest.walk_forward(
        LATE, {"it": strategy}, window=40, rebalance=20, on_infeasible="raise"
    )
    assert record.weights["it"].iloc[0].tolist()[4] == 0
    assert record.weights["it"].iloc[0].sum() == pytest.approx(1)
