"""The CVaR to expect of an optimised portfolio, or why it cannot be told."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from cvaropt._base.errors import CvaroptError, InputError
from cvaropt.data.export import spelled
from cvaropt.portfolio.analysis.validation import NO_HISTORY, Validation, check_routine, validate
from cvaropt.portfolio.result import Result
from cvaropt.report.blocks import Block
from cvaropt.report.sections.risk import both
from cvaropt.report.tables import Table
from cvaropt.report.units import Format, Money, counted, percent, quantity


@dataclass(frozen=True, eq=False)
class Expectation:
    """A validation, made when it is first read. `given` is one, True to insist, or None."""

    result: Result
    given: Validation | bool | None

    def __post_init__(self) -> None:
        own = isinstance(self.given, Validation) and self.given.cvar == self.result.cvar
        if not (own or self.given is None or self.given is True):
            raise InputError(
                "validation must be True, False, or what cvaropt.validate returned for this result."
            )

    @cached_property
    def outcome(self) -> Validation | str:
        """The validation, or the reason that there is none."""
        if isinstance(self.given, Validation):
            return self.given
        try:
            if self.given is None:
                check_routine(self.result)
            return validate(self.result)
        except CvaroptError as error:
            return str(error)

    @property
    def cvar(self) -> float | None:
        return None if isinstance(self.outcome, str) else self.outcome.expected_cvar

    @property
    def document(self) -> dict[str, Any]:
        """The same keys whether or not there is an estimate."""
        found, keys = self.outcome, ("expected_cvar", "optimism", "tails", "table", "notes")
        reason = found if isinstance(found, str) else None
        return {key: getattr(found, key, None) for key in keys} | {"reason": reason}

    def words(self, unit: Format, money: Money | None) -> Iterator[Block]:
        if isinstance(found := self.outcome, str):
            if self.given or found != NO_HISTORY:
                yield f"The CVaR to expect on new returns was not estimated. {found}"
            return
        figure = both(found.expected_cvar, unit, money)
        tried = f"Solving again on {counted(len(found.table), 'earlier date')}"
        text = f"{tried} shows no flattery from the fit: on new returns too, expect a CVaR of"
        if unit(found.expected_cvar) != unit(found.cvar):
            text = (
                f"The CVaR of {unit(found.cvar)} is as fitted. {tried} shows that on new returns "
                "you should expect"
            )
        yield " ".join([f"{text} about {figure}, if markets stay as volatile.", *found.notes])

    def evidence(self, unit: Format) -> Iterator[Block]:
        if isinstance(found := self.outcome, str):
            return
        columns = [
            ("first", spelled, "From"),
            ("last", spelled, "To"),
            ("trained_on", quantity, "Periods before"),
            ("stated", unit, "Stated CVaR"),
            ("realised", unit, "Realised CVaR"),
        ]
        caption = (
            "Each fold's portfolio was chosen from earlier returns only. With the changes in the "
            f"market set aside, fitting adds {percent(found.optimism - 1, 1)} to the risk, and "
            f"tails that the scenarios lack add {percent(found.tails - 1, 1)}."
        )
        yield Table("The same problem on earlier dates", found.table, columns, caption=caption)
