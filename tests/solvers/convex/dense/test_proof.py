"""A bound must hold whatever the iterate, and the dense methods must agree with HiGHS."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from cvaropt.formulation.forms import Kinked, Linear, combine
from cvaropt.formulation.programme import Programme, Row
from cvaropt.formulation.tails import Drawdown, Tail
from cvaropt.solvers import highs
from cvaropt.solvers.clock import Deadline
from cvaropt.solvers.convex.band import Band
from cvaropt.solvers.convex.dense import linear, simplex
from cvaropt.solvers.convex.dense.interior import Interior, Leash
from cvaropt.solvers.convex.dense.linear import System
from cvaropt.solvers.convex.peaks import PeakBand
from cvaropt.solvers.convex.standard_form import standardise
from cvaropt.solvers.convex.warm_start import even_weights, first_bands
from tests.solvers.mandates import awkward_losses, outcome, random_programme

seeds = st.integers(0, 2**32 - 1)


@settings(max_examples=40)
@given(seeds)
def test_no_iterate_and_no_spoilt_duals_prove_too_much(seed):
    programme, random = random_programme(seed, 80, 8), np.random.default_rng(seed)
    assume(not isinstance(found := outcome(programme, "auto"), str))
    lp = standardise(programme, first_bands(programme, None), even_weights(programme))
    # Only a slope on an unbounded variable makes a bound infinite, so bound them all, widely.
    best = standardise(programme, first_bands(programme, None), found.weights).start
    boxed = replace(
        lp, lower=np.maximum(lp.lower, best - 50), upper=np.minimum(lp.upper, best + 50)
    )
    value = programme.objective.value(found.weights) / programme.size - lp.constant
    search = Interior(lp, np.ones(len(programme.unit), bool), Leash())
    for tolerance in (10, 1, 1e-2, 1e-5, 1e-9):
        point = replace(search.run(tolerance, Deadline()), lp=boxed)
        noisy = (v * random.normal(1, 1, len(v)) for v in (point.on_rows, point.on_hinges))
        spoilt = replace(point, on_rows=next(noisy), on_hinges=next(noisy))
        assert -np.inf < max(point.least, spoilt.least) <= value + 1e-7 * max(abs(value), 1)


@given(seeds)
def test_a_tangent_touches_its_form_and_stays_below(seed):
    programme, random = random_programme(seed, 80, 8), np.random.default_rng(seed)
    here, *others = programme.unit * random.dirichlet(np.ones(len(programme.unit)), 6)
    for form in (programme.objective, *programme.leaves()):
        tangent, rounding = form.tangent(here), 1e-8 * form.size(programme.unit)
        assert tangent.value(here) == pytest.approx(form.value(here), abs=rounding)
        assert all(tangent.value(other) <= form.value(other) + rounding for other in others)


@given(seeds)
def test_the_long_step_simplex_finds_what_highs_does(seed):
    random = np.random.default_rng(seed)
    tail = Tail(awkward_losses(random, 200, 40), 0.9)
    ones = np.ones(tail.losses.matrix.shape[1])
    start = random.dirichlet(ones) * (random.random(len(ones)) < 0.5)
    costs = Kinked(random.dirichlet(ones), ones, ones)
    objective = combine((1, tail), (random.choice([0, 0.1]) * tail.size(ones), costs))
    group = Row(combine((1, Linear(1.0 * (np.arange(len(ones)) % 2)))), 0.4)
    budget = Row(combine((1, Linear(ones))), 1.0, equal=True)
    programme = Programme(
        objective, random.choice([0, -0.2]) * ones, 0.9 * ones, ones, (budget, group)
    )
    lp = standardise(programme, {tail: Band.around(tail, start, 30)}, start)
    found, expected = simplex.solve(lp, Deadline()), highs.vertex(lp, Deadline(), warm=False)
    assume(found is not None)
    assert found.bound == pytest.approx(expected.bound, abs=1e-8 * programme.size)


@given(seeds)
def test_a_band_of_peaks_never_exceeds_cdar_and_meets_it_once_grown(seed):
    random = np.random.default_rng(seed)
    drawdown = Drawdown(awkward_losses(random, 200, 6), 0.8)
    ones = np.ones(drawdown.losses.matrix.shape[1])
    centre, weights = random.normal(size=(2, len(ones)))
    fixed = Programme(combine((1, drawdown)), weights, weights, ones)

    def bound(band):
        return highs.vertex(
            standardise(fixed, {drawdown: band}, weights), Deadline(), warm=False
        ).bound

    band, exact = PeakBand.around(drawdown, centre, 5), drawdown.value(weights)
    assert bound(band) <= exact + 1e-8 * fixed.size
    while (grown := band.grown(weights, 0.0)) is not band:
        band = grown
    assert bound(band) == pytest.approx(exact, abs=1e-8 * fixed.size)


def test_a_split_matrix_gives_the_whole_ones_products(monkeypatch):
    random = np.random.default_rng(0)
    matrix = random.normal(size=(60, 40)) * (random.random((60, 40)) < 0.03)
    matrix[:30, :10] = random.normal(size=(30, 10))
    monkeypatch.setattr(linear, "_WORTH_SPLITTING", 0)
    split, x, shares = linear.BlockMatrix(matrix), random.normal(size=40), random.random((2, 60))
    assert split.block.size < matrix.size / 4
    assert split.times(x) == pytest.approx(matrix @ x)
    assert split.summed(shares) == pytest.approx(shares @ matrix)
    assert split.gram(shares[0]) == pytest.approx((matrix.T * shares[0]) @ matrix)


@pytest.mark.parametrize("rank", [200, 148])
def test_a_factored_system_is_solved_even_when_only_its_rows_make_it_regular(rank):
    random = np.random.default_rng(0)
    root, rows = random.normal(size=(rank, 150)), random.normal(size=(3, 150))
    matrix = np.block([[root.T @ root, rows.T], [rows, np.zeros((3, 3))]])
    x = random.normal(size=153)
    assert System(matrix, 150).solve(matrix @ x) == pytest.approx(x, abs=1e-8)
