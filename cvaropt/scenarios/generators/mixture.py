"""Scenarios from a few normal regimes, such as a calm one and a rare crisis."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cvaropt._base.checks import check_count, check_number
from cvaropt._base.errors import InputError
from cvaropt._base.labels import Array
from cvaropt._base.text import listing
from cvaropt.estimation.covariance import covariance, principal_axes
from cvaropt.scenarios.generators.base import Additive, History, Model, Simulation, chained
from cvaropt.scenarios.generators.normal import aligned, colouring, no_history
from cvaropt.scenarios.moments import Moments

_MOST_BY_BIC = 5


@dataclass(frozen=True, kw_only=True)
class NormalMixture(Simulation, key="mixture"):
    """Each period falls at random in one of several normal regimes.

    Parameters
    ----------
    size, seed : int
    horizon : int or str
        Periods compounded into a scenario. Each draws its regime afresh.
    window : int, optional
        Fit to only this many of the latest periods.
    components : int, optional
        How many regimes to fit. By default BIC chooses from 1 to 5.
    regimes : sequence of (probability, Moments), optional
        One period's regimes, to use in place of a fit.

    Examples
    --------
    >>> generator = co.scenarios.NormalMixture(components=2, size=1000)
    >>> generator.generate(co.data.demo_returns())
    ScenarioSet(1,000 scenarios, 12 assets, 1 month)
    """

    components: int | None = None
    regimes: Sequence[tuple[float, Moments]] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.components is not None:
            check_count(self.components, "components", most=50)
        if self.regimes is not None:
            if self.components is not None:
                raise InputError("Give components to fit, or regimes, not both.")
            object.__setattr__(self, "regimes", _check_regimes(self.regimes))

    def _history(self, returns: Any, additive: Additive) -> History:
        if returns is None and self.regimes:
            return no_history(self.regimes[0][1], additive)
        return super()._history(returns, additive)

    def _model(self, history: History, rng: np.random.Generator) -> Model:
        if self.regimes:
            chances = np.array([chance for chance, _ in self.regimes])
            laws = [aligned(moments, history, history.period) for _, moments in self.regimes]
        else:
            chances, laws = _fit(history, self.components)
        colours = [colouring(mean, matrix, history) for mean, matrix in laws]

        def draw(out: Array) -> None:
            drawn = rng.choice(len(colours), len(out), p=chances / chances.sum())
            for regime, colour in enumerate(colours):
                rows = np.flatnonzero(drawn == regime)
                out[rows] = colour(rng.standard_normal((len(rows), out.shape[1])))

        mean = np.average([mean for mean, _ in laws], axis=0, weights=chances)
        return Model(chained(history, history.steps, draw), history.compounded(mean))


def _check_regimes(regimes: Any) -> tuple[tuple[float, Moments], ...]:
    try:
        pairs = tuple((chance, moments) for chance, moments in regimes)
    except (TypeError, ValueError):
        pairs = ()
    if not pairs or not all(isinstance(moments, Moments) for _, moments in pairs):
        raise InputError("regimes must be a list of (probability, Moments(...)) pairs.")
    total = sum(check_number(chance, "A regime's probability", least=0) for chance, _ in pairs)
    if abs(total - 1) > 1e-6:
        raise InputError(f"The regimes' probabilities add up to {total:.8g}, not 1.")
    return pairs


def _fit(history: History, components: int | None) -> tuple[Array, list[tuple[Array, Array]]]:
    """Return the probability, mean and covariance of each regime."""
    history.require(max(2, components or 0), "This mixture")
    mean, matrix = history.values.mean(axis=0), covariance(history.values).to_numpy()
    # On uncorrelated axes of unit variance scikit-learn's regularisation is negligible, and
    # constant or duplicated columns come back exactly so.
    variances, axes, scale = principal_axes(matrix)
    if not len(variances):
        return np.ones(1), [(mean, matrix)]
    white = (history.values - mean) / scale @ axes / np.sqrt(variances)
    back = (axes * np.sqrt(variances)).T * np.where(np.diag(matrix) > 0, scale, 0)

    def thin(model: Any) -> bool:
        return bool(model.weights_.min() * len(white) < len(variances) + 0.5)

    most = min(_MOST_BY_BIC, len(white) // (len(variances) + 1))
    counts = [components] if components else range(1, max(most, 1) + 1)
    models = [model for count in counts for model in _candidates(white, count)]
    # A regime of too few periods has no proper covariance, and a likelihood that means nothing.
    model = min(models, key=lambda model: (thin(model), model.bic(white)))
    shares = listing(f"{chance:.1%}" for chance in sorted(model.weights_, reverse=True))
    chosen = "" if components else " BIC chose their number."
    history.notes.append(f"Normal regimes fitted, with probability {shares}.{chosen}")
    if thin(model):
        history.tell(
            f"A regime rests on about {model.weights_.min() * len(white):.0f} periods, too few "
            f"for the covariance of {len(mean):,} assets. Use fewer components or more history."
        )
    if not model.converged_:
        history.tell("The mixture's fit did not converge. Try fewer components.")
    moments = zip(model.means_, model.covariances_, strict=True)
    return model.weights_, [(mean + m @ back, back.T @ c @ back) for m, c in moments]


def _candidates(white: Array, count: int) -> list[Any]:
    """Fit from two starts, as regimes may differ in their means or only in their volatility."""
    from sklearn.mixture import GaussianMixture

    # The seed is for the draws: changing it must not change the model.
    options = {"n_components": count, "max_iter": 500, "random_state": 0}
    models = [GaussianMixture(**options)]
    if count > 1:
        width = white.shape[1]
        shells = np.array_split(np.sort((white**2).mean(axis=1)), count)
        start = {
            "weights_init": np.full(count, 1 / count),
            "means_init": np.zeros((count, width)),
            "precisions_init": [np.eye(width) / (shell.mean() + 1e-6) for shell in shells],
        }
        models.append(GaussianMixture(**options, **start))
    return [model.fit(white) for model in models]
