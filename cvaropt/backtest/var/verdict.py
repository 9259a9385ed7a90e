"""One verdict from four tests, which rejects a correct model as often as its stated size."""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from cvaropt._base.labels import Array
from cvaropt.backtest.var import coverage

# Each test's share of the size. A wrong count is the commonest fault, and the one regulated.
_SHARES = np.array([0.4, 0.2, 0.2, 0.2])
# With fewer exceptions McNeil and Frey's test all but never rejects a correct model, so its share
# goes to the others.
_TELLING = 20


class Verdict(NamedTuple):
    words: str
    p_value: float


def judge(
    seen: coverage.Statistics,
    null: coverage.Statistics | None,
    count: int,
    p: float,
    severity: float | None,
    size: float,
) -> Verdict:
    """Rank the least weighted p-value among those of simulated correct models.

    This is Westfall and Young's min-p method. `severity` is McNeil and Frey's p-value, if there
    is one. With no `null` the sample is long, and Bonferroni's bound is nearly exact.
    """
    ratios, _ = coverage.kupiec(np.arange(count + 1), count, p)
    order = np.argsort(-ratios)
    exact = np.empty(count + 1)
    exact[order] = np.cumsum(stats.binom.pmf(order, count, p))
    # A row a test; the first column is the sample's, and the others the simulations'.
    if null is None:
        timing = special.ndtr(-seen.clustering), special.chdtrc(seen.regressors, seen.predictable)
        p_values = np.array([exact[seen.exceptions], *timing])
    else:
        exceptions = np.append(seen.exceptions, null.exceptions)
        clustering = _share_at_least(np.append(seen.clustering, null.clustering))
        predictable = _share_at_least(np.append(seen.predictable, null.predictable))
        p_values = np.array([exact[exceptions], clustering, predictable])
    if severity is not None:
        # Given their number, the sizes of exceptions are independent of their dates.
        row = np.array([severity])
        if null is not None:
            even = np.linspace(0, 1, len(null.exceptions) + 2)[1:-1]
            enough = null.exceptions >= _TELLING
            row = np.append(row, np.where(enough, even, 1))
        p_values = np.vstack([p_values, row])
    shares = _SHARES[: len(p_values)]
    least = (p_values / shares[:, None]).min(axis=0) * shares.sum()
    combined = min(float(least[0]), 1.0)
    if null is not None and combined > 1 / len(least):  # or it is beyond the simulations' reach
        combined = float(_share_at_least(-least)[0])
    if combined >= size:
        return Verdict("passes", combined)
    own = p_values[:, 0]
    faulty = (own < size) | (own == own.min())
    return Verdict(_faults(faulty, seen.exceptions[0] > count * p), combined)


def _share_at_least(values: Array) -> Array:
    return np.asarray(1 - np.searchsorted(np.sort(values), values - 1e-9) / len(values))


def _faults(faulty: Array, too_many: bool) -> str:
    """Say whether VaR is exceeded too often, at the wrong times, or by too much."""
    miscounted, clustered, predictable, *severe = faulty
    faults = {
        f"too {'many' if too_many else 'few'} exceptions": miscounted,
        "exceptions cluster": clustered,
        # The dynamic quantile test reacts to both of those too, so it speaks only when they do not.
        "exceptions are predictable": predictable and not (miscounted or clustered),
        "CVaR too low": any(severe),
    }
    return ", ".join(words for words, found in faults.items() if found)
