"""What `optimize` and `frontier` return."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from cvaropt._base.errors import InputError
from cvaropt._base.files import PathLike
from cvaropt._base.horizon import Horizon
from cvaropt._base.notebook import as_html
from cvaropt.formulation.terms.expressions import figure
from cvaropt.portfolio.audit import Audit, audit_of
from cvaropt.portfolio.problem import Problem


def brief(value: float, percent: bool = True) -> str:
    """Write a figure to four digits."""
    return figure(float(f"{value:.4g}"), percent)


class _Outcome:
    """What results share: the problem they answer, and being saved."""

    _source: Problem | Audit
    notes: tuple[str, ...]

    @property
    def _problem(self) -> Problem:
        if isinstance(self._source, Audit):
            raise InputError(
                "This needs the scenarios and constraints, and a saved result holds only their "
                "fingerprint. Solve the problem again."
            )
        return self._source

    @cached_property
    def _audit(self) -> Audit:
        return self._source if isinstance(self._source, Audit) else audit_of(self._source)

    @property
    def fingerprint(self) -> str:
        """SHA-256 of the scenarios, objective, constraints, expected returns and costs."""
        return self._audit.fingerprint

    @property
    def versions(self) -> dict[str, str]:
        """The versions of cvaropt and of the libraries that produced this."""
        return dict(self._audit.versions)

    def to_dict(self) -> dict[str, Any]:
        """Return the versioned JSON document that `save` writes."""
        from cvaropt.portfolio.storage import to_document

        return to_document(self)

    def save(self, path: PathLike) -> None:
        """Write versioned JSON, which `load_result` opens."""
        from cvaropt.portfolio.storage import save

        save(self, path)


@dataclass(frozen=True, eq=False, repr=False)
class Result(_Outcome):
    """A portfolio and its figures, each recomputed from the weights, over one `horizon`.

    Attributes
    ----------
    weights : Series
    status : {"optimal", "feasible"}
        "feasible" when a time limit ended the search.
    gap : float
        The objective's relative distance from a proven bound; infinite if there is none.
    objective : str
    objective_value : float
    expected_return : float
        Net of `cost` spread over the holding period.
    var, cvar, volatility : float
        Market risk on the scenarios, at `confidence`, before costs.
    constraints : DataFrame
        By constraint: value, limit, slack, shadow_price, binding, and whether the first three
        read in_percent. A shadow price is the change in `objective_value` per unit that the
        limit is raised.
    bound_prices : Series
        By asset, the shadow price of the bound it rests on, or 0.
    current, trades : Series or None
        The weights before, and the changes, when costs or a turnover limit state them.
    cost : float
        The one-off cost of the trades, in the unit of the weights.
    method : str
        The route that the solver took.
    notes : tuple of str
    attachments : mapping
        Further JSON saved with the result, such as the command line's trade list.
    """

    weights: pd.Series
    status: str
    gap: float
    objective: str
    objective_value: float
    expected_return: float
    var: float
    cvar: float
    volatility: float
    confidence: float
    horizon: Horizon
    constraints: pd.DataFrame
    bound_prices: pd.Series
    current: pd.Series | None
    cost: float
    method: str
    notes: tuple[str, ...]
    _source: Problem | Audit
    attachments: Mapping[str, Any] = field(default_factory=dict)

    @property
    def shadow_prices(self) -> pd.Series:
        """By constraint, the change in `objective_value` per unit that its limit is raised."""
        return self.constraints["shadow_price"].copy()

    @property
    def trades(self) -> pd.Series | None:
        return None if self.current is None else (self.weights - self.current).rename("trade")

    def rounded_weights(self, decimals: int = 4) -> pd.Series:
        """Round so that the total stays the same and no bound or linear limit is broken.

        Where `decimals` cannot do that, as with six caps of 1/6, more are used.
        """
        from cvaropt.portfolio.trading.rounding import round_weights

        return round_weights(self.weights, decimals, self._problem)

    def _headline(self) -> str:
        gap = "" if self.status == "optimal" else f", gap {self.gap:.1%}"
        return (
            f"{self.objective}: {self.status}{gap}. Over {self.horizon}: expected return "
            f"{brief(self.expected_return)}, and at {100 * self.confidence:g}% confidence VaR "
            f"{brief(self.var)} and CVaR {brief(self.cvar)}."
        )

    def _holdings(self) -> pd.DataFrame:
        table = pd.concat([self.weights, self.current, self.trades], axis=1)
        return table[table.any(axis=1)].sort_values("weight", key=abs, ascending=False)

    def __repr__(self) -> str:
        held = self._holdings().to_string(max_rows=20, float_format="{:.4f}".format)
        return f"{self._headline()}\n{held}"

    def _repr_html_(self) -> str:
        limits = self.constraints.drop(columns="in_percent")
        return as_html(self._headline(), self._holdings(), limits, notes=self.notes)


@dataclass(frozen=True, eq=False, repr=False)
class Frontier(_Outcome):
    """Efficient portfolios, from the safest to the most rewarding.

    Attributes
    ----------
    weights : DataFrame
        A row a point.
    table : DataFrame
        By point: expected_return, risk (the value of `measure`), var, cvar, volatility,
        status and gap.
    measure : str
    confidence : float
    horizon : Horizon
    notes : tuple of str
    """

    weights: pd.DataFrame
    table: pd.DataFrame
    measure: str
    confidence: float
    horizon: Horizon
    notes: tuple[str, ...]
    _source: Problem | Audit

    def __len__(self) -> int:
        return len(self.table)

    def _headline(self) -> str:
        return f"Frontier of {self.measure} over {self.horizon}, {len(self)} points."

    def __repr__(self) -> str:
        return f"{self._headline()}\n{self.table.to_string(max_rows=30)}"

    def _repr_html_(self) -> str:
        return as_html(self._headline(), self.table, notes=self.notes)
