import dask.array as da
import numpy as np
import pandas as pd
import pytest

import cvaropt as co
from cvaropt.scenarios import matrix as passes

VALUES = np.random.default_rng(0).normal(size=(50, 3))


def test_a_float_matrix_is_shared_and_stays_writable_for_its_owner():
    assert np.shares_memory(co.ScenarioSet(VALUES).returns.to_numpy(), VALUES)
    assert VALUES.flags.writeable


def test_probabilities_are_aligned_by_label():
    table = pd.DataFrame({"A": [1.0, 2.0]}, ["up", "down"])
    assert co.ScenarioSet(table, pd.Series({"down": 0.75, "up": 0.25})).mean().A == 1.75


def test_the_effective_size_counts_equally_likely_rows():
    assert co.ScenarioSet(VALUES, [0.1] * 10 + [0] * 40).effective_size == pytest.approx(10)


@pytest.mark.parametrize(
    "matrix", [VALUES, np.repeat(VALUES, 2, axis=1)[:, ::2], da.from_array(VALUES, (7, 2))]
)
def test_moments_are_the_same_for_every_layout(matrix, monkeypatch):
    monkeypatch.setattr(passes, "_BLOCK_CELLS", 20)
    chances = np.random.default_rng(1).dirichlet(np.ones(50))
    scenarios = co.ScenarioSet(matrix, chances)
    assert np.allclose(scenarios.mean(), chances @ VALUES)
    assert np.allclose(scenarios.covariance(), np.cov(VALUES.T, aweights=chances, ddof=0))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((pd.DataFrame({"A": [0, 0], "B": [0, np.nan]}),), "nan for 'B' at row 1"),
        ((pd.DataFrame(VALUES, columns=list("AAB")),), "repeated 'A'"),
        ((np.empty((0, 2)),), "shape"),
        ((VALUES, np.ones(50)), "add up to 50"),
        ((VALUES[:2], [1.5, -0.5]), "0 or more"),
    ],
)
def test_faults_are_named(arguments, message):
    with pytest.raises(co.InputError, match=message):
        co.ScenarioSet(*arguments)
