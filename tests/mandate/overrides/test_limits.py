"""A fund's rules mean the same in Python, in a mandate and as options."""

import pytest

import cvaropt as co
from tests.markets import market

RETURNS = market(80, 6, seed=3) + 0.002
HELD = dict(zip(RETURNS, [0.4, 0.25, 0.15, 0.1, 0.1, 0.0], strict=True))
BASE = {"benchmark": "equal", "holdings": {"weights": HELD}}
PERIOD = {"buy": 0, "sell": 0, "holding_period": 2}
CASES = [
    ([co.UCITS(exempt=["A0"])], None, {"ucits": {"exempt": "A0"}}, {"ucits": True, "exempt": "A0"}),
    (
        [co.Trades(HELD, min_size=0.03, max_size=0.1, max_count=4, no_sell=["A0", "A1"])],
        None,
        {"trades": {"min_size": "3%", "max_size": "10%", "max_count": 4, "no_sell": ["A0", "A1"]}},
        {"min_trade": "3%", "max_trade": "10%", "max_trades": 4, "no_sell": "A0, A1"},
    ),
    (
        [co.Holdings(min_count=6, min_weight=0.1)],
        None,
        {"count": {"min_count": 6, "min_weight": "10%"}},
        {"min_count": 6, "min_position": "10%"},
    ),
    (
        [co.Bounds(-0.02, 0.02, benchmark=1 / 6)],
        None,
        {"bounds": {"min": "-2%", "max": "2%", "relative": True}},
        {"max_active": "2%"},
    ),
    (
        [
            co.Soft(co.Turnover(HELD) <= 0.1, priority=2),
            co.Soft(co.ActiveShare(1 / 6) <= 0.1, priority=1),
        ],
        None,
        {
            "limit": [
                {"measure": "turnover", "max": "10%", "soft": {"priority": 2}},
                {"measure": "active-share", "max": "10%", "soft": {"priority": 1}},
            ]
        },
        {"max_turnover": "10%", "max_active_share": "10%", "soft": "max-active-share,max-turnover"},
    ),
    (
        [],
        co.TradingCosts(HELD, impact=0.02, fixed=1e-4, **PERIOD),
        {"costs": {"impact": 0.02, "fixed": "1bp", **PERIOD}},
        {"impact": 0.02, "fixed_cost": "1bp", "holding_period": 2},
    ),
]


@pytest.mark.filterwarnings("ignore::cvaropt.CvaroptWarning")
@pytest.mark.parametrize(("rules", "costs", "keys", "options"), CASES)
def test_the_three_spellings_agree(rules, costs, keys, options):
    goal = co.Minimize(co.CVaR())
    expected = co.optimize(RETURNS, goal, rules, costs=costs).objective_value
    assert expected > co.optimize(RETURNS, goal).objective_value * (1 + 1e-4)
    for mandate in (
        co.Mandate.from_dict(BASE | keys),
        co.Mandate.from_dict(BASE).override(**options),
    ):
        assert mandate.optimize(RETURNS).objective_value == pytest.approx(expected, rel=1e-6)


@pytest.mark.filterwarnings("ignore::cvaropt.CvaroptWarning")
def test_issuers_come_from_a_file(tmp_path):
    (tmp_path / "issuers.csv").write_text("asset,issuer\nA1,Acme\nA2,Acme\nZ,Other\n")
    path = tmp_path / "fund.toml"
    path.write_text(
        'format = "cvaropt-mandate/1"\nucits = {issuers = "issuers.csv", exempt = "A0"}\n'
        '[groups]\nAcme = {assets = ["A1", "A2"], min = "15%", soft = {priority = 1}}'
    )
    result = co.Mandate.load(path).optimize(RETURNS)
    assert result.breaches.item() == pytest.approx(0.05)
    assert "lacks A0, A3, A4 and A5" in " ".join(result.notes)
    assert "gave way" in co.report.Report(result).to_text()


def test_one_line_states_the_whole_rule():
    rules = co.Mandate.from_dict({"ucits": True}).arguments(RETURNS)["constraints"]
    assert str(rules[-1]) == "UCITS(5/10/40)"
    assert len(co.Mandate.from_dict({"ucits": False}).arguments(RETURNS)["constraints"]) == 1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"exempt": "A0"}, "settings of ucits"),
        ({"max_active": "2%"}, "needs a benchmark"),
        ({"min_trade": "1%"}, "needs the current portfolio"),
        ({"soft": "max-cvar"}, "given as options"),
    ],
)
def test_an_option_that_lacks_another_is_refused(options, words):
    with pytest.raises(co.InputError, match=words):
        co.Mandate.from_dict({}).override(**options)
