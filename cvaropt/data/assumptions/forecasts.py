"""The table of assumptions: a row an asset, and which columns are its return and volatility."""

import re
from dataclasses import dataclass

import numpy as np

from cvaropt._base.date_text import is_date
from cvaropt._base.errors import InputError
from cvaropt._base.labels import Array
from cvaropt._base.text import did_you_mean, listing
from cvaropt.data.assumptions.grid import Grid, plain
from cvaropt.data.assumptions.headings import (
    ARITHMETIC,
    COMPOUND,
    RETURN,
    VOLATILITY,
    YEARS,
    edition,
    kind_of,
    merit,
)
from cvaropt.data.options import Notes, option
from cvaropt.data.text import vocabulary

_MARK = r" ?[(\[](?:\d(?:, ?\d)*|[a-h])[)\]]$"
_INDEX = re.compile(r"(?i)index|benchmark|proxy|source|description|note|comment|currency")


@dataclass(frozen=True)
class Forecasts:
    """Where the table lies, and the headings of its columns of returns and volatilities."""

    grid: Grid
    rows: list[int]
    labels: dict[int, str]  # the columns of text
    returns: dict[int, str]
    volatilities: dict[int, str]
    headings: dict[int, str]  # of every column of figures
    echoed: frozenset[str] = frozenset()  # names that the file repeats, as its matrix does

    @property
    def name_column(self) -> int:
        def fitness(place: int) -> tuple[int, ...]:
            heading = self.labels[place]
            distinct = set(self.grid.texts[self.rows, place]) - {""}
            echoed = sum(plain(name) in self.echoed for name in distinct) > len(distinct) / 2
            asset = vocabulary.fold(heading) == "asset"
            return not _INDEX.search(heading), len(distinct), asset, echoed

        return max(self.labels, key=fitness)

    def names(self) -> list[str]:
        """Return the names, less footnote marks and any numbering of the rows."""
        cells = self.grid.texts[self.rows, self.name_column]
        names = [re.sub(r"[ *†‡¹²³⁰-⁹]+$", "", cell) for cell in cells]
        # A raised digit reaches us as a plain one, so only a footnote tells it from Fund2.
        mark = _MARK + r"|(?<=[a-z)])\d(?:, ?\d)*$" * self.grid.has_footnotes
        bare = [re.sub(mark, "", name) for name in names]
        names = bare if len(set(bare)) == len(set(names)) else names
        counted = [re.fullmatch(rf"\(?{k}[.)]? +(.+)", name) for k, name in enumerate(names, 1)]
        return [match[1] for match in counted if match] if all(counted) else names


def find_forecasts(grid: Grid, matrix: tuple[list[int], list[int]]) -> Forecasts | None:
    """Find the first table with a return and a volatility. `matrix` holds correlations."""
    worded, counts = grid.worded, np.isfinite(grid.numbers).sum(axis=1)
    figured = [
        bool(counts[row] and worded[row].any()) and not _numbers_columns(grid, row)
        for row in range(len(counts))
    ]
    top = 0
    for first in np.flatnonzero(np.array(figured) & (counts > 1)).tolist():
        above, top = range(max(top, first - 8), first), first + 1
        if not any(VOLATILITY.search(cell) for row in above for cell in grid.texts[row]):
            continue
        rows = _body(grid, first, above, figured)
        numeric = np.isfinite(grid.numbers[rows]).sum(axis=0)
        words = worded[rows].sum(axis=0)
        beside = matrix[1] if set(matrix[0]) & set(rows) else []
        columns = [
            int(p) for p in np.flatnonzero((numeric > 0) & (numeric >= words)) if p not in beside
        ]
        texts = [int(p) for p in np.flatnonzero(words > numeric)]
        stacks = _staircase(grid, above, rows, columns, texts) or _stacks(
            grid, above, columns, texts
        )
        kinds = {place: kind_of(stack) for place, stack in stacks.items()}
        headings = {place: " ".join(stack) for place, stack in stacks.items()}
        returns, risks = (
            {p: h for p, h in headings.items() if kinds[p] is k} for k in (RETURN, VOLATILITY)
        )
        if returns and risks and texts:
            labels = {p: next(filter(None, grid.texts[above, p][::-1][:2]), "") for p in texts}
            # A matrix beside the table may reach below it.
            rows = [row for row in rows if any(grid.texts[row, : max(*returns, *risks) + 1])]
            return Forecasts(grid, rows, labels, returns, risks, headings)
    return None


def is_forecasts(grid: Grid) -> bool:
    """Whether a sheet is surely assumptions, and no history of assets with such words for names."""
    if (table := find_forecasts(grid, ([], []))) is None:
        return False
    names, risks = table.names(), grid.numbers[table.rows, next(iter(table.volatilities))]
    dated = any(map(is_date, grid.texts[table.rows[0]])) or any(
        vocabulary.fold(heading) in vocabulary.DATE for heading in table.headings.values()
    )
    return not dated and not (risks < 0).any() and len(set(names)) * 2 >= len(names)


def choose(offers: dict[int, str], table: Forecasts, field: str | None, notes: Notes) -> int:
    """Take the newest nominal forecast: arithmetic if there is one, and for ten years."""
    source = table.grid.source
    if field is not None:
        for test in (str.__eq__, str.__contains__):
            pool = {p: h for p, h in table.headings.items() if p not in table.volatilities}
            if found := {p: h for p, h in pool.items() if test(h.casefold(), field.casefold())}:
                return choose(
                    {p: h for p, h in found.items() if p in offers} or found, table, None, notes
                )
        raise InputError(
            f"{source} has no column {field!r}.{did_you_mean(field, offers.values())} Its returns "
            f"are {listing(map(repr, offers.values()))}."
        )

    best = max(map(merit, offers.values()))
    equals = [place for place, heading in offers.items() if merit(heading) == best]
    chosen = next((p for p in equals if "10" in YEARS.findall(offers[p])), equals[0])
    if rivals := [repr(offers[place]) for place in equals if place != chosen]:
        remedy = f" For another, use {option('field')}." * (chosen not in table.volatilities)
        notes.warning(f"{source}: read {offers[chosen]!r}, not {listing(rivals, 3)}.{remedy}")
    return chosen


def _numbers_columns(grid: Grid, row: int) -> bool:
    """Whether the numbers of a row are headings: 1, 2, 3 over a matrix, or years."""
    numbers = np.abs(grid.numbers[row][np.isfinite(grid.numbers[row])])  # (1) reads as -1
    if (numbers != numbers.round()).any():
        return False
    headed = any(VOLATILITY.search(c) or "correl" in c.casefold() for c in grid.texts[row])
    counted = np.array_equal(numbers, np.arange(len(numbers)) + 1) and (len(numbers) > 2 or headed)
    return bool(counted or ((numbers > 1900) & (numbers < 2200)).all())


def _body(grid: Grid, first: int, above: range, figured: list[bool]) -> list[int]:
    """Return the rows of assets, past subheadings and down to the next table."""
    columns = np.isfinite(grid.numbers[first])
    rows = []
    for row in range(first, len(figured)):
        if figured[row]:
            rows.append(row)
        elif any((grid.texts[row] == grid.texts[other])[columns].all() for other in above):
            if re.search("(?i)^correl|^korrel|^covar", "".join(grid.texts[row])):
                break
        elif (grid.texts[row][columns] != "").any() or "correl" in " ".join(
            grid.texts[row]
        ).lower():
            break
    return rows


def _stacks(grid: Grid, above: range, columns: list[int], texts: list[int]) -> dict[int, list[str]]:
    """Return the headings over each column. One over several columns is merged across them."""
    stacks: dict[int, list[str]] = {place: [] for place in columns}
    for row in above:
        carried = ""
        for place in columns:
            lower = any(grid.texts[row + 1 : above.stop, place])
            cell = grid.texts[row, place] or (carried if lower else "")
            carried = "" if place + 1 in texts else cell  # a title, over the rows' numbers
            if cell and len(cell) < 80 and cell not in stacks[place]:
                stacks[place].append(cell)
    return stacks


def _staircase(
    grid: Grid, above: range, rows: list[int], columns: list[int], texts: list[int]
) -> dict[int, list[str]] | None:
    """Read headings that stand one over another: the lowest is that of the first figures."""
    for place in range(max(texts, default=-1) + 1):
        steps = [cell for cell in dict.fromkeys(grid.texts[above, place][::-1]) if cell]
        steps = [cell for cell in steps if RETURN.search(cell) or VOLATILITY.search(cell)]
        right = [column for column in columns if column > place]
        bare = not any(kind_of([c]) for c in grid.texts[above][:, right[: len(steps)]].ravel())
        if bare and len(right) > 1 and len(steps) > 1:
            steps = steps[: len(right)]
            orders = [dict(zip(right, order, strict=False)) for order in (steps, steps[::-1])]
            best = min(orders, key=lambda order: _misfit(grid.numbers[rows], order))
            return {column: [heading] for column, heading in best.items()}
    return None


def _misfit(numbers: Array, order: dict[int, str]) -> bool:
    """Whether, read in this order, arithmetic returns would fall short of compound ones."""
    for mean, heading in order.items():
        for growth, other in order.items():
            paired = ARITHMETIC.search(heading) and COMPOUND.search(other)
            if paired and edition(heading) == edition(other):
                return bool(np.mean(numbers[:, mean] < numbers[:, growth]) > 0.2)
    return False
