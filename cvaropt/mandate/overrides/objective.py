"""The options that say what a portfolio is chosen for."""

from typing import Any

from cvaropt._base.checks import check_confidence
from cvaropt._base.errors import InputError
from cvaropt._base.units import Unit
from cvaropt.mandate import entries, schema
from cvaropt.mandate.overrides.options import VAR_METHODS, Options
from cvaropt.mandate.values import spelled

# What people may give as the objective, and the options that mean it.
_MEANT = {
    "cvar": {"measure": "cvar"},
    "markowitz": {"measure": "variance"},
    "variance": {"measure": "variance"},
    "var": {"measure": "var"},
    "sharpe": {"objective": "max-ratio", "measure": "volatility"},
}


def _plain_measures() -> list[str]:
    """The measures that need no settings, and so can be named by a word alone."""
    return [
        key
        for key in entries.measures()
        if key not in ("expected-return", "stress-loss")
        and not any(f.is_required() for f in entries.measure_keys(key).model_fields.values())
    ]


def objective(document: schema.Document, options: Options, written: bool) -> entries.Goal:
    own, asked = document.objective, _goal(options, written)
    if options.measure is not None:
        markowitz = spelled(options.measure, ["markowitz"]) == "markowitz"
        asked["measure"] = "variance" if markowitz else options.word("measure", _plain_measures())
        kind = entries.measures()[asked["measure"]]
        if not document.has_benchmark(kind) and entries.needs_benchmark(kind, {}):
            raise options.error(f"{asked['measure']} needs a benchmark. Add {{benchmark}}.")
    if options.confidence is not None:
        asked["confidence"] = check_confidence(options.figure("confidence", Unit.NUMBER))
    if options.var_method is not None:
        method = options.word("var_method", VAR_METHODS)
        if asked.get("measure", own.measure) == "var":
            asked["method"] = method
        elif options.max_var is None:
            raise options.error("{var_method} has no effect without {max_var} or {measure} var.")

    # A mandate that states an objective also stands by the defaults that it relies on.
    stated = {key: getattr(own, key) for key in own.model_fields_set}
    if stated.keys() - {"confidence"}:
        stated["goal"] = own.goal
        if own.goal != "max-return" or "measure" in stated:
            stated = {"measure": own.measure, **own.takes} | stated
    for key in sorted(asked.keys() & stated.keys()):
        if asked[key] != stated[key]:
            name = {"goal": "objective", "method": "var_method"}.get(key, key)
            if key == "goal" and options.objective is None:
                name = "risk_aversion" if "risk_aversion" in asked else "risk_free"
            raise options.clash(name, f"has objective.{key} = {stated[key]}")
    chosen = own.model_copy(update=asked)
    if options.picks_goal and chosen.goal == "max-return" and "measure" in asked:
        raise options.error(
            "{measure} has no effect on max-return. Cap the risk, as with {max_cvar}."
        )
    if chosen.goal == "max-utility" and "risk_aversion" not in chosen.settings:
        raise options.error("max-utility needs {risk_aversion}: the price of a unit of risk.")
    return chosen


def _goal(options: Options, written: bool) -> dict[str, Any]:
    asked: dict[str, Any] = {}
    if options.objective is not None:
        if isinstance(word := spelled(options.objective, _MEANT), str) and word in _MEANT:
            meant = " ".join(f"{options.say(name)} {x}" for name, x in _MEANT[word].items())
            meant += f", or {options.say('max_var')} R" if word == "var" else ""
            raise InputError(f"For {options.say('objective')} {word}, write {meant}.")
        asked["goal"] = options.word("objective", entries.goals())
    if options.risk_aversion is not None:
        asked["risk_aversion"] = options.positive("risk_aversion")
    if options.risk_free is not None:
        asked["risk_free"] = options.figure("risk_free", Unit.RATE)
    for key, goal in (("risk_aversion", "max-utility"), ("risk_free", "max-ratio")):
        if key in asked and asked.setdefault("goal", goal) != goal:
            raise options.error(f"{{{key}}} applies to {goal}, not {asked['goal']}. Leave it out.")
    caps = options.max_cvar, options.max_var, options.max_volatility
    others = asked or options.measure or options.min_return is not None or written
    if options.picks_goal and any(cap is not None for cap in caps) and not others:
        return {"goal": "max-return"}
    return asked
