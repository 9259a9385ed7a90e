import pickle

import numpy as np
import pytest
from arch import univariate as arch
from scipy import integrate, stats

import cvaropt as co
from cvaropt.estimation import distributions as laws
from cvaropt.estimation.extremes import MaximaTail, ParetoTail
from cvaropt.estimation.fitting import LAWS

fit = co.estimation.fit_distribution
RNG = np.random.default_rng
SAMPLE = 0.01 * stats.johnsonsu(0.4, 2.2).rvs(1500, random_state=RNG(0))
LEVELS = np.array([0.001, 0.01, 0.04, 0.3, 0.5, 0.8, 0.999])


@pytest.fixture(scope="module", params=LAWS)
def law(request):
    return fit(SAMPLE, request.param, tail=0.1)


@pytest.mark.parametrize("confidence", [0.95, 0.995])
def test_closed_form_cvar_is_the_integral_of_the_quantiles(law, confidence):
    p = 1 - confidence
    area = integrate.quad(lambda u: law.ppf(p * u**3) * 3 * u**2, 0, 1, epsrel=1e-7)[0]
    assert law.cvar(confidence) == pytest.approx(-area, rel=1e-6)


def test_cdf_undoes_ppf_and_the_law_pickles(law):
    quantiles = pickle.loads(pickle.dumps(law)).ppf(LEVELS)
    assert law.cdf(quantiles) == pytest.approx(LEVELS, rel=1e-4)
    many = np.linspace(0.001, 0.999, 101)
    assert (np.diff(law.ppf(many)) >= 0).all()
    assert law.ppf(many)[::50] == pytest.approx(law.ppf(many[::50]), rel=1e-4)


def test_every_law_is_near_the_true_tail(law):
    assert law.var(0.99) == pytest.approx(-0.01 * stats.johnsonsu(0.4, 2.2).ppf(0.01), rel=0.16)


@pytest.mark.parametrize("name", LAWS)
def test_units_do_not_matter(name):
    small, large = (fit(unit * SAMPLE[:400], name).cvar(0.99) / unit for unit in (1e-4, 1e7))
    assert small == pytest.approx(large, rel=2e-3)


def test_skewed_t_and_ged_are_those_of_arch():
    skewed = laws.SkewedT(0, 1, 5, 0.6)
    assert skewed.ppf(LEVELS) == pytest.approx(arch.SkewStudent().ppf(LEVELS, [5, 0.6]))
    assert skewed.cvar(0.6) == pytest.approx(-integrate.quad(skewed.ppf, 0, 0.4)[0] / 0.4)
    ged = laws.GeneralizedError(0, 1, 1.3)
    assert ged.ppf(LEVELS) == pytest.approx(arch.GeneralizedError().ppf(LEVELS, [1.3]))


def test_maximum_likelihood_agrees_with_scipy():
    x = 100 * SAMPLE
    for name, family in (("student-t", stats.t), ("ged", stats.gennorm)):
        assert fit(x, name).ppf(0.01) == pytest.approx(family(*family.fit(x)).ppf(0.01), rel=1e-3)
    tail = fit(x, "gpd").losses
    shape, _, scale = stats.genpareto.fit(-x[-x > tail.threshold] - tail.threshold, floc=0)
    assert (tail.share, tail.shape, tail.scale) == pytest.approx((0.05, shape, scale), abs=1e-3)
    maxima = stats.genextreme(*stats.genextreme.fit((-x).reshape(-1, 20).max(axis=1)))
    assert fit(x, "block-maxima", block=20).var(0.99) == pytest.approx(maxima.ppf(0.99**20), 1e-3)


def test_fits_recover_known_parameters():
    draws = laws.SkewedT(0.1, 2, 6, -0.3).draw(RNG(1), (8000,))
    expected = {"mean": 0.1, "sd": 2, "dof": 6, "skew": -0.3}
    assert fit(draws, "skewed-t").parameters == pytest.approx(expected, rel=0.12, abs=0.04)
    two = fit(np.r_[RNG(2).normal(0, 1, 4500), RNG(3).normal(-2, 3, 500)], "normal-mixture")
    assert [*two.weights, *two.scales] == pytest.approx([0.9, 0.1, 1, 3], rel=0.12)
    power = -stats.pareto(4).rvs(8000, random_state=RNG(4))
    assert fit(power, "hill", tail=0.5).parameters["shape"] == pytest.approx(0.25, abs=0.012)


def test_johnson_matches_the_sample_moments():
    law = fit(SAMPLE, "johnson-su")
    moments = stats.johnsonsu(law.gamma, law.delta).stats("sk")
    assert moments == pytest.approx((stats.skew(SAMPLE), stats.kurtosis(SAMPLE)))
    assert integrate.quad(law.ppf, 0, 1)[0] == pytest.approx(SAMPLE.mean())
    with pytest.raises(co.InputError, match="heavier tails"):
        fit(RNG(0).random(200), "johnson-su")


def test_kernel_is_scipys():
    density = stats.gaussian_kde(SAMPLE, 1.06 * len(SAMPLE) ** -0.2)
    assert density.integrate_box_1d(-1, -fit(SAMPLE, "kernel").var(0.99)) == pytest.approx(0.01)


def test_cornish_fisher_says_when_it_is_out_of_range():
    assert laws.CornishFisher(0, 1, -1, 4).var(0.99) == pytest.approx(3.62047678073)
    assert "overstate" in laws.CornishFisher(0, 1, -1, 4).notes[0]
    assert not laws.CornishFisher(0, 1, -0.3, 1).notes
    with pytest.warns(co.CvaroptWarning, match="out of its valid range"):
        fit(np.r_[SAMPLE, -0.1, 0.1], "cornish-fisher")


def test_textbook_normal_figures():
    unit = laws.Normal(0, 1)
    levels = [0.841, 0.9, 0.95, 0.975, 0.977, 0.99, 0.999]
    multipliers = [0.998576270616, 1.28155156554, 1.64485362695, 1.95996398454]
    multipliers += [1.99539331017, 2.32634787404, 3.09023230617]
    assert [unit.var(level) for level in levels] == pytest.approx(multipliers)
    assert unit.cvar(0.99) / unit.var(0.99) == pytest.approx(1.14566451995)
    assert 0.0216 * unit.cvar(0.9995) / unit.var(0.9995) == pytest.approx(0.0233320161944)
    assert unit.cvar(0.5) == pytest.approx(0.797884560803)


def test_chebyshev_bound_is_reached_by_a_symmetric_sample():
    # One loss and one gain in a hundred is the worst case among symmetric laws.
    worst = np.r_[-1.0, 1.0, np.zeros(98)]
    figure = co.risk.estimate(worst / worst.std(), "historical", 0.99).cvar
    assert figure == pytest.approx(7.07106781187)
    assert figure / laws.Normal(0, 1).var(0.99) == pytest.approx(3.03955736404)


def test_textbook_extreme_value_figures():
    tail = ParetoTail(share=28 / 2256, threshold=0.02, scale=0.0055, shape=0.3232)
    beyond = tail.exceedance(np.array([0.04, 0.06]))
    assert beyond == pytest.approx([0.00112080859296, 0.000294496637498])
    assert (tail.loss(0.01), tail.mean_loss(0.01)) == pytest.approx((0.0212306037, 0.0299447455))
    # A sample whose 28 worst losses have the textbook's Hill estimate.
    peaks = 0.02 * np.exp(0.3232 * np.linspace(0.5, 1.5, 28))
    returns = -np.r_[peaks, np.linspace(-0.02, 0.02, 2228)]
    assert co.risk.estimate(returns, "hill", tail=28 / 2256).var == pytest.approx(0.0214462950123)


def test_tails_of_shape_zero_are_exponential_and_gumbel():
    assert ParetoTail(0.1, 1, 2, 0).mean_loss(0.01) == pytest.approx(3 + 2 * np.log(10))
    gumbel = MaximaTail(0.1, 20, 1, 2, 0)
    assert gumbel.loss(0.01) == pytest.approx(stats.gumbel_r(1, 2).ppf(0.99**20))
    assert gumbel.mean_loss(0.01) == pytest.approx(100 * integrate.quad(gumbel.loss, 0, 0.01)[0])


@pytest.mark.parametrize(
    ("returns", "name", "error", "words"),
    [
        (np.r_[np.zeros(300), SAMPLE[:20]], "student-t", co.SolverError, "stale prices"),
        (np.r_[np.zeros(300), SAMPLE[:20]], "ged", co.SolverError, "stale prices"),
        (-stats.pareto(0.6).rvs(2000, random_state=RNG(0)), "gpd", co.SolverError, "no CVaR"),
        (SAMPLE[:100], "block-maxima", co.InputError, "10 blocks"),
        (SAMPLE + 1, "hill", co.InputError, "start at a loss"),
        (SAMPLE[:30], "gpd", co.InputError, "at least 50"),
    ],
)
def test_a_fit_that_fails_says_so(returns, name, error, words):
    with pytest.raises(error, match=words):
        fit(returns, name)


def test_normality_agrees_with_scipy():
    x = RNG(5).standard_t(12, 600)
    tests = co.estimation.normality(x)
    assert tuple(tests.loc["jarque_bera"]) == pytest.approx(tuple(stats.jarque_bera(x)))
    theirs = stats.goodness_of_fit(stats.norm, x, statistic="ks", n_mc_samples=999, random_state=0)
    assert tests.loc["kolmogorov_smirnov", "statistic"] == pytest.approx(theirs.statistic)
    assert tests.loc["kolmogorov_smirnov", "p_value"] == pytest.approx(theirs.pvalue, abs=0.06)
    assert (co.estimation.normality(SAMPLE)["p_value"] < 0.01).all()


def test_mean_excess_and_qq():
    table = co.estimation.mean_excess([-4, -2, -2, -1, 3])
    assert table.iloc[:, :3].to_numpy() == pytest.approx(np.array([[1, 3, 5 / 3], [2, 1, 2]]))
    assert table["hill_shape"].tolist() == pytest.approx([np.log(16) / 3, np.log(2)])
    points = co.estimation.qq([3.0, 1.0], laws.Normal(0, 1))
    assert points["observed"].tolist() == [1, 3]
    assert points["expected"].tolist() == pytest.approx(stats.norm.ppf([0.25, 0.75]))
