"""The benchmark's data, and the limits that depend on it. Needs only NumPy and pandas."""

from dataclasses import dataclass
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pandas as pd
from cases import FRONTIERS, Case

_BLOCK = 100_000
ON_DISK = 200_000_000  # a matrix with more cells is memory-mapped


def write_synthetic(path: Path, kind: str, shape: tuple[int, int], seed: int = 0) -> None:
    """Write daily returns: five Student t factors and Student t noise, or the noise alone.

    "regimes" is the law of cvqp's own test: four calm rows to each stressed one.
    """
    random, assets = np.random.default_rng(seed), shape[1]
    if kind == "regimes":
        calm = random.random((shape[0], 1)) < 0.8
        np.save(path, random.normal(np.where(calm, 0.2, -0.2), np.where(calm, 1, 2), shape))
        return
    loadings = random.normal(0, 0.003, (5, assets))
    loadings[0] = random.normal(0.008, 0.002, assets)
    noise, means = random.uniform(0.008, 0.02, assets), random.normal(4e-4, 2e-4, assets)
    returns = np.lib.format.open_memmap(path, "w+", float, shape)
    for start in range(0, len(returns), _BLOCK):
        block = returns[start : start + _BLOCK]
        draws = random.standard_t(5, (len(block), 5 + assets)) * np.sqrt(3 / 5)
        common = 0 if kind == "independent" else draws[:, :5] @ loadings
        block[:] = means + common + draws[:, 5:] * noise
    if kind == "sorted":
        returns[:] = returns[np.argsort(returns.sum(axis=1))]
    returns.flush()


def load(path: Path) -> pd.DataFrame:
    mapped = np.load(path, mmap_mode="r")
    values = mapped if mapped.size > ON_DISK else np.load(path)
    return pd.DataFrame(values, columns=[f"A{n}" for n in range(values.shape[1])], copy=False)


def probabilities(case: Case) -> np.ndarray:
    """Equal, or falling with age so that the newest row counts 150 times the oldest."""
    weights = np.exp(np.linspace(-5 * case.unequal, 0, case.shape[0]))
    return weights / weights.sum()


def expected_returns(returns: pd.DataFrame) -> np.ndarray:
    """A row of means for each frontier, as a study of estimation error would draw them."""
    noise = np.random.default_rng(0).normal(0, 2e-4, (FRONTIERS, returns.shape[1]))
    return returns.mean().to_numpy() + noise


def normal_var(losses: np.ndarray) -> float:
    return losses.mean() + NormalDist().inv_cdf(0.99) * losses.std()


def tail(
    losses: np.ndarray, confidence: float, chances: np.ndarray | None = None
) -> tuple[float, float]:
    """VaR and CVaR by a full sort, with none of cvaropt's code."""
    order = np.argsort(losses)
    if chances is None:
        var = losses[order[int(np.ceil(confidence * len(losses) - 1e-6)) - 1]]
    else:
        var = losses[order[np.searchsorted(np.cumsum(chances[order]), confidence - 1e-12)]]
    return var, var + np.average(np.maximum(losses - var, 0), weights=chances) / (1 - confidence)


@dataclass(frozen=True)
class Limits:
    """Limits that bind, set against the risk of equal weights."""

    cvar: dict[float, float]
    normal_var: float
    current: np.ndarray
    groups: list[np.ndarray]
    group_cap: float = 0.25
    turnover: float = 1.0
    cost: float = 0.001
    holding_period: int = 60
    impact: float = 0.02
    penalty: float = 2e-4  # for each unit of turnover past half its limit

    @classmethod
    def of(cls, returns: pd.DataFrame) -> "Limits":
        assets = returns.shape[1]
        even = np.full(assets, 1 / assets)
        losses = -returns.to_numpy() @ even
        cvar = {0.95: 0.92 * tail(losses, 0.95)[1], 0.99: 0.905 * tail(losses, 0.99)[1]}
        return cls(cvar, 0.9 * normal_var(losses), even, np.array_split(np.arange(assets), 5))


@dataclass(frozen=True)
class Fund:
    """A fund that holds an index whose six largest names weigh 45%, in breach of 5/10/40."""

    index: np.ndarray
    sectors: list[np.ndarray]
    band: float = 0.05
    turnover: float = 0.3
    least_trade: float = 0.005

    @classmethod
    def of(cls, assets: int) -> "Fund":
        rest = 1 / np.arange(6, assets)
        sizes = np.r_[0.09, 0.08, 0.08, 0.07, 0.07, 0.06, 0.55 * rest / rest.sum()]
        sectors = [np.arange(first, assets, 10) for first in range(10)]
        return cls(np.random.default_rng(1).permutation(sizes), sectors)
