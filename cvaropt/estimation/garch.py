"""The GARCH family: fitted by `arch`, in units where its optimiser is reliable."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cvaropt._base.checks import check_choice
from cvaropt._base.errors import InputError, SolverError
from cvaropt._base.labels import Array
from cvaropt.estimation.series import check_length

MODELS = ("garch", "igarch", "gjr", "egarch", "aparch", "garch-m")
ERRORS = ("normal", "student-t", "skewed-t", "ged")
_MAX_ITERATIONS = 300


def step(model: str, parameters: Mapping[str, float], sigma: Any, shock: Any) -> Any:
    """Return the next variance, from a period's volatility and its return less its mean."""
    omega, alpha, beta = parameters["omega"], parameters["alpha"], parameters["beta"]
    gamma = parameters.get("gamma", 0.0)
    if model == "egarch":
        residual = shock / sigma
        news = alpha * (np.abs(residual) - np.sqrt(2 / np.pi)) + gamma * residual
        return np.exp(np.clip(omega + news + 2 * beta * np.log(sigma), -600, 600))
    if model == "aparch":
        delta = parameters["delta"]
        power = omega + alpha * (np.abs(shock) - gamma * shock) ** delta + beta * sigma**delta
        return power ** (2 / delta)
    return omega + np.maximum(alpha + gamma * (shock < 0), 0) * shock**2 + beta * sigma**2


def fit(returns: Array, model: str, errors: str) -> tuple[dict[str, float], Array, float, int]:
    """Return parameters, volatility (the forecast last), log-likelihood and parameters fitted."""
    check_choice(errors, "errors", ERRORS)
    check_length(len(returns), 100, model)
    if np.ptp(returns) == 0:
        raise InputError(f"{model} cannot be fitted to constant returns. Use volatility 'ewma'.")
    unit = float(returns.std())
    with np.errstate(all="ignore"):
        result = _specify(returns / unit, model, errors).fit(
            disp="off", show_warning=False, options={"maxiter": _MAX_ITERATIONS}
        )
    remedy = "Use more returns, or a simpler model such as 'garch' or 'ewma'."
    if result.convergence_flag or not np.isfinite(result.loglikelihood):
        reason = result.optimization_result.message
        raise SolverError(f"The {model} fit did not converge ({reason}). {remedy}")

    fitted = {name.removesuffix("[1]"): float(value) for name, value in result.params.items()}
    fitted["mu"] = unit * fitted.pop("Const" if "Const" in fitted else "mu")
    free = len(fitted) - (model == "igarch")
    if model == "igarch":
        fitted["beta"] = 1 - fitted["alpha"]
    if model == "egarch":
        fitted["omega"] += (1 - fitted["beta"]) * float(np.log(unit**2))
    else:
        fitted["omega"] *= unit ** fitted.get("delta", 2)
    sigma = unit * np.asarray(result.conditional_volatility)
    shock = returns[-1] - fitted["mu"] - fitted.get("kappa", 0.0) * sigma[-1]
    sigma = np.append(sigma, np.sqrt(step(model, fitted, sigma[-1], shock)))
    # The optimiser can report success at a point far worse than constant volatility.
    constant = -len(returns) * (1 + np.log(2 * np.pi)) / 2
    if result.loglikelihood < constant - 0.1 * len(returns) or not 1e-3 < sigma[-1] / unit < 1e3:
        raise SolverError(f"The {model} fit ended at parameters that miss the data. {remedy}")
    return fitted, sigma, float(result.loglikelihood - len(returns) * np.log(unit)), free


def _specify(returns: Array, model: str, errors: str) -> Any:
    from arch import univariate as arch

    process: Any
    if model == "igarch":
        from cvaropt.estimation.igarch import IntegratedGarch

        process = IntegratedGarch()
    elif model == "egarch":
        process = arch.EGARCH(1, 1, 1)
    elif model == "aparch":
        process = arch.APARCH(1, 1, 1)
    else:
        process = arch.GARCH(1, int(model == "gjr"), 1)
    laws: tuple[Any, ...] = (arch.Normal, arch.StudentsT, arch.SkewStudent, arch.GeneralizedError)
    mean = arch.ARCHInMean if model == "garch-m" else arch.ConstantMean
    return mean(
        returns, volatility=process, distribution=laws[ERRORS.index(errors)](), rescale=False
    )
