"""What `optimize` and `frontier` return."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from cvaropt._base.errors import InputError
from cvaropt._base.files import PathLike
from cvaropt._base.frames import short_names
from cvaropt._base.horizon import Horizon
from cvaropt._base.notebook import as_html
from cvaropt._base.text import printable
from cvaropt._base.units import Unit, brief
from cvaropt.formulation.terms.expressions import Constraint
from cvaropt.portfolio import storage
from cvaropt.portfolio.audit import Audit, audit_of
from cvaropt.portfolio.limits import written
from cvaropt.portfolio.problem import Problem
from cvaropt.portfolio.trading.rounding import round_weights

# A return or a volatility this large is a sum of money, which does not compound.
_MONEY = 20
_MOST_SHOWN = 30


class _Outcome:
    """What results share: the problem they answer, and being saved."""

    _source: Problem | Audit
    _wording: storage.Wording | None  # None in a file that an earlier release saved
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

    def plot(self) -> Any:
        """Return a plotly figure: a result's weights, or a frontier's curve."""
        import cvaropt  # charts are a layer above this one, and load on first use

        return cvaropt.report.Report(self).plot()

    def to_dict(self) -> dict[str, Any]:
        """Return the versioned JSON document that `save` writes."""
        return storage.to_document(self)

    def save(self, path: PathLike) -> None:
        """Write versioned JSON, which `load_result` opens."""
        storage.save(self, path)


@dataclass(frozen=True, eq=False, repr=False)
class Result(_Outcome):
    """A portfolio and its figures, each recomputed from the weights, over one `horizon`.

    Attributes
    ----------
    weights : Series
    status : {"optimal", "feasible"}
        "feasible" when a limit on time or effort ended the search.
    gap : float
        The objective's relative distance from a proven bound; infinite if there is none.
    objective : str
    objective_value : float
        With the penalties of `Soft` limits.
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

    Examples
    --------
    >>> returns = co.data.demo_returns().iloc[-120:]
    >>> result = co.optimize(returns, co.Minimize(co.CVaR()), [co.Bounds(0, 0.4)])
    >>> print(f"{result.cvar:.2%} a month; {result.annual_return:.1%} a year")
    7.17% a month; 10.3% a year
    >>> result.labels["Bounds(0, 40%) upper"]
    'Upper bound on each weight'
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
    _wording: storage.Wording | None = None
    _terms: Mapping[str, Constraint] = field(default_factory=dict)

    @property
    def aim(self) -> str:
        """The objective in words, such as "the least 95% CVaR"."""
        return self.objective if self._wording is None else self._wording.label

    @property
    def labels(self) -> dict[str, str]:
        """By row of `constraints`, the limit in words, such as "Turnover at most 20.00%"."""
        known = {} if self._wording is None else self._wording.limits
        return {name: known.get(name, name) for name in self.constraints.index}

    @property
    def terms(self) -> dict[str, Constraint]:
        """By row of `constraints`, the constraint that it belongs to. A saved result has none."""
        return dict(self._terms)

    @property
    def annual_return(self) -> float | None:
        """The expected return compounded over a year; None without a calendar, or for P&L."""
        if max(abs(self.expected_return), self.volatility) >= _MONEY:
            return None
        yearly = Unit.RETURN.per_year(self.expected_return, self.horizon)
        return None if yearly is None else float(yearly)

    @property
    def annual_volatility(self) -> float | None:
        """The volatility times the root of the horizons in a year; None without a calendar.

        Over several years returns compound, and this overstates one year's volatility.
        """
        return Unit.VOLATILITY.per_year(self.volatility, self.horizon)

    @property
    def shadow_prices(self) -> pd.Series:
        """By constraint, the change in `objective_value` per unit that its limit is raised."""
        return self.constraints["shadow_price"].copy()

    @property
    def breaches(self) -> pd.Series:
        """By row of `constraints`, how far each `Soft` limit that gave way is passed.

        Bounds show their worst asset, and `notes` names the others.
        """
        slack = self.constraints["slack"]
        return -slack[slack < 0].rename("breach")

    @property
    def trades(self) -> pd.Series | None:
        """By asset, `weights` less `current`; None if the current weights are not known."""
        return None if self.current is None else (self.weights - self.current).rename("trade")

    def rounded_weights(self, decimals: int = 4) -> pd.Series:
        """Round so that the total stays the same and no bound or linear limit is broken.

        Where `decimals` cannot do that, as with six caps of 1/6, more are used.
        """
        return round_weights(self.weights, decimals, self._problem)

    def _headline(self) -> str:
        gap = "" if self.status == "optimal" else f", gap {self.gap:.1%}"
        yearly = ""
        if self.annual_return is not None and (count := self.horizon.per_year) and count != 1:
            spread = f" and volatility {self.annual_volatility:.2%}" * (count > 1)
            yearly = f" Per year: expected return {self.annual_return:.2%}{spread}."
        return (
            f"{self.objective}: {self.status}{gap}. Over {self.horizon}: expected return "
            f"{brief(self.expected_return)}, and at {100 * self.confidence:g}% confidence VaR "
            f"{brief(self.var)} and CVaR {brief(self.cvar)}.{yearly}"
        )

    def _holdings(self) -> pd.DataFrame:
        """What is held or was, written out, the largest first."""
        table = pd.concat([self.weights, self.current, self.trades], axis=1)
        table.index = pd.Index([printable(name) for name in short_names(table.index)])
        gross = table["weight"].abs().sum()
        table = table[table.abs().max(axis=1) > 1e-7 * gross]
        table = table.sort_values("weight", key=abs, ascending=False, kind="stable")
        spec, decimals = (",.2%", 4) if gross < _MONEY else (",.2f", 2)
        return table.map(lambda weight: format(round(weight, decimals) + 0.0, spec))

    def __repr__(self) -> str:
        table = self._holdings()
        more = [f"and {len(table) - _MOST_SHOWN:,} more in .weights"] * (len(table) > _MOST_SHOWN)
        held = table.head(_MOST_SHOWN).to_string() if len(table) else "Nothing is held."
        return "\n".join([self._headline(), held, *more, *map(printable, self.notes)])

    def _repr_html_(self) -> str:
        limits, columns = self.constraints, written(self.constraints, "value", "limit", "slack")
        limits = limits.drop(columns="in_percent").assign(**columns).rename(index=self.labels)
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

    Examples
    --------
    >>> front = co.frontier(co.data.demo_returns(), co.CVaR(), points=3)
    >>> front.annual["volatility"].round(3).tolist()
    [0.118, 0.127, 0.167]
    """

    weights: pd.DataFrame
    table: pd.DataFrame
    measure: str
    confidence: float
    horizon: Horizon
    notes: tuple[str, ...]
    _source: Problem | Audit
    _wording: storage.Wording | None = None

    @property
    def label(self) -> str:
        """The measure in words, such as "95% CVaR"."""
        return self.measure if self._wording is None else self._wording.label

    @property
    def annual(self) -> pd.DataFrame | None:
        """By point, expected_return and volatility per year, as in `Result`; or None."""
        figures = self.table[["expected_return", "volatility"]]
        if self.horizon.per_year is None or figures.abs().max(axis=None) >= _MONEY:
            return None
        units = {"expected_return": Unit.RETURN, "volatility": Unit.VOLATILITY}
        return pd.DataFrame({key: units[key].per_year(figures[key], self.horizon) for key in units})

    def __len__(self) -> int:
        return len(self.table)

    def _headline(self) -> str:
        return f"Frontier of {self.measure} over {self.horizon}, {len(self)} points."

    def _shown(self) -> pd.DataFrame:
        """The table as people read it, without the columns that tell nothing."""
        table = self.table
        shown = table[["expected_return", "risk", "var", "cvar", "volatility"]].map(brief)
        if self._wording is not None and not self._wording.in_percent:
            shown["risk"] = [brief(risk, False) for risk in table["risk"]]
        if any(shown["risk"].equals(shown[key]) for key in ("var", "cvar", "volatility")):
            shown = shown.drop(columns="risk")
        if (table["status"] != "optimal").any():
            shown = shown.assign(status=table["status"], gap=table["gap"].map("{:.1%}".format))
        return shown

    def __repr__(self) -> str:
        table = self._shown().to_string(max_rows=_MOST_SHOWN)
        return "\n".join([self._headline(), table, *map(printable, self.notes)])

    def _repr_html_(self) -> str:
        return as_html(self._headline(), self._shown(), notes=self.notes)


def load_result(path: PathLike) -> Result | Frontier:
    """Open a result or a frontier written by its `save` method or by ``--output FILE.json``.

    Parameters
    ----------
    path : str or Path

    Examples
    --------
    >>> returns = co.data.demo_returns().iloc[-120:]
    >>> result = co.optimize(returns, co.Minimize(co.CVaR()), [co.Bounds(0, 0.4)])
    >>> result.save("result.json")
    >>> co.load_result("result.json").aim
    'the least 95% CVaR'
    """
    fields = storage.read_saved(path)
    return Frontier(**fields) if "table" in fields else Result(**fields)
