"""The options that add a fund's rules to a mandate. Each stands beside those that it has."""

from typing import TYPE_CHECKING, Any

from cvaropt._base.checks import check_count
from cvaropt._base.units import Unit
from cvaropt.mandate import entries, schema

if TYPE_CHECKING:
    from cvaropt.mandate.overrides import Options

# By option, its key under [trades].
ON_TRADES = {
    "min_trade": "min_size",
    "max_trade": "max_size",
    "max_trades": "max_count",
    "no_buy": "no_buy",
    "no_sell": "no_sell",
}
RULES = ("ucits", "issuers", "exempt", "min_count", "max_active", *ON_TRADES)


def names_in(given: Any) -> list[str]:
    """Read a list of names, or one text with commas."""
    names = given.split(",") if isinstance(given, str) else given
    return [text for name in names if (text := str(name).strip())]


def added_rules(document: schema.Document, options: "Options") -> dict[str, Any]:
    """Return the mandate's tables that the options add to."""
    tables = {"ucits": _ucits(document, options), "trades": _trades(options)}
    if options.min_count is not None:
        count: dict[str, Any] = {
            "min_count": check_count(options.min_count, options.say("min_count"))
        }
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


def _ucits(document: schema.Document, options: "Options") -> dict[str, Any] | None:
    keys: dict[str, Any] = {}
    if options.issuers is not None:
        own = hasattr(options.issuers, "items")
        keys["issuers"] = (
            {str(a): str(x) for a, x in options.issuers.items()} if own else str(options.issuers)
        )
    if options.exempt is not None:
        keys["exempt"] = names_in(options.exempt)
    if not options.ucits:
        if keys:
            raise options.error("{issuers} and {exempt} are settings of {ucits}. Add it.")
        return None
    if document.settings.get("ucits"):
        raise options.clash("ucits", "states that rule itself")
    return keys


def _trades(options: "Options") -> dict[str, Any] | None:
    keys: dict[str, Any] = {}
    for name, key in ON_TRADES.items():
        if (given := getattr(options, name)) is None:
            continue
        if key == "max_count":
            keys[key] = check_count(given, options.say(name), least=0)
        else:
            keys[key] = options.figure(name, Unit.WEIGHT) if "size" in key else names_in(given)
    return keys or None
