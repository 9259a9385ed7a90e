"""Judging VaR and CVaR forecasts by the returns that followed."""

import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

from cvaropt._base.checks import check_confidence, check_count, check_number
from cvaropt._base.dates import is_dated
from cvaropt._base.errors import tell
from cvaropt._base.horizon import infer_horizon
from cvaropt._base.notebook import as_html
from cvaropt.backtest.var import coverage, severity
from cvaropt.backtest.var.alignment import pair
from cvaropt.backtest.var.verdict import judge
from cvaropt.estimation.series import SeriesLike, check_length


@dataclass(frozen=True, eq=False)
class Backtest:
    """How a series of forecasts fared.

    Attributes
    ----------
    observations, exceptions : int
        An exception is a loss strictly above VaR.
    expected, failure_rate : float
        The count a correct model would have on average, and the share observed.
    zone, multiplier
        Basel's "green", "yellow" or "red" over the whole sample, and its multiplier, from 3 to 4.
    cumulative_probability : float
        Of no more exceptions than these, under a correct model. It sets the zone.
    capital_charge : float or None
        The larger of the latest VaR and the multiplier times the mean of the last 60, scaled to
        ten days. None unless there are 60 daily (or undated) forecasts at 99%.
    non_rejection : tuple of int
        The fewest and the most exceptions that Kupiec's test accepts.
    quantile_loss : float
        The mean pinball loss, for ranking models: the lower the better.
    verdict : str
        "passes", or what is wrong. A correct model fails with probability `test_size`.
    p_value : float
        Of the verdict: how often a correct model does as badly on its worst test.
    tests : DataFrame
        A row a test; columns `statistic`, `p_value` and `rejected`.
    table : DataFrame
        A row a period: `returns`, the forecasts and `exception`.

    Examples
    --------
    >>> returns = co.data.demo_returns()["Money"]
    >>> backtest = co.backtest.evaluate(returns, var=0.08, confidence=0.95)
    >>> backtest.exceptions, backtest.expected, backtest.zone
    (35, 40.95, 'green')
    """

    confidence: float
    observations: int
    exceptions: int
    expected: float
    zone: str
    verdict: str
    failure_rate: float = field(repr=False)
    multiplier: float = field(repr=False)
    cumulative_probability: float = field(repr=False)
    capital_charge: float | None = field(repr=False)
    non_rejection: tuple[int, int] = field(repr=False)
    quantile_loss: float = field(repr=False)
    tests: pd.DataFrame = field(repr=False)
    table: pd.DataFrame = field(repr=False)
    notes: tuple[str, ...] = field(repr=False)
    p_value: float = field(default=math.nan, repr=False)

    def _repr_html_(self) -> str:
        headline = (
            f"{self.exceptions} exceptions in {self.observations:,} periods, against "
            f"{self.expected:.1f} expected. Zone: {self.zone}. Verdict: {self.verdict}."
        )
        return as_html(headline, self.tests, notes=self.notes)


def evaluate(
    returns: SeriesLike,
    var: SeriesLike | float,
    confidence: float = 0.99,
    cvar: SeriesLike | float | None = None,
    *,
    volatility: SeriesLike | float | None = None,
    probabilities: SeriesLike | None = None,
    test_size: float = 0.05,
    seed: int = 0,
) -> Backtest:
    """Test forecasts of VaR, and of CVaR, against what happened.

    The tests are `failure_rate`, `kupiec`, `independence`, `conditional_coverage` and
    `dynamic_quantile`, and more for each further forecast given. The verdict combines those of
    the count, of clustering, of predictability and of CVaR by their least p-value, which is
    ranked among those of simulated correct models.

    Parameters
    ----------
    returns : Series, array or list
        Over periods that do not overlap.
    var : Series, array, list or number
        Positive for a loss. Each forecast stands at the date of the return it was made for.
        Series are matched by label, others by position.
    confidence : float
    cvar : optional
        Adds `mcneil_frey` and `acerbi_szekely`.
    volatility : optional
        The forecast standard deviation. Adds `bias`.
    probabilities : optional
        The forecast probability of a return no higher than the one that came. Adds `berkowitz`.
    test_size : float
        A p-value below it rejects. It is also how often a correct model fails the verdict.
    seed : int
        Of the simulated p-values.

    Returns
    -------
    Backtest

    Examples
    --------
    >>> returns = co.data.demo_returns()["Money"]
    >>> var = 1.645 * returns.rolling(60).std().shift().dropna()
    >>> backtest = co.backtest.evaluate(returns[var.index], var, confidence=0.95)
    >>> backtest.exceptions, backtest.expected, backtest.verdict
    (34, 37.95, 'exceptions cluster')

    References
    ----------
    Kupiec (1995); Christoffersen (1998); Engle and Manganelli (2004); Berkowitz (2001); McNeil
    and Frey (2000); Acerbi and Szekely (2014); Westfall and Young (1993).
    """
    confidence = check_confidence(confidence)
    test_size = check_number(test_size, "test_size", above=0, below=0.5)
    generator = np.random.default_rng(check_count(seed, "seed", least=0))
    notes: list[str] = []
    given = {"var": var, "cvar": cvar, "volatility": volatility, "probabilities": probabilities}
    table = pair(returns, given, notes)
    check_length(len(table), 2, "A backtest")
    losses, limits = -table["returns"].to_numpy(), table["var"].to_numpy()
    hits = table["exception"] = losses > limits
    count, exceptions, p = len(hits), int(hits.sum()), 1 - confidence

    seen, null = coverage.statistics(hits[None], limits, p), coverage.simulate(limits, p, generator)
    rows = {
        "failure_rate": coverage.failure_rate(exceptions, count, p),
        "kupiec": coverage.kupiec(exceptions, count, p),
        "independence": coverage.independence(seen),
    }
    joint = rows["kupiec"][0] + rows["independence"][0]
    rows["conditional_coverage"] = joint, special.chdtrc(2, joint)
    rows["dynamic_quantile"] = coverage.dynamic_quantile(seen, null)
    rows |= _further_tests(table, p, generator, notes)
    tests = pd.DataFrame(list(rows.values()), list(rows), ["statistic", "p_value"], dtype=float)
    tests["rejected"] = tests["p_value"] < test_size
    verdict = judge(seen, null, count, p, tests["p_value"].get("mcneil_frey"), test_size)
    if count * p < 5:
        notes.append(f"Only {count * p:.3g} exceptions are expected, so the tests are weak.")

    zone, multiplier, probability = coverage.traffic_light(exceptions, count, p)
    daily = not is_dated(table.index) or infer_horizon(table.index).unit == "day"
    charge = None
    if daily and count >= 60 and math.isclose(confidence, 0.99):
        charge = math.sqrt(10) * float(max(limits[-1], multiplier * limits[-60:].mean()))
    return Backtest(
        confidence=confidence,
        observations=count,
        exceptions=exceptions,
        expected=round(count * p, 9),
        zone=zone,
        verdict=verdict.words,
        failure_rate=exceptions / count,
        multiplier=multiplier,
        cumulative_probability=probability,
        capital_charge=charge,
        non_rejection=coverage.non_rejection(count, p, test_size),
        quantile_loss=float(np.mean((hits - p) * (losses - limits))),
        tests=tests.rename_axis("test"),
        table=table,
        notes=tuple(notes),
        p_value=verdict.p_value,
    )


def _further_tests(
    table: pd.DataFrame, p: float, generator: np.random.Generator, notes: list[str]
) -> dict[str, tuple[float, float]]:
    def positive(name: str, tests: str) -> bool:
        if name in table and (zeros := int((table[name] <= 0).sum())):
            tell(notes, f"{name} is not positive on {zeros:,} dates, so {tests} left out.")
        return name in table and bool((table[name] > 0).all())

    rows = {}
    losses, hits = -table["returns"].to_numpy(), table["exception"].to_numpy()
    if has_volatility := positive("volatility", "the bias test was"):
        rows["bias"] = severity.bias(losses / table["volatility"].to_numpy())
    if "probabilities" in table:
        rows["berkowitz"] = severity.berkowitz(table["probabilities"].to_numpy())
    if positive("cvar", "the CVaR tests were"):
        var, cvar = table["var"].to_numpy(), table["cvar"].to_numpy()
        scale = table["volatility"].to_numpy() if has_volatility else cvar
        rows["mcneil_frey"] = severity.mcneil_frey(((losses - cvar) / scale)[hits], generator)
        rows["acerbi_szekely"] = severity.acerbi_szekely(losses, var, cvar, p, generator)
        if hits.sum() < severity.LEAST_EXCEPTIONS:
            notes.append("With under 3 exceptions the McNeil-Frey test has nothing to go on.")
    return rows
