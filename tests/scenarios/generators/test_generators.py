import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import cvaropt as co
from cvaropt.scenarios import (
    BlockBootstrap,
    Copula,
    FactorModel,
    FilteredHistorical,
    Historical,
    Moments,
    MonteCarlo,
    NormalMixture,
    VolatilityAdjusted,
)
from cvaropt.scenarios.recipes import NAMED

pytestmark = pytest.mark.filterwarnings("ignore:.*overlap", "ignore:The history of")


def daily(values):
    values = np.asarray(values, dtype=float).reshape(len(values), -1)
    dates = pd.bdate_range("2001-01-01", periods=len(values))
    return pd.DataFrame(values, dates, list("ABCDEFGH")[: values.shape[1]])


def fat_tailed(count=500, dof=6):
    law = stats.multivariate_t([0.1, 0.2, 0], [[1, 0.6, 0.3], [0.6, 1, 0], [0.3, 0, 1]], dof, 0)
    return daily(0.01 * law.rvs(count))


def small(name, **settings):
    generator = replace(NAMED[name], **settings)
    return replace(generator, size=2001) if hasattr(generator, "size") else generator


def assert_moments(scenarios, mean, covariance, tolerance):
    scale = np.sqrt(np.diag(covariance))
    assert np.abs((scenarios.mean() - mean) / scale).max() < tolerance
    error = (scenarios.covariance() - covariance) / np.outer(scale, scale)
    assert np.abs(error.to_numpy()).max() < tolerance


RETURNS = fat_tailed()


@pytest.mark.parametrize("name", NAMED)
class TestEveryGenerator:
    def test_it_is_labelled_repeatable_and_leaves_its_input_alone(self, name):
        returns, generator = RETURNS.copy(), small(name, horizon=3)
        returns.attrs["notes"] = ["From a test."]
        first, again = generator.generate(returns), pickle.loads(pickle.dumps(generator))
        pd.testing.assert_frame_equal(first.returns, again.generate(returns).returns)
        pd.testing.assert_frame_equal(returns, RETURNS)
        assert (list(first.assets), str(first.horizon)) == (["A", "B", "C"], "3 days")
        assert "From a test." in first.notes
        assert not first.ordered

    def test_cash_compounds_rate_changes_add_and_a_twin_stays_a_twin(self, name):
        returns = RETURNS.assign(cash=0.01, rate=-2.0, twin=RETURNS.A)
        drawn = small(name, horizon=4).generate(returns, additive=["rate"]).returns
        assert np.allclose(drawn[["cash", "rate"]], [1.01**4 - 1, -8], rtol=1e-10)
        assert np.allclose(drawn.twin, drawn.A, atol=1e-8)

    @pytest.mark.filterwarnings("ignore::cvaropt.CvaroptWarning")
    def test_only_priced_assets_have_a_floor(self, name):
        wild, generator = np.expm1(np.tanh(RETURNS * 40) * 2), small(name, horizon=2)
        assert generator.generate(wild).returns.min(axis=None) >= -1
        assert generator.generate(RETURNS * 100, additive=True).returns.min(axis=None) < -2
        with pytest.raises(co.InputError, match="cannot lose over 100%.*additive=True"):
            generator.generate(RETURNS * 100)

    def test_the_window_is_the_latest_periods_in_any_order(self, name):
        returns = RETURNS.copy()
        returns.iloc[:10, 1] = np.nan
        with pytest.warns(co.CvaroptWarning, match="sorted"):
            windowed = small(name, window=200).generate(returns[::-1])
        assert np.allclose(windowed.returns, small(name).generate(RETURNS[-200:]).returns)
        with pytest.raises(co.InputError, match="missing"):
            small(name).generate(returns)


def test_history_is_used_in_place():
    scenarios = Historical().generate(RETURNS)
    assert np.shares_memory(scenarios.returns.to_numpy(), RETURNS.to_numpy())
    assert scenarios.ordered


def test_runs_of_history_are_changes_in_price():
    prices = (1 + RETURNS).cumprod()
    expected = (prices / prices.shift(7) - 1).dropna()
    with pytest.warns(co.CvaroptWarning, match="494 scenarios of 7 days overlap.* 71 independent"):
        overlapping = Historical(horizon=7).generate(RETURNS)
    pd.testing.assert_frame_equal(overlapping.returns[1:], expected)
    with pytest.warns(co.CvaroptWarning, match="oldest 3 days"):
        apart = Historical(horizon=7, overlapping=False, decay=0.9).generate(RETURNS)
    pd.testing.assert_frame_equal(apart.returns, expected[::-7][::-1])
    assert apart.ordered
    assert apart.probabilities.iloc[-2] / apart.probabilities.iloc[-1] == pytest.approx(0.9**7)


def test_age_weights():
    chances = Historical(decay=0.5, window=3).generate(RETURNS).probabilities
    assert list(chances) == pytest.approx([1 / 7, 2 / 7, 4 / 7])


@pytest.mark.parametrize("distribution", ["normal", "student-t"])
@pytest.mark.parametrize("sampling", ["random", "antithetic", "sobol"])
@pytest.mark.filterwarnings("error")
def test_monte_carlo_has_the_moments_and_tail_of_its_law(distribution, sampling):
    dof = 8 if distribution == "student-t" else None
    scenarios = MonteCarlo(distribution=distribution, dof=dof, sampling=sampling).generate(RETURNS)
    assert_moments(scenarios, RETURNS.mean(), RETURNS.cov(), 0.02)
    portfolio = RETURNS.sum(axis=1)
    z = stats.t(8).ppf(0.99) * (6 / 8) ** 0.5 if dof else stats.norm.ppf(0.99)
    expected = z * portfolio.std() - portfolio.mean()
    assert co.risk.var(scenarios, [1, 1, 1], 0.99) == pytest.approx(expected, rel=0.025)
    if sampling == "antithetic":
        assert np.allclose(scenarios.mean(), RETURNS.mean(), atol=1e-15)


def test_wild_assets_keep_their_moments_above_the_floor():
    given = Moments(mean=[0.1, 0.05, 0.01], volatility=[0.7, 0.5, 0.05], correlation=0.5)
    with pytest.warns(co.CvaroptWarning, match="take 0 and 1 below -100%"):
        scenarios = MonteCarlo(moments=given, sampling="sobol").generate()
    assert scenarios.returns.min(axis=None) > -1
    assert_moments(scenarios, given.mean, given.covariance, 0.01)


def test_moments_over_a_horizon_are_those_of_every_path():
    outcomes = np.array([[0.12, 0.03, 2.0], [-0.05, 0.04, -3.0], [0.02, -0.03, 0.5]])
    paths = outcomes[np.indices((3, 3, 3)).reshape(3, -1)]
    ends = np.c_[np.prod(1 + paths[..., :2], axis=0) - 1, paths[..., 2].sum(axis=0)]
    given = Moments(mean=outcomes.mean(axis=0), covariance=np.cov(outcomes.T, ddof=0))
    scenarios = MonteCarlo(moments=given, horizon=3, sampling="sobol").generate(additive=[2])
    assert_moments(scenarios, ends.mean(axis=0), np.cov(ends.T, ddof=0), 1e-3)


@pytest.mark.parametrize("sampling", ["random", "antithetic", "sobol"])
def test_student_t_periods_are_independent(sampling):
    given = Moments(volatility=[1, 2], correlation=0.5)
    generator = MonteCarlo(
        moments=given, distribution="student-t", dof=10, horizon=4, sampling=sampling
    )
    scenarios = generator.generate(additive=True)
    assert_moments(scenarios, 0, 4 * given.covariance, 0.03)
    assert scenarios.returns[0].kurt() == pytest.approx(1 / 4, abs=0.1)


def test_given_moments_follow_the_order_of_the_returns():
    given = Moments(mean={"C": 0.3, "A": 0.1, "B": 0.2}, volatility=0, correlation=0)
    assert list(MonteCarlo(moments=given, size=1).generate(RETURNS).mean()) == [0.1, 0.2, 0.3]
    with pytest.raises(co.InputError, match="unknown 'C'"):
        MonteCarlo(moments=given).generate(RETURNS[["A", "B"]])


def test_degrees_of_freedom_are_recovered():
    returns = fat_tailed(8000, dof=5)
    for generator in MonteCarlo(distribution="student-t"), Copula(family="student-t"):
        note = replace(generator, size=1).generate(returns).notes[0]
        assert float(note.split("with ")[1].split()[0]) == pytest.approx(5, abs=0.7)


def test_more_assets_than_periods():
    with pytest.warns(co.CvaroptWarning, match="look riskless"):
        scenarios = MonteCarlo().generate(RETURNS[:2])
    assert_moments(scenarios, RETURNS[:2].mean(), RETURNS[:2].cov(), 0.02)


def test_the_matrix_is_filled_in_place_and_progress_is_reported():
    given, calls = Moments(volatility=[0.01] * 100, correlation=0.2), []
    tracemalloc.start()
    drawn = MonteCarlo(moments=given, size=50_000).generate(progress=lambda *at: calls.append(at))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.3 * 8 * 50_000 * 100
    assert drawn.returns.to_numpy().flags.c_contiguous
    assert calls[-1] == (50_000, 50_000)


REGIMES = [
    (0.85, Moments(mean=0.0005, volatility=[0.001, 0.002], correlation=0.1)),
    (0.15, Moments(mean=-0.002, volatility=[0.004, 0.005], correlation=0.8)),
]


def test_a_mixture_has_its_closed_form_var_and_is_recovered_by_a_fit():
    def chance_below(x):
        sums = [(p, m.mean.sum(), m.covariance.to_numpy().sum() ** 0.5) for p, m in REGIMES]
        return sum(p * stats.norm.cdf(x, mean, sd) for p, mean, sd in sums)

    exact = -optimize.brentq(lambda x: chance_below(x) - 0.01, -1, 1)
    given = NormalMixture(regimes=REGIMES).generate()
    assert co.risk.var(given, [1, 1], 0.99) == pytest.approx(exact, rel=0.02)
    sample = given.returns[:4000]
    fitted = NormalMixture().generate(sample)
    assert fitted.notes[0].count("%") == 2
    assert co.risk.var(fitted, [1, 1], 0.99) == pytest.approx(exact, rel=0.08)
    assert_moments(fitted, sample.mean(), sample.cov(), 0.03)


def clustered():
    rng, variance, rows = np.random.default_rng(0), np.full(2, 1e-4), []
    for shock in rng.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 1000):
        rows.append(np.sqrt(variance) * shock)
        variance = 5e-6 + 0.1 * rows[-1] ** 2 + 0.85 * variance
    return daily([*rows, [-0.04, -0.04]])


def test_volatility_adjustment_follows_the_ewma_recursion():
    returns = clustered()
    variance = (returns**2).ewm(alpha=0.1, adjust=False).mean()
    expected = returns * np.sqrt(variance.iloc[-1] / variance.shift())
    assert np.allclose(
        VolatilityAdjusted(decay=0.9).generate(returns).returns[300:], expected[300:]
    )


def test_filtered_paths_have_the_garch_variance_and_the_residuals_correlation():
    returns = clustered()
    model = co.estimation.fit_volatility(returns.A, "garch")
    variances, p = [model.forecast**2], model.parameters
    for _ in range(9):
        variances.append(p["omega"] + (p["alpha"] + p["beta"]) * variances[-1])
    generator = FilteredHistorical(volatility="garch", horizon=10, size=40_000)
    drawn = generator.generate(returns, additive=True).returns
    assert drawn.A.var() == pytest.approx(sum(variances), rel=0.05)
    assert drawn.A.corr(drawn.B) == pytest.approx(0.7, abs=0.05)


def test_a_failed_fit_names_its_asset():
    with pytest.raises(co.InputError, match="'A': garch needs at least 100"):
        FilteredHistorical(volatility="garch").generate(RETURNS[:50])


@pytest.mark.parametrize("block", [1, 4])
def test_bootstrap_runs_go_on_with_the_stated_chance(block):
    returns = np.tile([1.0, -1.0], 100)  # consecutive periods cancel
    generator = BlockBootstrap(block=block, horizon=2, size=20_000)
    cancelled = (generator.generate(returns, additive=True).returns[0].abs() < 0.1).mean()
    assert cancelled == pytest.approx(1 - 0.5 / block, abs=0.015)


def test_the_estimated_block_keeps_a_trend():
    trending = daily(pd.Series(np.random.default_rng(0).normal(size=2000)).rolling(5).mean()[4:])
    drawn = BlockBootstrap(horizon=10, size=10_000).generate(trending, additive=True)
    assert drawn.returns.A.var() > 0.75 * trending.A.rolling(10).sum().var()


@pytest.mark.parametrize("margins", ["pareto-tails", "skewed-t", "t-mixture"])
def test_a_copula_draws_from_the_fitted_margins(margins):
    drawn = Copula(family="student-t", dof=4, margins=margins).generate(RETURNS).returns
    levels = np.array([0.002, 0.05, 0.5, 0.99])
    quantiles = co.estimation.fit_distribution(RETURNS.B, margins).ppf(levels)
    errors = (drawn.B.to_numpy()[:, None] <= quantiles).mean(axis=0) - levels
    assert (np.abs(errors) < 4 * np.sqrt(levels * (1 - levels) / len(drawn))).all()


def test_copulas_keep_rank_correlation_and_only_the_t_keeps_joint_crashes():
    def joint_crashes(table):
        return ((table.rank(pct=True)[["B", "C"]] < 0.02).all(axis=1)).mean()

    returns = fat_tailed(20_000, dof=3)
    gaussian, t = (
        Copula(family=family, margins="empirical").generate(returns).returns
        for family in ("gaussian", "student-t")
    )
    for drawn in gaussian, t:
        assert stats.kendalltau(drawn.A, drawn.B)[0] == pytest.approx(0.4097, abs=0.025)
    assert joint_crashes(t) == pytest.approx(joint_crashes(returns), rel=0.3)
    assert joint_crashes(gaussian) < joint_crashes(returns) / 3


@pytest.mark.parametrize("distribution", ["historical", "normal"])
@pytest.mark.parametrize("factors", [["A"], RETURNS.A[::-1]], ids=["column", "table"])
def test_a_single_factor_gives_the_single_index_covariance(distribution, factors):
    covariance = RETURNS.cov()
    expected = np.outer(covariance.A, covariance.A) / covariance.A.A
    np.fill_diagonal(expected, np.diag(covariance))
    scenarios = FactorModel(factors=factors, distribution=distribution).generate(RETURNS)
    assert_moments(scenarios, RETURNS.mean(), expected, 0.025)


def test_every_principal_component_gives_the_sample_covariance():
    scenarios = FactorModel(factors=3, size=1_000_000).generate(RETURNS)  # the tails are fat
    assert_moments(scenarios, RETURNS.mean(), RETURNS.cov(), 0.025)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: MonteCarlo(size=10**13), "GB of memory"),
        (lambda: MonteCarlo(size=0), "size must be"),
        (lambda: MonteCarlo(dof=4), "only with"),
        (lambda: MonteCarlo(decay=0.9), "only with"),
        (lambda: MonteCarlo(distribution="student-t", dof=2), "above 2"),
        (lambda: MonteCarlo(covariance="ledoit"), "Did you mean 'ledoit-wolf'"),
        (lambda: Historical(horizon=501), "at least 501 periods"),
        (lambda: Historical(decay=94), "at most 1"),
        (lambda: NormalMixture(regimes=REGIMES[:1]), "add up to 0.85"),
        (lambda: FactorModel(factors=RETURNS.shift(900, "D")), "no date in common"),
        (lambda: FactorModel(factors=[]), "list of names"),
        (lambda: FilteredHistorical(size=0), "size must be"),
    ],
)
def test_bad_settings_are_refused(build, message):
    with pytest.raises(co.InputError, match=message):
        build().generate(RETURNS)


def test_probabilities_are_not_silently_lost():
    with pytest.raises(co.InputError, match="probabilities"):
        MonteCarlo().generate(Historical(decay=0.9).generate(RETURNS))
