import warnings

import numpy as np
import pandas as pd
import pytest

import cvaropt as co


@pytest.fixture
def write(tmp_path):
    """Write text, bytes, or whatever a function of the path writes, and return the path."""

    def write(content, name="X.csv"):
        path = tmp_path / name
        if callable(content):
            content(path)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture(autouse=True)
def _no_unexpected_warning(request):
    with warnings.catch_warnings():
        if not request.node.get_closest_marker("filterwarnings"):
            warnings.simplefilter("error", co.CvaroptWarning)
        warnings.simplefilter("error", RuntimeWarning)
        yield


@pytest.fixture(params=[4, 40], ids=["row-by-row", "bulk"])
def prices(request):
    """Invented prices, in two lengths since short and long files take different roads."""
    walk = np.random.default_rng(0).normal(0, 0.01, (request.param, 3)).cumsum(axis=0)
    dates = pd.bdate_range("2024-01-10", periods=request.param, name="Date")
    return pd.DataFrame(([1200, 50, 7] * np.exp(walk)).round(2), dates, ["A", "B", "C"])


@pytest.fixture
def same():
    def same(got, expected):
        assert list(got.columns) == list(expected.columns)
        assert list(got.index) == list(expected.index)
        np.testing.assert_allclose(got, expected, rtol=1e-12, atol=1e-15)

    return same
