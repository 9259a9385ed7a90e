"""What `walk_forward` returns."""

from dataclasses import dataclass

import pandas as pd

from cvaropt._base.dates import label
from cvaropt._base.notebook import as_html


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
    wealth : DataFrame
        By date and strategy, after costs. It is 1 just before the first trade, and a later
        trade's cost shows in the period that follows it.
    weights : dict of DataFrame
        By strategy: the weights after each rebalancing date's trades.
    rebalances : dict of DataFrame
        By strategy and rebalancing date: status ("optimal", "feasible", "relaxed", "equal", or,
        when the book was held, "infeasible", "failed" or "ruined"), turnover, delisted (the
        weight sold because it was no longer listed), cost, var and cvar (the forecasts), assets
        (how many were listed), periods (of history used) and reason (why the book was held).
    forecasts : dict of DataFrame
        By strategy and scenario horizon: the return before costs, and the var and cvar that
        were forecast for it. `evaluate` takes these columns.
    confidence : float
    window : int
    expanding : bool
    rebalance : str
        How often, such as "month" or "21 days".
    notes : tuple of str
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

    @property
    def returns(self) -> pd.DataFrame:
        """Each period's return after costs; NaN once all is lost."""
        return (self.wealth / self.wealth.shift() - 1).iloc[1:]

    @property
    def drawdown(self) -> pd.DataFrame:
        """The fall from the highest wealth so far, as a positive share of it."""
        return 1 - self.wealth / self.wealth.cummax()

    def _headline(self) -> str:
        start, end = map(label, self.wealth.index[[0, -1]])
        kind = "an expanding window of at least" if self.expanding else "a rolling window of"
        return (
            f"Out of sample from {start} to {end}, rebalanced every {self.rebalance} on {kind} "
            f"{self.window:,} periods. VaR and CVaR are at {100 * self.confidence:g}% confidence."
        )

    def _figures(self) -> pd.DataFrame:
        return self.table.map(lambda cell: f"{cell:.4f}" if isinstance(cell, float) else cell).T

    def __repr__(self) -> str:
        return f"{self._headline()}\n{self._figures().to_string()}"

    def _repr_html_(self) -> str:
        return as_html(self._headline(), self._figures(), notes=self.notes)
