"""Random programmes on awkward data, for comparing the routes."""

import numpy as np

from cvaropt.formulation.forms import Barrier, Impact, Kinked, Linear, Max, Quadratic, Root, combine
from cvaropt.formulation.losses import Losses
from cvaropt.formulation.programme import Programme, Row
from cvaropt.formulation.tails import Drawdown, Entropic, Tail
from cvaropt.solvers.clock import Deadline
from cvaropt.solvers.dispatch import solve
from cvaropt.solvers.outcome import Infeasible, Unbounded
from tests.markets import equal, market


def awkward_losses(random, most_scenarios, most_assets):
    count, assets = random.integers(20, most_scenarios), random.integers(2, most_assets)
    returns = market(count, assets, random.integers(2**32)).to_numpy(copy=True)
    if random.random() < 0.2:  # ties
        returns = np.round(returns[random.integers(0, count // 2, count)], 2)
    elif random.random() < 0.1:  # defaults
        returns = np.where(returns < -0.03, -0.2, random.uniform(0.004, 0.012, assets))
    if random.random() < 0.25:  # cash, or nearly
        returns[:, -1] = 1e-4 + random.choice([0, 1e-6, 1e-4]) * random.normal(size=count)
    if random.random() < 0.15 and assets > 2:
        returns[:, 0] = returns[:, 1]
    chances = [
        np.ones(count),
        random.random(count),
        0.98 ** np.arange(count),
        10 ** random.uniform(-8, -1, count) * (random.random(count) > 0.1),
    ][random.choice(4, p=[0.55, 0.15, 0.15, 0.15])]
    return Losses(returns * random.choice([1, 1, 1e-4, 1e5]), chances / chances.sum())


def random_programme(seed, most_scenarios=250, most_assets=12):
    """One to four convex terms, in the objective, in limits and in soft limits."""
    random = np.random.default_rng(seed)
    losses = awkward_losses(random, most_scenarios, most_assets)
    assets, budget = losses.matrix.shape[1], random.choice([1, 1, 1, 1e6])
    unit, even, zero = np.full(assets, budget), budget * equal(assets), np.zeros(assets)
    current = budget * random.dirichlet(np.ones(assets))
    mean = losses.probabilities @ losses.matrix
    centred = losses.matrix - mean
    covariance = (centred.T * losses.probabilities) @ centred

    def term():
        level = random.choice([0.5, 0.9, 0.95, 0.99])
        forms = [
            Tail(losses, level),
            Tail(losses, 0.0, 0.0),
            Entropic(losses, level),
            Drawdown(losses, level),
            Quadratic(covariance, zero),
            Root(Quadratic(covariance, zero)),
            Root(Quadratic(covariance, current)),
            Quadratic(np.eye(assets), zero),
            Root(Quadratic(np.eye(assets), zero)),
            Impact(current, random.uniform(0, 1, assets) * (random.random(assets) > 0.1)),
            Kinked(current, np.ones(assets), np.ones(assets)),
        ]
        return forms[random.integers(len(forms))]

    def scaled(form):
        return 10 ** random.uniform(-1.5, 0.5) / (form.size(unit) or 1), form

    terms = [scaled(term()) for _ in range(random.integers(3))]
    if not terms or random.random() < 0.5:
        terms.append(scaled(Linear(-mean)))
    if random.random() < 0.2:
        soft = term()
        over = combine((1, soft), (1, Linear(zero, -soft.value(even) * random.uniform(0.5, 1.2))))
        terms.append(scaled(Max((Linear(zero), over))))
    if random.random() < 0.08:
        terms.append((0.1, Barrier(random.dirichlet(np.ones(assets)))))
    rows = []
    if random.random() < 0.85:
        rows.append(Row(combine((1, Linear(np.ones(assets)))), budget, equal=True))
    for _ in range(random.integers(3)):
        limited = combine(*(scaled(term()) for _ in range(1 + (random.random() < 0.25))))
        rows.append(Row(limited, limited.value(even) * random.uniform(0.5, 1.3)))
    if random.random() < 0.2:
        rows.append(Row(combine((1, Linear(-mean))), -mean @ even))
    bounds = [(0, np.inf), (0, 2.5 / assets), (-0.5, 1), (-np.inf, np.inf), (0.2 / assets, 0.9)]
    lower, upper = bounds[random.integers(len(bounds))]
    return Programme(combine(*terms), lower * unit, upper * unit, unit, tuple(rows))


def outcome(programme, solver):
    """The solution, or the name of the verdict."""
    try:
        return solve(programme, solver, Deadline())
    except (Infeasible, Unbounded) as verdict:
        return type(verdict).__name__
