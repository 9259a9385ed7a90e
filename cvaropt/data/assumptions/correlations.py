"""The matrix of correlations: finding it, matching it to the assets, and undoing its rounding."""

import difflib
import re
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from cvaropt._base.date_text import is_date
from cvaropt._base.errors import InputError
from cvaropt._base.labels import Array
from cvaropt._base.text import listing
from cvaropt.data.assumptions.grid import Grid, plain
from cvaropt.data.assumptions.headings import kind_of
from cvaropt.data.options import Notes

MOST_REPAIR = 0.02  # of any one correlation, unless the figures are rounded more coarsely


def diagonal(grid: Grid) -> tuple[list[int], list[int]]:
    """Return the rows and columns of the longest diagonal of ones (or of hundreds, in percent)."""
    known = np.isfinite(grid.numbers)
    rows, columns = np.flatnonzero(known.any(axis=1)), np.flatnonzero(known.any(axis=0))
    best = (1, 0, 0)
    for unit in (1, 100):
        ones = np.isclose(grid.numbers[np.ix_(rows, columns)], unit, rtol=1e-6)
        run = np.zeros(len(columns) + 1, int)
        for row, marks in enumerate(ones):
            run[1:] = (run[:-1] + 1) * marks
            if run.max() > best[0]:
                best = int(run.max()), row + 1, int(run.argmax())
    size, bottom, right = best
    if size < 2:
        return [], []
    return rows[bottom - size : bottom].tolist(), columns[right - size : right].tolist()


def is_matrix(grid: Grid) -> bool:
    """Whether names that head columns recur in order down the side, as in no history."""
    names = np.where(grid.worded, grid.texts, "")
    figured = np.isfinite(grid.numbers).any(axis=1)
    across, down = (
        {run for cells in side for run in zip(cells, cells[1:], cells[2:], strict=False)}
        for side in (names[~figured], names[figured].T)
    )
    dated = sum(map(is_date, names[figured].ravel())) > 2
    return not dated and any(all(run) and len(set(run)) == 3 for run in across & down)


def find_matrix(grids: list[Grid], names: list[str], notes: Notes) -> pd.DataFrame | None:
    """Return the first matrix, labelled with those of `names` that it has; NaN where blank."""
    least = 2 if len(names) < 6 else 3  # two ones may meet by chance
    for place, grid in enumerate(grids):
        rows, columns = diagonal(grid)
        found = _joined(_by_headings(grid, names), names)
        if len(found) > max(len(rows), len(names) / 2, 1):
            found = _joined((b for g in grids[place:] for b in _by_headings(g, names)), names)
        elif (
            len(rows) < least or (found := _by_diagonal(grid, rows, columns, names, notes)) is None
        ):
            continue
        if place:
            several = sum(len(diagonal(other)[0]) >= len(found) for other in grids[1:]) > 1
            notes.add(f"The correlations are those of {grid.source}.", warning=several)
        return found
    return None


def references(matrix: pd.DataFrame) -> list[str]:
    """Return the few assets against which all are correlated, if the rest lack each other's."""
    given = matrix.notna().to_numpy()
    given = given | given.T | np.eye(len(given), dtype=bool)
    whole = given.all(axis=0)
    among = given[np.ix_(~whole, ~whole)]
    return list(matrix.index[whole]) if among.sum() == len(among) > 2 else []


def _block(grid: Grid, rows: dict[str, int], columns: dict[str, int]) -> pd.DataFrame:
    cells = np.ix_([*rows.values()], [*columns.values()])
    block = pd.DataFrame(grid.numbers[cells], [*rows], [*columns])
    for row, column in np.argwhere(grid.worded[cells]):
        down, across = block.index[row], block.columns[column]
        # Some houses write each column's name just above its 1.
        if (
            down in columns
            and across in rows
            and down != across
            and pd.isna(block.at[across, down])
        ):
            raise InputError(
                f"{grid.place(rows[down])}: the correlation {grid.texts[cells][row, column]!r:.60} "
                "is not a number. Correct the cell."
            )
    return block


def _by_headings(grid: Grid, names: list[str]) -> Iterator[pd.DataFrame]:
    """Yield each block with names on both sides, whatever its order and its diagonal."""
    known = {plain(name): name for name in names}
    worded, figured = grid.worded, np.isfinite(grid.numbers)
    named = [
        {int(p): name for p in np.flatnonzero(marks) if (name := known.get(plain(cells[p])))}
        for cells, marks in zip(grid.texts, worded, strict=True)
    ]
    for top, cells in enumerate(named):
        across = {name: place for place, name in reversed(cells.items())}
        places = list(across.values())
        if len(across) < 2 or figured[top, min(places) :].any():
            continue
        down: dict[str, int] = {}
        for row in range(top + 1, len(named)):
            labels = [name for place, name in named[row].items() if place < min(places)]
            name = labels[-1] if labels else next(iter(named[row].values()), None)
            if name in down or (down and worded[row, places].sum() > 1 > figured[row].sum()):
                break  # the next table
            if name and figured[row, places].any():
                down[name] = row
        if down:
            yield _block(grid, down, across)


def _joined(blocks: Iterable[pd.DataFrame], names: list[str]) -> pd.DataFrame:
    """Join the pages of a wide matrix. A block that repeats an entry is another matrix."""
    values = np.full((len(names), len(names)), np.nan)
    for block in blocks:
        page = block.reindex(index=names, columns=names).to_numpy()
        if np.isnan(values + page).all():
            values = np.where(np.isnan(values), page, values)
    kept = np.isfinite(values).any(axis=0) | np.isfinite(values).any(axis=1)
    return pd.DataFrame(values, names, names).loc[kept, kept]


def _by_diagonal(
    grid: Grid, rows: list[int], columns: list[int], names: list[str], notes: Notes
) -> pd.DataFrame | None:
    known = set(map(plain, names))
    sides = [grid.texts[rows, place] for place in reversed(range(columns[0]))]
    sides += [grid.texts[row, columns] for row in reversed(range(max(0, rows[0] - 8), rows[0]))]
    sides += [grid.texts[rows, place] for place in range(columns[-1] + 1, grid.texts.shape[1])]
    worded = [s for s in sides if all(re.search(r"[^\W\d]", c) for c in s) and len(set(s)) > 1]
    labels = max(worded, key=lambda side: len(known & set(map(plain, side))), default=None)
    if labels is not None:
        pairs = _match(list(labels), names, grid.source, notes)
    elif len(rows) == len(names):
        notes.add(f"{grid.source}: the correlations are numbered, and taken in the assets' order.")
        pairs = dict(enumerate(names))
    else:
        return None
    if len(pairs) < 2:
        return None
    if len(pairs) < len(names):
        _check_whole(grid, rows, columns)
    if labels is not None and (idle := [repr(n) for p, n in enumerate(labels) if p not in pairs]):
        notes.warning(f"{grid.source}: left out {listing(idle)}, with correlations but no return.")
    return _block(grid, *({n: side[p] for p, n in pairs.items()} for side in (rows, columns)))


def _check_whole(grid: Grid, rows: list[int], columns: list[int]) -> None:
    """A slip on the diagonal would cut the matrix short, and so lose assets."""
    for step, row, column in ((1, rows[-1], columns[-1]), (-1, rows[0], columns[0])):
        if 0 <= row + step < len(grid.texts) and 0 <= column + step < grid.texts.shape[1]:
            if kind_of(list(grid.texts[: rows[0], column + step])):
                continue  # returns or volatilities, in decimals
            edges = grid.numbers[row + step, columns], grid.numbers[rows, column + step]
            corner = grid.numbers[row + step, column + step]
            if (abs(edges[step < 0]) <= 1).all() or (
                (abs(edges[step > 0]) <= 1).all() and corner < 1
            ):
                raise InputError(
                    f"{grid.place(row + step)}: the correlation of an asset with itself is not 1. "
                    "Correct the diagonal."
                )


def _likeness(label: str, name: str) -> float:
    """Score from 0 to 1. An abbreviation has the letters of the name, in order."""
    short, long = sorted((plain(label), plain(name)), key=len)
    letters = iter(long)
    if short[:1] == long[:1] and all(letter in letters for letter in short):
        return 0.8 + 0.2 * len(short) / max(len(long), 1)
    words = [set(re.findall(r"\w+", text.casefold())) for text in (label, name)]
    shared = len(words[0] & words[1]) / max(len(words[0] | words[1]), 1)
    return 0.95 * max(shared, difflib.SequenceMatcher(None, short, long).ratio())


def _match(labels: list[str], names: list[str], source: str, notes: Notes) -> dict[int, str]:
    """Pair the labels of a matrix with the assets: by spelling, then by likeness and order."""
    from scipy.optimize import linear_sum_assignment

    known = {plain(name): name for name in names} | {name: name for name in names}
    pairs: dict[int, str] = {}
    for place, label in enumerate(labels):
        if (name := known.get(label, known.get(plain(label)))) and name not in pairs.values():
            pairs[place] = name
    loose = [place for place in range(len(labels)) if place not in pairs]
    free = [name for name in names if name not in pairs.values()]
    if not loose or not free:
        return pairs
    ordered = len(labels) == len(names) and all(names[p] == name for p, name in pairs.items())
    scores = np.array([[_likeness(labels[place], name) for name in free] for place in loose])
    bonus = 0.25 * np.eye(*scores.shape) * ordered
    guessed = {
        loose[row]: free[column]
        for row, column in zip(*linear_sum_assignment(scores + bonus, maximize=True), strict=True)
        if scores[row, column] >= 0.76 or bonus[row, column]
    }
    if len(guessed) < len(free) and len(labels) == len(names):
        lost = listing(repr(labels[place]) for place in loose if place not in guessed)
        raise InputError(
            f"{source}: it is unclear which assets the correlations of {lost} belong to. Spell "
            "them as in the table of returns."
        )
    if guessed:
        shown = listing((f"{labels[place]!r} for {name!r}" for place, name in guessed.items()), 4)
        notes.warning(f"{source}: among the correlations, took {shown}.")
    return dict(sorted((pairs | guessed).items()))


def complete(matrix: pd.DataFrame, volatility: Array, source: str) -> Array:
    """Mirror a triangle, and refuse what is blank, one-sided or no correlation."""
    values, names = matrix.to_numpy(float, copy=True), matrix.index

    def refuse(marks: Array, fault: str) -> None:
        if marks.any():
            row, column = np.argwhere(marks)[0]
            both = (f"{x:g}" for x in (values[row, column], values[column, row]) if x == x)
            raise InputError(
                f"{source}: the correlation of {names[row]!r} and {names[column]!r} "
                f"{fault.format(listing(dict.fromkeys(both)))}. Correct it."
            )

    if few := references(matrix):
        raise InputError(
            f"{source} has correlations against {listing(map(repr, few))} only, and risk needs "
            "those of every pair. Add them, or give a price file as well."
        )
    own = np.diag(values).copy()
    for scale in (1, 1e4):  # a covariance, of decimals or of percent
        if np.allclose(own, scale * volatility**2, rtol=0.05, atol=1e-4 * scale) and own.any():
            with np.errstate(invalid="ignore", divide="ignore"):
                values /= np.sqrt(np.outer(own, own))
    if np.allclose(np.diag(values), 100):
        values /= 100
    lower = np.tri(len(values), k=-1, dtype=bool)
    for half in (lower, lower.T):  # zeros may pad a triangle
        if not np.nan_to_num(values[half]).any() and np.isfinite(values.T[half]).all():
            values[half] = np.nan
    riskless = np.logical_or.outer(volatility == 0, volatility == 0)
    eye = np.eye(len(values), dtype=bool)
    refuse(eye & ~riskless & (abs(values - 1) > 1e-6), "is {}, not 1")
    values = np.where(eye, 1, np.where(riskless, 0, np.where(np.isnan(values), values.T, values)))
    refuse(np.isnan(values), "is blank{}")
    refuse(abs(values) > 1 + 1e-9, "is {}, outside -1 to 1")
    refuse(abs(values - values.T) > 0.0101, "is given as both {}")
    return np.asarray((values + values.T) / 2)


def repaired(values: Array, names: list[str], source: str, notes: Notes) -> Array:
    """Return the nearest possible matrix (Higham 2002), if rounding can explain the distance."""
    roots, vectors = np.linalg.eigh(values)
    if roots[0] > -1e-12 * len(values):
        return values
    nearest, debt = values, np.zeros_like(values)
    for _ in range(200 if len(values) < 300 else 20):
        start = nearest - debt
        spectrum, basis = np.linalg.eigh(start)
        possible = (basis * spectrum.clip(0)) @ basis.T
        debt, nearest = possible - start, possible.copy()
        np.fill_diagonal(nearest, 1)
        if abs(np.diag(possible) - 1).max() < 1e-9:
            break
    scale = np.sqrt(np.diag(possible))
    nearest = (possible + possible.T) / 2 / np.outer(scale, scale)
    change = abs(nearest - values).max()
    coarse = np.allclose(values, values.round(1))
    if change > (0.05 if coarse else MOST_REPAIR):
        culprits = [repr(names[place]) for place in np.argsort(-abs(vectors[:, 0]))[:3]]
        raise InputError(
            f"{source}: the correlations are impossible together, by more than rounding explains: "
            f"they have the eigenvalue {roots[0]:.2g}, and one would have to move by {change:.2f}. "
            f"Check those among {listing(culprits)}."
        )
    notes.warning(
        f"{source}: rounding has made the correlations slightly impossible (least eigenvalue "
        f"{roots[0]:.2g}). They were repaired to the nearest possible ones; none moved by more "
        f"than {change:.2g}."
    )
    return np.asarray(nearest)
