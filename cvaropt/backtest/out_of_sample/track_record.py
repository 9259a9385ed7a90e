"""What `walk_forward` returns."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

import cvaropt
from cvaropt._base.checks import check_choice
from cvaropt._base.dates import is_dated, label, wall_clock
from cvaropt._base.notebook import as_html
from cvaropt._base.text import listing
from cvaropt.backtest.out_of_sample import differences as bootstrap

if TYPE_CHECKING:
    import plotly.graph_objects as go

_RATIOS = ("sharpe", "return_to_cvar", "understatement")


@dataclass(frozen=True, eq=False, repr=False)
class WalkForward:
    """The out-of-sample record of some strategies over the same periods.

    Attributes
    ----------
    table : DataFrame
        A row a strategy. After costs: total_return, annual_return and annual_volatility (by
        the calendar; NaN without dates) and max_drawdown. Then turnover (the mean per
        rebalancing, the first purchase aside), costs (the share of final wealth they took) and
        held (the dates with no new portfolio). Before costs, over `horizon` at `confidence`:
        forecast_var and forecast_cvar (means), realised_var, realised_cvar and exception_rate.
        After costs, over one period and in excess of `risk_free`: sharpe (mean over standard
        deviation, times the root of the periods in a year if there are dates) and return_to_cvar
        (mean over CVaR). Last, understatement: the CVaR of each loss divided by the CVaR that was
        stated for it. It is 1 if the forecasts were right, and 1.3 if losses ran 30% higher.
    wealth : DataFrame
        By date and strategy, after costs. It is 1 just before the first trade, and a later
        trade's cost shows in the period that follows it.
    weights : dict of DataFrame
        By strategy: the weights after each rebalancing date's trades.
    rebalances : dict of DataFrame
        By strategy and rebalancing date: status ("optimal", "feasible", "relaxed", "equal",
        "chosen" by a function, "index", or, when the book was held, "infeasible", "failed" or
        "ruined"), turnover, delisted (the weight sold because it was no longer listed), cost (of
        trading), var and cvar (the forecasts), assets (how many were listed), periods (of history
        used), reason (why the book was held) and fees (for holding it until the next date).
    forecasts : dict of DataFrame
        By strategy and scenario horizon: the return before costs, and the var and cvar that
        were forecast for it. `evaluate` takes these columns.
    confidence : float
    window : int
    expanding : bool
    rebalance : str
        How often, such as "month" or "21 days".
    notes : tuple of str
    baseline : str
        The strategy that `differences` and `verdict` compare the others with.
    risk_free : float
        A period's riskless return.

    Examples
    --------
    >>> returns = co.data.demo_returns()
    >>> record = co.backtest.walk_forward(returns, ["markowitz", "equal"], rebalance=60)
    >>> record.differences.loc[("markowitz", "cvar"), "verdict"]
    'no clear difference'
    >>> record.years.loc[2008].round(3).to_dict()
    {'markowitz': -0.305, 'equal': -0.363}
    """

    table: pd.DataFrame
    wealth: pd.DataFrame
    weights: dict[str, pd.DataFrame]
    rebalances: dict[str, pd.DataFrame]
    forecasts: dict[str, pd.DataFrame]
    confidence: float
    window: int
    expanding: bool
    rebalance: str
    notes: tuple[str, ...]
    baseline: str = ""
    risk_free: float = 0.0
    _estimates: dict[str, dict[str, bootstrap.Estimate]] = field(default_factory=dict)
    _seed: int = 0

    @property
    def returns(self) -> pd.DataFrame:
        """Each period's return after costs; NaN once all is lost."""
        return (self.wealth / self.wealth.shift() - 1).iloc[1:]

    @property
    def drawdown(self) -> pd.DataFrame:
        """The fall from the highest wealth so far, as a positive share of it."""
        return 1 - self.wealth / self.wealth.cummax()

    @property
    def years(self) -> pd.DataFrame:
        """Each calendar year's return after costs. The first and last may be part of a year.

        A period counts in the year in which it ends. Without dates there are no rows.
        """
        returns = self.returns
        if not is_dated(returns.index):
            return returns.iloc[:0].rename_axis("year")
        years = wall_clock(returns.index).year.rename("year")
        return (1 + returns).groupby(years).prod(min_count=1) - 1

    @property
    def differences(self) -> pd.DataFrame:
        """Each strategy's figures less the baseline's, and whether chance could explain them.

        A row a strategy and figure: return and volatility (a year, or a period without dates),
        cvar (over one period, before costs), sharpe and return_to_cvar. `low` and `high` bound a
        95% interval for that one difference, from a studentised circular block bootstrap.
        `p_value` allows for all the rows being looked at, and sets `verdict`: "better", "worse",
        "no clear difference" or, with under 36 periods or 5 in the tail, "not tested".

        References
        ----------
        Ledoit and Wolf (2008); Romano and Wolf (2005).
        """
        return self._differences

    @cached_property
    def _differences(self) -> pd.DataFrame:
        return bootstrap.differences(self._estimates, self.baseline, self._seed)

    @property
    def verdict(self) -> str:
        """The outcome in a sentence or two. It names no winner whose margin may be chance."""
        final = self.wealth.iloc[-1]
        if len(final) == 1:
            return f"After costs, {final.index[0]} turned 1 into {final.iloc[0]:,.2f}."
        ruined = final.index[final == 0]
        words = [f"All wealth was lost by {listing(ruined)}."] if len(ruined) else []
        left = self.differences.drop(ruined, level="strategy", errors="ignore")
        if len(left) and self.baseline not in ruined:
            words.append(bootstrap.verdict(left, self.baseline))
        return " ".join(words)

    def against(self, baseline: str) -> "WalkForward":
        """Return the same record with another of its strategies as the baseline."""
        return replace(self, baseline=check_choice(baseline, "baseline", list(self.wealth)))

    def plot(self) -> "go.Figure":
        """Draw each strategy's wealth, as a plotly figure."""
        # Through the public namespace, which loads the report package on first use.
        return cvaropt.report.Report(self).plot()

    def _headline(self) -> str:
        start, end = map(label, self.wealth.index[[0, -1]])
        kind = "an expanding window of at least" if self.expanding else "a rolling window of"
        return (
            f"Out of sample from {start} to {end}, rebalanced every {self.rebalance} on {kind} "
            f"{self.window:,} periods. VaR and CVaR are at {100 * self.confidence:g}% confidence."
        )

    def _figures(self) -> pd.DataFrame:
        shown = self.table.copy()
        for name in self.table.select_dtypes(float):
            shown[name] = self.table[name].map(("{:.3f}" if name in _RATIOS else "{:.2%}").format)
        return shown.T

    def __repr__(self) -> str:
        return f"{self._headline()}\n{self._figures().to_string()}\n{self.verdict}"

    def _repr_html_(self) -> str:
        return as_html(f"{self.verdict} {self._headline()}", self._figures(), notes=self.notes)
