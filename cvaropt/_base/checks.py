"""Checks of scalar arguments. Each returns the value in its plain type."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

from cvaropt._base.errors import InputError
from cvaropt._base.text import did_you_mean


def check_number(
    value: Any,
    name: str,
    *,
    least: float | None = None,
    above: float | None = None,
    most: float | None = None,
    below: float | None = None,
) -> float:
    """Require a finite number within the given limits."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number; got {value!r}.")
    number = float(value)
    for words, limit, broken in (
        ("at least", least, number.__lt__),
        ("above", above, number.__le__),
        ("at most", most, number.__gt__),
        ("below", below, number.__ge__),
    ):
        if limit is not None and broken(limit):
            raise InputError(f"{name} must be {words} {limit:g}; got {number:g}.")
    return number


def check_count(value: Any, name: str, *, least: int = 1, most: int | None = None) -> int:
    """Require a whole number within the given limits."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}; got {value!r}.")
    if most is not None and int(value) > most:
        raise InputError(f"{name} must be at most {most:,}; got {int(value):,}.")
    return int(value)


def check_choice(value: Any, name: str, choices: Collection[str]) -> str:
    """Require one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        allowed = ", ".join(map(repr, choices))
        raise InputError(
            f"{name} must be one of {allowed}; got {value!r}.{did_you_mean(value, choices)}"
        )
    return value


def check_confidence(value: Any) -> float:
    """Require a confidence level, catching tail probabilities and percentages."""
    level = check_number(value, "confidence")
    if 0.5 <= level < 1:
        return level
    meant = 1 - level if 0 < level < 0.5 else level / 100 if 50 <= level < 100 else None
    hint = f"Did you mean {meant:g}?" if meant else "A usual level is 0.95."
    raise InputError(f"confidence must be at least 0.5 and below 1; got {level:g}. {hint}")
