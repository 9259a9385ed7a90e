"""The factors that a book depends on, and how their levels, histories and moves relate."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cvaropt._base.dates import check_dates, is_dated, label
from cvaropt._base.errors import InputError, warn
from cvaropt._base.frames import as_pandas, notes_of
from cvaropt._base.labels import Array, check_unique, find, floats
from cvaropt._base.text import did_you_mean, listing
from cvaropt.instruments.pricing.contracts import Instrument
from cvaropt.instruments.pricing.market import RATE_KINDS, UNITS, Factor
from cvaropt.instruments.pricing.options import USUAL_RATE, USUAL_VOLATILITY

_USUAL = {"rate": USUAL_RATE, "spread": USUAL_RATE, "volatility": USUAL_VOLATILITY}
_HIGH_RATE = 0.25


@dataclass(frozen=True, eq=False)
class FactorSpace:
    """Factors as arrays, in one order. `levels` are decimals, and NaN where not yet known."""

    names: pd.Index
    kinds: Array
    relative: Array
    scales: Array
    levels: Array
    curves: dict[str, dict[float, str]]

    @classmethod
    def of(cls, factors: Mapping[str, Factor]) -> "FactorSpace":
        """Lay out factors whose kinds and shocks are settled."""
        each = factors.values()
        scales = np.array([UNITS[factor.unit] for factor in each])
        space = cls(
            pd.Index(list(factors), name="factor"),
            np.array([factor.kind for factor in each], dtype=str),
            np.array([factor.shock == "relative" for factor in each], dtype=bool),
            scales,
            np.array([factor.level for factor in each], dtype=float) * scales,
            curves_of(factors),
        )
        space.check_levels(space.levels[None], ["today"])
        return space

    @classmethod
    def of_assets(cls, assets: pd.Index) -> "FactorSpace":
        """Treat the assets of a plain portfolio as spots that stand at 1."""
        ones = np.ones(len(assets))
        return cls(assets, np.full(len(assets), "spot"), ones > 0, ones, ones, {})

    @property
    def is_rate(self) -> Array:
        return np.isin(self.kinds, RATE_KINDS)

    def require_any(self) -> None:
        if self.names.empty:
            raise InputError("The book names no factor, so nothing in it can move.")

    def find(self, columns: pd.Index, what: str) -> Array:
        """Find the factors among `columns`, which may hold others too."""
        check_unique(columns, what)
        where = find(self.names, columns)
        if len(missing := self.names[where < 0]):
            hint = did_you_mean(missing[0], columns) or f" It has {listing(map(repr, columns))}."
            raise InputError(
                f"{what} has no column for the book's {listing(map(repr, missing))}.{hint} "
                "A term that should not move is given as a number, not a name."
            )
        return np.asarray(where)

    def history(self, history: pd.DataFrame) -> pd.DataFrame:
        """Return the factors' past levels as decimals, oldest first, on the dates they share."""
        history = as_pandas(history)
        if not isinstance(history, pd.DataFrame):
            raise InputError("history must be a DataFrame of levels, with a column a factor.")
        self.require_any()
        chosen = history.iloc[:, self.find(history.columns, "The history")]
        table = pd.DataFrame(floats(chosen, "history") * self.scales, chosen.index, self.names)
        if is_dated(table.index):
            check_unique(table.index, "The history's dates")
            check_dates(table.index, "history")
            table = table.sort_index()
        notes = notes_of(history)
        gaps = ~np.isfinite(table)
        if dropped := int(gaps.any(axis=1).sum()):
            notes.append(
                f"Dropped {dropped:,} of {len(table):,} dates on which a factor has no level, most "
                f"of all {gaps.sum().idxmax()!r}. A move across a gap counts as one period."
            )
            warn(notes[-1])
            table = table[~gaps.any(axis=1)]
        if table.empty:
            raise InputError("The history has no date on which every factor has a level.")
        self.check_levels(table.to_numpy(), table.index)
        self._check_units(table.to_numpy())
        table.attrs["notes"] = notes
        return table

    def check_levels(self, levels: Array, dates: pd.Index | list[str]) -> None:
        """Refuse levels that the factors cannot have, such as a percentage read as a decimal."""
        usual = np.array([_USUAL.get(kind, np.inf) for kind in self.kinds])
        # A rate may have been extreme for a while; only a typical level gives its unit away.
        too_large = (np.abs(levels) > usual) & (np.median(np.abs(levels), axis=0) > usual)
        for faults, words in (
            (too_large, 'too much for a {kind}. If it is in percent, give it unit = "percent".'),
            (
                (levels <= 0) & self.relative,
                'and a relative move needs a level above 0. Give it shock = "absolute".',
            ),
            ((levels < 0) & (self.kinds == "volatility"), "and a volatility cannot be negative."),
        ):
            if faults.any():
                row, column = np.argwhere(faults)[0]
                raise InputError(
                    f"Factor {self.names[column]!r} is {levels[row, column]:g} "
                    f"({label(dates[row])}), {words.format(kind=self.kinds[column])}"
                )

    def _check_units(self, levels: Array) -> None:
        peak = np.abs(levels).max(axis=0)
        for column in np.flatnonzero(self.is_rate & (self.scales == 1) & (peak > _HIGH_RATE)):
            warn(
                f"The history of {self.names[column]!r} is read as reaching {peak[column]:.0%} a "
                'year. If it is in percent, give the factor unit = "percent".'
            )
        for column in np.flatnonzero(~self.relative & (np.abs(self.levels) > 10 * peak)):
            warn(
                f"Factor {self.names[column]!r} stands over ten times higher in the book than "
                "anywhere in its history. Check that both are in the same unit."
            )

    def moves(self, levels: pd.DataFrame) -> pd.DataFrame:
        """Turn what `history` returns into the move of each period."""
        if len(levels) < 2:
            raise InputError("The history needs at least two dates to give a move.")
        values = levels.to_numpy()
        moves = np.diff(values, axis=0) / np.where(self.relative, values[:-1], 1)
        table = pd.DataFrame(moves, levels.index[1:], self.names)
        table.attrs.update(levels.attrs)
        return table

    def to_additive(self, moves: Array) -> Array:
        """Put moves on the scale on which periods add up: relative ones become logarithms."""
        changes = np.array(moves, dtype=float)
        with np.errstate(divide="ignore"):
            changes[..., self.relative] = np.log1p(changes[..., self.relative])
        return changes

    def from_additive(self, changes: Array) -> Array:
        moves = np.array(changes, dtype=float)
        moves[..., self.relative] = np.expm1(moves[..., self.relative])
        return moves


def curves_of(factors: Mapping[str, Factor]) -> dict[str, dict[float, str]]:
    curves: dict[str, dict[float, str]] = {}
    for name, factor in factors.items():
        if factor.curve is None or factor.years is None:
            continue
        if factor.curve in factors:
            raise InputError(f"{factor.curve!r} names both a factor and a curve. Rename one.")
        first = curves.setdefault(factor.curve, {}).setdefault(factor.years, name)
        if first != name:
            raise InputError(
                f"Factors {first!r} and {name!r} are both the {factor.years:g}-year vertex of "
                f"curve {factor.curve!r}. Keep one."
            )
    return curves


def settle(positions: Mapping[str, Instrument], given: Mapping[str, Factor]) -> dict[str, Factor]:
    """Return the factors that `positions` use, each with its kind and its shock."""
    curves = curves_of(given)
    kinds: dict[str, str] = {}
    for position, instrument in positions.items():
        for field, kind, quote in instrument.quotes():
            if not isinstance(quote, str):
                continue
            if quote in curves and kind in ("spot", "fx"):
                raise InputError(f"Position {position!r}, {field}: {quote!r} is a curve.")
            for name in curves[quote].values() if quote in curves else [quote]:
                known = kinds.setdefault(name, kind)
                if {known, kind} == {"spot", "fx"}:
                    kinds[name] = "fx"
                elif known != kind and {known, kind} != set(RATE_KINDS):
                    raise InputError(
                        f"Position {position!r}, {field}: {name!r} is used here as a {kind} and "
                        f"elsewhere as a {known}. Check the name."
                    )
    settled = {}
    for name in [*(name for name in given if name in kinds), *kinds]:
        factor = given.get(name, Factor())
        kind = factor.kind or kinds[name]
        shock = factor.shock or ("absolute" if kind in RATE_KINDS else "relative")
        settled[name] = replace(factor, kind=kind, shock=shock)
    return settled
