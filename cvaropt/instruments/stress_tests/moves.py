"""Turning the entries of a stress recipe into factor moves."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from cvaropt._base.dates import label, wall_clock
from cvaropt._base.errors import InputError, warn
from cvaropt._base.frames import short_names
from cvaropt._base.horizon import Horizon
from cvaropt._base.labels import Array
from cvaropt._base.memory import check_memory
from cvaropt._base.text import did_you_mean, listing
from cvaropt.estimation.covariance import covariance, square_root
from cvaropt.instruments.books.factors import FactorSpace
from cvaropt.instruments.pricing.market import KINDS
from cvaropt.instruments.stress_tests.recipe import Ladder, Recipe, Replay, Shock, Worst
from cvaropt.instruments.stress_tests.worst_case import worst_change

_MOST_SCENARIOS = 100_000
# A total loss has no logarithm; this stands in for it.
_LEAST_CHANGE = -40.0


class Case(NamedTuple):
    name: str
    type: str
    detail: str
    moves: Array


@dataclass
class StressBuilder:
    """What stresses are built from: the factors, their past moves, and the P&L of any move.

    `dates` has one more entry than `past` has rows: the date from which the first move starts.
    """

    space: FactorSpace
    past: Array
    dates: pd.Index
    period: Horizon
    pnl: Callable[[Array], Array]
    priced: bool
    notes: list[str] = field(default_factory=list)
    _skipped: dict[str, list[str]] = field(default_factory=dict)

    def cases(self, recipe: Recipe) -> list[Case]:
        """Build every stress that applies, and say which do not."""
        count = len(self.space.names)
        size = sum(
            (1 if entry.factor in self._names else count)
            * (len(entry.relative + entry.absolute + entry.deviations) + 2 * entry.extremes)
            for entry in recipe.ladder
        )
        if size > _MOST_SCENARIOS:
            raise InputError(f"The ladders give over {_MOST_SCENARIOS:,} stresses. Shorten them.")
        check_memory(48 * size * count, f"{size:,} stresses", "Name the ladders' factors.")
        cases = [
            *(case for entry in recipe.shock for case in self._shock(entry)),
            *(case for entry in recipe.replay for case in self._replay(entry)),
            *map(self._worst, recipe.worst),
            *(case for entry in recipe.ladder for case in self._ladder(entry)),
        ]
        told = [f"Left out, as {why}: {listing(names)}." for why, names in self._skipped.items()]
        if not cases:
            raise InputError(" ".join(["No stress of the recipe applies.", *told]))
        for note in told:
            warn(note)
        self.notes += told
        return cases

    @cached_property
    def _names(self) -> pd.Index:
        return pd.Index([str(name) for name in short_names(self.space.names)])

    @cached_property
    def _changes(self) -> Array:
        changes = self.space.to_additive(self.past)
        return np.where(np.isneginf(changes), _LEAST_CHANGE, changes)

    @cached_property
    def _covariance(self) -> Array:
        if len(self.past) < 2:
            raise InputError("Deviations and predicted moves need a history of at least 3 dates.")
        return covariance(self._changes).to_numpy()

    def _skip(self, name: str, why: str) -> None:
        self._skipped.setdefault(why, []).append(repr(name))

    def _select(self, key: str, where: str) -> tuple[int, Array]:
        """Return how specific `key` is, and the factors it stands for."""
        space = self.space
        names = self._names
        if key in names:
            return 2, np.flatnonzero(names == key)
        if key in space.curves:
            return 1, np.flatnonzero(names.isin(space.curves[key].values()))
        if key in KINDS:
            return 0, np.flatnonzero(space.kinds == key)
        known = [*names, *space.curves]
        hint = did_you_mean(key, [*known, *KINDS]) or f" Known: {listing(map(repr, known))}."
        raise InputError(f"{where}: {key!r} is no factor, curve or kind of factor here.{hint}")

    def _own_moves(self, columns: Array, how: str, amount: float, where: str) -> Array:
        """Express a relative or absolute change as the move that each factor takes."""
        space = self.space
        relative, levels = space.relative[columns], space.levels[columns]
        if how == "relative":
            return amount * np.where(relative, 1, levels)
        if len(columns) and not self.priced:
            raise InputError(f"{where}: weights have no price levels, so give relative moves.")
        if abs(amount) > 0.5 and np.isin(space.kinds[columns], ("spot", "fx"), invert=True).any():
            warn(f"{where}: {amount:g} is {100 * amount:g} points. One point is 0.01.")
        return amount / np.where(relative, levels, 1)

    def _shock(self, entry: Shock) -> Iterator[Case]:
        where = f"Shock {entry.name!r}"
        given = [
            (*self._select(key, where), key, how, amount)
            for how in ("relative", "absolute")
            for key, amount in getattr(entry, how).items()
        ]
        given = sorted((item for item in given if len(item[1])), key=lambda item: item[0])
        if not given:
            self._skip(entry.name, "no factor is of the kind they move")
            return
        moves = np.full(len(self.space.names), np.nan)
        for _, columns, _, how, amount in given:
            moves[columns] = self._own_moves(columns, how, amount, where)
        free, moves = np.isnan(moves), np.nan_to_num(moves)
        detail = ", ".join(f"{key} {self._amount(c, how, x)}" for _, c, key, how, x in given)
        if entry.others == "predicted" and free.any():
            scale = np.sqrt(np.diag(self._covariance))
            scale[scale == 0] = 1
            matrix = self._covariance / np.outer(scale, scale)
            held = np.where(self.space.relative, np.maximum(moves, -1 + 1e-12), moves)
            changes = self.space.to_additive(held) / scale
            betas = np.linalg.lstsq(matrix[np.ix_(~free, ~free)], changes[~free], rcond=1e-10)[0]
            moves[free] = self.space.from_additive(matrix[:, ~free] @ betas * scale)[free]
            detail += "; the rest predicted"
        yield Case(entry.name, "shock", detail, moves)

    def _amount(self, columns: Array, how: str, amount: float) -> str:
        if how == "relative":
            return f"{100 * amount:+.4g}%"
        return f"{1e4 * amount:+.4g} bp" if self.space.is_rate[columns].all() else f"{amount:+.4g}"

    def _describe(self, column: int, move: float) -> str:
        how = "relative" if self.space.relative[column] else "absolute"
        amount = self._amount(np.array([column]), how, float(f"{move:.3g}"))
        return f"{self._names[column]} {amount}"

    def _ladder(self, entry: Ladder) -> Iterator[Case]:
        space, where = self.space, f"Ladder {entry.factor or 'of every factor'!r}"
        rank, chosen = 0, np.arange(len(space.names))
        if entry.factor is not None:
            rank, chosen = self._select(entry.factor, where)
            if not len(chosen):
                self._skip(entry.factor, "no factor is of the kind they move")
        for columns in [chosen] if rank else chosen[:, None]:
            name = entry.factor if rank else self._names[columns[0]]
            steps = [
                (self._amount(columns, how, amount), self._own_moves(columns, how, amount, where))
                for how in ("relative", "absolute")
                for amount in getattr(entry, how)
            ]
            for count in entry.deviations:
                changes = count * np.sqrt(np.diag(self._covariance))
                steps.append((f"{count:+g} sd", space.from_additive(changes)[columns]))
            if entry.extremes:
                past = self.past[:, columns]
                steps += [("largest fall", past.min(axis=0)), ("largest rise", past.max(axis=0))]
            for step, amounts in steps:
                moves = np.zeros(len(space.names))
                moves[columns] = amounts
                detail = listing((self._describe(int(c), moves[c]) for c in columns), 3)
                yield Case(f"{name} {step}", "ladder", detail, moves)

    def _replay(self, entry: Replay) -> Iterator[Case]:
        if entry.periods is None:
            name = entry.name or f"{entry.start} to {entry.end}"
            window = self._window(name, pd.Timestamp(entry.start), pd.Timestamp(entry.end))
        else:
            name = entry.name or f"Worst {self.period * entry.periods} on record"
            window = self._worst_run(name, entry.periods)
        if window:
            first, last = window
            moves = self.space.from_additive(self._changes[first:last].sum(axis=0))
            start = "the start" if pd.isna(self.dates[first]) else label(self.dates[first])
            hit = f"; it hit {entry.market}" if entry.market else ""
            yield Case(name, "replay", f"{start} to {label(self.dates[last])}{hit}", moves)

    def _worst_run(self, name: str, periods: int) -> tuple[int, int] | None:
        if periods > len(self.past):
            self._skip(name, "the history is shorter")
            return None
        totals = np.cumsum(np.vstack([0 * self._changes[0], self._changes]), axis=0)
        runs = self.space.from_additive(totals[periods:] - totals[:-periods])
        first = int(np.argmin(self.pnl(runs)))
        return first, first + periods

    def _window(self, name: str, start: pd.Timestamp, end: pd.Timestamp) -> tuple[int, int] | None:
        """Return the rows nearest to two dates, unless they would give another episode."""
        if not isinstance(self.dates, pd.DatetimeIndex):
            raise InputError(f"Replay {name!r} needs a history that is indexed by dates.")
        dates = wall_clock(self.dates).normalize()
        known = dates.dropna()
        slack = pd.Timedelta(days=4)  # a long weekend
        if start < known[0] - slack or end > known[-1] + slack:
            self._skip(name, f"the history runs only from {label(known[0])} to {label(known[-1])}")
            return None
        first, last = (int(abs(dates - date).argmin()) for date in (start, end))
        if first == last or abs(dates[first] - start) + abs(dates[last] - end) > end - start:
            self._skip(name, "the history has no dates near enough to their start and end")
            return None
        return first, last

    def _worst(self, entry: Worst) -> Case:
        root = square_root(self._covariance * entry.periods) * entry.deviations
        change = worst_change(lambda changes: self.pnl(self.space.from_additive(changes)), root)
        moves = self.space.from_additive(change)
        alone = self.pnl(np.diag(moves))
        detail = ", ".join(
            self._describe(column, moves[column]) for column in np.argsort(alone)[:3]
        )
        name = entry.name or f"Worst {self.period * entry.periods} within {entry.deviations:g} sd"
        return Case(name, "worst", detail + (", ..." if len(moves) > 3 else ""), moves)
