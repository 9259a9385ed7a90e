"""How far an estimate of one period's VaR may be from the truth, given the size of its sample."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from cvaropt._base.errors import CvaroptError, InputError, SolverError
from cvaropt._base.labels import Array
from cvaropt.estimation.distributions import Distribution, Normal
from cvaropt.estimation.mixtures import smooth
from cvaropt.estimation.series import tell
from cvaropt.risk.model import HISTORICAL, Empirical, Fit, Model

INTERVALS = ("analytic", "order", "bootstrap")
_RESAMPLES = 500


def normal_error(spread: float, count: float) -> float:
    """Return the standard error of a multiple of a deviation estimated from normal returns."""
    return spread / math.sqrt(2 * count)


def quantile_error(law: Distribution, count: float, confidence: float) -> float:
    """Return the standard error of a sample quantile of `count` draws from `law`."""
    p = 1 - confidence
    low, high = law.ppf(p * np.array([1 - 1e-5, 1 + 1e-5]))
    return float(math.sqrt(p * confidence / count) * abs(high - low) / (2e-5 * p))


def rank_interval(count: int, confidence: float, coverage: float) -> tuple[float, float]:
    """Return bounds on how many of `count` returns lie below the true quantile."""
    expected = count * (1 - confidence)
    if expected < 10:
        from scipy.stats import binom

        low, high = binom.interval(coverage, count, 1 - confidence)
        return float(low), float(high)
    reach = float(special.ndtri((1 + coverage) / 2)) * math.sqrt(expected * confidence)
    return expected - reach, expected + reach


def analytic(model: Model, fit: Fit, coverage: float, *, mean_known: bool) -> Array:
    """Return rows of bounds, for VaR and perhaps CVaR, in the units of the fitted law."""
    law, confidence = fit.law, model.confidence
    count = float(1 / np.square(model.weights(len(fit.sample))).sum())
    figures = np.array([law.var(confidence), law.cvar(confidence)])
    if isinstance(law, Normal):
        if fit.volatility is not None:
            count = _returns_behind(fit.volatility.model, fit.volatility.parameters, count)
        of_mean = 0 if mean_known or fit.volatility else law.sd / math.sqrt(count)
        errors = [math.hypot(normal_error(one + law.mean, count), of_mean) for one in figures]
    else:
        dense = smooth(fit.sample) if isinstance(law, Empirical) and law.sd else law
        errors = [quantile_error(dense, count, confidence)]
    reach = special.ndtri((1 + coverage) / 2) * np.outer(errors, [-1, 1])
    return np.asarray(figures[: len(errors), None] + reach)


def _returns_behind(model: str, parameters: dict[str, float], count: float) -> float:
    """Return how many equally weighted returns would give as precise a volatility."""
    if model == "window":
        return parameters["span"]
    if model == "ewma":
        decay = parameters["decay"]
        return (1 + decay) / (1 - decay) * (1 - decay**count) / (1 + decay**count)
    raise InputError(
        f"There is no analytic interval for normal VaR under {model}. "
        "Use method 'filtered' with interval 'order' or 'bootstrap'."
    )


def order(model: Model, fit: Fit, coverage: float, notes: list[str]) -> Array:
    """Return the two order statistics that enclose VaR, whatever the law."""
    if model.method not in HISTORICAL or model.method == "age-weighted":
        raise InputError(
            "An order-statistic interval is for equally weighted historical methods. "
            f"For {model.method} use interval 'bootstrap'."
        )
    count = len(fit.sample)
    low, high = rank_interval(count, model.confidence, coverage)
    losses = np.r_[np.inf, -np.sort(fit.sample), -np.inf]
    if low < 1:
        tell(notes, f"{count:,} returns are too few to put an upper bound on this VaR.")
    return np.array([[losses[min(int(high) + 1, count + 1)], losses[max(int(low), 0)]]])


def bootstrap(
    model: Model,
    fit: Fit,
    coverage: float,
    seed: int,
    notes: list[str],
    progress: Callable[[int, int], None] | None,
) -> Array:
    """Refit the law to resampled returns, in blocks that keep their clustering."""
    from arch.bootstrap import CircularBlockBootstrap

    if model.method == "normal" and fit.volatility:
        raise InputError(
            "The bootstrap holds the volatility fixed, which leaves the normal method nothing to "
            "resample. Use interval 'analytic', or another method."
        )
    count = len(fit.sample)
    weights = model.weights(count)
    length = 1 if fit.volatility else round(count ** (1 / 3))
    resampler = CircularBlockBootstrap(length, np.arange(count), seed=seed)
    figures = []
    for done, ((rows,), _) in enumerate(resampler.bootstrap(_RESAMPLES), 1):
        try:
            law = model.law(fit.sample[rows], weights[rows] / weights[rows].sum())
            figures.append([law.var(model.confidence), law.cvar(model.confidence)])
        except CvaroptError as error:
            if done - len(figures) > _RESAMPLES // 5:
                raise SolverError(f"The fit failed on over a fifth of resamples. {error}") from None
        if progress:
            progress(done, _RESAMPLES)
    if failed := _RESAMPLES - len(figures):
        tell(notes, f"The fit failed on {failed} of {_RESAMPLES} resamples, which were left out.")
    return np.asarray(np.quantile(figures, [(1 - coverage) / 2, (1 + coverage) / 2], axis=0).T)
