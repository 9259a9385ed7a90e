"""A term is one class: these are defined here alone, and work wherever the library's own do."""

import json
import pickle
from dataclasses import dataclass, make_dataclass
from typing import Annotated

import numpy as np
import pandas as pd
import pytest

import cvaropt as co
from cvaropt.formulation import Constraint, Cost, Kinked, Linear, Role
from cvaropt.formulation.terms import base
from cvaropt.formulation.terms.listed import Listing
from cvaropt.mandate.entries import measure_keys, measures
from cvaropt.portfolio.audit import fingerprint
from tests.markets import market

pytestmark = pytest.mark.filterwarnings("ignore::cvaropt.CvaroptWarning")

RETURNS = market(160, 4)
LEAST_CVAR = co.Minimize(co.CVaR())


@dataclass(frozen=True)
class Overweight(co.Measure, key="overweight"):
    """The sum of what some assets weigh beyond `above`."""

    above: Annotated[float, co.Unit.WEIGHT] = 0.25
    assets: Annotated[list | None, Role.SCOPE] = None
    unit = co.Unit.WEIGHT
    label = "excess weight"

    def forms(self, market):
        counted = market.members(self.assets, "assets")
        return Kinked(self.above * counted, counted, 0 * counted)


@dataclass(frozen=True)
class Frozen(Constraint, key="frozen-lines"):
    current: Annotated[dict, Role.CURRENT]
    assets: Annotated[list, Role.SCOPE]

    def forms(self, market):
        return (co.Turnover(self.current, assets=self.assets) <= 0).forms(market)


@dataclass(frozen=True)
class Eased(Constraint, key="eased"):
    limit: Constraint
    by: Annotated[float, co.Unit.WEIGHT]

    def forms(self, market):
        return (self.limit.expression <= self.limit.upper + self.by).forms(market)


@dataclass(frozen=True)
class Custody(Cost, key="custody"):
    fee: Annotated[dict, Role.PER_ASSET, co.Unit.RATE]

    def forms(self, market):
        return Linear(market.vector(self.fee, "fee", fill=0.0))


def excess(weights, above):
    return np.maximum(weights - above, 0).sum(axis=-1)


def test_a_new_measure_works_in_a_mandate_and_a_report(tmp_path):
    limit = {"measure": "Overweight", "above": "20%", "max": "22%"}
    mandate = pickle.loads(pickle.dumps(co.Mandate.from_dict({"limit": limit})))
    result = mandate.optimize(RETURNS)
    assert excess(result.weights.to_numpy(), 0.2) == pytest.approx(0.22)
    assert result.terms["Overweight(above=0.2) <= 22.00%"].expression == Overweight(0.2)
    result.save(tmp_path / "result.json")
    for one in (result, co.load_result(tmp_path / "result.json")):
        co.report.write(one, tmp_path / "report.html")
        assert "Excess weight at most 22.00%" in (tmp_path / "report.html").read_text("utf-8")
    with pytest.raises(co.InputError, match=r'limit\[1\].above: 20 would mean .* "20%"'):
        co.Mandate.from_dict({"limit": limit | {"above": 20}})


def test_a_new_measure_works_on_the_command_line(cli, tmp_path):
    RETURNS.to_csv(tmp_path / "returns.csv")
    done = cli("optimize", tmp_path / "returns.csv", "--measure", "overweight", "--json")
    assert list(json.loads(done.out)["weights"].values()) == pytest.approx([0.25] * 4)


@pytest.mark.parametrize("written", [False, True])
def test_a_new_measure_is_restated_before_a_listing(written):
    late = RETURNS.copy()
    late.iloc[:70, 3] = np.nan
    strategy = co.backtest.Strategy(LEAST_CVAR, [Overweight(0.1, ["A2", "A3"]) <= 0.05])
    if written:
        limit = {"measure": "overweight", "above": 0.1, "assets": ["A2", "A3"], "max": 0.05}
        strategy = co.Mandate.from_dict({"limit": limit})
    record = co.backtest.walk_forward(late, {"new": strategy}, window=60, rebalance=20)
    weights = record.weights["new"]
    assert weights["A3"].iloc[0] == 0 < weights["A3"].iloc[-1]
    assert excess(weights[["A2", "A3"]].to_numpy(), 0.1).max() == pytest.approx(0.05)


def test_a_new_constraint_wrapper_and_cost_are_tables_of_a_mandate():
    held = {"A0": 0.1, "A1": 0.9}
    keys = {
        "holdings": {"weights": held},
        "frozen_lines": {"assets": "A0"},
        "groups": {"G": {"assets": ["A2"], "max": 0.1, "eased": {"by": "2%"}}},
        "custody": {"fee": {"A3": "5% a year"}},
        "costs": {"buy": "1bp", "sell": "1bp", "holding_period": 10},
    }
    found = co.Mandate.from_dict(keys).optimize(RETURNS)
    weights = found.weights
    assert weights[["A0", "A2"]].tolist() == pytest.approx([0.1, 0.12])
    traded = 1e-4 * (weights - pd.Series(held)).fillna(weights).abs().sum()
    fee = (1.05 ** (1 / 252) - 1) * weights["A3"]
    assert fee > 0
    assert found.cost == pytest.approx(traded)
    assert found.expected_return == pytest.approx(RETURNS.mean() @ weights - traded / 10 - fee)


def test_the_librarys_words_cannot_be_taken():
    with pytest.raises(co.InputError, match="is CVaR's"):
        type("Mine", (co.Measure,), {}, key="cvar")


@pytest.mark.parametrize("key", measures())
def test_every_measure_describes_itself(key):
    kind = measures()[key]
    assert isinstance(kind.unit, co.Unit)
    assert kind.__doc__
    assert not {"current", "benchmark"} & set(measure_keys(key).model_fields)


def test_names_are_never_parsed():
    rules = [co.Group(["A0"], name="Tech (US)") <= 0.1, co.CVaR(0.99) <= 0.04, co.Budget(0.95)]
    result = co.optimize(RETURNS, co.Maximize(co.ExpectedReturn() - 2 * co.CVaR()), rules)
    assert list(result.labels.values()) == [
        "Group Tech (US) at most 10.00%",
        "99% CVaR at most 4.00%",
        "Weights total 95%",
    ]
    assert list(result.terms.values()) == rules
    assert result.aim == "the highest expected return less 2 times 95% CVaR"


def test_restating_keeps_the_listed_assets_values():
    listing = Listing(pd.Index([*"ABC", "Cash"]), np.array([True, False, True, True]), "Cash")
    assert listing.term(co.Group(["B"]) <= 1) is None
    assert listing.term(co.Bounds(0, [0.1, 0.2, 0.3])).upper.tolist() == [0.1, 0.3]
    assert listing.term(co.Bounds(0, [0.1, 0.2], assets=["B", "C"])).upper.tolist() == [0.2]
    spread = listing.term(co.TrackingError([0.2, 0.5, 0.3])).benchmark
    assert spread.to_dict() == pytest.approx({"A": 0.4, "C": 0.6})


def test_a_field_left_at_its_default_changes_no_fingerprint():
    fields = [("confidence", base.Level, 0.95), ("benchmark", object, None), ("later", int, 3)]
    grown = make_dataclass("CVaR", fields, bases=(base.Term,))
    assert fingerprint(grown()) == fingerprint(co.CVaR()) != fingerprint(grown(later=4))


def test_fingerprints_are_those_of_the_first_release():
    assert fingerprint(co.Bounds())[:4] == "0562"
    assert fingerprint(co.scenarios.MonteCarlo())[:4] == "8763"
    assert fingerprint(co.backtest.Strategy(co.Mandate.from_dict({})))[:6] == "987d3d"


@pytest.mark.parametrize("size", [1e20, 1e30])
def test_a_huge_bound_or_limit_is_none(size):
    free = co.optimize(RETURNS, LEAST_CVAR, [co.Bounds(None)])
    rules = [co.Bounds(-size, size), co.GrossExposure() <= size, co.ExpectedReturn() >= -size]
    assert co.optimize(RETURNS, LEAST_CVAR, rules).cvar == pytest.approx(free.cvar)
    with pytest.raises(co.InputError, match="infinite"):
        co.optimize(RETURNS, LEAST_CVAR, [co.ExpectedReturn() >= size])


def test_mandate_words_ignore_letter_case():
    keys = {
        "Benchmark": "Equal",
        "OBJECTIVE": {"Goal": "Max-Ratio", "Measure": "VaR", "method": "Normal", "Risk_Free": 0},
        "Weights": {"Min": "None", "MAX": "60%"},
    }
    plain = json.loads(json.dumps(keys).lower())
    prints = {co.Mandate.from_dict(one).optimize(RETURNS).fingerprint for one in (keys, plain)}
    assert len(prints) == 1


def test_overriding_is_a_library_call():
    mandate = co.Mandate.from_dict({"weights": {"max": "40%"}})
    tighter = mandate.override(max_weight=0.3, holdings={"A0": 1}, max_turnover="150%")
    assert tighter.optimize(RETURNS).weights["A0"] == pytest.approx(0.25)
    with pytest.raises(co.InputError, match=r"^max_weight clashes"):
        mandate.override(max_weight=0.5)
    with pytest.raises(co.InputError, match="Did you mean 'max_cvar'"):
        mandate.override(max_cvr=0.5)
