"""Results and frontiers as versioned JSON."""

import json
import math
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from cvaropt._base.documents import Schema, parse_document, read_document
from cvaropt._base.errors import InputError
from cvaropt._base.files import PathLike, atomic
from cvaropt._base.frames import short_names
from cvaropt._base.horizon import parse_horizon
from cvaropt.portfolio.audit import Audit


class Wording(Schema):
    """What a report says of the terms, which a saved result no longer holds."""

    label: str  # of a result's objective, or a frontier's measure
    in_percent: bool
    adds_costs: bool = False  # whether the objective's value is a loss plus costs
    limits: dict[str, str] = Field(default_factory=dict)


class _Saved(Schema):
    # JSON keys are text, so this list keeps the order of the assets and their integer labels.
    assets: list[int | str]
    confidence: float
    horizon: str
    days_a_week: Literal[5, 6, 7] = 5
    notes: list[str]
    fingerprint: str
    versions: dict[str, str]
    wording: Wording | None = None


class _Figures(Schema):
    expected_return: float
    var: float
    cvar: float
    volatility: float
    status: Literal["optimal", "feasible"]
    gap: float | None  # null when no bound is proven


class _Line(Schema):
    name: str
    value: float | None
    limit: float | None
    slack: float | None
    shadow_price: float | None
    binding: bool
    in_percent: bool


class _SavedResult(_Saved, _Figures):
    weights: dict[str, float]
    objective: str
    objective_value: float
    constraints: list[_Line]
    bound_prices: dict[str, float | None]
    current: dict[str, float] | None
    cost: float
    method: str
    attachments: dict[str, Any]


class _Point(_Figures):
    risk: float
    weights: dict[str, float]


class _SavedFrontier(_Saved):
    measure: str
    points: list[_Point]


_FIGURES = tuple(_Figures.model_fields)
_SCALARS = (*_FIGURES, "objective", "objective_value", "cost", "method")


def _plain(value: Any) -> Any:
    if isinstance(value, pd.Series):
        value = dict(zip(short_names(value.index), value, strict=True))
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_document(outcome: Any) -> dict[str, Any]:
    """Turn a result or a frontier into plain JSON values. What is not finite becomes null."""
    if isinstance(outcome.weights, pd.Series):
        assets = short_names(outcome.weights.index)
        body = {
            "format": "cvaropt-result/1",
            "weights": outcome.weights,
            **{name: getattr(outcome, name) for name in _SCALARS},
            "constraints": outcome.constraints.rename_axis("name").reset_index().to_dict("records"),
            "bound_prices": outcome.bound_prices,
            "current": outcome.current,
            "attachments": dict(outcome.attachments),
        }
    else:
        assets = short_names(outcome.weights.columns)
        points = [
            {**figures, "weights": outcome.weights.iloc[place]}
            for place, figures in enumerate(outcome.table.to_dict("records"))
        ]
        body = {"format": "cvaropt-frontier/1", "measure": outcome.measure, "points": points}
    if len(set(map(str, assets))) < len(assets):
        raise InputError("Two assets have the same name as text, which JSON needs. Rename one.")
    shared = {
        "confidence": outcome.confidence,
        "horizon": str(outcome.horizon),
        "assets": [name if isinstance(name, int | np.integer) else str(name) for name in assets],
        "notes": outcome.notes,
        "fingerprint": outcome.fingerprint,
        "versions": outcome.versions,
    }
    if outcome.horizon.days_a_week != 5:
        shared["days_a_week"] = outcome.horizon.days_a_week
    if outcome._wording is not None:
        shared["wording"] = outcome._wording.model_dump()
    return dict(_plain(body | shared))


def save(outcome: Any, path: PathLike) -> None:
    if not str(path).lower().endswith(".json"):
        raise InputError(f"Results are saved as JSON. Give {path} the ending .json.")
    with atomic(path) as scratch:
        scratch.write_text(json.dumps(to_document(outcome), indent=2) + "\n", encoding="utf-8")


def read_saved(path: PathLike) -> dict[str, Any]:
    """Return the fields of a saved result or frontier."""
    document = read_document(path)
    if str(document.get("format")).startswith("cvaropt-frontier/"):
        return _frontier(parse_document(document, _SavedFrontier, "frontier", 1, str(path)), path)
    return _result(parse_document(document, _SavedResult, "result", 1, str(path)), path)


def _shared(saved: _Saved) -> dict[str, Any]:
    return {
        "confidence": saved.confidence,
        "horizon": replace(parse_horizon(saved.horizon), days_a_week=saved.days_a_week),
        "notes": tuple(saved.notes),
        "_source": Audit(saved.fingerprint, saved.versions),
        "_wording": saved.wording,
    }


def _by_asset(values: dict[str, Any], saved: _Saved, name: str, path: PathLike) -> pd.Series:
    if sorted(values) != sorted(map(str, saved.assets)):
        raise InputError(f"{path}: the {name} values do not match its assets. It has been edited.")
    return pd.Series([values[str(a)] for a in saved.assets], saved.assets, dtype=float, name=name)


def _result(saved: _SavedResult, path: PathLike) -> dict[str, Any]:
    kinds = dict.fromkeys(["value", "limit", "slack", "shadow_price"], float)
    kinds |= dict.fromkeys(["binding", "in_percent"], bool)
    lines = pd.DataFrame([dict(line) for line in saved.constraints], columns=[*_Line.model_fields])
    scalars = {name: getattr(saved, name) for name in _SCALARS}
    scalars["gap"] = math.inf if saved.gap is None else saved.gap
    return dict(
        weights=_by_asset(saved.weights, saved, "weight", path),
        constraints=lines.set_index("name").rename_axis("constraint").astype(kinds),
        bound_prices=_by_asset(saved.bound_prices, saved, "shadow_price", path),
        current=None if saved.current is None else _by_asset(saved.current, saved, "current", path),
        attachments=saved.attachments,
        **scalars,
        **_shared(saved),
    )


def _frontier(saved: _SavedFrontier, path: PathLike) -> dict[str, Any]:
    index = pd.RangeIndex(len(saved.points), name="point")
    columns = [_FIGURES[0], "risk", *_FIGURES[1:]]
    table = pd.DataFrame([dict(point) for point in saved.points], index, columns)
    rows = [_by_asset(point.weights, saved, "weight", path).to_numpy() for point in saved.points]
    return dict(
        weights=pd.DataFrame(rows, index, saved.assets),
        table=table.assign(gap=table["gap"].astype(float).fillna(math.inf)),
        measure=saved.measure,
        **_shared(saved),
    )
