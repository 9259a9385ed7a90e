"""Whole lots that keep every limit, against a list of all the orders there are."""

from itertools import product

import numpy as np
import pytest

from cvaropt.formulation.forms import Impact, Kinked, Quadratic, Root, combine
from cvaropt.formulation.losses import Losses
from cvaropt.formulation.programme import Count, Programme, Row
from cvaropt.formulation.steps import Charges
from cvaropt.formulation.tails import Tail
from cvaropt.solvers.integer.lots import find_lots
from tests.markets import market, plain_cvar

ONES = np.ones(3)


@pytest.mark.parametrize("seed", range(8))
def test_lots_are_found_when_some_keep_the_limits_and_none_otherwise(seed):
    random, returns = np.random.default_rng(seed), market(50, 3, seed).to_numpy()
    held, target = 0.95 * random.dirichlet(5 * ONES), random.dirichlet(5 * ONES)
    lots, covariance = random.uniform(0.04, 0.12, 3), np.cov(returns.T)
    most_risk, most_error = plain_cvar(-returns @ target, 0.9), 0.0015 if seed % 4 else 0.0002
    rows = (
        Row(combine((1, Tail(Losses(returns, np.full(50, 0.02)), 0.9))), most_risk),
        Row(combine((1, Root(Quadratic(covariance, target)))), most_error),
    )
    trades = Count(ONES > 0, 3, 0.06, centre=held)
    programme = Programme(combine(), 0 * ONES, 0.7 * ONES, ONES, rows, (trades,))
    parts = Kinked(held, ONES / 100, ONES / 100), Impact(held, ONES / 50), Charges(held, ONES / 500)

    def complies(counts):
        trade = np.asarray(counts) * lots
        size, after = np.abs(trade), held + trade
        fees = (size / 100 + size**1.5 / 50 + (size > 0) / 500).sum()
        return (
            trade.sum() + fees <= 0.05
            and -1e-12 <= after.min() <= after.max() <= 0.7
            and not ((size > 0) & (size < 0.06)).any()
            and (after - target) @ covariance @ (after - target) <= most_error**2
            and plain_cvar(-returns @ after, 0.9) <= most_risk
        )

    found = find_lots(programme, target, held, lots, 0.05, combine(*((1, f) for f in parts)))
    if found is None:
        choices = ([-h / lot, *range(-12, 13)] for h, lot in zip(held, lots, strict=True))
        assert not any(map(complies, product(*choices)))
    else:
        assert complies(found)
        assert ((found == found.round()) | (found == -held / lots)).all()


def test_an_odd_lot_is_closed_and_the_cash_asset_keeps_its_bounds():
    held, target = np.array([0.333, 0.6, 0.067]), np.array([0.0, 0.9, 0.1])
    lower, upper = np.array([0, 0, 0.1]), np.array([0, 1, 0.15])
    fees = Kinked(held, np.array([0.01, 0.01, 0]), np.array([0.01, 0.01, 0]))
    found = find_lots(Programme(combine(), lower, upper, ONES), target, held, ONES / 50, 1, fees, 2)
    # Fifteen lots reach the target, but their fees would come out of the cash's floor.
    assert found == pytest.approx([-16.65, 14, 0])
