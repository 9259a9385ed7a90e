import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cvaropt as co
from cvaropt.estimation.covariance import check_covariance, covariance, square_root

RETURNS = pd.DataFrame(
    np.random.default_rng(0).normal(0.01, [0.01, 0.02, 0.03], (40, 3)),
    pd.date_range("2020-01-01", periods=40),
    list("ABC"),
)
IMPOSSIBLE = np.array([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]])


def test_sample():
    pd.testing.assert_frame_equal(covariance(RETURNS), RETURNS.cov())


def test_ewma_weights_the_latest_date_most():
    expected = (RETURNS.A * RETURNS.B).ewm(alpha=0.1).mean().iloc[-1]
    assert pytest.approx(expected) == covariance(RETURNS[::-1], method="ewma", decay=0.9).A.B


def test_ledoit_wolf_follows_its_formula():
    centred = ((RETURNS - RETURNS.mean()) / RETURNS.std(ddof=0)).to_numpy()
    sample = centred.T @ centred / 40
    target = np.trace(sample) / 3 * np.eye(3)
    noise = sum(np.sum((np.outer(row, row) - sample) ** 2) for row in centred) / 40**2
    expected = sample + min(1, noise / np.sum((sample - target) ** 2)) * (target - sample)
    expected *= np.outer(RETURNS.std(), RETURNS.std())
    assert np.allclose(covariance(RETURNS, method="ledoit-wolf"), expected, atol=1e-18)


@pytest.mark.parametrize("scale", [[1, 1, 1], [1e-6, 1e-6, 1e4]])
def test_impossible_correlations_are_refused_with_a_remedy_that_works(scale):
    with pytest.raises(co.InputError, match="eigenvalue -0.8,.* by 0.5555 or less"):
        check_covariance(IMPOSSIBLE * np.outer(scale, scale))
    check_covariance(np.where(np.eye(3), 1, 0.5555 * IMPOSSIBLE))


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[1, 0.5], [0.4, 1]], "not symmetric"),
        ([[1, np.nan], [0, 1]], "no finite number"),
        ([[-1, 0], [0, 1]], "negative variance"),
        ([[0, 1e-9], [1e-9, 1e-8]], "impossible"),
        ([1, 2], "square"),
    ],
)
def test_faults_are_named(matrix, message):
    with pytest.raises(co.InputError, match=message):
        check_covariance(matrix)


def test_labels_are_aligned():
    shuffled = RETURNS.cov().loc[list("CAB"), list("BCA")]
    assert np.allclose(check_covariance(shuffled, RETURNS.columns), RETURNS.cov(), atol=0)


@given(st.integers(0, 999), st.integers(2, 9))
def test_singular_matrices_pass_and_have_a_root(seed, periods):
    values = np.random.default_rng(seed).normal(size=(periods, 5)) * [1e-6, 1, 1e6, 0, 1] + 0.1
    matrix = check_covariance(covariance(values[:, [0, 1, 2, 3, 4, 1]]))
    root, scale = square_root(matrix), np.sqrt(np.diag(matrix))
    assert (np.abs(root.T @ root - matrix) <= 1e-10 * np.outer(scale, scale)).all()
