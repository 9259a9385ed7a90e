"""The options that say what is held, and what trading it costs."""

import os

from cvaropt._base.checks import check_number
from cvaropt._base.files import PathLike
from cvaropt._base.frames import by_label
from cvaropt._base.units import Unit
from cvaropt.mandate import entries, schema
from cvaropt.mandate.overrides.options import ON_TRADES, Options

_COSTS = ("cost", "impact", "fixed_cost")


def holdings(
    own: schema.Holdings | None, options: Options
) -> tuple[schema.Holdings | None, PathLike | None]:
    asked = {name: options.positive(name) for name in options.among("value", "lot_size")}
    if options.cash is not None:
        asked["cash"] = check_number(options.cash, options.say("cash"))
    if len(asked.keys() & {"cash", "value"}) > 1:
        raise options.error("Give {cash} beside quantities or values, or {value} beside weights.")
    for key in sorted(asked.keys() & (own.model_fields_set if own else ())):
        if asked[key] != getattr(own, key):
            raise options.clash(key, f"has holdings.{key} = {getattr(own, key)}")
    held = (own or schema.Holdings()).model_copy(update=asked)
    listed = own is not None and own.kind is not None
    if options.holdings is not None:
        if listed:
            raise options.clash("holdings", "lists its own holdings")
        if isinstance(options.holdings, str | os.PathLike):
            return held, options.holdings
        if not hasattr(table := by_label(options.holdings), "items"):
            raise options.error("{holdings} must be a file, or weights by asset.")
        weights = {str(a): check_number(x, f"The weight of {a!r}") for a, x in table.items()}
        held = held.model_copy(update={"weights": weights})
    elif not listed and held.cash is None:
        if held.value is None:
            if options.lot_size is not None:
                raise options.error("{lot_size} is for orders. Add {holdings}, {cash} or {value}.")
            return own, None
        held = held.model_copy(update={"cash": held.value, "value": None})
    if held.weights is not None and held.cash is not None:
        raise options.error(
            "With holdings in weights, cash is what they leave. Give {value} instead."
        )
    if held.weights is None and held.value is not None:
        raise options.clash("value", "has holdings in amounts, and so a value of its own")
    return held, None


def costs(own: entries.Costs | None, options: Options) -> entries.Costs | None:
    given = options.among(*_COSTS)
    if not given and options.holding_period is None:
        return own
    if own is not None:
        raise options.clash(next(iter(given), "holding_period"), "states its own costs")
    if not given or options.holding_period is None:
        raise options.error(
            f"Give {{{next(iter(given), 'cost')}}} and {{holding_period}} together. A cost is paid "
            "once, so it is spread over the horizons for which the portfolio is held: a year is 12 "
            "on monthly data."
        )
    rate = options.figure("cost", Unit.COST) if "cost" in given else 0.0
    keys = {"buy": rate, "sell": rate, "holding_period": options.positive("holding_period")}
    for name, key, unit in (("impact", "impact", Unit.NUMBER), ("fixed_cost", "fixed", Unit.COST)):
        keys |= {key: options.figure(name, unit)} if name in given else {}
    return entries.Costs.model_construct().model_copy(update=keys)


def check_holdings(held: schema.Holdings | None, options: Options) -> None:
    """Refuse the options about trading where no positions are listed."""
    if held is not None and held.kind is not None:
        return
    if options.max_turnover is not None:
        raise options.error("{max_turnover} needs the current portfolio. Add {holdings}.")
    for name in options.among(*_COSTS, *ON_TRADES) if held is None or held.cash is None else ():
        raise options.error(
            f"{{{name}}} needs the current portfolio. Add {{holdings}} or {{cash}}."
        )
