import pickle

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import VarianceThreshold
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import Pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import cvaropt as co
from tests.markets import least_cvar, market, plain_cvar

RETURNS = market(400, 5)
LEAST_CVAR = co.Minimize(co.CVaR(0.95))


def test_fit_finds_the_optimum_and_score_is_minus_its_cvar():
    model = co.PortfolioOptimizer(LEAST_CVAR, [co.Bounds(0, 0.3)]).fit(RETURNS)
    assert model.score(RETURNS) == pytest.approx(-least_cvar(RETURNS, 0.95, upper=0.3))
    assert list(model.feature_names_in_) == list(RETURNS)


def test_predict_aligns_columns_by_name_and_arrays_by_place():
    model = co.PortfolioOptimizer().fit(RETURNS[:300])
    new = RETURNS[300:]
    expected = new @ model.weights_
    assert model.predict(new.iloc[:, ::-1]).to_dict() == pytest.approx(expected.to_dict())
    assert model.predict(new.to_numpy()).to_numpy() == pytest.approx(expected.to_numpy())
    with pytest.raises(co.InputError, match="'A4'"):
        model.predict(new.iloc[:, :4])


def test_cash_earns_its_rate_per_row():
    model = co.PortfolioOptimizer(
        LEAST_CVAR,
        [co.Cash(0.5, 0.5, rate=0.0201)],
        generator=co.scenarios.MonteCarlo(size=500, horizon=2),
    ).fit(RETURNS)
    risky = RETURNS @ model.weights_.drop("Cash")
    assert (model.predict(RETURNS) - risky).to_numpy() == pytest.approx(0.5 * 0.01)


def test_a_clone_is_unfitted_and_fits_alike():
    rules = [co.Group(["A0", "A1"]) >= 0.6, co.CVaR(0.99) <= 0.1]
    model = co.PortfolioOptimizer(LEAST_CVAR, rules).fit(RETURNS)
    twin = clone(model)
    with pytest.raises(NotFittedError, match="Call fit"):
        twin.predict(RETURNS)
    assert twin.fit(RETURNS).weights_.equals(model.weights_)
    assert pickle.loads(pickle.dumps(model)).score(RETURNS) == model.score(RETURNS)
    assert "Group(A0 and A1)" in repr(model)
    assert "Group(A0 and A1)" in model._repr_html_()


def test_grid_search_of_a_pipeline_matches_a_loop_by_hand():
    returns = RETURNS.assign(Flat=0.0)
    steps = [("moving", VarianceThreshold()), ("weights", co.PortfolioOptimizer())]
    objectives = [LEAST_CVAR, co.Minimize(co.Variance())]
    mandates = [[co.Bounds(0, 0.25)], [co.Group("A0") >= 0.8]]
    folds = TimeSeriesSplit(3)
    search = GridSearchCV(
        Pipeline(steps).set_output(transform="pandas"),
        {"weights__objective": objectives, "weights__constraints": mandates},
        cv=folds,
        error_score="raise",
    ).fit(returns)

    def by_hand(objective, rules):
        for train, test in folds.split(RETURNS):
            weights = co.optimize(RETURNS.iloc[train], objective, rules).weights
            yield -plain_cvar(-RETURNS.iloc[test] @ weights, 0.95)

    means = [np.mean(list(by_hand(goal, rules))) for rules in mandates for goal in objectives]
    assert search.cv_results_["mean_test_score"] == pytest.approx(means)
    assert list(search.best_estimator_[-1].weights_.index) == list(RETURNS)


@pytest.mark.filterwarnings("ignore::cvaropt.CvaroptWarning")
@parametrize_with_checks([co.PortfolioOptimizer()])
def test_scikit_learn_s_own_checks(estimator, check):
    check(estimator)


def test_a_search_reaches_the_settings_of_the_generator_and_leaves_it_unchanged():
    generator = co.scenarios.Historical()
    model = Pipeline([("weights", co.PortfolioOptimizer(generator=generator))])
    split = [(np.arange(300), np.arange(300, 400))]
    search = GridSearchCV(model, {"weights__generator__window": [50, 100]}, cv=split).fit(RETURNS)
    fits = (co.optimize(RETURNS[300 - window : 300], LEAST_CVAR).weights for window in (50, 100))
    scores = [-plain_cvar(-RETURNS[300:] @ weights, 0.95) for weights in fits]
    assert search.cv_results_["mean_test_score"] == pytest.approx(scores)
    assert generator.window is None
    with pytest.raises(co.InputError, match="no setting generator__windo.*generator__window"):
        model.set_params(weights__generator__windo=5)


def test_a_generator_must_be_one():
    with pytest.raises(co.InputError, match="Historical"):
        co.PortfolioOptimizer(generator="normal").fit(RETURNS)
