"""A book of positions: it turns factor moves into P&L."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cvaropt._base.checks import check_choice, check_number
from cvaropt._base.dates import is_dated, label
from cvaropt._base.errors import InputError, warn
from cvaropt._base.frames import as_pandas, by_label, short_names
from cvaropt._base.labels import Array, PerAsset, align, check_unique
from cvaropt._base.memory import check_memory
from cvaropt._base.text import did_you_mean, listing
from cvaropt.instruments.books.factors import FactorSpace, settle
from cvaropt.instruments.books.moves import generate_moves, with_values
from cvaropt.instruments.books.revaluation import Progress, Revaluer
from cvaropt.instruments.pricing.contracts import (
    Forward,
    Future,
    Instrument,
    Option,
)
from cvaropt.instruments.pricing.fixed_income import Bond, FixedIncome
from cvaropt.instruments.pricing.market import COMPOUNDING, Factor, Market
from cvaropt.scenarios.scenario_set import Scenarios, ScenarioSet, as_scenarios


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """A book's P&L to second order: ``delta'x + x'gamma x / 2 + theta * years``.

    x holds the factor moves, so for a factor with relative shocks `delta` is an amount of money.

    Examples
    --------
    >>> book = co.instruments.Book({"shares": co.instruments.Equity(spot="X", quantity=10)})
    >>> book.at({"X": 25}).sensitivities().delta.round().to_dict()
    {'X': 250.0}
    """

    delta: pd.Series
    gamma: pd.DataFrame
    theta: float


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Book:
    """Positions, and the factors that price them. Every amount is in the book's one currency.

    Parameters
    ----------
    positions : mapping
        By name, an instrument with its quantity.
    factors : mapping, optional
        By name, today's level or a `Factor`. One that is left out has no level until `at`.
    compounding : {"continuous", "annual", "semiannual", "quarterly", "simple"}
        Of every zero rate, spread and income rate in the book.
    notes : sequence of str
        What was assumed on the way here. Results pass them on.

    Examples
    --------
    >>> book = co.instruments.Book({"shares": co.instruments.Equity(spot="X", quantity=10)})
    >>> book.at({"X": 25}).value
    250.0
    """

    compounding: str
    notes: tuple[str, ...]
    _factors: dict[str, Factor]
    _revaluer: Revaluer

    def __init__(
        self,
        positions: Mapping[str, Instrument],
        factors: Mapping[str, Factor | float] | pd.Series | None = None,
        *,
        compounding: str = "continuous",
        notes: Iterable[str] = (),
    ) -> None:
        if not isinstance(positions, Mapping) or not positions:
            raise InputError("A book needs positions: a mapping from names to instruments.")
        for name, held in positions.items():
            if not isinstance(held, Instrument):
                raise InputError(f"Position {name!r} must be an instrument; got {held!r:.60}.")
        given = {
            name: f if isinstance(f, Factor) else Factor(check_number(f, f"Factor {name!r}"))
            for name, f in dict({} if factors is None else by_label(factors)).items()
        }
        settled = settle(positions, given)
        check_choice(compounding, "compounding", COMPOUNDING)
        vars(self).update(
            compounding=compounding,
            notes=tuple(dict.fromkeys(notes)),
            _factors=settled,
            _revaluer=Revaluer(dict(positions), FactorSpace.of(settled), compounding),
        )

    @property
    def positions(self) -> dict[str, Instrument]:
        """The instruments by name."""
        return dict(self._revaluer.positions)

    @property
    def factors(self) -> dict[str, Factor]:
        """The factors that the positions use, each with its kind and shock."""
        return dict(self._factors)

    @property
    def market(self) -> Market:
        """Today's market."""
        return self._revaluer.today

    @property
    def table(self) -> pd.DataFrame:
        """By position: `type`, `quantity`, the `price` of one unit, and `value`."""
        engine = self._revaluer
        columns = {
            "type": [type(held).__name__.lower() for held in engine.positions.values()],
            "quantity": engine.quantities,
            "price": engine.prices,
            "value": engine.quantities * engine.prices + 0.0,
        }
        return pd.DataFrame(columns, pd.Index(list(engine.positions), name="position"))

    @property
    def value(self) -> float:
        """What the book is worth today."""
        return float(self._revaluer.quantities @ self._revaluer.prices)

    def at(
        self, levels: pd.DataFrame | pd.Series | Mapping[str, float], *, keep: bool = False
    ) -> "Book":
        """Return the book at other factor levels: those given, or the last of a history.

        With `keep`, only the factors that have no level yet take one.
        """
        space, notes = self._revaluer.space, list(self.notes)
        wanted = [name for name, f in self._factors.items() if not keep or f.level is None]
        if not wanted:
            return self
        levels = as_pandas(levels)
        if isinstance(levels, pd.DataFrame) and not is_dated(levels.index):
            levels = by_label(levels)
        if isinstance(levels, pd.Series):
            levels = levels.set_axis(short_names(levels.index))
        if isinstance(levels, pd.DataFrame):
            history = space.history(levels)
            notes.append(
                f"Today's levels of {listing(map(repr, wanted))} are those of "
                f"{label(history.index[-1])}, the last date of the history."
            )
            levels = history.iloc[-1] / space.scales
        elif isinstance(levels, Mapping):
            align(levels, space.names, "levels", fill=0.0)  # refuses a misspelt name
        factors = self.factors
        for name in wanted:
            if name in levels:
                level = check_number(levels[name], f"Factor {name!r}")
                factors[name] = replace(factors[name], level=level)
        return Book(self.positions, factors, compounding=self.compounding, notes=notes)

    def trade(self, quantities: PerAsset) -> "Book":
        """Return the book with `quantities`, by position, added to those it holds."""
        names = pd.Index(list(self._revaluer.positions))
        added = align(quantities, names, "quantities", fill=0.0)
        positions = {
            name: replace(held, quantity=held.quantity + float(extra))
            for (name, held), extra in zip(self.positions.items(), added, strict=True)
        }
        return Book(positions, self._factors, compounding=self.compounding, notes=self.notes)

    def relative_to(self, benchmark: "Book") -> "Book":
        """Return this book less `benchmark`. Its risk is the risk relative to the benchmark."""
        theirs = check_book(benchmark)._factors
        differing = [repr(name) for name, f in self._factors.items() if theirs.get(name, f) != f]
        if benchmark.compounding != self.compounding:
            differing.append("compounding")
        if differing:
            raise InputError(
                f"The book and the benchmark differ in {listing(differing)}. Give both one market."
            )
        short = {
            f"benchmark: {name}": replace(held, quantity=-held.quantity)
            for name, held in benchmark.positions.items()
        }
        check_unique(pd.Index([*self.positions, *short]), "Position names")
        return Book(
            self.positions | short,
            self._factors | theirs,
            compounding=self.compounding,
            notes=self.notes + benchmark.notes,
        )

    def scenarios(self, history: pd.DataFrame, generator: Any = None) -> ScenarioSet:
        """Return scenarios of factor moves, from a history of levels with a column a factor.

        By default they are the past moves themselves. `generator` is any scenario generator.
        """
        return generate_moves(self._revaluer.space, history, generator)

    def pnl(
        self, moves: Scenarios, *, years: float | None = None, progress: Progress = None
    ) -> ScenarioSet:
        """Revalue the book in full under factor moves. The result has one column, "book".

        The horizon of `moves` passes, unless `years` says otherwise. Memory does not grow with
        the number of positions.
        """
        moves, matrix, years, notes = prepare(self, moves, years)
        return with_values(moves, self._revaluer.pnl(matrix, years, progress), ["book"], notes)

    def revalue(
        self, moves: Scenarios, *, years: float | None = None, progress: Progress = None
    ) -> ScenarioSet:
        """As `pnl`, but return the P&L of one unit of each position.

        With ``book.table.quantity`` as the weights it goes wherever scenarios of returns go.
        """
        moves, matrix, years, notes = prepare(self, moves, years)
        names = list(self._revaluer.positions)
        check_memory(
            8 * len(moves) * len(names),
            f"The P&L of {len(names):,} positions in {len(moves):,} scenarios",
            "Use book.pnl, which keeps only the total.",
        )
        return with_values(moves, self._revaluer.unit_pnl(matrix, years, progress), names, notes)

    def sensitivities(self) -> Sensitivities:
        """Return delta and gamma by factor, and theta per year, by central differences."""
        names = self._revaluer.space.names
        check_memory(32 * len(names) ** 2, f"Gammas of {len(names):,} factors", "Use fewer.")
        delta, gamma, theta = self._revaluer.derivatives
        return Sensitivities(
            pd.Series(delta.copy(), names, name="delta"),
            pd.DataFrame(gamma.copy(), names, names),
            theta,
        )

    def pv01(self) -> pd.Series:
        """Return, by rate and spread factor, the gain when it alone falls by one basis point."""
        space = self._revaluer.space
        falls = -1e-4 * space.is_rate / np.where(space.relative, space.levels, 1)
        gains = self._revaluer.mean_by_factor(falls[None], np.ones(1))
        return pd.Series(gains, space.names, name="pv01")[space.is_rate]

    def cash_flows(self, mapping: str = "flows", *, curve: str | None = None) -> pd.Series:
        """Return the present values of the bonds' and swaps' payments, by years from today.

        `mapping` "duration" puts them all at their mean time, and "principal" at the bonds'
        face-weighted mean maturity. `curve` picks the positions on one curve.
        """
        check_choice(mapping, "mapping", ("flows", "duration", "principal"))
        held = [p for p in self.positions.values() if isinstance(p, FixedIncome)]
        curves = {p.rate for p in held if isinstance(p.rate, str)}
        if curve is None and len(curves) > 1:
            raise InputError(f"Choose curve=: the book uses {listing(map(repr, sorted(curves)))}.")
        held = [p for p in held if curve in (None, p.rate) and p.quantity]
        if not held:
            where = f" on {curve!r}.{did_you_mean(curve, curves)}" if curve else "."
            raise InputError(f"The book holds no bonds or swaps{where}")
        faces = np.array([p.quantity * p.multiplier * self.market.level(p.fx) for p in held])
        times, values = np.array(
            [
                (round(time, 9), face * value)
                for p, face in zip(held, faces, strict=True)
                for time, value in p.present_values(self.market)
            ]
        ).T
        if mapping != "flows":
            if not all(isinstance(p, Bond) for p in held) or np.ptp(np.sign(faces)):
                raise InputError(
                    f"{mapping.capitalize()} mapping suits only bonds that are all long or all "
                    "short. Map the flows of this book one by one."
                )
            maturity = np.average([p.years for p in held], weights=faces)
            times[:] = maturity if mapping == "principal" else np.average(times, weights=values)
        flows = pd.Series(values, pd.Index(times, name="years"), name="present_value")
        return flows.groupby(level=0).sum()

    def __repr__(self) -> str:
        return f"Book({len(self._revaluer.positions):,} positions, {len(self._factors):,} factors)"


def check_book(book: Any) -> Book:
    if not isinstance(book, Book):
        raise InputError(f"Expected a Book, as read_book returns; got {type(book).__name__}.")
    return book


def prepare(
    book: Book, moves: Scenarios, years: float | None
) -> tuple[ScenarioSet, Array, float, tuple[str, ...]]:
    """Return the moves, their matrix in the book's order, the years that pass, and notes."""
    engine, moves = check_book(book)._revaluer, as_scenarios(moves)
    where = engine.space.find(moves.assets, "The table of moves")
    matrix = moves.returns.to_numpy()
    if not np.array_equal(where, np.arange(len(moves.assets))):
        matrix = matrix[:, where]
    told = engine.floored(matrix)
    if years is not None:
        years = check_number(years, "years", least=0)
    elif moves.horizon.per_year:
        years = 1 / moves.horizon.per_year
    else:
        years = 0.0
        told.append("The moves have no dates and no horizon, so no time passes. Give years=.")
    expiring = [
        repr(name)
        for name, held in engine.positions.items()
        if isinstance(held, Option | Forward | Future) and 0 < held.years < years - 1e-9
    ]
    if expiring:
        told.append(f"Expiring within the horizon, and settled at its end: {listing(expiring)}.")
    if len(steady := engine.space.names[matrix.min(axis=0) > 0.5]) and len(matrix) > 20:
        told.append(
            f"{listing(map(repr, steady))} rises by over 0.5 in every scenario. If these are "
            "levels, turn them into moves with book.scenarios(history)."
        )
    for note in told:
        warn(note)
    return moves, matrix, years, tuple(dict.fromkeys([*book.notes, *moves.notes, *told]))
