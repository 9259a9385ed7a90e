"""Scenario sets on a memory-mapped file or a Dask array, and work too large for memory."""

import tracemalloc
from contextlib import contextmanager

import numpy as np
import pytest

import cvaropt as co
from cvaropt._base import memory
from cvaropt.scenarios import matrix as passes
from cvaropt.solvers.convex import warm_start
from tests.markets import market

LEAST_CVAR = co.Minimize(co.CVaR(0.95))
RULES = [co.Bounds(0, 0.3)]


@contextmanager
def allocating_under(limit):
    tracemalloc.start()
    try:
        yield
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < limit


def outside_memory(values, kind, folder, chunks):
    """Return the matrix as stored, and the very same numbers in memory."""
    values = np.ascontiguousarray(values, "float64" if kind == "float64" else "float32")
    np.save(folder / "scenarios.npy", values)
    stored = np.load(folder / "scenarios.npy", mmap_mode="r")
    if kind == "dask":
        rows = len(values) // chunks + 1
        # Dask would copy the whole of an array handed to it; a reader of slices it leaves be.
        stored = pytest.importorskip("dask.array").from_array(
            Slices(stored), (rows, -1), name=False
        )
    return stored, values.astype(float)


class Slices:
    def __init__(self, array):
        self.array, self.shape, self.dtype, self.ndim = array, array.shape, array.dtype, 2

    def __getitem__(self, place):
        return np.array(self.array[place])


def figures(scenarios):
    weights = co.optimize(scenarios, LEAST_CVAR, RULES).weights
    limit = co.CVaR(0.95) <= 1.1 * co.risk.cvar(scenarios, weights, 0.95)
    yield weights
    yield co.optimize(scenarios, co.Maximize(co.ExpectedReturn()), [*RULES, limit]).weights
    yield co.optimize(scenarios, co.Minimize(co.Variance()), RULES).weights
    yield co.frontier(scenarios, co.CVaR(0.95), RULES, points=3).weights
    yield co.risk.var(scenarios, weights, 0.99)
    yield co.risk.decompose(scenarios, weights, 0.95)["component_cvar"]


@pytest.mark.parametrize("kind", ["float64", "float32", "dask"])
def test_the_answers_are_those_in_memory(kind, tmp_path):
    stored, values = outside_memory(market(6_000, 6), kind, tmp_path, chunks=3)
    for found, expected in zip(
        *(figures(co.ScenarioSet(m)) for m in (stored, values)), strict=True
    ):
        assert np.asarray(found) == pytest.approx(np.asarray(expected), abs=1e-8)


@pytest.mark.parametrize("kind", ["float64", "float32", "dask"])
def test_the_matrix_is_never_loaded(kind, tmp_path, monkeypatch):
    # Blocks and samples have a fixed size, which has to shrink with the matrix.
    monkeypatch.setattr(passes, "_BLOCK_CELLS", 20_000)
    monkeypatch.setattr(warm_start, "_SAMPLE_CELLS", 100_000)
    random = np.random.default_rng(0)
    values = random.normal(0.001, 0.01, (30_000, 100)) * np.repeat([1, 2], [4, 96])
    values[:, 4:] += 3 * values[:, :4].mean(axis=1, keepdims=True)
    stored, values = outside_memory(values, kind, tmp_path, chunks=20)
    expected = co.optimize(values, LEAST_CVAR).cvar
    # Imports are not the point.
    co.risk.decompose(co.ScenarioSet(stored[:100]), [0.01] * 100, 0.95, revalue=True)
    with (
        pytest.importorskip("dask").config.set(scheduler="synchronous"),
        allocating_under(values.nbytes / 4),
    ):
        scenarios = co.ScenarioSet(stored)
        result = co.optimize(scenarios, LEAST_CVAR)
        parts = co.risk.decompose(scenarios, result.weights, 0.95, revalue=True)
    assert result.cvar == pytest.approx(expected) == parts["component_cvar"].sum()


def test_passes_over_uneven_dask_chunks_equal_numpys():
    values, chances = market(50, 4).to_numpy(), np.arange(50) / 1225
    chunked = pytest.importorskip("dask.array").from_array(values, ((7, 0, 30, 13), (3, 1)))
    rows, shuffled = np.array([0, 6, 7, 49]), np.array([49, 7, 7, 0])
    assert np.array_equal(passes.take(chunked, shuffled), values[shuffled])
    assert passes.times(chunked, values[:2].T) == pytest.approx(values @ values[:2].T)
    total = passes.weighted_sum(chunked, chances[rows], rows)
    assert total == pytest.approx(chances[rows] @ values[rows])
    expected = np.cov(values.T, aweights=chances, ddof=0)
    assert passes.covariance(chunked, chances) == pytest.approx(expected)


def test_a_dask_array_of_unknown_length_is_refused():
    chunked = pytest.importorskip("dask.array").from_array(market(50, 4).to_numpy(), (20, -1))
    with pytest.raises(co.InputError, match="compute_chunk_sizes"):
        co.ScenarioSet(chunked[chunked[:, 0] > 0])


RETURNS = market(100, 10)
TALL = np.broadcast_to(np.linspace(-0.1, 0.1, 200_000)[:, None], (200_000, 100))
WIDE = np.broadcast_to([[0.01], [-0.01], [0.02]], (3, 20_000))


@pytest.mark.parametrize(
    "work",
    [
        lambda: co.scenarios.MonteCarlo(size=10**7).generate(RETURNS),
        lambda: co.optimize(WIDE, co.Minimize(co.Variance())),
        lambda: co.optimize(TALL, LEAST_CVAR, solver="reference"),
        lambda: co.optimize(TALL, LEAST_CVAR, [co.Cash()]),
    ],
    ids=["simulation", "covariance", "reference", "cash column"],
)
def test_too_large_a_problem_is_refused_before_it_is_allocated(work, monkeypatch):
    co.optimize(RETURNS, LEAST_CVAR, solver="reference")  # imports are not the point
    monkeypatch.setattr(memory, "_available", lambda: 100e6)
    with allocating_under(60e6), pytest.raises(co.InputError, match="0.1 GB is available"):
        work()
