"""What a saved result keeps of its inputs: their fingerprint, and the libraries' versions."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from importlib.metadata import version
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from cvaropt.portfolio.problem import Problem
from cvaropt.scenarios import matrix as passes
from cvaropt.scenarios.scenario_set import ScenarioSet, as_scenarios

_LIBRARIES = ("cvaropt", "numpy", "pandas", "scipy", "cvxpy", "highspy", "osqp", "clarabel")


@dataclass(frozen=True)
class Audit:
    fingerprint: str
    versions: Mapping[str, str]


def audit_of(problem: Problem) -> Audit:
    return Audit(fingerprint(problem), {name: version(name) for name in _LIBRARIES})


def fingerprint(value: Any) -> str:
    """Hash numbers, tables and cvaropt's own objects by content. Functions count by name."""
    digest = hashlib.sha256()
    for chunk in _chunks(value):
        digest.update(chunk)
    return digest.hexdigest()


def _chunks(value: Any) -> Iterator[Any]:
    if isinstance(value, pd.DataFrame):
        value = as_scenarios(value)
    if isinstance(value, ScenarioSet):
        yield from _chunks([list(value.assets), str(value.horizon), value._probabilities])
        for _, block in passes.blocks(value._matrix):
            yield np.ascontiguousarray(block, dtype="<f8").data
    elif isinstance(value, np.ndarray) and value.dtype.kind in "fiu":
        yield repr(value.shape).encode()
        yield np.ascontiguousarray(value, dtype="<f8").data
    elif isinstance(value, Mapping | pd.Series):
        yield from _chunks(sorted(value.items(), key=lambda pair: str(pair[0])))
    elif isinstance(value, list | tuple | np.ndarray):
        yield f"[{len(value)}".encode()
        for item in value:
            yield from _chunks(item)
    elif isinstance(value, Real):
        yield f"{float(value)!r},".encode()
    elif callable(value):
        yield from _chunks(getattr(value, "__qualname__", type(value).__name__))
    elif type(value).__module__.startswith("cvaropt."):
        yield from _chunks([type(value).__name__, vars(value)])
    else:
        yield f"{value!r},".encode()
