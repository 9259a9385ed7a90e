"""A mandate's names for assets, matched to the labels of the data."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from cvaropt._base.errors import InputError
from cvaropt._base.frames import short_names
from cvaropt._base.labels import positions
from cvaropt.formulation.terms.listed import Listing
from cvaropt.mandate.values import spelled


@contextmanager
def at(place: str) -> Iterator[None]:
    """Name the place in the mandate that an error comes from."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}" if place else str(error)) from None


class Names:
    """The listed `assets`, the `cash`, and the others of a `universe` that may be named."""

    def __init__(
        self, assets: pd.Index, cash: str | None, universe: Iterable[Hashable], notes: list[str]
    ) -> None:
        self.assets, self.notes = assets, notes
        self.risky = [asset for asset in assets if asset != cash]
        listed = dict.fromkeys([*assets, *[cash] * (cash is not None)])
        written = set(map(str, listed))
        unlisted = dict.fromkeys(name for name in universe if str(name) not in written)
        everything = pd.Index([*listed, *unlisted], dtype=object, tupleize_cols=False)
        self.listing = Listing(everything, np.arange(len(everything)) < len(listed), cash)
        # Keys are text, whatever the labels of the data are.
        self.labels = {
            str(name): label
            for names in (short_names(everything), everything)
            for name, label in zip(names, everything, strict=True)
        }

    def find(self, names: Iterable[str], place: str) -> list[Hashable]:
        """The labels that `names` stand for, listed or not."""
        names = list(names)
        if not self.labels.keys() >= set(names) or len(set(names)) < len(names):
            positions(names, pd.Index(list(self.labels)), place)  # says what is wrong
        return [self.labels[name] for name in names]

    def members(self, names: Iterable[str], groups: Mapping[str, Any]) -> list[str]:
        """Let a group's name stand for its assets."""
        found: list[str] = []
        for name in names:
            if name in groups and name not in self.labels:
                found += [asset for asset in groups[name].assets or [name] if asset not in found]
            else:
                found.append(name)
        return found

    def table(self, table: Mapping[str, Any], place: str) -> dict[Hashable, Any]:
        """Label the entries of the listed assets."""
        labelled = dict(zip(self.find(table, place), table.values(), strict=True))
        return dict(self.listing.values(labelled))

    def filled(self, table: Mapping[Hashable, float]) -> dict[Hashable, float]:
        return dict.fromkeys(self.assets, 0.0) | dict(table)

    def portfolio(self, given: str | Mapping[str, float], place: str) -> dict[Hashable, float]:
        """Read weights, a column's name or "equal"."""
        if spelled(given, ["equal"]) == "equal" and given not in self.labels:
            return self.filled(dict.fromkeys(self.risky, 1 / len(self.risky)))
        table = {given: 1.0} if isinstance(given, str) else given
        weights = dict(zip(self.find(table, place), table.values(), strict=True))
        if abs((total := sum(table.values())) - 1) > 0.005:
            raise InputError(f"{place}: the weights total {total:.2%}. Make them total 100%.")
        if not self.listing.unlisted.isdisjoint(weights):
            with at(place):
                weights = dict(self.listing.benchmark(weights))
            self.notes.append(f"The weights of {place} were rescaled to the assets listed.")
        return self.filled(weights)
