"""What a saved result keeps of its inputs: their fingerprint, and the libraries' versions."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import MISSING, dataclass, fields, is_dataclass
from importlib.metadata import version
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel

from cvaropt.formulation.benchmarks import carried
from cvaropt.formulation.terms.base import Term
from cvaropt.portfolio.problem import Problem
from cvaropt.scenarios import matrix as passes
from cvaropt.scenarios.scenario_set import ScenarioSet, as_scenarios

_LIBRARIES = ("cvaropt", "numpy", "pandas", "scipy", "cvxpy", "highspy", "osqp", "clarabel")

# Fingerprints must outlast releases, so a field counts only when it is off its default. The first
# release counted every field: these are its classes, with the defaulted fields that they had.
_SIMULATED = "horizon window size seed"
_MEASURED = "measure confidence relative method dof scenarios size radius norm threshold name"
_MEASURED += " shocks recipe assets per_asset loadings"
_ALWAYS = {
    **dict.fromkeys(["EVaR", "CDaR", "WorstCaseCVaR"], "confidence"),
    "CVaR": "confidence benchmark",
    "VaR": "confidence method dof benchmark",
    "RobustCVaR": "confidence norm",
    "ExpectedLoss": "threshold",
    "WorstLoss": "scenarios name",
    **dict.fromkeys(["Exposure", "Custom"], "name"),
    "Turnover": "assets per_asset",
    "Bounds": "lower upper assets",
    "Budget": "total",
    "Strategy": "constraints generator expected_returns costs",
    "Historical": "horizon window decay overlapping",
    "VolatilityAdjusted": "horizon window volatility decay",
    "BlockBootstrap": f"{_SIMULATED} block",
    "Copula": f"{_SIMULATED} family dof margins tail",
    "FactorModel": f"{_SIMULATED} factors distribution",
    "FilteredHistorical": f"{_SIMULATED} volatility decay",
    "MonteCarlo": f"{_SIMULATED} distribution dof covariance decay sampling moments",
    "NormalMixture": f"{_SIMULATED} components regimes",
    "Moments": "mean covariance assets",
    "Mandate": "_recipes _files",
    "Group": "name",
    "Cash": "lower upper rate name",
    "Holdings": "max_count min_weight",
}
_ALWAYS_IN_MANDATES = {
    "Document": "name horizon benchmark groups_file objective weights cash groups limit holdings "
    "costs expected_returns view black_litterman",
    "Goal": f"{_MEASURED} goal risk_aversion risk_free shares plus",
    "Extra": f"{_MEASURED} factor",
    "Limit": f"{_MEASURED} min max",
    "Range": "min max",
    "Weights": "min max total max_count min_position assets",
    "Cash": "min max rate name",
    "Group": "min max assets",
    "Holdings": "weights quantities values file cash value prices lot_size",
    "Costs": "assets",
    "Rates": "buy sell",
    "View": "mean volatility cvar ranking equals min max confidence certainty",
    "BlackLitterman": "market risk_aversion risk_free",
}
# What those keys of a mandate stood at when they were left out, if not at None.
_UNSTATED = {"confidence": 0.95, "method": "scenario", "dof": 5, "norm": 2}
_UNSTATED |= dict.fromkeys(["relative", "threshold", "per_asset", "risk_free"], 0)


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
        for outcomes in carried(value).values():
            yield from _chunks(outcomes)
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
    elif isinstance(value, Term) or type(value).__module__.startswith("cvaropt."):
        yield from _chunks([type(value).__name__, _fields(value)])
    else:
        yield f"{value!r},".encode()


def _fields(value: Any) -> dict[str, Any]:
    """The fields that count."""
    kind, defaults = type(value), {}
    if isinstance(value, BaseModel):
        always = _ALWAYS_IN_MANDATES.get(kind.__name__, "").split()
        own = {name: _UNSTATED.get(name) for name in always} | dict(value)
        for name, key in kind.model_fields.items():
            defaults[name] = key.get_default(call_default_factory=True)
    else:
        always = _ALWAYS.get(kind.__name__, "").split()
        own = vars(value) if hasattr(value, "__dict__") else {}
        for field in fields(kind) if is_dataclass(kind) else ():
            factory = field.default_factory
            defaults[field.name] = field.default if factory is MISSING else factory()
    return {
        name: x
        for name, x in own.items()
        if name in always or not _is_default(x, defaults.get(name, MISSING))
    }


def _is_default(value: Any, default: Any) -> bool:
    plain = isinstance(value, Real | str | tuple | list | dict | BaseModel | None)
    return value is default or (plain and default is not MISSING and bool(value == default))
