"""Choosing the trades that hedge a book."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cvaropt._base.checks import check_confidence, check_number
from cvaropt._base.errors import InfeasibleError, InputError, UnboundedError
from cvaropt._base.labels import Array, PerAsset, align, positions
from cvaropt._base.memory import check_memory
from cvaropt._base.notebook import as_html
from cvaropt._base.text import listing
from cvaropt.formulation.terms.constraints import Bounds, Budget
from cvaropt.formulation.terms.expressions import Constraint, Expression
from cvaropt.formulation.terms.measures import CVaR
from cvaropt.formulation.terms.objectives import Minimize
from cvaropt.formulation.terms.positions import Exposure, asset_names
from cvaropt.instruments.books.book import Book, prepare
from cvaropt.instruments.books.moves import with_values
from cvaropt.instruments.books.revaluation import Revaluer
from cvaropt.portfolio.optimization import optimize
from cvaropt.risk.tail import var_cvar
from cvaropt.scenarios.scenario_set import Scenarios, ScenarioSet

_BOOK = "(book)"
_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False, repr=False)
class HedgeResult:
    """The trades that hedge a book. Amounts are money.

    Attributes
    ----------
    quantities : Series
        The units to buy, or if negative to sell, of each candidate.
    premium : float
        What they cost today, net of sales.
    risk : DataFrame
        Rows "before" and "after"; columns `mean`, `volatility`, `var` and `cvar`.
    book : Book
        The book with the trades done.
    pnl : ScenarioSet
        The P&L "before" and "after" in each scenario.
    status, gap
        As for `optimize`.

    Examples
    --------
    >>> future = co.instruments.Future(spot="X", quantity=0)
    >>> held = {"shares": co.instruments.Equity(spot="X", quantity=10), "future": future}
    >>> moves = co.ScenarioSet(pd.DataFrame({"X": np.linspace(-0.1, 0.1, 41)}), horizon="1 day")
    >>> book = co.instruments.Book(held, {"X": 25})
    >>> round(float(co.hedge(moves, book, lower=-5).risk.loc["after", "cvar"]), 2)
    12.16
    """

    quantities: pd.Series
    premium: float
    risk: pd.DataFrame
    confidence: float
    book: Book
    pnl: ScenarioSet
    status: str
    gap: float
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        before, after = self.risk["cvar"]
        return f"HedgeResult(CVaR from {before:.6g} to {after:.6g}, premium {self.premium:.6g})"

    def _repr_html_(self) -> str:
        headline = f"A hedge for {self.premium:,.2f}. Risk is at {100 * self.confidence:g}%."
        return as_html(headline, self.quantities.to_frame("trade"), self.risk, notes=self.notes)


def hedge(
    moves: Scenarios,
    book: Book,
    confidence: float = 0.95,
    *,
    candidates: Sequence[str] | None = None,
    premium: float | None = None,
    lower: PerAsset | None = 0.0,
    upper: PerAsset | None = None,
    measure: Expression | None = None,
    years: float | None = None,
    time_limit: float | None = None,
) -> HedgeResult:
    """Choose the quantities to trade that minimise a book's CVaR.

    Parameters
    ----------
    moves : ScenarioSet or DataFrame
        Factor moves, as `Book.scenarios` returns.
    candidates : sequence of names, optional
        The positions that may be traded; by default those of quantity 0.
    premium : float, optional
        The most that the trades may cost today, net of sales.
    lower, upper : number, one value per candidate, or None
        Limits on the units traded; None is no limit. By default candidates can only be bought,
        and so can any that a mapping leaves out.
    measure : optional
        What to minimise instead of ``CVaR(confidence)``, such as ``Variance()``.
    years : float, optional
        The time that passes; by default the horizon of `moves`.
    time_limit : float, optional
        Seconds, as in `optimize`.

    Examples
    --------
    >>> future = co.instruments.Future(spot="X", quantity=0)
    >>> held = {"shares": co.instruments.Equity(spot="X", quantity=10), "future": future}
    >>> moves = co.ScenarioSet(pd.DataFrame({"X": np.linspace(-0.1, 0.1, 41)}), horizon="1 day")
    >>> book = co.instruments.Book(held, {"X": 25})
    >>> co.hedge(moves, book, lower=None).quantities.round(2).to_dict()
    {'future': -10.0}
    """
    confidence = check_confidence(confidence)
    moves, matrix, years, notes = prepare(book, moves, years)
    names = _candidates(book.table, candidates)
    floors, caps = _limits(lower, upper, names)
    engine, chances = book._revaluer, moves._probabilities
    check_memory(24 * len(moves) * len(names), "The candidates' P&L", "Use fewer scenarios.")
    tradable = {name: engine.positions[name] for name in names}
    offered = Revaluer(tradable, engine.space, engine.compounding)
    pnl = np.column_stack([engine.pnl(matrix, years), offered.unit_pnl(matrix, years)])

    # A swap's unit may be a millionth of the book, so each is solved for in lots as risky as it.
    sizes = np.abs(pnl).max(axis=0)
    sizes[sizes == 0] = sizes[0] or 1.0
    lots = sizes[0] / sizes[1:]
    prices = np.where(np.abs(offered.prices) > _ROUNDING * sizes[1:], offered.prices, 0.0)
    rules: list[Constraint] = [
        Budget(None),
        Bounds(1, 1, assets=[_BOOK]),
        Bounds(floors / lots, caps / lots, assets=names),
    ]
    if premium is not None:
        _check_premium(check_number(premium, "premium"), prices, floors, caps)
        costs = dict(zip(names, prices * lots / sizes[0], strict=True))
        rules.append(Exposure(costs, name="premium") <= premium / sizes[0])
    try:
        result = optimize(
            with_values(moves, pnl / sizes, [_BOOK, *names], notes),
            Minimize(CVaR(confidence) if measure is None else measure),
            rules,
            time_limit=time_limit,
        )
    except UnboundedError as error:
        raise UnboundedError(
            f"Trading ever more of {listing(map(repr, error.long + error.short))} lowers the risk "
            "without end: at the book's prices the trade gains even in the worst scenarios. Set "
            "lower and upper, and check the prices against the scenarios.",
            error.long,
            error.short,
        ) from None
    weights = result.weights[names].to_numpy()
    units = np.clip(np.where(np.abs(weights) > _ROUNDING, weights * lots, 0), floors, caps) + 0.0
    both = np.column_stack([pnl[:, 0], pnl[:, 0] + pnl[:, 1:] @ units])
    risk = pd.DataFrame(
        [_figures(side, chances, confidence) for side in both.T],
        ["before", "after"],
        ["mean", "volatility", "var", "cvar"],
    )
    quantities = pd.Series(units, names, name="quantity")
    return HedgeResult(
        quantities,
        float(units @ prices),
        risk,
        confidence,
        book.trade(quantities),
        with_values(moves, both, risk.index, notes),
        result.status,
        result.gap,
        tuple(dict.fromkeys([*notes, *result.notes])),
    )


def _candidates(table: pd.DataFrame, candidates: Iterable[str] | None) -> pd.Index:
    if candidates is not None:
        return table.index[
            positions(asset_names(candidates, "candidates"), table.index, "candidates")
        ]
    if not (table["quantity"] == 0).any():
        raise InputError(
            "There is nothing to hedge with. Add instruments of quantity 0 to the book, or name "
            "positions in candidates=."
        )
    return table.index[table["quantity"] == 0]


def _limits(lower: PerAsset | None, upper: PerAsset | None, names: pd.Index) -> tuple[Array, Array]:
    floors = align(-np.inf if lower is None else lower, names, "lower", fill=0.0, infinite=True)
    caps = align(np.inf if upper is None else upper, names, "upper", fill=np.inf, infinite=True)
    if (crossed := floors > caps).any():
        raise InputError(f"lower is above upper for {listing(map(repr, names[crossed]))}.")
    return floors, caps


def _check_premium(premium: float, prices: Array, floors: Array, caps: Array) -> None:
    """Refuse a budget that the limits rule out, in the user's units and not the solver's."""
    least = prices @ np.select([prices > 0, prices < 0], [floors, caps], 0.0)
    if least > premium + 1e-9 * abs(premium):
        raise InfeasibleError(
            f"No hedge meets the premium budget of {premium:,.2f}: within lower and upper, the "
            f"cheapest trades cost {least:,.2f}.",
            nearest={"premium": float(least)},
        )


def _figures(pnl: Array, chances: Array, confidence: float) -> tuple[float, ...]:
    mean = float(chances @ pnl)
    return mean, float(chances @ (pnl - mean) ** 2) ** 0.5, *var_cvar(-pnl, chances, confidence)
