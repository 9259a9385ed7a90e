"""Maximum likelihood over a few bounded parameters."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.optimize import minimize

from cvaropt._base.errors import SolverError


def maximise(
    log_pdf: Callable[..., Any],
    start: Sequence[float],
    bounds: Sequence[tuple[float, float]],
    what: str,
) -> list[float]:
    """Maximise the mean of ``log_pdf(*parameters)``. The data should be of order one."""

    def misfit(parameters: Any) -> float:
        return -float(log_pdf(*parameters).mean())

    with np.errstate(all="ignore"):
        found = minimize(misfit, start, method="L-BFGS-B", bounds=bounds, tol=1e-11)
        low, high = np.transpose(bounds)
        slope = np.abs(np.clip(found.x - found.jac, low, high) - found.x).max()
        # A cusp or the edge of the support stops a gradient method short of the top.
        if not slope < 1e-4:
            options = {"xatol": 1e-5, "fatol": 1e-9, "maxfev": 20_000, "adaptive": True}
            found = minimize(misfit, found.x, method="Nelder-Mead", bounds=bounds, options=options)
            if not (found.success and np.isfinite(found.fun)):
                raise SolverError(
                    f"The {what} fit did not converge. Use more returns or a simpler method."
                )
    return [float(value) for value in found.x]
