"""Entropy pooling: the least change in scenario probabilities under which views hold."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from cvaropt._base.errors import InputError, SolverError, warn
from cvaropt._base.labels import Array
from cvaropt._base.memory import check_memory
from cvaropt._base.text import listing
from cvaropt.scenarios import matrix as passes
from cvaropt.scenarios.scenario_set import Scenarios, ScenarioSet, as_scenarios
from cvaropt.scenarios.tilting import tilt
from cvaropt.scenarios.views import (
    CVaRView,
    MeanView,
    RankingView,
    View,
    VolatilityView,
    check_views,
    percent,
    weights_of,
)

_TOLERANCE = 1e-9  # in volatilities of the view's subject
_MAX_ROUNDS = 300
_FEW_LEFT = 0.25


def entropy_pooling(scenarios: Scenarios, views: View | Iterable[View]) -> ScenarioSet:
    """Reweight scenarios so that the views hold, staying nearest to their present probabilities.

    Parameters
    ----------
    scenarios : ScenarioSet, DataFrame or array
    views : sequence of MeanView, VolatilityView, CVaRView and RankingView

    Returns
    -------
    ScenarioSet
        The same matrix with new probabilities. `effective_size` says how many scenarios are left.

    Raises
    ------
    InputError
        If the views cannot hold; it names those that clash.

    Notes
    -----
    The new probabilities q minimise the relative entropy, sum of q log(q / p), from the old p.

    References
    ----------
    Meucci (2008), Fully flexible views: theory and practice.

    Examples
    --------
    >>> view = co.scenarios.MeanView("Enrgy", "==", 0.015)
    >>> pooled = co.scenarios.entropy_pooling(co.data.demo_returns(), [view])
    >>> round(float(pooled.mean()["Enrgy"]), 6)
    0.015
    """
    scenarios = as_scenarios(scenarios)
    views = check_views(views, scenarios.horizon)
    if not views:
        return scenarios
    count = sum(len(view.order) if isinstance(view, RankingView) else 2 for view in views)
    check_memory(24.0 * count * len(scenarios), "Pooling these views", "Use fewer scenarios.")
    possible = scenarios._probabilities > 0
    prior = scenarios._probabilities[possible]
    targets = [target for view in views for target in _targets(view, scenarios, possible)]
    posterior = _pool(prior, targets)
    if posterior is None:
        raise InputError(_explain(prior, targets))

    probabilities = np.zeros(len(scenarios))
    probabilities[possible] = posterior
    pooled = scenarios._with(_probabilities=probabilities)
    before, after = scenarios.effective_size, pooled.effective_size
    note = (
        f"The views ({'; '.join(map(_wording, views))}) leave {after:,.0f} effective scenarios "
        f"of {before:,.0f}."
    )
    if after < _FEW_LEFT * before:
        note += " Figures rest on these few: soften the views, or simulate more scenarios."
        warn(note)
    stated = any(isinstance(view, MeanView) for view in views)
    behind = np.inf if stated else scenarios.observations
    return pooled._with(notes=(*scenarios.notes, note), observations=behind)


@dataclass
class _Target:
    """One condition of a view, on `outcomes` that are standardised under the prior."""

    view: View
    outcomes: Array
    relation: str
    value: float
    centre: float
    scale: float
    # How a view that is not linear in the probabilities is stated in the current round: whether
    # its figure is held down (1) or up (-1), and about which mean or VaRs.
    side: int = 0
    anchors: list[float] = field(default_factory=list)

    def figure(self, probabilities: Array) -> tuple[float, float]:
        """Return the view's figure, and the mean or VaR that it is measured from."""
        if isinstance(self.view, CVaRView):
            order = np.argsort(self.outcomes)
            place = np.searchsorted(np.cumsum(probabilities[order]), 1 - self.view.confidence)
            var = -self.outcomes[order[place]]
            return float(self.excess(var) @ probabilities), var
        mean = float(self.outcomes @ probabilities)
        if isinstance(self.view, VolatilityView):
            return float((self.outcomes - mean) ** 2 @ probabilities) ** 0.5, mean
        return mean, mean

    def excess(self, threshold: float) -> Array:
        """Return the values whose mean is CVaR if `threshold` is VaR, and above it otherwise."""
        assert isinstance(self.view, CVaRView)
        return threshold + np.maximum(-self.outcomes - threshold, 0) / (1 - self.view.confidence)

    def breach(self, figure: float) -> int:
        """Return 1 if `figure` is too high, -1 if too low, and 0 if the view holds."""
        if figure > self.value + _TOLERANCE and self.relation != ">=":
            return 1
        return -1 if figure < self.value - _TOLERANCE and self.relation != "<=" else 0

    def rows(self) -> Iterator[tuple[Array, bool]]:
        """Yield values whose mean must be at most zero, or exactly zero when marked."""
        sign, equal = -1 if self.relation == ">=" else 1, self.relation == "=="
        if isinstance(self.view, CVaRView):
            for threshold in self.anchors:
                yield self.side * (self.excess(threshold) - self.value), False
        elif isinstance(self.view, VolatilityView):
            for mean in self.anchors:
                yield self.outcomes - mean, True
                yield sign * ((self.outcomes - mean) ** 2 / self.value - self.value), equal
        else:
            yield sign * (self.outcomes - self.value), equal


def _targets(view: View, scenarios: ScenarioSet, possible: Array) -> Iterator[_Target]:
    prior = scenarios._probabilities[possible]
    if isinstance(view, RankingView):
        ranked = [weights_of(subject, scenarios.assets, view) for subject in view.order]
        portfolios = [better - worse for better, worse in itertools.pairwise(ranked)]
        relation, value = ">=", 0.0
    else:
        portfolios = [weights_of(view.of, scenarios.assets, view)]
        relation, value = view.relation, view.value
    for weights in portfolios if view.certainty else ():
        outcomes = passes.times(scenarios._matrix, weights)[possible]
        centre = float(prior @ outcomes)
        scale = max(float(prior @ (outcomes - centre) ** 2) ** 0.5, 1e-4 * abs(centre)) or 1.0
        shift = {CVaRView: centre, VolatilityView: 0}.get(type(view), -centre)
        standard = (outcomes - centre) / scale
        target = _Target(view, standard, relation, (value + shift) / scale, centre, scale)
        figure, _ = target.figure(prior)
        if target.breach(figure):
            target.value = figure + view.certainty * (target.value - figure)
        yield target


def _pool(prior: Array, targets: list[_Target]) -> Array | None:
    """Return the posterior, or None if none is found.

    Holding CVaR down is not convex: it needs a first guess at VaR, so several are tried.
    """
    for guess in (1, 0.25, 0.02, 2, 4):
        working = [replace(target, anchors=[]) for target in targets]
        posterior = _rounds(prior, working, guess)
        if posterior is not None or not any(target.side > 0 for target in working):
            break
    return posterior


def _rounds(prior: Array, targets: list[_Target], guess: float) -> Array | None:
    """Meet the linear views, and restate the others as linear ones until they hold too."""
    tails = [target for target in targets if isinstance(target.view, CVaRView)]
    spreads = [target for target in targets if isinstance(target.view, VolatilityView)]
    for _ in range(_MAX_ROUNDS):
        stated = [row for target in targets for row in target.rows()]
        posterior = tilt(prior, *map(np.array, zip(*stated, strict=True))) if stated else prior
        if posterior is None:
            return None
        if sum(_restate_cvar(target, posterior, guess) for target in tails):
            continue
        # A volatility is linear once its mean is held: where the other views have left it.
        broken = False
        for target in spreads:
            volatility, mean = target.figure(posterior)
            if target.breach(volatility):
                target.anchors, broken = [mean], True
        if not broken:
            return posterior
    raise SolverError("Entropy pooling did not settle. Soften or drop a CVaR or volatility view.")


def _restate_cvar(target: _Target, posterior: Array, guess: float) -> bool:
    """Update a CVaR view's rows, and return whether they changed.

    CVaR is the least mean of `excess` over thresholds. So it is at least the value when every
    threshold says so, and these are added as needed; at most the value when any one does.
    """
    cvar, var = target.figure(posterior)
    breach = target.breach(cvar)
    if target.side > 0 and target.excess(target.anchors[0]) @ posterior > cvar + _TOLERANCE / 2:
        target.anchors = [var]
    elif breach > 0:
        threshold = target.value - guess * max(cvar - var, 0.01)
        target.side, target.anchors = 1, [max(threshold, -target.outcomes.max())]
    elif breach < 0:
        earlier = target.anchors if target.side < 0 else []
        target.side, target.anchors = -1, [*earlier, var]
    else:
        return False
    return True


def _explain(prior: Array, targets: list[_Target]) -> str:
    """Name views that clash, and from which none can be left out."""
    for view in [target.view for target in targets]:
        rest = [target for target in targets if target.view is not view]
        if len(rest) < len(targets) and _pool(prior, rest) is None:
            targets = rest
    names = list(dict.fromkeys(f"'{_wording(target.view)}'" for target in targets))
    if len(names) > 1:
        held = any(isinstance(target.view, VolatilityView) for target in targets)
        return (
            f"No probabilities were found under which the views {listing(names)} hold together"
            f"{', with the means under volatility views held' * held}. Soften or drop one."
        )
    return (
        f"The view {names[0]} cannot hold: {_reach(prior, targets[0])}. Views only reweight "
        "scenarios; their values are fractions, over the horizon of one scenario."
    )


def _reach(prior: Array, target: _Target) -> str:
    outcomes = target.centre + target.scale * target.outcomes
    if isinstance(target.view, RankingView):
        return "no mix of these scenarios has that order"
    figure, least, most = "returns", outcomes.min(), outcomes.max()
    if isinstance(target.view, CVaRView):
        figure, least, most = "losses", -most, -least
    elif isinstance(target.view, VolatilityView):
        gaps = outcomes - prior @ outcomes
        figure, most = "volatilities, with the mean held,", np.sqrt(abs(gaps.max() * gaps.min()))
        least = np.sqrt(abs(gaps[gaps >= 0].min(initial=most) * gaps[gaps <= 0].max(initial=-most)))
    return f"these scenarios give {figure} from {percent(least)} to {percent(most)}"


def _wording(view: View) -> str:
    return str(view) if view.certainty == 1 else f"{view} at certainty {view.certainty:g}"
