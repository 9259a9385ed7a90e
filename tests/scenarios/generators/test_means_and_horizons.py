import itertools
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

import cvaropt as co
from cvaropt._base.horizon import Horizon, count_periods, infer_horizon
from cvaropt.scenarios import Automatic, BlockBootstrap, FactorModel, Historical, MonteCarlo
from cvaropt.scenarios.generators import base
from cvaropt.scenarios.recipes import NAMED

pytestmark = pytest.mark.filterwarnings("ignore::cvaropt.CvaroptWarning")
SIMULATED = [name for name in NAMED if isinstance(NAMED[name], base.Simulation)]


def history(count=300, frequency="B"):
    values = np.random.default_rng(0).normal(0.001, 0.01, (count, 3))
    return pd.DataFrame(values, pd.date_range("1990", periods=count, freq=frequency), list("ABC"))


@pytest.mark.parametrize("name", SIMULATED)
@pytest.mark.parametrize("horizon", [1, 5])
def test_the_seed_does_not_move_the_means(name, horizon):
    returns, generator = history(), replace(NAMED[name], horizon=horizon, size=300)
    first, second = (replace(generator, seed=seed).generate(returns) for seed in (0, 1))
    assert not np.allclose(first.returns, second.returns)
    assert np.allclose(first.mean(), second.mean(), atol=1e-14)
    compounded = (1 + returns.mean()) ** horizon - 1
    if name == "smoothed" and horizon > 1:  # drawn together, by less than their standard errors
        assert first.mean().std() < compounded.std()
        assert ((first.mean() - compounded).abs() < horizon * returns.sem()).all()
    elif name not in ("filtered", "bootstrap"):
        assert np.allclose(first.mean(), compounded, atol=1e-14)


@pytest.mark.parametrize("name", ["filtered", "bootstrap"])
def test_the_mean_of_paths_is_that_of_many_unmatched_draws(name, monkeypatch):
    returns = 8 * history().rolling(3).mean().dropna()
    matched = replace(NAMED[name], horizon=6, size=10).generate(returns)
    monkeypatch.setattr(base, "match_means", lambda *_: None)
    raw = replace(NAMED[name], horizon=6, size=60_000).generate(returns).returns
    assert ((matched.mean() - raw.mean()).abs() < 3.5 * raw.sem()).all()


def test_the_bootstraps_mean_is_that_of_every_path():
    returns, expected = np.array([0.5, -0.4, 0.1, 0.3]), 0
    for path in itertools.product(range(4), repeat=3):
        steps = [(b == (a + 1) % 4) * 2 / 3 + 1 / 12 for a, b in itertools.pairwise(path)]
        expected += np.prod(steps) / 4 * (np.prod(1 + returns[list(path)]) - 1)
    made = BlockBootstrap(block=3, horizon=3, size=50).generate(returns)
    assert made.mean().iloc[0] == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(4))
def test_matching_the_mean_keeps_a_total_loss_at_the_floor(seed):
    returns = np.r_[-1.0, np.full(19, 0.06)]
    made = BlockBootstrap(size=333, seed=seed).generate(returns)
    assert made.returns.min(axis=None) >= -1
    assert made.mean().iloc[0] == pytest.approx(returns.mean())


def test_shrinkage_leaves_cash_riskless_and_a_stablecoin_quiet():
    returns = history().assign(cash=1e-4, coin=lambda table: table.A.to_numpy()[::-1] / 100)
    made = MonteCarlo(covariance="ledoit-wolf", size=5000).generate(returns).returns
    assert (made.cash == made.cash.iloc[0]).all()
    assert made.coin.std() == pytest.approx(returns.coin.std(), rel=0.05)


def test_daily_factors_are_compounded_to_weekly_returns():
    daily = history(1000).A
    weekly = (1 + daily).resample("W-FRI").prod() - 1
    made = FactorModel(factors=daily, size=500).generate(pd.DataFrame({"X": weekly, "Y": -weekly}))
    assert made.returns.X.corr(made.returns.Y) == pytest.approx(-1)
    assert str(made.horizon) == "1 week"


@pytest.mark.parametrize(
    ("frequency", "counts"),
    [
        ("B", {"1 year": 252, "3m": 63, "2 weeks": 10, "10d": 10, "1.5y": 378, "7": 7}),
        ("D", {"1y": 365, "one month": 30, "1w": 7, "a quarter": 91}),
        ("W", {"1 Year": 52, "3 months": 13, "1 month": 4, "10 days": 2}),
        ("ME", {"2 yrs": 24, "1q": 3, "252 days": 12, "5 periods": 5}),
    ],
)
def test_words_are_counted_on_the_calendar_of_the_data(frequency, counts):
    period = infer_horizon(history(60, frequency).index)
    assert {words: count_periods(words, period) for words in counts} == counts


def test_a_year_is_the_same_span_on_every_calendar():
    for frequency, count in ("B", 252), ("D", 365), ("W", 52), ("ME", 12):
        returns = history(400, frequency)
        made = Historical(horizon="1y").generate(returns)
        assert made.returns.equals(Historical(horizon=count).generate(returns).returns)
        assert (made.horizon.per_year, made.horizon.matches("12 months")) == (1, True)
    assert not Horizon(252, "day", 7).matches("1 year")
    assert not Horizon(1, "day").matches("1 week")


@pytest.mark.parametrize(
    ("horizon", "returns", "message"),
    [
        ("1 week", history(frequency="ME"), "0.23 periods.*Ask for 1 month"),
        ("1y", history().to_numpy(), "no regular dates"),
        ("100 years", history(), "the most is 10,000"),
        ("soon", history(), "must read like"),
        ("0y", history(), "must read like"),
    ],
)
def test_a_horizon_that_the_data_cannot_give_is_refused(horizon, returns, message):
    with pytest.raises(co.InputError, match=message):
        Historical(horizon=horizon).generate(returns)


@pytest.mark.parametrize(
    ("count", "said"), [(1200, "are historical"), (120, "block bootstrap"), (20, "are normal")]
)
def test_the_choice_of_generator_follows_the_length_of_the_history(count, said):
    made = Automatic(horizon="1 year", size=500).generate(history(count, "ME"))
    assert any(said in note for note in made.notes)
    assert made.observations == count / 12


def test_one_class_gives_a_generator_its_name_in_recipes_and_commands(tmp_path, cli, request):
    request.addfinalizer(lambda: base.REGISTRY.pop("amplified"))

    @dataclass(frozen=True, kw_only=True)
    class Amplified(co.scenarios.Generator, key="amplified"):
        times: float = 2.0

        def _generate(self, history, progress):
            return co.ScenarioSet(self.times * history.values, assets=history.assets)

    recipe, table = tmp_path / "r.toml", tmp_path / "returns.csv"
    recipe.write_text('format = "cvaropt-scenarios/1"\ngenerator = "amplified"\ntimes = 3')
    assert co.scenarios.load_recipe(recipe) == Amplified(times=3)
    history().to_csv(table)
    done = cli("risk", table, "--scenarios", "amplified")
    assert f"{2 * co.risk.cvar(history(), [1 / 3] * 3):.2%}" in done.out
