"""The options that tighten a mandate's limits, or add rules beside them."""

from typing import Any

from cvaropt._base.checks import check_number
from cvaropt._base.errors import InputError
from cvaropt._base.units import Annual, Unit, figure
from cvaropt.mandate import entries, schema
from cvaropt.mandate.overrides.options import LIMITS, ON_TRADES, VAR_METHODS, Options
from cvaropt.mandate.values import spelled


def weights(own: schema.Weights, options: Options, written: bool) -> schema.Weights:
    asked: dict[str, Any] = {}
    assets = dict(own.assets)
    for side, tighter in (("min", max), ("max", min)):
        name, stated = f"{side}_weight", getattr(own, side)
        if getattr(options, name) is None:
            continue
        bound = asked[side] = options.figure(name, Unit.WEIGHT, none=True)
        if written and stated is not None and (bound is None or tighter(bound, stated) != bound):
            raise options.clash(name, f"has weights.{side} = {figure(stated, decimals=0)}")
        for asset, span in assets.items():  # an asset's own bound would otherwise escape the option
            if bound is not None and side in span.model_fields_set:
                theirs = getattr(span, side)
                tightest = bound if theirs is None else tighter(bound, theirs)
                assets[asset] = span.model_copy(update={side: tightest})
    if options.max_count is not None:
        asked["max_count"] = options.count("max_count")
        if options.max_count > (own.max_count or options.max_count):
            raise options.clash("max_count", f"has weights.max_count = {own.max_count}")
    if options.min_position is not None:
        least = asked["min_position"] = options.figure("min_position", Unit.WEIGHT)
        if own.min_position is not None and least < own.min_position:
            stated = f"has weights.min_position = {figure(own.min_position)}"
            raise options.clash("min_position", stated)
    return own.model_copy(update={**asked, "assets": assets})


def _soft(options: Options) -> list[str]:
    """The options whose limits give way, in order of priority."""
    soft = [spelled(word.lstrip("-"), LIMITS) for word in options.names("soft")]
    for name in soft:
        if name not in LIMITS or getattr(options, name) is None:
            known_names = ", ".join(options.say(key).lstrip("-") for key in LIMITS)
            raise InputError(
                f"{options.say('soft')} lists limits that are given as options, among "
                f"{known_names}; got {name!r}. In a mandate, any limit may be soft."
            )
    return soft


def limits(document: schema.Document, options: Options) -> list[entries.Limit]:
    limits = list(document.limit)
    soft = _soft(options)
    known = {
        "confidence": next(iter(document.tail_levels()), 0.95),
        "method": options.word("var_method", VAR_METHODS) if options.var_method else "scenario",
    }
    for name in options.among(*LIMITS):
        measure, side = LIMITS[name]
        bound = options.figure(name, entries.measures()[measure].unit)
        keys = {
            key: known[key] for key in entries.measure_keys(measure).model_fields if key in known
        }
        limit = entries.Limit.model_construct(measure=measure).model_copy(update=keys)
        if name in soft:
            wish = {side: bound, "soft": {"priority": soft.index(name) + 1}}
            limits.append(limit.model_copy(update=wish))
            continue
        for place, own in enumerate(limits):
            stated = getattr(own, side)
            # An annual figure and another cannot be compared before the horizon is known.
            alike = stated is None or isinstance(stated, Annual) == isinstance(bound, Annual)
            plain = own.settings.keys().isdisjoint(entries.wrappers())
            if own.measure == measure and own.takes == limit.takes and alike and plain:
                old, new = (getattr(x, "value", x) for x in (stated, bound))
                if old is not None and (new > old if side == "max" else new < old):
                    raise options.clash(name, f"has a {side} of {figure(stated)} on {measure}")
                limits[place] = own.model_copy(update={side: bound})
                break
        else:
            limits.append(limit.model_copy(update={side: bound}))
    if options.min_effective is not None:
        count = check_number(options.min_effective, options.say("min_effective"), least=1)
        limits.append(entries.Limit(measure="herfindahl", max=1 / count))
    return limits


def added_rules(document: schema.Document, options: Options) -> dict[str, Any]:
    """Return the mandate's tables that the options add to."""
    tables = {"ucits": _ucits(document, options), "trades": _trades(options)}
    if options.min_count is not None:
        count: dict[str, Any] = {"min_count": options.count("min_count")}
        if options.min_position is not None:
            count["min_weight"] = options.figure("min_position", Unit.WEIGHT)
        elif document.weights.min_position:
            count["min_weight"] = document.weights.min_position
        tables["count"] = count
    changes: dict[str, Any] = {
        key: [*document.settings.get(key, ()), table]
        for key, table in tables.items()
        if table is not None
    }
    if options.max_active is not None:
        if (width := options.figure("max_active", Unit.WEIGHT)) < 0:
            raise options.error("{max_active} is a distance from the benchmark: 0 or more.")
        band = {"min": -width, "max": width, "relative": True}
        changes["bounds"] = [*document.bounds, entries.Group().model_copy(update=band)]
    return changes


def _ucits(document: schema.Document, options: Options) -> dict[str, Any] | None:
    keys: dict[str, Any] = {}
    if options.issuers is not None:
        own = hasattr(options.issuers, "items")
        keys["issuers"] = (
            {str(a): str(x) for a, x in options.issuers.items()} if own else str(options.issuers)
        )
    if options.exempt is not None:
        keys["exempt"] = options.names("exempt")
    if not options.ucits:
        if keys:
            raise options.error("{issuers} and {exempt} are settings of {ucits}. Add it.")
        return None
    if document.settings.get("ucits"):
        raise options.clash("ucits", "states that rule itself")
    return keys


def _trades(options: Options) -> dict[str, Any] | None:
    keys: dict[str, Any] = {}
    for name in options.among(*ON_TRADES):
        if (key := ON_TRADES[name]) == "max_count":
            keys[key] = options.count(name, least=0)
        else:
            keys[key] = options.figure(name, Unit.WEIGHT) if "size" in key else options.names(name)
    return keys or None
