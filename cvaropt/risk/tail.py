"""VaR and CVaR of a discrete loss distribution: the one definition that every figure uses."""

import numpy as np

from cvaropt._base.errors import warn
from cvaropt._base.labels import Array

# Probabilities this close count as equal: 10 * (1 - 0.9) falls just short of 1 in floating point.
ROUNDING = 1e-12


def worst(losses: Array, count: int) -> Array:
    """Return the rows of the `count` largest losses, largest first, without a full sort."""
    if len(losses) >= max(4_000, 4 * count):
        # A comparison costs far less than a partition, so let a sample say where to cut.
        stride = 13 if len(losses) < 100_000 else 101
        sample, expected = losses[::stride], count / stride
        place = len(sample) - int(expected + 3 * expected**0.5 + 4)
        rows = (losses >= np.partition(sample, place)[place]).nonzero()[0]
        if count <= len(rows) <= 2 * count + 20 * stride:
            return rows[losses[rows].argsort()[: -count - 1 : -1]]
    rest = len(losses) - count
    rows = np.argpartition(losses, rest)[rest:] if rest > 0 else np.arange(len(losses))
    return rows[losses[rows].argsort()[::-1]]


def place_of(mass: float, probabilities: Array) -> int:
    """Count the leading probabilities that fit within `mass`."""
    # A running sum of millions of equal terms drifts past ROUNDING; one of deviations does not.
    usual = probabilities.sum() / len(probabilities)
    reached = np.cumsum(probabilities - usual) + usual * np.arange(1, len(probabilities) + 1)
    return int(np.searchsorted(reached, mass + ROUNDING, side="right"))


def rank_tail(
    losses: Array, probabilities: Array, confidence: float, beyond: int = 0
) -> tuple[Array, int]:
    """Return the worst rows, largest loss first, and the place of the VaR scenario among them.

    At least `beyond` rows follow the VaR scenario, where there are that many.
    """
    count = int((1 - confidence) * len(losses)) + 3 + beyond
    while True:
        rows = worst(losses, count)
        place = place_of(1 - confidence, probabilities[rows])
        if place + beyond < len(rows) or len(rows) == len(losses):
            return rows, min(place, len(rows) - 1)
        count *= 2


def var_cvar(losses: Array, probabilities: Array, confidence: float) -> tuple[float, float]:
    """Return VaR, the smallest loss whose cumulative probability reaches `confidence`, and CVaR."""
    rows, place = rank_tail(losses, probabilities, confidence)
    var, above = losses[rows[place]], rows[:place]
    cvar = var + probabilities[above] @ (losses[above] - var) / (1 - confidence)
    return float(var) + 0.0, float(cvar) + 0.0  # adding zero turns -0.0 into 0.0


def tail_weights(losses: Array, probabilities: Array, confidence: float) -> tuple[Array, Array]:
    """Return ascending rows and weights, adding up to 1, under which the mean loss is CVaR.

    Scenarios tied at VaR share what is left of the tail, so the order of rows does not matter.
    """
    var, _ = var_cvar(losses, probabilities, confidence)
    rows = np.flatnonzero((losses >= var) & (probabilities > 0))
    weights = probabilities[rows] / (1 - confidence)
    tied = losses[rows] == var
    weights[tied] *= max(1 - weights[~tied].sum(), 0.0) / weights[tied].sum()
    return rows, weights


def warn_if_thin(probabilities: Array, confidence: float) -> str | None:
    """Warn when the tail holds under one scenario, and return the warning's text."""
    count = np.count_nonzero(probabilities)
    if count * (1 - confidence) >= 1 - 1e-9:
        return None
    message = (
        f"At {100 * confidence:g}% confidence the tail of {count:,} scenarios holds under one "
        f"scenario, so VaR and CVaR rest on the worst loss. Use at least "
        f"{np.ceil(1 / (1 - confidence) - 1e-6):,.0f} scenarios or a lower confidence."
    )
    warn(message)
    return message


def few_rows_note(rows: int, assets: int, what: str = "assets") -> str | None:
    """Return a note if weights fitted to so few rows can show a low risk by chance alone.

    With up to twice as many rows as assets, some mix of pure noise gains in every row at least
    half of the time: Wendel (1962).
    """
    if assets < 2 or rows > 2 * assets:
        return None
    return (
        f"There are only {rows:,} rows for {assets:,} {what}, so some mix of them looks safe by "
        "chance, and a risk near zero is an artefact of the fit. Use many more rows than "
        f"{what}."
    )
