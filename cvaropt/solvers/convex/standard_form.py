"""A programme and its bands as dense, scaled matrices, with no modelling layer in between."""

from dataclasses import dataclass

import numpy as np

from cvaropt._base.labels import Array
from cvaropt._base.memory import check_memory
from cvaropt.formulation.forms import (
    Barrier,
    Form,
    Kinked,
    Linear,
    Max,
    Quadratic,
    Root,
    Separable,
    Sum,
)
from cvaropt.formulation.programme import Programme
from cvaropt.formulation.tails import Drawdown, Entropic, Tail
from cvaropt.solvers.convex.band import Bands
from cvaropt.solvers.outcome import Solution

Curved = Quadratic | Root | Separable | Entropic


def curved(programme: Programme) -> list[Form]:
    """Return the smooth forms, which only the interior-point method can take."""
    return [leaf for leaf in dict.fromkeys(programme.leaves()) if isinstance(leaf, Curved)]


def is_native(programme: Programme) -> bool:
    """Whether `standardise` can write it out. Users' own forms and constraints need CVXPY."""
    known = Linear | Kinked | Tail | Drawdown | Curved
    return not programme.stated and all(isinstance(leaf, known) for leaf in programme.leaves())


def is_polyhedral(function: Form) -> bool:
    """Whether this function is made of planes, kinks and CVaRs alone."""
    return all(isinstance(leaf, Linear | Kinked | Tail) for leaf in function.leaves())


@dataclass(frozen=True, eq=False)
class StandardForm:
    """Minimise ``cost @ [x, u] + constant`` with ``rows @ [x, u] <= limits``, x within bounds.

    Here ``u = (hinges @ x + offsets)+``: a hinge for each undecided scenario and for each kink
    of turnover or cost. x holds the scaled weights, then the levels of the bands and maxima.
    Each of `curves`, divided by its size, adds to the objective and the rows by its column of
    `curve_cost` and `curve_rows`.
    """

    programme: Programme
    cost: Array
    constant: float
    lower: Array
    upper: Array
    hinges: Array
    offsets: Array
    rows: Array
    limits: Array
    equal: Array
    row_sizes: Array
    start: Array
    curves: list[Form]
    curve_cost: Array
    curve_rows: Array

    def solution(
        self, x: Array, value: float, row_duals: Array, reduced: Array, method: str
    ) -> Solution:
        """Undo the scaling. Duals are derivatives of `value` by limits and bounds."""
        unit, size = self.programme.unit, self.programme.size
        return Solution(
            weights=x[: len(unit)] * unit,
            bound=size * (value + self.constant),
            prices=size * row_duals[: len(self.row_sizes)] / self.row_sizes,
            bound_prices=size * reduced[: len(unit)] / unit,
            method=method,
        )

    def sparse_rows(self) -> tuple[tuple[Array, Array, Array], Array, Array]:
        """Return the rows, then ``hinges @ x - u <= -offsets``, in CSR form with their bounds."""
        count, width = self.hinges.shape
        values = np.hstack([self.hinges, np.full((count, 1), -1.0)])
        columns = np.tile(np.arange(width + 1, dtype=np.int32), (count, 1))
        columns[:, -1] += np.arange(count, dtype=np.int32)
        top, bottom = self.rows != 0, values != 0
        lengths = np.concatenate([[0], top.sum(axis=1), bottom.sum(axis=1)])
        csr = (
            np.concatenate([self.rows[top], values[bottom]]),
            np.concatenate([np.nonzero(top)[1].astype(np.int32), columns[bottom]]),
            np.cumsum(lengths, dtype=np.int32),
        )
        floors = np.concatenate([np.where(self.equal, self.limits, -np.inf), [-np.inf] * count])
        return csr, floors, np.concatenate([self.limits, -self.offsets])


def _maxima(function: Form) -> list[Max]:
    if isinstance(function, Sum):
        return [top for _, form in function.terms for top in _maxima(form)]
    if isinstance(function, Max):
        return [function, *(top for form in function.forms for top in _maxima(form))]
    return []


class _Layout:
    """Gives each variable and hinge its column, and writes any form as a vector over them.

    A vector is in the form's own units, and ends with a constant.
    """

    def __init__(self, programme: Programme, bands: Bands) -> None:
        self.programme, self.bands = programme, bands
        self.unit, self.assets = programme.unit, len(programme.unit)
        functions = [programme.objective, *(row.function for row in programme.rows)]
        self.maxima = list(dict.fromkeys(top for f in functions for top in _maxima(f)))
        self.curves = curved(programme)
        self.levels: dict[Form, slice] = {}
        self.width = self.assets
        owners = [*((form, band.levels) for form, band in bands.items())]
        for form, count in (*owners, *((top, 1) for top in self.maxima)):
            self.levels[form] = slice(self.width, self.width + count)
            self.width += count
        # Turnover and costs bend at the same current weights, so they share their hinges.
        self.centres = {kink.centre.tobytes(): kink.centre for kink in programme.find(Kinked)}
        self.bent = {
            key: np.flatnonzero((programme.lower < centre) & (centre < programme.upper))
            for key, centre in self.centres.items()
        }
        self.places: dict[object, slice] = {}
        self.count = 0
        members: list[tuple[object, int]] = [(form, band.count) for form, band in bands.items()]
        for owner, count in (*members, *((key, len(bent)) for key, bent in self.bent.items())):
            self.places[owner] = slice(self.count, self.count + count)
            self.count += count
        self.length = self.width + self.count + len(self.curves) + 1

    def hinges(self) -> tuple[Array, Array]:
        check_memory(
            48.0 * self.count * self.width,
            f"A programme with {self.count:,} undecided scenarios and kinks",
            "Use fewer scenarios or assets.",
        )
        hinges, offsets = np.zeros((self.count, self.width)), np.zeros(self.count)
        for form, band in self.bands.items():
            block = hinges[self.places[form]]
            on_weights, on_levels = block[:, : self.assets], block[:, self.levels[form]]
            offsets[self.places[form]] = band.write_hinges(self.unit, on_weights, on_levels)
        for key, assets in self.bent.items():
            place = self.places[key]
            hinges[np.arange(place.start, place.stop), assets] = 1
            offsets[place] = -(self.centres[key] / self.unit)[assets]
        return hinges, offsets

    def vector(self, form: Form) -> Array:
        vector = np.zeros(self.length)
        on_weights, on_hinges = vector[: self.assets], vector[self.width : -1]
        if isinstance(form, Sum):
            for factor, term in form.terms:
                vector += factor * self.vector(term)
        elif isinstance(form, Max):
            vector[self.levels[form]] = form.size(self.unit)
        elif isinstance(form, Linear):
            on_weights[:], vector[-1] = form.coefficients * self.unit, form.constant
        elif isinstance(form, Curved):
            on_hinges[self.count + self.curves.index(form)] = form.size(self.unit)
        elif isinstance(form, Kinked):
            key = form.centre.tobytes()
            slope = np.where(form.centre <= self.programme.lower, form.up, -form.down)
            on_weights[:], vector[-1] = slope * self.unit, -slope @ form.centre
            on_hinges[self.places[key]] = ((form.up + form.down) * self.unit)[self.bent[key]]
        else:
            terms = self.bands[form].terms(self.unit)
            on_weights[:], vector[self.levels[form]], on_hinges[self.places[form]] = terms[:3]
            vector[-1] = terms.constant
        return vector

    def point(self, weights: Array, *, inside: bool) -> Array:
        levels = [band.start(weights, self.unit, inside=inside) for band in self.bands.values()]
        tops = [top.value(weights) / top.size(self.unit) for top in self.maxima]
        return np.concatenate([weights / self.unit, *levels, tops])


def standardise(
    programme: Programme, bands: Bands, start: Array, *, inside: bool = False
) -> StandardForm:
    """Write out a convex programme, with each tail and drawdown replaced by its band.

    Simplex likes to start on the kinks, and the interior point `inside` them.
    """
    layout, unit = _Layout(programme, bands), programme.unit
    row_sizes = np.array([row.function.size(unit) for row in programme.rows])
    table = []
    for row, size in zip(programme.rows, row_sizes, strict=True):
        table.append(layout.vector(row.function) / size)
        table[-1][-1] -= row.limit / size
    for top in layout.maxima:
        table += [(layout.vector(form) - layout.vector(top)) / top.size(unit) for form in top.forms]
    rows = np.reshape(table, (len(table), layout.length))
    equal = np.zeros(len(rows), bool)
    equal[: len(row_sizes)] = [row.equal for row in programme.rows]
    cost = layout.vector(programme.objective) / programme.size
    lower, straight = programme.lower / unit, layout.width + layout.count
    for form in layout.curves:
        if isinstance(form, Barrier):
            lower = np.where(form.shares > 0, np.maximum(lower, 0), lower)
    free = np.full(layout.width - layout.assets, np.inf)
    hinges, offsets = layout.hinges()
    return StandardForm(
        programme,
        cost=cost[:straight],
        constant=float(cost[-1]),
        lower=np.concatenate([lower, -free]),
        upper=np.concatenate([programme.upper / unit, free]),
        hinges=hinges,
        offsets=offsets,
        rows=rows[:, :straight],
        limits=-rows[:, -1],
        equal=equal,
        row_sizes=row_sizes,
        start=layout.point(start, inside=inside),
        curves=layout.curves,
        curve_cost=cost[straight:-1],
        curve_rows=rows[:, straight:-1],
    )
