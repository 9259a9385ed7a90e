"""Integrated GARCH as an `arch` process, which `arch` itself lacks."""

from typing import Any

import numpy as np
from arch.univariate import GARCH


class IntegratedGarch(GARCH):
    """GARCH(1, 1) with beta = 1 - alpha. The optimiser's own beta is pinned at zero, unused."""

    def bounds(self, resids: Any) -> list[tuple[float, float]]:
        return [*super().bounds(resids)[:2], (0.0, 0.0)]

    def starting_values(self, resids: Any) -> Any:
        return np.array([0.01 * np.mean(resids**2), 0.06, 0.0])

    def compute_variance(self, parameters: Any, *data: Any, **named: Any) -> Any:
        omega, alpha, _ = parameters
        return super().compute_variance(np.array([omega, alpha, 1 - alpha]), *data, **named)
