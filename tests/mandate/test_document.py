"""Every mandate is checked against the same problem written by hand in Python."""

import json
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cvaropt as co
from cvaropt.formulation.terms.expressions import Measure
from cvaropt.mandate.entries import measures
from tests.markets import plain_cvar

pytestmark = pytest.mark.filterwarnings("ignore::cvaropt.CvaroptWarning")

SAMPLES = Path(__file__).parent.parent / "samples"
ALL = co.data.demo_returns()
RETURNS = ALL.iloc[-120:][["NoDur", "Enrgy", "BusEq", "Utils", "Money"]]
EQUAL = pd.Series(0.2, RETURNS.columns)
HELD = pd.Series([0, 0.3, 0.3, 0, 0.4], RETURNS.columns)
PRICES = pd.Series(np.linspace(20, 130, 12), ALL.columns)
SHOCKS = pd.DataFrame([[-0.3, 0, 0, -0.2, 0], [0, -0.4, -0.4, 0, -0.4]], columns=RETURNS.columns)
CONTEXT = {"benchmark": "equal", "holdings": {"weights": HELD[HELD > 0].to_dict()}}
LEAST_CVAR, MOST_RETURN = co.Minimize(co.CVaR()), co.Maximize(co.ExpectedReturn())

TERMS = [
    ({"measure": "large-positions", "above": "30%"}, co.LargePositions(0.3)),
    ({"measure": "cvar", "confidence": "90%"}, co.CVaR(0.9)),
    ({"measure": "cvar", "relative": True}, co.CVaR(benchmark=EQUAL)),
    ({"measure": "var", "confidence": 0.99}, co.VaR(0.99)),
    ({"measure": "var", "method": "student-t", "dof": 4}, co.VaR(method="student-t", dof=4)),
    ({"measure": "variance"}, co.Variance()),
    ({"measure": "volatility"}, co.Volatility()),
    ({"measure": "tracking-error"}, co.TrackingError(EQUAL)),
    ({"measure": "evar", "confidence": 0.9}, co.EVaR(0.9)),
    ({"measure": "cdar", "confidence": 0.9}, co.CDaR(0.9)),
    (
        {"measure": "worst-case-cvar", "scenarios": "student-t", "size": 300},
        co.WorstCaseCVaR(
            scenarios=[
                co.scenarios.MonteCarlo(distribution="student-t", size=300).generate(RETURNS)
            ]
        ),
    ),
    ({"measure": "robust-cvar", "radius": "10bp", "norm": 1}, co.RobustCVaR(radius=1e-3, norm=1)),
    ({"measure": "expected-loss", "threshold": "-1%"}, co.ExpectedLoss(-0.01)),
    ({"measure": "worst-loss"}, co.WorstLoss()),
    (
        {"measure": "stress-loss", "shocks": SHOCKS.rename(index=str).to_dict("index")},
        co.WorstLoss(SHOCKS),
    ),
    ({"measure": "turnover"}, co.Turnover(HELD)),
    ({"measure": "turnover", "per_asset": True}, co.Turnover(HELD, per_asset=True)),
    ({"measure": "turnover", "assets": ["Money"]}, co.Turnover(HELD, assets=["Money"])),
    ({"measure": "exposure", "loadings": {"NoDur": 2}}, co.Exposure({"NoDur": 2})),
    ({"measure": "herfindahl"}, co.Herfindahl()),
    ({"measure": "gross-exposure"}, co.GrossExposure()),
]


def solve(**keys):
    return co.Mandate.from_dict(keys).optimize(RETURNS)


def assert_same(found, expected):
    assert found.objective_value == pytest.approx(expected.objective_value, rel=1e-6, abs=1e-9)
    pd.testing.assert_series_equal(found.weights, expected.weights, atol=1e-4)


@pytest.mark.parametrize(("term", "measure"), TERMS, ids=[str(measure) for _, measure in TERMS])
def test_a_measure_as_the_objective_and_as_a_limit(term, measure):
    least = co.optimize(RETURNS, co.Minimize(measure))
    assert_same(solve(objective=term, **CONTEXT), least)
    cap = 1.05 * least.objective_value + 1e-5
    found = solve(objective={"goal": "max-return"}, limit=term | {"max": cap}, **CONTEXT)
    assert_same(found, co.optimize(RETURNS, MOST_RETURN, [measure <= cap]))


def test_every_measure_of_the_library_has_a_word():
    public = {getattr(co, name) for name in co.__all__}
    kinds = {kind for kind in public if isinstance(kind, type) and issubclass(kind, Measure)} - {
        Measure
    }
    assert kinds == {type(measure) for _, measure in TERMS} | {
        co.ExpectedReturn,
        co.Group,
        co.ActiveShare,
    }
    assert set(measures()) >= {term["measure"] for term, _ in TERMS} | {"expected-return", "group"}


@pytest.mark.parametrize(
    ("objective", "by_hand"),
    [
        ({}, LEAST_CVAR),
        (
            {"goal": "max-utility", "risk_aversion": 0.1},
            co.Maximize(co.ExpectedReturn() - 0.1 * co.CVaR()),
        ),
        (
            {"goal": "max-ratio", "measure": "volatility", "risk_free": "0.2%"},
            co.MaximizeRatio(co.Volatility(), 0.002),
        ),
        ({"goal": "risk-budget"}, co.RiskBudget(co.CVaR())),
        (
            {"goal": "risk-budget", "shares": (HELD + 0.1).to_dict()},
            co.RiskBudget(co.CVaR(), HELD + 0.1),
        ),
        (
            {"plus": {"measure": "volatility", "factor": 3}},
            co.Minimize(co.CVaR() + 3 * co.Volatility()),
        ),
    ],
)
def test_goals(objective, by_hand):
    assert_same(solve(objective=objective), co.optimize(RETURNS, by_hand))


@pytest.mark.parametrize(
    ("keys", "rules"),
    [
        ({"weights": {"min": "-10%", "max": 0.5}}, [co.Bounds(-0.1, 0.5)]),
        (
            {"weights": {"max": 0.2, "assets": {"NoDur": {"max": 0.5}, "Money": {"min": 0.1}}}},
            [co.Bounds([0, 0, 0, 0, 0.1], [0.5, 0.2, 0.2, 0.2, 0.2])],
        ),
        (
            {
                "weights": {"min": "none", "total": 0},
                "limit": {"measure": "expected-return", "min": "10bp"},
            },
            [co.Bounds(None), co.Budget(0), co.ExpectedReturn() >= 0.001],
        ),
        ({"weights": {"max_count": 1}}, [co.Holdings(max_count=1)]),
        ({"weights": {"min_position": "45%"}}, [co.Holdings(min_weight=0.45)]),
        ({"cash": {"max": "20%", "rate": "10bp"}}, [co.Cash(0, 0.2, rate=0.001)]),
        (
            {"groups": {"Risky": {"assets": ["Enrgy", "Money"], "min": "30%"}}},
            [co.Group(["Enrgy", "Money"]) >= 0.3],
        ),
    ],
)
def test_limits_on_positions(keys, rules):
    assert_same(solve(**keys), co.optimize(RETURNS, LEAST_CVAR, rules))


def test_views_reweight_the_scenarios():
    views = co.scenarios
    stated = [
        {"mean": {"Money": 1, "NoDur": -1}, "equals": "0.1%", "certainty": "50%"},
        {"volatility": "Utils", "min": "5%"},
        {"cvar": "NoDur", "confidence": 0.9, "min": "7%"},
        {"ranking": ["Enrgy", "BusEq"]},
    ]
    by_hand = [
        views.MeanView({"Money": 1, "NoDur": -1}, "==", 0.001, certainty=0.5),
        views.VolatilityView("Utils", ">=", 0.05),
        views.CVaRView("NoDur", ">=", 0.07, confidence=0.9),
        views.RankingView(["Enrgy", "BusEq"]),
    ]
    assert_same(
        solve(view=stated), co.optimize(views.entropy_pooling(RETURNS, by_hand), LEAST_CVAR)
    )


def test_expected_returns_are_stated_or_implied():
    goal, by_hand = {"goal": "max-ratio"}, co.MaximizeRatio(co.CVaR())
    means = HELD / 50 + 0.002
    found = solve(objective=goal, expected_returns=means.to_dict())
    assert_same(found, co.optimize(RETURNS, by_hand, expected_returns=means))
    view = co.scenarios.MeanView("Utils", "==", 0.02)
    means = co.scenarios.black_litterman(RETURNS, EQUAL, [view], risk_aversion=3)
    keys = {"black_litterman": {"risk_aversion": 3}, "view": {"mean": "Utils", "equals": "2%"}}
    found = solve(objective=goal, benchmark="equal", **keys)
    assert_same(found, co.optimize(RETURNS, by_hand, expected_returns=means))


@pytest.mark.parametrize("name", ["mandate-1.toml", "mandate-1.json"])
def test_the_saved_sample_means_what_it_says(name):
    units = pd.Series({"Durbl": 6000, "BusEq": 5000, "Money": 2500})
    worth = (units * PRICES).fillna(0)[ALL.columns]
    current = worth / (worth.sum() + 100_000)
    same = dict.fromkeys(ALL.columns, 0.0)
    expected = co.optimize(
        co.scenarios.entropy_pooling(ALL, co.scenarios.MeanView("Hlth", "<=", 0.009)),
        co.Maximize(co.ExpectedReturn() - 0.05 * co.CVaR(0.975)),
        [
            co.Bounds(0, 0.25),
            co.Bounds(0.02, 0.1, assets=["Enrgy"]),
            co.Cash(0.01, 0.05, rate=0.003),
            co.Group(["NoDur", "Utils", "Hlth"]).between(0.2, 0.55),
            co.Turnover(current) <= 1.3,
            co.TrackingError(1 / 12) <= 0.015,
            co.Exposure({"BusEq": 0.45, "Telcm": 0.3}) <= 0.09,
        ],
        costs=co.TradingCosts(
            current, buy=0.001, sell=pd.Series(same | {"Durbl": 0.0025}) + 0.0015, holding_period=12
        ),
    )
    mandate = pickle.loads(pickle.dumps(co.Mandate.load(SAMPLES / name)))
    result = mandate.optimize(ALL, prices=PRICES)
    assert_same(result, expected)
    trades = mandate.trade_list(result, PRICES)
    by_hand = co.trade_list(result, PRICES, holdings=units, cash=100_000, lot_size=10)
    pd.testing.assert_frame_equal(trades.table, by_hand.table)
    assert trades.cash == pytest.approx(by_hand.cash)


def test_figures_are_reported_at_the_stated_confidence():
    result = solve(objective={"measure": "variance", "confidence": 0.9})
    assert result.cvar == pytest.approx(plain_cvar(-RETURNS @ result.weights, 0.9))


def test_a_frontier_keeps_the_measure_and_the_limits():
    keys = {"objective": {"goal": "max-ratio", "measure": "volatility"}, "weights": {"max": 0.4}}
    found = co.Mandate.from_dict(keys).frontier(RETURNS, points=4)
    expected = co.frontier(RETURNS, co.Volatility(), [co.Bounds(0, 0.4)], points=4)
    pd.testing.assert_frame_equal(found.table, expected.table)


def test_a_stress_recipe_limits_the_replayed_loss():
    recipe = {"replay": [{"name": "Autumn", "start": "2008-08-31", "end": "2008-11-30"}]}
    limit = {"measure": "stress-loss", "recipe": recipe, "max": "23%"}
    result = solve(objective={"goal": "max-return"}, limit=limit, weights={"max": 0.6})
    moves = (1 + RETURNS["2008-09":"2008-11"]).prod() - 1
    assert -moves @ result.weights == pytest.approx(0.23)


def test_assets_that_are_not_listed_yet_drop_out():
    keys = {"groups": {"G": {"assets": ["Money", "Later"], "min": 0.3}}}
    found = co.Mandate.from_dict(keys).optimize(RETURNS, universe=["Later"])
    assert_same(found, co.optimize(RETURNS, LEAST_CVAR, [co.Group(["Money"]) >= 0.3]))


@pytest.mark.parametrize(
    "text",
    [
        "asset,quantity\nEnrgy,30\nBusEq,15\nMoney,10\n",
        "asset,value\nEnrgy,300\nBusEq,300\nMoney,400\n",
        "asset,weight\nEnrgy,30%\nBusEq,30%\nMoney,40%\n",
    ],
)
def test_files_are_found_beside_the_mandate(tmp_path, text):
    (tmp_path / "held.csv").write_text(text)
    (tmp_path / "groups.csv").write_text("asset,group\nNoDur,Safe\nUtils,Safe\nMoney,Banks\n")
    (tmp_path / "m.toml").write_text(
        'format = "cvaropt-mandate/1"\ngroups_file = "groups.csv"\n'
        'groups.Safe.max = "20%"\nholdings.file = "held.csv"\n'
    )
    prices = {"Enrgy": 10, "BusEq": 20, "Money": 40}
    result = co.Mandate.load(tmp_path / "m.toml").optimize(RETURNS, prices=prices)
    assert result.current.to_dict() == pytest.approx(HELD.to_dict())
    assert result.weights[["NoDur", "Utils"]].sum() == pytest.approx(0.2)


@pytest.mark.parametrize(
    "make", [co.Mandate.from_dict, lambda k: co.Mandate.from_json(json.dumps(k))]
)
@pytest.mark.parametrize(
    "keys",
    [
        {"groups_file": "mine.csv"},
        {"holdings": {"file": "mine.csv"}},
        {"limit": {"measure": "stress-loss", "recipe": "mine.csv", "max": 0.1}},
        {"objective": {"measure": "worst-case-cvar", "scenarios": ["mine.csv"]}},
        {"objective": {"plus": {"measure": "stress-loss", "recipe": "mine.csv"}}},
    ],
)
def test_a_dict_or_json_text_reads_no_file(make, keys, tmp_path, monkeypatch):
    (tmp_path / "mine.csv").write_text("asset,weight\nNoDur,1\n")
    monkeypatch.chdir(tmp_path)
    with pytest.raises(co.InputError, match="reads no files"):
        make(keys)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (str(SAMPLES / "mandate-1.json"), "not valid JSON.*Mandate.load"),
        ('{"weights": {"max": 0.1, "max": 0.9}}', "'max' is repeated"),
        ('{"weights": {"max": NaN}}', "weights.max"),
        ("[]", "table of keys"),
        (None, "JSON text"),
    ],
)
def test_bad_json_is_refused(text, message):
    with pytest.raises(co.InputError, match=message):
        co.Mandate.from_json(text)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"limits": []}, "Did you mean 'limit'?"),
        ({"weights": {"maxx": 0.1}}, "weights: unknown key 'maxx'. Did you mean 'max'?"),
        ({"objective": {"measure": "cvr"}}, "Did you mean 'cvar'?"),
        ({"weights": {"assets": {"Energy": {"max": 0.1}}}}, "Did you mean 'Enrgy'?"),
        (
            {"groups": {"G": {"assets": ["Util"]}}},
            "groups.G: unknown 'Util'. Did you mean 'Utils'?",
        ),
        ({"holdings": {"weights": {"money": 1}}}, "Did you mean 'Money'?"),
        ({"view": {"mean": "Monet", "equals": 0}}, "view[1]: mean: unknown 'Monet'"),
        ({"format": "cvaropt-mandate/2"}, "Upgrade cvaropt"),
        ({"weights": {"max": 20}}, 'Write "20%"'),
        ({"limit": {"measure": "cvar", "max": 5}}, 'Write "5%"'),
        ({"objective": {"confidence": 95}}, "Did you mean 0.95?"),
        ({"weights": {"min": 0.3, "max": 0.2}}, "Swap them"),
        ({"limit": {"measure": "cvar"}}, "give min, max or both"),
        ({"limit": {"measure": "cvar", "min": 0.1}}, "not convex"),
        ({"limit": {"measure": "variance", "confidence": 0.9, "max": 0.1}}, "does not apply"),
        ({"limit": {"measure": "turnover", "max": 0.1}}, "Add [holdings]"),
        ({"limit": {"measure": "tracking-error", "max": 0.1}}, "needs a benchmark"),
        ({"objective": {"risk_free": 0.01}}, 'only with goal = "max-ratio"'),
        ({"benchmark": {"NoDur": 0.5}}, "total 50.00%"),
        ({"horizon": "1 day"}, "the scenarios span 1 month"),
        ({"holdings": {"quantities": {"NoDur": 5}}}, "no current price above 0 for 'NoDur'"),
        ({"holdings": {"weights": {"NoDur": 1}, "values": {"NoDur": 1}}}, "give one of"),
        ({"expected_returns": {"NoDur": 0.01}}, "missing 'Enrgy'"),
    ],
)
def test_a_fault_is_named(keys, message):
    with pytest.raises(co.InputError, match=re.escape(message)):
        solve(**keys)


def _places(table, path=()):
    entries = table.items() if isinstance(table, dict) else enumerate(table)
    for key, value in entries:
        yield (*path, key)
        if isinstance(value, dict | list):
            yield from _places(value, (*path, key))


SAMPLE = (SAMPLES / "mandate-1.json").read_text()


@pytest.mark.parametrize("junk", [None, True, -3, 1e300, "", "x", [], [[]], {}, {"x": None}])
@given(place=st.sampled_from(list(_places(json.loads(SAMPLE)))))
def test_any_value_in_any_place_is_understood_or_refused(junk, place):
    table = inner = json.loads(SAMPLE)
    for key in place[:-1]:
        inner = inner[key]
    inner[place[-1]] = junk
    try:
        arguments = co.Mandate.from_dict(table).arguments(ALL.iloc[-40:], prices=PRICES)
    except co.CvaroptError as error:
        assert "andate" in str(error) or "view" in str(error)
    else:
        assert arguments["constraints"]
