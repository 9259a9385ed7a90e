"""A mandate's `[currency]`: its keys, and the data turned into the base currency."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import pandas as pd
from pydantic import AfterValidator, PlainValidator

from cvaropt._base.dates import is_dated
from cvaropt._base.errors import warn
from cvaropt._base.frames import as_pandas, by_label
from cvaropt._base.units import fraction
from cvaropt.data.currency.quotes import check_code
from cvaropt.mandate.values import Names, Table, one_or_table
from cvaropt.scenarios.moments import Moments
from cvaropt.scenarios.scenario_set import ScenarioSet

if TYPE_CHECKING:
    from cvaropt.data.currency.base import BaseCurrency

_RATIO = partial(fraction, most=1)


class Currency(Table):
    """The arguments of `BaseCurrency`, whose `currencies` is `assets` here."""

    base: Annotated[str, AfterValidator(partial(check_code, what="base"))]
    assets: str | dict[str, str] | None = None
    rates: Names | None = None
    hedge: Annotated[Any, PlainValidator(partial(one_or_table, read=_RATIO, single=_RATIO))] = 0.0
    quotes: str | dict[str, str] | None = None
    interest: dict[str, Annotated[float, PlainValidator(lambda x: fraction(x, 0.99))]] | None = None

    @property
    def files(self) -> list[str]:
        listed = [self.assets] if isinstance(self.assets, str) and len(self.assets) > 3 else []
        return [*listed, *(self.rates or ())]

    def read(self, named: Mapping[str, Any]) -> "BaseCurrency":
        """Read its files, each of which has a `path` in `named`."""
        from cvaropt.data.currency.base import BaseCurrency

        return BaseCurrency(
            self.base,
            named[str(self.assets)].path if self.assets in self.files else self.assets,
            [named[name].path for name in self.rates] if self.rates else None,
            hedge=self.hedge,
            quotes=self.quotes,
            interest=self.interest,
        )

    def _holds(self, given: Any) -> bool:
        """Whether there is nothing to convert, as in a mandate that only names its currency."""
        marked = getattr(given, "attrs", {}).get("currency") == self.base
        return given is None or marked or not (self.rates or self.assets)

    def returns(self, given: Any, named: Mapping[str, Any]) -> Any:
        """Convert a history. Scenarios and assumptions have no dates, and must be converted."""
        if self._holds(given) or isinstance(given, Moments):
            return given
        if not isinstance(given, ScenarioSet):
            return self.read(named).returns(given)
        if given.currency != self.base:
            warn(
                f"The scenarios are taken to be in {self.base} already. If they are not, make them "
                "from mandate.currency.returns(history)."
            )
        return given

    def prices(self, given: Any, named: Mapping[str, Any]) -> Any:
        """Convert prices: at the rates of their date, or without one at the latest."""
        if self._holds(given):
            return given
        base, table = self.read(named), as_pandas(given)
        if isinstance(table, pd.DataFrame) and is_dated(table.index):
            return base.prices(table.sort_index().tail(1))
        row = table.iloc[-1] if isinstance(table, pd.DataFrame) else pd.Series(by_label(table))
        dates = [row.name] if isinstance(row.name, pd.Timestamp) else base._rates.table.index[-1:]
        return base.prices(row.to_frame().T.set_axis(dates if len(dates) else [pd.Timestamp(0)]))
