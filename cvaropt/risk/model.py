"""A risk model of one series: a law for the returns, or for them divided by their volatility."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypedDict

import numpy as np
import pandas as pd

from cvaropt._base.checks import check_choice, check_count, check_number
from cvaropt._base.errors import InputError
from cvaropt._base.labels import Array
from cvaropt._base.text import did_you_mean, listing
from cvaropt.estimation import fitting, garch
from cvaropt.estimation.covariance import age_weights
from cvaropt.estimation.distributions import Distribution, Normal
from cvaropt.estimation.series import check_length
from cvaropt.estimation.volatility import DECAY, MODELS, SPAN, Volatility, filter_returns
from cvaropt.risk.tail import ROUNDING, var_cvar

HISTORICAL = ("historical", "age-weighted", "volatility-adjusted", "filtered")
METHODS = (*HISTORICAL, *(law for law in fitting.LAWS if law != "pareto-tails"))
_OWN_VOLATILITY = {"volatility-adjusted": "ewma", "filtered": "garch"}
# The methods and volatility models that each setting applies to.
_APPLIES = {
    "decay": ("ewma",),
    "span": ("window",),
    "age_decay": ("age-weighted",),
    "tail": ("gpd", "hill"),
    "block": ("block-maxima",),
    "components": ("normal-mixture", "t-mixture"),
}


class Settings(TypedDict, total=False):
    """The settings of single methods and volatility models."""

    decay: float | Literal["fit"]
    span: int
    age_decay: float
    tail: float
    block: int
    components: int


@dataclass(frozen=True, eq=False)
class Empirical(Distribution):
    """The sample itself, under the package's one definition of VaR and CVaR."""

    values: Array = field(repr=False)
    probabilities: Array = field(repr=False)

    def __post_init__(self) -> None:
        mean = float(self.probabilities @ self.values)
        sd = float(np.sqrt(self.probabilities @ (self.values - mean) ** 2))
        vars(self).update(mean=mean, sd=sd)

    def _steps(self) -> tuple[Array, Array]:
        order = np.argsort(self.values)
        return self.values[order], np.cumsum(self.probabilities[order])

    def cdf(self, x: Any) -> Any:
        values, levels = self._steps()
        return np.r_[0, levels][np.searchsorted(values, x, side="right")]

    def ppf(self, probability: Any) -> Any:
        values, levels = self._steps()
        return values[np.searchsorted(levels[:-1], np.add(probability, ROUNDING), side="right")]

    def _tail_mean(self, p: float) -> float:
        return -var_cvar(-self.values, self.probabilities, 1 - p)[1]


@dataclass(frozen=True, eq=False)
class Fit:
    """A model fitted to a history. `sample` is what `law` was fitted to."""

    law: Distribution
    sample: Array
    volatility: Volatility | None

    @property
    def notes(self) -> tuple[str, ...]:
        return (*(self.volatility.notes if self.volatility else ()), *self.law.notes)

    def next_period(self) -> tuple[float, float]:
        """Return the shift and the stretch that turn the law into that of the next return."""
        if self.volatility is None:
            return 0.0, 1.0
        return float(self.volatility.mean(self.volatility.forecast)), self.volatility.forecast


@dataclass(frozen=True)
class Model:
    """A checked choice of method, volatility model and settings. Build it with `choose`."""

    method: str
    volatility: str | None
    confidence: float
    decay: float | str = DECAY
    span: int = SPAN
    age_decay: float = 0.98
    tail: float | None = None
    block: int = fitting.BLOCK
    components: int = fitting.COMPONENTS

    @property
    def name(self) -> str:
        plain = self.volatility == _OWN_VOLATILITY.get(self.method)
        return self.method if plain else f"{self.method}+{self.volatility}"

    def own(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """Return those of `settings` that apply to this model."""
        parts = {self.method, self.volatility}
        return {name: value for name, value in settings.items() if parts & set(_APPLIES[name])}

    def fit(self, returns: pd.Series) -> Fit:
        """Fit to checked returns, oldest first, without warning of anything."""
        volatility = None
        if self.volatility is not None:
            errors = self.method if self.method in garch.ERRORS else "normal"
            volatility = filter_returns(returns, self.volatility, self.decay, self.span, errors)
        sample = (volatility.residuals if volatility else returns).to_numpy()
        return Fit(self.law(sample, self.weights(len(sample))), sample, volatility)

    def weights(self, count: int) -> Array:
        """Return the probability of each return, oldest first."""
        if self.method == "age-weighted":
            return age_weights(count, self.age_decay)
        return np.full(count, 1 / count)

    def law(self, sample: Array, weights: Array) -> Distribution:
        """Fit the method's law to returns or to standardised residuals."""
        check_length(len(sample), 2, "A risk estimate")
        if self.method in HISTORICAL:
            return Empirical(sample, weights)
        if self.method == "normal" and self.volatility:
            return Normal(0.0, 1.0)
        usual = min(max(fitting.TAIL, 2 * (1 - self.confidence)), 0.5)
        tail = usual if self.tail is None else self.tail
        return fitting.fit_law(sample, self.method, tail, self.block, self.components)


def choose(
    method: str, volatility: str | None, confidence: float, settings: Mapping[str, Any]
) -> Model:
    """Check the choice, refusing a setting that would have no effect."""
    if isinstance(method, str) and method in MODELS:
        raise InputError(
            f"{method!r} is a volatility model, not a method. Pair it with one, such as "
            f"method 'normal' and volatility {method!r} (in a list of methods, normal+{method})."
        )
    check_choice(method, "method", METHODS)
    if volatility is None:
        volatility = _OWN_VOLATILITY.get(method)
    else:
        check_choice(volatility, "volatility", MODELS)
    _refuse_idle(settings, [Model(method, volatility, confidence)])
    model = Model(method, volatility, confidence, **settings)
    if model.decay != "fit":
        check_number(model.decay, "decay", above=0, below=1)
    check_number(model.age_decay, "age_decay", above=0, most=1)
    check_count(model.span, "span", least=2)
    return model


def choose_several(
    names: Iterable[str], volatility: str | None, confidence: float, settings: Mapping[str, Any]
) -> dict[str, Model]:
    """Read names such as "student-t+garch". Each setting goes to the models it applies to."""
    plain = {}
    for name in names:
        method, _, own = (part.strip() for part in str(name).partition("+"))
        plain[name] = choose(method, own or volatility, confidence, {})
    if not plain:
        raise InputError("Name at least one method, such as 'historical' or 'normal+ewma'.")
    _refuse_idle(settings, list(plain.values()))
    return {
        name: choose(model.method, model.volatility, confidence, model.own(settings))
        for name, model in plain.items()
    }


def _refuse_idle(settings: Mapping[str, Any], models: list[Model]) -> None:
    for name in settings:
        if name not in _APPLIES:
            raise InputError(f"Unknown option {name!r}.{did_you_mean(name, _APPLIES)}")
        if not any(model.own({name: None}) for model in models):
            aged = name == "decay" and models[0].method == "age-weighted"
            raise InputError(
                f"{name} applies only to {listing(map(repr, _APPLIES[name]))}, not in use here. "
                + ("Did you mean age_decay?" if aged else "Leave it out.")
            )
