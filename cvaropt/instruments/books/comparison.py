"""The risk of a book: several methods side by side, and where the risk comes from."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cvaropt._base.checks import check_choice, check_confidence, check_count
from cvaropt._base.errors import InputError, warn
from cvaropt._base.labels import Array
from cvaropt._base.memory import check_memory
from cvaropt._base.notebook import as_html, readable
from cvaropt.estimation.covariance import square_root
from cvaropt.instruments.books.book import Book, prepare
from cvaropt.instruments.books.moves import with_values
from cvaropt.instruments.books.revaluation import Progress, Revaluer
from cvaropt.risk.laws import var_weights
from cvaropt.risk.quadratic import quadratic_risk
from cvaropt.risk.tail import tail_weights, var_cvar, warn_if_thin
from cvaropt.scenarios import matrix as passes
from cvaropt.scenarios.scenario_set import Scenarios, ScenarioSet

# Each approximation, and what `delta_gamma` calls it.
_APPROXIMATIONS = {
    "delta-normal": "delta-normal",
    "delta-gamma-normal": "normal",
    "delta-gamma-cornish-fisher": "cornish-fisher",
    "delta-gamma-simulation": "simulation",
}
METHODS = ("full", "monte-carlo", *_APPROXIMATIONS)
_FAR = 0.1


@dataclass(frozen=True, eq=False, repr=False)
class BookRisk:
    """The risk of a book, in money and positive for a loss.

    Attributes
    ----------
    var, cvar : float
        By full revaluation under the scenarios given.
    methods : DataFrame
        By method: `var`, `cvar`, and for an approximation `var_error` and `cvar_error`, relative
        to "monte-carlo", which revalues in full under the covariance that they assume.
    by_position : DataFrame
        `Book.table`, with `component_cvar` and `component_var`, which add up to the totals.
    by_factor : DataFrame
        `kind`, `level`, `delta`, and the same components for each factor moving alone. The rows
        "(time)" and "(interaction)" hold the rest.
    pnl : ScenarioSet
        The book's P&L in each scenario.

    Examples
    --------
    >>> book = co.instruments.Book({"shares": co.instruments.Equity(spot="X", quantity=10)})
    >>> moves = co.ScenarioSet(pd.DataFrame({"X": [-0.1, 0.0, 0.1, 0.2]}), horizon="1 day")
    >>> co.instruments.book_risk(moves, book.at({"X": 25}), 0.75, methods=["full"])
    BookRisk(VaR 0, CVaR 25; 75%, 1 day)
    """

    var: float
    cvar: float
    value: float
    confidence: float
    methods: pd.DataFrame
    by_position: pd.DataFrame
    by_factor: pd.DataFrame
    pnl: ScenarioSet
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        level = f"{100 * self.confidence:g}%, {self.pnl.horizon}"
        return f"BookRisk(VaR {self.var:.6g}, CVaR {self.cvar:.6g}; {level})"

    def _repr_html_(self) -> str:
        headline = (
            f"A book worth {readable(self.value)}. At {100 * self.confidence:g}% over "
            f"{self.pnl.horizon}: VaR {readable(self.var)} and CVaR {readable(self.cvar)}."
        )
        return as_html(headline, self.methods, self.by_position, self.by_factor, notes=self.notes)


def book_risk(
    moves: Scenarios,
    book: Book,
    confidence: float = 0.95,
    *,
    methods: Sequence[str] = METHODS,
    years: float | None = None,
    size: int = 100_000,
    seed: int = 0,
    progress: Progress = None,
) -> BookRisk:
    """Measure a book's VaR and CVaR, and warn of approximations that are over 10% off.

    Parameters
    ----------
    moves : ScenarioSet or DataFrame
        Factor moves, as `Book.scenarios` returns.
    book : Book
    confidence : float
    methods : sequence of str
        "full" revalues under `moves`. The others keep only their covariance, with a mean of
        zero: "monte-carlo", "delta-normal", "delta-gamma-normal", "delta-gamma-cornish-fisher"
        and "delta-gamma-simulation".
    years : float, optional
        The time that passes; by default the horizon of `moves`.
    size, seed : int
        For the two simulations.
    progress : callable, optional
        Called with the number of scenarios done and their total.

    Examples
    --------
    >>> book = co.instruments.Book({"shares": co.instruments.Equity(spot="X", quantity=10)})
    >>> moves = co.ScenarioSet(pd.DataFrame({"X": [-0.1, 0.0, 0.1, 0.2]}), horizon="1 day")
    >>> round(co.instruments.book_risk(moves, book.at({"X": 25}), 0.75, methods=["full"]).cvar, 2)
    25.0
    """
    confidence = check_confidence(confidence)
    chosen = check_methods(methods)
    if any(name in _APPROXIMATIONS for name in chosen):
        chosen = check_methods([*chosen, "monte-carlo"])
    moves, matrix, years, inherited = prepare(book, moves, years)
    engine, chances = book._revaluer, moves._probabilities
    engine.space.require_any()
    notes = [*inherited, *filter(None, [warn_if_thin(chances, confidence)])]
    pnl = engine.pnl(matrix, years, progress)
    var, cvar = var_cvar(-pnl, chances, confidence)
    others = [name for name in chosen if name != "full"]
    found = dict(measure(engine, matrix, chances, years, confidence, others, size, seed, progress))
    table = pd.DataFrame({"full": (var, cvar), **found}, ["var", "cvar"]).T
    table = table.loc[["full", *others]].rename_axis("method")
    notes += _compare(table)

    by_position, by_factor = book.table, _factor_table(book)
    decay = engine.pnl(np.zeros((1, matrix.shape[1])), years)[0]
    for column, total, (rows, weights) in (
        ("component_cvar", cvar, tail_weights(-pnl, chances, confidence)),
        ("component_var", var, var_weights(-pnl, chances, confidence)),
    ):
        by_position[column] = 0.0 - engine.mean_by_position(matrix[rows], years, weights)
        alone = 0.0 - np.append(engine.mean_by_factor(matrix[rows], weights), decay)
        by_factor[column] = np.append(alone, total - alone.sum())
    series = with_values(moves, pnl, ["book"], notes)
    return BookRisk(
        var, cvar, book.value, confidence, table, by_position, by_factor, series, series.notes
    )


def check_methods(methods: Iterable[str]) -> list[str]:
    listed = [methods] if isinstance(methods, str) else methods
    chosen = {check_choice(name, "methods", METHODS) for name in listed}
    if not chosen:
        raise InputError(f"methods must name at least one of {', '.join(METHODS)}.")
    return [name for name in METHODS if name in chosen]


def measure(
    engine: Revaluer,
    moves: Array,
    chances: Array,
    years: float,
    confidence: float,
    methods: Sequence[str],
    size: int,
    seed: int,
    progress: Progress = None,
) -> Iterator[tuple[str, tuple[float, float]]]:
    """Yield each method's VaR and CVaR."""
    check_count(size, "size", least=int(np.ceil(1 / (1 - confidence) - 1e-6)))
    check_count(seed, "seed", least=0)
    if "full" in methods:
        yield "full", var_cvar(-engine.pnl(moves, years), chances, confidence)
    if not set(methods) - {"full"}:
        return
    root = square_root(passes.covariance(moves, chances))
    if "monte-carlo" in methods:
        pnl = engine.pnl(_normal_moves(root, engine.space.relative, size, seed), years, progress)
        yield "monte-carlo", var_cvar(-pnl, np.full(size, 1 / size), confidence)
    if approximations := [name for name in methods if name in _APPROXIMATIONS]:
        delta, gamma, theta = engine.derivatives
        terms = root @ delta, root @ gamma @ root.T, theta * years
        for name in approximations:
            risk = quadratic_risk(*terms, confidence, _APPROXIMATIONS[name], size, seed)
            yield name, (risk.var, risk.cvar)


def _normal_moves(root: Array, relative: Array, size: int, seed: int) -> Array:
    """Draw moves of mean zero. Relative ones are lognormal, with the same variance."""
    check_memory(24 * size * len(root), f"{size:,} draws of {len(root):,} factors", "Lower size.")
    variance = (root[:, relative] ** 2).sum(axis=0)
    log_variance = np.log1p(variance)
    scaled = root.copy()
    scaled[:, relative] *= np.sqrt(log_variance / np.where(variance > 0, variance, 1))
    moves = np.random.default_rng(seed).standard_normal((size, len(root))) @ scaled
    moves[:, relative] = np.expm1(moves[:, relative] - log_variance / 2)
    return moves


def _compare(table: pd.DataFrame) -> list[str]:
    """Add each approximation's error to `table`, and warn of those that are large."""
    table[["var_error", "cvar_error"]] = np.nan
    rows = [name for name in table.index if name in _APPROXIMATIONS]
    if not rows:
        return []
    exact = table.loc["monte-carlo", ["var", "cvar"]].to_numpy()
    gaps = table.loc[rows, ["var", "cvar"]].to_numpy() - exact
    errors = gaps / np.where(exact != 0, np.abs(exact), np.nan)
    table.loc[rows, ["var_error", "cvar_error"]] = errors
    far = [
        f"{name} (VaR {var:+.0%}, CVaR {cvar:+.0%})"
        for name, (var, cvar) in zip(rows, errors, strict=True)
        if max(abs(var), abs(cvar)) > _FAR
    ]
    if not far:
        return []
    note = f"Far from full revaluation, so not to be relied on for this book: {', '.join(far)}."
    warn(note)
    return [note]


def _factor_table(book: Book) -> pd.DataFrame:
    space = book._revaluer.space
    columns = {"kind": space.kinds, "level": space.levels, "delta": book._revaluer.derivatives[0]}
    names = pd.Index([*space.names, "(time)", "(interaction)"], name="factor")
    return pd.DataFrame(columns, space.names).reindex(names)
