"""Turning prices and returns into the investor's currency."""

import os
import re
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cvaropt._base.checks import check_number
from cvaropt._base.dates import check_dates, is_dated, wall_clock
from cvaropt._base.errors import InputError
from cvaropt._base.files import PathLike
from cvaropt._base.frames import as_pandas, short_names
from cvaropt._base.labels import Array, floats
from cvaropt._base.text import did_you_mean, listing
from cvaropt.data.currency.quotes import check_code, whole_unit
from cvaropt.data.currency.rates import Rates, read_rates, usual_step
from cvaropt.data.layouts.records import read_table
from cvaropt.data.options import Notes, option
from cvaropt.data.positions import vendors
from cvaropt.data.text import vocabulary
from cvaropt.data.text.dates import UNIT

_OTHERS = "*"
_LONDON = re.compile(r"(?i)(?:\.L|\.UK| LN(?: Equity)?)$")


@dataclass(frozen=True, init=False, eq=False, repr=False)
class BaseCurrency:
    r"""The investor's currency, each asset's own, and the exchange rates between them.

    Give it to `read_returns` and `read_prices` as ``currency=``, or convert tables with its
    methods. If an asset returns :math:`r` in its own currency, and that currency gains :math:`x`
    against the base, the investor's return is

    .. math:: (1 + r)(1 + x) - 1 - h (x - f), \qquad f = \left(\frac{1 + i_b}{1 + i_a}\right)^t - 1

    The share :math:`h` of the position's value at the start of each period of :math:`t` years
    is sold forward. The forward premium :math:`f` follows from the interest rates of the base
    and of the asset's currency; without `interest` it is 0. No spread or basis is charged.

    Parameters
    ----------
    base
        The investor's currency, such as ``"EUR"``.
    currencies
        One code for all assets, a mapping from asset to code (``"*"`` stands for the others), or
        a file with the columns asset and currency. ``"GBp"`` and ``"GBX"`` are pence. An asset
        headed like ``"VOD (GBp)"`` needs no entry.
    rates
        Files or a table with a row a date and a column a pair. Pairs are crossed as needed, and
        a date with no rate takes the last one, up to a week old.
    hedge
        The ratio :math:`h`: one number, or a mapping by asset or by currency.
    quotes
        The direction of columns whose headings do not tell it: ``"USD per EUR"`` for a single
        column, a mapping of such by column, or ``"per EUR"`` or ``"in EUR"`` for columns headed
        by a bare code. EURUSD, EURUSD=X, FRED's codes and the ECB's files need none.
    interest
        Yearly interest rates by currency, which set the cost of the hedge.

    Examples
    --------
    >>> dates = pd.to_datetime(["2024-01-31", "2024-02-29"])
    >>> prices = pd.DataFrame({"SPY": [100.0, 110.0], "DAX": [50.0, 51.0]}, dates)
    >>> rates = pd.DataFrame({"EURUSD": [1.25, 1.10]}, dates)
    >>> euros = co.data.BaseCurrency("EUR", {"SPY": "USD", "DAX": "EUR"}, rates)
    >>> print(euros.prices(prices))
                  SPY   DAX
    2024-01-31   80.0  50.0
    2024-02-29  100.0  51.0
    >>> print(euros.returns(prices.pct_change().dropna()))
                 SPY   DAX
    2024-02-29  0.25  0.02

    References
    ----------
    Perold and Schulman (1988), The free lunch in currency hedging.
    """

    base: str
    _currencies: dict[str, str]
    _rates: Rates
    _hedge: dict[str, float]
    _interest: dict[str, float]

    def __init__(
        self,
        base: str,
        currencies: str | PathLike | Mapping[Any, str] | pd.Series | None = None,
        rates: PathLike | Sequence[PathLike] | pd.DataFrame | pd.Series | None = None,
        *,
        hedge: float | Mapping[Any, float] = 0.0,
        quotes: str | Mapping[str, str] | None = None,
        interest: Mapping[str, float] | None = None,
    ) -> None:
        notes, base = Notes(), check_code(base, "The base currency")
        if whole_unit(base)[0] != base:
            raise InputError(f"The base currency cannot be {base}. Use {whole_unit(base)[0]}.")
        if not isinstance(interest, Mapping | None):
            raise InputError("interest must give a rate for each currency, as in {'USD': 0.04}.")
        ratios = hedge if isinstance(hedge, Mapping | pd.Series) else {_OTHERS: hedge}
        vars(self).update(
            base=base,
            _currencies=_by_asset(currencies, notes),
            _rates=read_rates(rates, quotes, notes),
            _hedge={str(k): _within(h, "The hedge ratio", 0, 1) for k, h in ratios.items()},
            _interest={
                check_code(code, "interest"): _within(rate, f"The interest on {code}", -0.1, 0.99)
                for code, rate in (interest or {}).items()
            },
        )
        notes.tell()

    def __repr__(self) -> str:
        return f"BaseCurrency({self.base!r})"

    def prices(self, prices: pd.DataFrame) -> pd.DataFrame:
        """Return dated prices in the base currency. A hedge does not change a price."""
        return self._converted(prices, "prices")

    def returns(self, returns: pd.DataFrame) -> pd.DataFrame:
        """Return dated simple returns in the base currency, each row since the one before it.

        `read_returns` with ``currency=`` is exact also where rows were dropped.
        """
        return self._converted(returns, "returns")

    def _converted(self, given: Any, kind: str) -> pd.DataFrame:
        table, notes = as_pandas(given), Notes()
        if not isinstance(table, pd.DataFrame) or not is_dated(table.index) or table.empty:
            raise InputError(
                f"To be converted to {self.base}, the {kind} must be a table with a row a date."
            )
        if (already := table.attrs.get("currency")) == self.base:
            return table
        if already is not None:
            raise InputError(f"The {kind} are in {already} already. Convert the original ones.")
        check_dates(table.index, f"The {kind}")
        table, earlier = table.sort_index(), table.attrs.get("notes", ())
        dates, assets = wall_clock(table.index).to_numpy(UNIT), list(short_names(table.columns))
        if kind == "prices":
            values = self._prices(floats(table, kind), assets, dates, notes)
        else:
            if any(re.match(r"Dropped .* rows? of returns", note) for note in earlier):
                notes.warning(
                    "Rows of these returns were dropped, and the currency's move across each gap "
                    "falls on the next row. To avoid that, give currency= to read_returns."
                )
            values = self._returns(floats(table, kind), assets, None, dates, notes)
        result = pd.DataFrame(values, table.index[len(table) - len(values) :], table.columns)
        result.attrs = table.attrs | self._labels(dates[-1]) | {"notes": (*earlier, *notes.tell())}
        return result

    def _labels(self, date: np.datetime64) -> dict[str, Any]:
        """The attrs of a converted table: its currency, and each other's worth on its last date."""
        rates = {}
        for code in self._rates.routes(self.base):
            with suppress(InputError):
                rates[code] = self._rates.price(
                    code, self.base, np.array([date]), 0, Notes()
                ).item()
        return {"currency": self.base, "rates": rates}

    def _codes(self, assets: Sequence[Hashable]) -> Array:
        known, names = self._currencies, list(map(str, assets))
        others = known.get(_OTHERS, "" if known or self._converts else self.base)
        headed = [code if (code := vendors.currency_in(name)).isalpha() else "" for name in names]
        codes = [known.get(name) or own or others for name, own in zip(names, headed, strict=True)]
        if lacking := [name for name, code in zip(names, codes, strict=True) if not code]:
            raise InputError(
                f"No currency is given for {listing(map(repr, lacking))}."
                f"{did_you_mean(lacking[0], known.keys() - set(names))} State each with "
                f"{option('currencies')}, where * stands for all others."
            )
        for stray in known.keys() - {*names, _OTHERS} if _OTHERS in known else ():
            if hint := did_you_mean(stray, set(names) - known.keys()):
                raise InputError(f"currencies: unknown {stray!r}.{hint}")
        return np.array(codes, object)

    def _prices(
        self, prices: Array, assets: Sequence[Hashable], dates: Array, notes: Notes
    ) -> Array:
        codes, result = self._codes(assets), prices.copy()
        if doubtful := [
            repr(asset)
            for asset, code, top in zip(assets, codes, np.fmax.reduce(prices), strict=True)
            if code == "GBP" and top > 50 and _LONDON.search(str(asset))
        ]:
            notes.warning(
                f"The prices of {listing(doubtful)} are taken for pounds, though London quotes "
                "most shares in pence. If they are pence, give GBp as their currency."
            )
        for code in dict.fromkeys(codes):
            (unit, size), own = whole_unit(code), codes == code
            rows = ~np.isnan(prices[:, own]).all(axis=1)
            step = usual_step(dates) if unit != self.base else 0
            rate = self._rates.price(unit, self.base, dates[rows], step, notes)
            result[np.ix_(rows, own)] *= size * rate[:, None]
        if foreign := [code for code in dict.fromkeys(codes) if code != self.base]:
            notes.add(f"Prices are in {self.base}, converted from {listing(foreign)}.")
        return result

    def _returns(
        self,
        returns: Array,
        assets: Sequence[Hashable],
        starts: Array | None,
        ends: Array,
        notes: Notes,
    ) -> Array:
        """Convert returns that ran from `starts` to `ends`. The first row may have to go."""
        codes = np.array([whole_unit(code)[0] for code in self._codes(assets)], object)
        if not (foreign := [code for code in dict.fromkeys(codes) if code != self.base]):
            notes.add(f"{self._said}.")
            return returns
        step = usual_step(ends)
        if starts is None:
            starts = self._starts(ends, foreign, notes)[:, None]
            returns, ends = returns[len(ends) - len(starts) :], ends[len(ends) - len(starts) :]
        ratios, result = self._ratios(assets, codes), returns.copy()
        for code in foreign:
            cells = (codes == code) & ~np.isnan(returns)
            span = np.array(
                [np.broadcast_to(d, cells.shape)[cells] for d in (starts, ends[:, None])]
            )
            before, after = self._rates.price(code, self.base, span, step, notes)
            move, ratio = after / before - 1, np.broadcast_to(ratios, cells.shape)[cells]
            years = (span[1] - span[0]) / np.timedelta64(365, "D")
            premium = self._carry(code, notes) ** years - 1 if ratio.any() else 0
            result[cells] = (1 + returns[cells]) * (1 + move) - 1 - ratio * (move - premium)
        shares = [f"{ratio:.0%}" for ratio in np.unique(ratios[codes != self.base])]
        how = "unhedged" if shares == ["0%"] else f"hedged by {listing(shares)} each period"
        notes.converted(self._said + f", from {listing(foreign)}, {how}.")
        return result

    @property
    def _converts(self) -> bool:
        """Whether there are rates. Without any, the base only labels the data."""
        return bool(self._rates.table.size)

    @property
    def _said(self) -> str:
        """How the note begins that marks returns, and the scenarios made of them, as converted."""
        return f"Returns are in {self.base}"

    def _starts(self, ends: Array, foreign: list[str], notes: Notes) -> Array:
        """A return starts where the last ended or, after a gap, one period before its end."""
        step, dates = usual_step(ends), pd.DatetimeIndex(ends)
        if not step:  # one row: only rates as sparse as the returns can tell
            own = self._rates.table.index
            if len(own) != 2 or own[1] != dates[0]:
                raise InputError("One return does not tell when its period began. Give prices.")
            return np.asarray(own[:1].to_numpy(UNIT))
        if step >= 27:
            months = round(step / 30.4)
            late = (dates.days_in_month - dates.day <= 4).all()
            usual = (
                (dates.to_period("M") - months).to_timestamp(how="end").normalize()
                if late
                else dates - pd.DateOffset(months=months)
            )
        else:
            daily = step == 1 and (dates.day_of_week < 5).all()
            usual = dates - (pd.offsets.BDay() if daily else pd.Timedelta(days=step))
        starts = usual.to_numpy(UNIT).copy()
        joined = np.diff(ends) / np.timedelta64(1, "D") <= max(11, 1.6 * step)
        starts[1:][joined] = ends[:-1][joined]
        try:
            for code in foreign:
                self._rates.price(code, self.base, starts[:1], step, Notes())
        except InputError:
            notes.warning("Dropped the first row of returns: there is no rate for when it began.")
            return np.asarray(starts[1:])
        return np.asarray(starts)

    def _ratios(self, assets: Sequence[Hashable], codes: Array) -> Array:
        names, hedge = list(map(str, assets)), self._hedge
        known = {*names, *codes, _OTHERS, *self._currencies, *self._rates.routes(self.base)}
        for stray in hedge.keys() - known:
            raise InputError(
                f"hedge: {stray!r} is no asset or currency.{did_you_mean(stray, known)}"
            )
        pairs = zip(names, codes, strict=True)
        return np.array([hedge.get(n, hedge.get(c, hedge.get(_OTHERS, 0.0))) for n, c in pairs])

    def _carry(self, code: str, notes: Notes) -> float:
        """Return the forward rate over the spot rate, for one year."""
        if not self._interest:
            notes.warning(
                "The hedge is taken to cost nothing. It really earns or pays the difference in "
                f"interest rates; state those with {option('interest')}."
            )
            return 1.0
        if lacking := {code, self.base} - self._interest.keys():
            raise InputError(f"interest: the hedge also needs the rate of {listing(lacking)}.")
        carry = (1 + self._interest[self.base]) / (1 + self._interest[code])
        verb = "costs" if carry < 1 else "earns"
        notes.converted(
            f"Hedging {code} {verb} {abs(carry - 1):.2%} a year, with no spread or basis."
        )
        return carry


def _within(value: Any, what: str, least: float, most: float) -> float:
    if not least <= (number := check_number(value, what)) <= most:
        raise InputError(f"{what} must lie between {least:.0%} and {most:.0%}; got {number:.0%}.")
    return number


def _by_asset(given: Any, notes: Notes) -> dict[str, str]:
    if given is None:
        return {}
    if isinstance(given, str) and len(given) <= 3:
        given = {_OTHERS: given}
    elif isinstance(given, str | os.PathLike):
        table = read_table(given, vendors.IDENTIFIER + vocabulary.CURRENCIES, notes)
        name, code = (
            vocabulary.find(table.header, w) for w in (vendors.IDENTIFIER, vocabulary.CURRENCIES)
        )
        if (name is None or code is None) and len(table.header) != 2:
            raise InputError(f"{table.source} must have columns headed 'asset' and 'currency'.")
        code = 1 - (name or 0) if code is None else code
        name = 1 - code if name is None else name
        pairs = dict.fromkeys((table.text(row, name), table.text(row, code)) for row in table.rows)
        given = dict(list(pairs))
        for asset, own in pairs:
            if given[asset] != own:
                raise InputError(f"{table.source} gives {asset!r} two currencies. Keep one.")
    elif not isinstance(given, Mapping | pd.Series):
        raise InputError(f"currencies must be a code, a mapping or a file; got {given!r:.40}.")
    return {
        str(name): check_code(code, f"The currency of {name!r}") for name, code in given.items()
    }
