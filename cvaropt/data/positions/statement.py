"""A file of positions as one portfolio: added up over accounts, with its cash set apart."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import pandas as pd

from cvaropt._base.errors import InputError
from cvaropt._base.files import PathLike
from cvaropt._base.text import did_you_mean, listing
from cvaropt.data.currency.quotes import whole_unit
from cvaropt.data.options import Notes, Options, count
from cvaropt.data.positions import vendors
from cvaropt.data.positions.balances import find_balances
from cvaropt.data.positions.lines import AMOUNTS, Line, read_lines
from cvaropt.data.positions.naming import name_lines
from cvaropt.data.positions.tables import find_tables
from cvaropt.data.text.numbers import is_percent

_MINOR = 0.05  # of the gross value
_CONVERT = "Give --currency and --fx (in Python, rates=)."


@dataclass(frozen=True)
class Statement:
    """The lines of a file, and any cash that it states outside them, with its currency."""

    source: str
    lines: list[Line]
    balances: list[tuple[float, str]]
    rates: Mapping[str, float] | None = None  # each currency's worth, the investor's own first

    def has(self, role: str) -> bool:
        return any(line.has(role) for line in self.lines)

    def heading(self, role: str) -> str:
        return next((line.heading(role) for line in self.lines if line.has(role)), "")

    @property
    def exported(self) -> bool:
        """Whether this is more than a list of names and figures that someone typed."""
        return len(self.lines[0].table.header) > 3

    @property
    def accounts(self) -> int:
        return len({line.account for line in self.lines})

    @property
    def bare(self) -> list[Line]:
        """The lines, such as cash, that have a value and no quantity."""
        lines = (line for line in self.lines if line.has("value") and not line.text("quantity"))
        return [line for line in lines if line.is_cash or line.text("value")]

    @property
    def amount(self) -> str | None:
        """The role of the column that says how much is held; None if there are only weights."""
        if self.has("quantity") and not self.bare:
            return "quantity"
        if self.has("value"):
            return "value"
        return "figure" if self.has("figure") and not self._signed("figure") else None

    def holdings(
        self, role: str | None, assets: Collection[str] | None, notes: Notes
    ) -> tuple[pd.Series, float]:
        """Return the amounts by asset, and the cash that is not among them."""
        if role is None:
            raise InputError(
                f"{self.source} holds weights, not holdings. Give a column of quantities or values."
            )
        if role == "value" and self.has("quantity") and assets is None:
            notes.warning(
                f"{self.source}: {listing(dict.fromkeys(repr(x.label) for x in self.bare))} has a "
                f"value but no quantity, so the column {self.heading(role)!r} was read for every "
                "asset."
            )
        notes.add(f"{self.source}: read the column {self.heading(role) or 'of figures'!r}.")
        names = name_lines(self.lines, assets, notes)
        money = self._cash_lines(names, assets)
        if role == "value":
            figures = self._values(self.lines, notes)
        else:
            worth = iter(self._values([x for x in self.lines if x in money], notes))
            figures = [next(worth) if x in money else x.number(role) for x in self.lines]
        held, cash = self._gather(names, figures, money, assets, False, notes)
        if self.balances:
            notes.warning(
                f"{self.source}: beside its positions it states cash of {self._balance:,.2f}."
            )
        return held, cash + self._balance

    def valuations(self, assets: Collection[str]) -> pd.DataFrame:
        """Return the quantity and value of each of `assets` for which the file gives both."""
        names = dict(zip(self.lines, name_lines(self.lines, assets, Notes()), strict=True))
        both = [x for x in self.lines if abs(x.peek("quantity") * x.peek("value")) > 0]
        table = pd.DataFrame(
            {
                "quantity": [x.number("quantity") for x in both],
                "value": self._values(both, Notes()),
            },
            [names[line] for line in both],
        )
        return table[table.index.isin(list(assets))].groupby(level=0).sum()

    def weights(
        self, assets: Collection[str] | None, units: str | None, benchmark: bool, notes: Notes
    ) -> pd.Series:
        """Return fractions by asset. With `assets`, cash is what they leave."""
        names = name_lines(self.lines, assets, notes)
        figures = self._fractions(units, notes)
        if not self.exported and self.accounts == 1 and len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            rows = (x.row.line for x, name in zip(self.lines, names, strict=True) if name == twice)
            raise InputError(
                f"{self.source}: {twice!r} is repeated, on lines {listing(rows)}. Give it once."
            )
        if abs((total := math.fsum(figures)) - 1) > 0.005 and not self.balances:
            notes.warning(f"{self.source}: the weights total {total:.2%}. They are used as given.")
        money = self._cash_lines(names, assets)
        index = benchmark and (len(self.lines[0].table.header) > 2 or len(self.lines) > 30)
        weights, cash = self._gather(names, figures, money, assets, index, notes)
        if index and assets is not None and abs(weights.sum() - 1) > 1e-9:
            notes.warning(
                f"{self.source}: the benchmark is its {count(len(weights), 'asset')} with prices, "
                f"scaled from {weights.sum():.2%} of the fund to 100%."
            )
            return weights / weights.sum()
        if cash:
            notes.warning(f"{self.source}: {cash:.2%} is cash, which is taken to be riskless.")
        return weights

    def _signed(self, role: str) -> bool:
        return any(is_percent(line.text(role)) for line in self.lines)

    def _cash_lines(self, names: list[str], assets: Collection[str] | None) -> set[Line]:
        """A money-market fund that has prices is an asset like any other."""
        known = set(names if assets is None else assets)
        loose = [x for x, name in zip(self.lines, names, strict=True) if name not in known]
        money = {line for line in loose if line.is_cash}
        # No list has every language, so an account's one line of that shape is its cash.
        shaped = [x for x in loose if x in money or (x.is_sum and x.peek("value"))]
        rivals = Counter(line.account for line in shaped)
        return money | {x for x in shaped if rivals[x.account] == 1 and not self._adds_up(x)}

    def _adds_up(self, line: Line) -> bool:
        """Whether a line is the subtotal of those just above or below it."""
        place = self.lines.index(line)
        return any(
            math.isclose(total, line.peek("value"), rel_tol=1e-4)
            for side in (self.lines[:place][::-1], self.lines[place + 1 :])
            for total in itertools.accumulate(x.peek("value") for x in side)
        )

    @property
    def _balance(self) -> float:
        if len({code for _, code in self.balances}) > 1 and len(self.rates or ()) < 2:
            raise InputError(f"{self.source} has cash in several currencies. {_CONVERT}")
        return sum(amount * self._rate(code, Notes()) for amount, code in self.balances)

    def _rate(self, code: str, notes: Notes) -> float:
        if not self.rates or len(self.rates) == 1:
            return 1.0
        base = next(iter(self.rates))
        if code in ("", "$"):
            taken = "USD" if code and base not in vendors.DOLLARS else base
            doubt = self.exported if not code else base != "USD"
            notes.add(f"{self.source}: its values are taken to be in {taken}.", warning=doubt)
            code = taken
        unit, size = whole_unit(code)
        if unit not in self.rates:
            raise InputError(f"{self.source} has amounts in {code}, for which there is no rate.")
        return size * self.rates[unit]

    def _values(self, lines: list[Line], notes: Notes, strict: bool = False) -> list[float]:
        """Return what the lines are worth, in one currency where that can be done."""
        values = [
            line.number(
                "value"
                if line.peek("price") > 0
                else next(r for r in ("value", *AMOUNTS) if line.has(r))
            )
            for line in lines
        ]
        codes = [line.currency for line in lines]
        if len(self.rates or ()) > 1:
            rates = {code: self._rate(code, notes) for code in set(codes)}
            return [value * rates[code] for value, code in zip(values, codes, strict=True)]
        if all(line.peek("to_base") > 0 for line in lines):
            return [value * x.peek("to_base") for value, x in zip(values, lines, strict=True)]
        if len(named := [code for code in dict.fromkeys(codes) if code.isalpha()]) > 1:
            message = (
                f"{self.source} lists the currencies {listing(named)}. Values are not converted"
            )
            if strict:
                raise InputError(f"{message} unasked. {_CONVERT}")
            notes.warning(
                f"{message}: check that {self.heading('value')!r} is all in one currency."
            )
        return values

    def _fractions(self, units: str | None, notes: Notes) -> list[float]:
        role = next(role for role in ("weight", "figure", "value", "quantity") if self.has(role))
        stated = [line.peek(role) for line in self.lines]
        gross = math.fsum(abs(figure) for figure in stated if not math.isnan(figure))
        total = math.fsum(stated) / (100 if gross > 5 and not self._signed(role) else 1)
        # Shares of an account, or of a class of assets, add up to 100% several times over.
        apart = total > 1.02 and (self.accounts > 1 or abs(total - max(2, round(total))) < 0.01)
        useless = math.isnan(total) or apart or not gross
        valued = self.has("value") or (role == "quantity" and self.has("price"))
        if valued and (useless if role == "weight" else units is None and gross > 5):
            values = self._values(self.lines, notes, strict=True)
            if (whole := math.fsum(values) + self._balance) <= 0:
                raise InputError(f"{self.source} is worth {whole:,.2f} in all. Add the cash held.")
            worth = repr(self.heading("value")) if self.has("value") else "quantity times price"
            notes.warning(
                f"{self.source}: each weight is {worth} as a share of the total, {whole:,.2f}."
            )
            return [value / whole for value in values]
        figures = [line.number(role) for line in self.lines]
        heading = self.heading(role)
        if not gross:
            raise InputError(
                f"{self.source}: every figure in {heading or 'it'!r} is 0, which is no portfolio. "
                "Give the weights, or a column of values."
            )
        rival = f", not {self.heading('rival')!r}" * (self.has("rival") and role == "weight")
        notes.add(f"{self.source}: read the column {heading!r}{rival}.", warning=bool(rival))
        scale = 100 if self._in_percent(role, figures, units, notes) else 1
        return [figure / scale for figure in figures]

    def _in_percent(self, role: str, figures: list[float], units: str | None, notes: Notes) -> bool:
        """Whether the weights are percent without the sign."""
        heading = self.heading(role)
        if self._signed(role):
            for line in self.lines:
                if not is_percent(line.text(role)) and abs(line.peek(role)) > 1:
                    raise InputError(
                        f"{line.place}: {line.text(role)!r} lacks the percent sign that other "
                        "weights have. Write them all alike."
                    )
            return False
        if units is not None:
            return units == "percent"
        total, gross = math.fsum(figures), math.fsum(map(abs, figures))
        said = re.search("(?i)%|percent|pct", heading) is not None
        if role in ("quantity", "value") and abs(total - 1) > 0.005:
            raise InputError(
                f"{self.source}: the column {heading!r} holds amounts, not weights. Add a column "
                "'weight' or 'value', or give the file as holdings."
            )
        # A workbook stores 60% as 0.6, whatever the heading says.
        if abs(total - 1) <= 0.005 or (gross <= 5 and not said) or (said and abs(total - 1) < 0.02):
            return False
        if abs(total - 100) <= 2 or (said and gross > 5):
            notes.add(f"{self.source}: read the weights as percent; they total {total:g}.")
            return True
        raise InputError(
            f"{self.source}: the weights total {total:g}, neither 1 nor 100, so they may be "
            "fractions or percent. Write them with percent signs, or in Python pass "
            "units='decimal' or 'percent'."
        )

    def _minor(self, names: list[str], unknown: pd.Index, notes: Notes) -> list[str]:
        """Return the options and bonds with no prices, if they are little enough to leave out."""
        role = "value" if self.has("value") else "weight"
        sizes = pd.Series([abs(line.peek(role)) for line in self.lines], names)
        pairs = zip(names, self.lines, strict=True)
        minor = list(dict.fromkeys(n for n, line in pairs if n in unknown and line.is_unquoted))
        if not 0 < (worth := sizes[minor].sum(skipna=False)) <= _MINOR * sizes.sum():
            return []
        notes.warning(
            f"{self.source}: left out {listing(map(repr, minor))}, with no prices and "
            f"{worth / sizes.sum():.2%} of the value. Their risk is not counted, and an option's "
            "can be many times its value."
        )
        return minor

    def _gather(
        self,
        names: list[str],
        figures: list[float],
        money: set[Line],
        assets: Collection[str] | None,
        index: bool,
        notes: Notes,
    ) -> tuple[pd.Series, float]:
        """Add up the lines by asset. Only an index may hold what has no prices."""
        cash = [line in money for line in self.lines]
        every = pd.Series(figures, names, dtype=float)
        held = every[[not mark for mark in cash]]
        if not held.index.is_unique:
            dated = {
                (n, x.text("date"))
                for n, x in zip(names, self.lines, strict=True)
                if x.text("date")
            }
            if len(dated) > len(dict(dated)):
                dates = sorted({date for _, date in dated})
                raise InputError(
                    f"{self.source} repeats assets on the dates {listing(dates, 3)}. Keep one "
                    "date's holdings or, if the rows are lots to add up, head that column "
                    "'purchased'."
                )
            twice = held.index[held.index.duplicated()].unique()
            notes.warning(f"{self.source}: added up the lots of {listing(map(repr, twice))}.")
            held = held.groupby(level=0, sort=False).sum()
        if money:
            labels = listing(map(repr, every.index[cash].unique()))
            notes.add(
                f"{self.source}: took {labels} for cash.", warning=labels.casefold() != "'cash'"
            )
        if assets is None or (known := held.index.isin(list(assets))).all():
            return held, float(every[cash].sum())
        unknown = held[~known].sort_values(key=abs, ascending=False, kind="stable")
        futures = {n for n, x in zip(names, self.lines, strict=True) if x.is_future}
        if (
            unknown := unknown.drop([] if index else self._minor(names, unknown.index, notes))
        ).empty:
            return held[known], float(every[cash].sum())
        if (lost := unknown.index[unknown != 0]).size and (not index or not held[known].any()):
            hint = did_you_mean(lost[0], assets) or f" Known: {listing(map(repr, assets))}."
            raise InputError(
                f"{self.source}: unknown {listing(map(repr, lost))}.{hint} No ticker, code or name "
                "on those lines has prices: add their prices, or remove the lines."
            )
        notes.warning(
            f"{self.source}: left out {count(len(unknown), 'line')} with no prices"
            + (f", {unknown.sum():.2%} in all" if index else " and no worth")
            + f": {listing(map(repr, unknown.index))}."
            + " The exposure of futures is not counted." * bool(futures & set(unknown.index))
        )
        return held[known], float(every[cash].sum())


def read_statement(path: PathLike, column: str | None, options: Options, notes: Notes) -> Statement:
    """Read the positions of a file."""
    tables, others = find_tables(path, column, options, notes)
    parts = [read_lines(table, part, column, notes) for part, table in enumerate(tables)]
    if not any(parts):
        raise InputError(f"{path} lists no asset. Export it again.")
    statement = Statement(
        notes.brief(tables[0].source), [line for part in parts for line in part], []
    )
    if len(parts) > 1 and _are_rivals(parts):
        notes.warning(
            f"{statement.source}: each of its {len(parts)} tables is a whole portfolio; read the "
            "first."
        )
        statement = replace(statement, lines=parts[0])
    cash = [line.peek("value") for line in statement.lines if line.is_cash]
    stated = find_balances(others, tables[0].decimal, statement.source, Notes() if cash else notes)
    if not cash:
        return replace(statement, balances=stated)
    total = sum(amount for amount, _ in stated)
    if total and not any(math.isclose(total, x, abs_tol=1) for x in (*cash, sum(cash))):
        notes.warning(
            f"{statement.source}: its lines of cash were counted, and not the {total:,.2f} that "
            "it states beside them. If that is further cash, add it as a line."
        )
    return statement


def _are_rivals(parts: list[list[Line]]) -> bool:
    """Whether the tables are views of one portfolio, as a fund of funds and what those hold."""
    sums = pd.DataFrame(
        [{r: pd.Series([x.peek(r) for x in p]).sum() for r in AMOUNTS} for p in parts]
    )
    whole = ((sums["weight"] - 1).abs() < 0.02) | ((sums["weight"] - 100).abs() < 2)
    by_account = re.search("acc|depot", vendors.word(parts[0][0].heading("weight")))
    alike = sums["value"].max() <= 1.01 * sums["value"].min()
    return bool(whole.all() and alike and not by_account)
