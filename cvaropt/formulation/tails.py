"""Forms that look at the scenarios one by one."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cvaropt._base.labels import Array
from cvaropt._base.memory import check_memory
from cvaropt.formulation.forms import Form, Model, typical
from cvaropt.formulation.losses import Losses
from cvaropt.risk.tail import var_cvar

# CVXPY and the solver each keep several sparse copies of a matrix.
_BYTES_PER_CELL = 200


@dataclass(frozen=True, eq=False)
class OnLosses(Form):
    losses: Losses

    def size(self, unit: Array) -> float:
        return typical(self.losses.spread * unit)

    def scaled(self, model: Model, rows: Array) -> Any:
        """State the losses of some scenarios, in units of this form's size."""
        check_memory(
            _BYTES_PER_CELL * len(rows) * len(model.unit),
            f"A programme with a row for each of {len(rows):,} scenarios",
            "Use fewer scenarios, or CVaR with solver='auto', which needs few of them at once.",
        )
        gradients, offsets = self.losses.rows(rows)
        size = self.size(model.unit)
        return (gradients / size) @ model.weights + offsets / size


@dataclass(frozen=True, eq=False)
class Tail(OnLosses):
    """CVaR, by Rockafellar and Uryasev: the least of ``t + E[(loss - t)+] / (1 - confidence)``.

    With a `threshold` it is ``E[(loss - threshold)+]`` instead, and `confidence` is 0.
    """

    confidence: float
    threshold: float | None = None

    def value(self, weights: Array) -> float:
        losses, probabilities = self.losses.at(weights), self.losses.probabilities
        if self.threshold is None:
            return var_cvar(losses, probabilities, self.confidence)[1]
        return float(probabilities @ np.maximum(losses - self.threshold, 0))

    def state(self, model: Model) -> Any:
        level, excess = self.state_rows(model, np.flatnonzero(self.losses.probabilities))
        return self.size(model.unit) * (excess + (level if self.threshold is None else 0))

    def state_rows(self, model: Model, rows: Array) -> tuple[Any, Any]:
        """Return the level t, and what `rows` add beyond it, both in units of size."""
        import cvxpy as cp

        fixed = self.threshold
        level = cp.Variable() if fixed is None else fixed / self.size(model.unit)
        excess = cp.Variable(len(rows), nonneg=True)
        model.require(excess >= self.scaled(model, rows) - level)
        return level, self.losses.probabilities[rows] / (1 - self.confidence) @ excess


def worst_loss(matrix: Any, offset: Array | None = None, kept: Array | None = None) -> Tail:
    """The largest of the `kept` losses: a CVaR whose tail is thinner than any one scenario."""
    kept = np.ones(matrix.shape[0], bool) if kept is None else kept
    count = np.count_nonzero(kept)
    return Tail(Losses(matrix, kept / count, offset), 1 - 0.5 / count)


@dataclass(frozen=True, eq=False)
class Quantile(OnLosses):
    """Scenario VaR. It is not convex, so only the mixed-integer solver states it."""

    confidence: float

    def value(self, weights: Array) -> float:
        return var_cvar(self.losses.at(weights), self.losses.probabilities, self.confidence)[0]

    def state(self, model: Model) -> Any:
        raise TypeError("scenario VaR has no convex statement")


@dataclass(frozen=True, eq=False)
class Drawdown(OnLosses):
    """The CVaR of the falls of summed returns from their running peak, which starts at zero."""

    confidence: float

    def value(self, weights: Array) -> float:
        path = -np.cumsum(self.losses.at(weights))
        falls = np.maximum.accumulate(np.maximum(path, 0)) - path
        return var_cvar(falls, self.losses.probabilities, self.confidence)[1]

    def state(self, model: Model) -> Any:
        import cvxpy as cp

        count = len(self.losses)
        falls, level = cp.Variable(count + 1, nonneg=True), cp.Variable()
        model.require(falls[1:] >= falls[:-1] + self.scaled(model, np.arange(count)))
        shares = self.losses.probabilities / (1 - self.confidence)
        return self.size(model.unit) * (level + shares @ cp.pos(falls[1:] - level))


@dataclass(frozen=True, eq=False)
class Entropic(OnLosses):
    """EVaR: the least of ``z * log(E[exp(loss / z)] / (1 - confidence))`` over z > 0."""

    confidence: float

    def value(self, weights: Array) -> float:
        from scipy.optimize import minimize_scalar

        possible = self.losses.probabilities > 0
        losses, chances = self.losses.at(weights)[possible], self.losses.probabilities[possible]
        top, span = float(losses.max()), float(np.ptp(losses))
        if span == 0:
            return top
        below = (losses - top) / span

        def above_top(log_z: float) -> float:
            z = np.exp(log_z)
            return float(z * np.log(chances @ np.exp(below / z) / (1 - self.confidence)))

        least = minimize_scalar(above_top, bounds=(-30, 3), options={"xatol": 1e-9})
        return top + span * min(float(least.fun), 0.0)

    def state(self, model: Model) -> Any:
        import cvxpy as cp

        rows = np.flatnonzero(self.losses.probabilities)
        level, z, parts = cp.Variable(), cp.Variable(nonneg=True), cp.Variable(len(rows))
        # Probabilities go into the exponent, which keeps every part near 1 or below.
        shares = np.log(self.losses.probabilities[rows] * len(rows))
        exponents = self.scaled(model, rows) - level + z * shares
        model.require(
            cp.ExpCone(exponents, z * np.ones(len(rows)), parts), cp.sum(parts) / len(rows) <= z
        )
        return self.size(model.unit) * (level - z * np.log(1 - self.confidence))
