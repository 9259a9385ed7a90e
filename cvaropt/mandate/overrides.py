"""Options laid over a mandate. They add to one that is written or tighten it, and never loosen."""

import os
from collections.abc import Mapping
from typing import Any

from cvaropt._base.checks import check_choice, check_confidence, check_count, check_number
from cvaropt._base.errors import InputError
from cvaropt._base.files import PathLike
from cvaropt._base.frames import by_label
from cvaropt._base.text import did_you_mean
from cvaropt._base.units import Annual, Unit, figure
from cvaropt.mandate import entries, schema
from cvaropt.mandate.rule_options import ON_TRADES, RULES, added_rules, names_in
from cvaropt.mandate.values import one_or_table, or_none, read_means, spelled

# By option: the measure that it limits, and on which side.
_LIMITS = {
    "min_return": ("expected-return", "min"),
    "max_cvar": ("cvar", "max"),
    "max_var": ("var", "max"),
    "max_volatility": ("volatility", "max"),
    "max_gross": ("gross-exposure", "max"),
    "max_turnover": ("turnover", "max"),
    "max_tracking_error": ("tracking-error", "max"),
    "max_active_share": ("active-share", "max"),
}
_OPTIONS = (
    *("objective", "risk_aversion", "risk_free", "measure", "confidence", "var_method"),
    *("min_weight", "max_weight", "max_count", "min_position", *_LIMITS, "groups"),
    *("min_effective", "expected_returns", "mean_radius", "with_means"),
    *("holdings", "cash", "value", "lot_size", "cost", "holding_period"),
    *("impact", "fixed_cost", "benchmark", "benchmark_series", "soft", *RULES),
)
_METHODS = ("scenario", "normal", "student-t")
# What people may give as the objective, and the options that mean it.
_MEANT = {
    "cvar": {"measure": "cvar"},
    "markowitz": {"measure": "variance"},
    "variance": {"measure": "variance"},
    "var": {"measure": "var"},
    "sharpe": {"objective": "max-ratio", "measure": "volatility"},
}


class Options:
    """The options given, as attributes; others are None. Errors may spell them as `flags`.

    Without `picks_goal`, as for a frontier, a cap on risk does not imply the most return.
    """

    def __init__(
        self, given: Mapping[str, Any], *, flags: bool = False, picks_goal: bool = True
    ) -> None:
        for name in given:
            if name not in _OPTIONS:
                raise InputError(f"There is no option {name!r}.{did_you_mean(name, _OPTIONS)}")
        self.given, self.flags, self.picks_goal = dict(given), flags, picks_goal

    def __getattr__(self, name: str) -> Any:
        if name not in _OPTIONS:
            raise AttributeError(name)
        return self.given.get(name)

    def say(self, name: str) -> str:
        return f"--{name.replace('_', '-')}" if self.flags else name

    def error(self, message: str) -> InputError:
        """An error whose `message` has options' names in braces."""
        return InputError(message.format_map({name: self.say(name) for name in _OPTIONS}))

    def clash(self, name: str, stated: str) -> InputError:
        return InputError(
            f"{self.say(name)} clashes with the mandate, which {stated}. Options may add to a "
            f"mandate or tighten its limits. Leave out {self.say(name)}, or edit the mandate."
        )

    def figure(self, name: str, unit: Unit, *, none: bool = False) -> Any:
        try:
            return or_none(self.given[name], unit.read) if none else unit.read(self.given[name])
        except ValueError as error:
            raise InputError(f"{self.say(name)}: {error}") from None

    def word(self, name: str, known: Any) -> str:
        return check_choice(spelled(self.given[name], known), self.say(name), known)

    def positive(self, name: str) -> float:
        return check_number(self.given[name], self.say(name), above=0)


def overridden(
    document: schema.Document, options: Options, written: bool
) -> tuple[schema.Document, PathLike | None]:
    """Return the document under the options, and the file of positions that is still to read."""
    document = _with_benchmark(document, options)
    document = document.model_copy(update={"objective": _objective(document, options, written)})
    holdings, positions = _holdings(document.holdings, options)
    if positions is None and (holdings is None or holdings.kind is None):
        if options.max_turnover is not None:
            raise options.error("{max_turnover} needs the current portfolio. Add {holdings}.")
        for name in ("cost", "impact", "fixed_cost", *ON_TRADES):
            if getattr(options, name) is not None and (holdings is None or holdings.cash is None):
                raise options.error(
                    f"{{{name}}} needs the current portfolio. Add {{holdings}} or {{cash}}."
                )
    changes = {
        "weights": _weights(document.weights, options, written),
        "limit": _limits(document, options),
        "holdings": holdings,
        "costs": _costs(document.costs, options),
    }
    changes |= _means(document, options) | added_rules(document, options)
    return document.model_copy(update=changes), positions


def _with_benchmark(document: schema.Document, options: Options) -> schema.Document:
    if options.benchmark_series is not None:
        if document.benchmark_series is not None:
            raise options.clash("benchmark_series", "has its own series")
        if not isinstance(options.benchmark_series, str | os.PathLike):
            raise options.error("{benchmark_series} is the name of a file or of a column.")
        document = document.model_copy(update={"benchmark_series": str(options.benchmark_series)})
    if (given := by_label(options.benchmark)) is not None:
        if document.benchmark is not None:
            raise options.clash("benchmark", "has its own benchmark")
        stated = dict(given) if hasattr(given, "items") else str(given)
        benchmark = one_or_table(stated, Unit.WEIGHT.read, str)
        return document.model_copy(update={"benchmark": benchmark})
    tracked = ["max_tracking_error"] * (document.benchmark_series is None)
    for name in ("max_active", "max_active_share", *tracked):
        if getattr(options, name) is not None and document.benchmark is None:
            raise options.error(f"{{{name}}} needs a benchmark. Add {{benchmark}}.")
    return document


def plain_measures() -> list[str]:
    """The measures that need no settings, and so can be named by a word alone."""
    return [
        key
        for key in entries.measures()
        if key not in ("expected-return", "stress-loss")
        and not any(f.is_required() for f in entries.measure_keys(key).model_fields.values())
    ]


def _objective(document: schema.Document, options: Options, written: bool) -> entries.Goal:
    own, asked = document.objective, _goal(options, written)
    if options.measure is not None:
        markowitz = spelled(options.measure, ["markowitz"]) == "markowitz"
        asked["measure"] = "variance" if markowitz else options.word("measure", plain_measures())
        kind = entries.measures()[asked["measure"]]
        if not document.has_benchmark(kind) and entries.needs_benchmark(kind, {}):
            raise options.error(f"{asked['measure']} needs a benchmark. Add {{benchmark}}.")
    if options.confidence is not None:
        asked["confidence"] = check_confidence(options.figure("confidence", Unit.NUMBER))
    if options.var_method is not None:
        method = options.word("var_method", _METHODS)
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


def _weights(own: schema.Weights, options: Options, written: bool) -> schema.Weights:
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
        asked["max_count"] = check_count(options.max_count, options.say("max_count"))
        if options.max_count > (own.max_count or options.max_count):
            raise options.clash("max_count", f"has weights.max_count = {own.max_count}")
    if options.min_position is not None:
        least = asked["min_position"] = options.figure("min_position", Unit.WEIGHT)
        if own.min_position is not None and least < own.min_position:
            stated = f"has weights.min_position = {figure(own.min_position)}"
            raise options.clash("min_position", stated)
    return own.model_copy(update={**asked, "assets": assets})


def _limits(document: schema.Document, options: Options) -> list[entries.Limit]:
    limits = list(document.limit)
    soft = [spelled(word.lstrip("-"), _LIMITS) for word in names_in(options.soft or ())]
    for name in soft:
        if name not in _LIMITS or getattr(options, name) is None:
            known_names = ", ".join(options.say(key).lstrip("-") for key in _LIMITS)
            raise InputError(
                f"{options.say('soft')} lists limits that are given as options, among "
                f"{known_names}; got {name!r}. In a mandate, any limit may be soft."
            )
    known = {
        "confidence": next(iter(document.tail_levels()), 0.95),
        "method": options.word("var_method", _METHODS) if options.var_method else "scenario",
    }
    for name, (measure, side) in _LIMITS.items():
        if getattr(options, name) is None:
            continue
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


def _means(document: schema.Document, options: Options) -> dict[str, Any]:
    asked: dict[str, Any] = {"with_means": True} if options.with_means else {}
    if options.mean_radius is not None:
        asked["mean_radius"] = options.figure("mean_radius", Unit.RETURN)
    if (means := by_label(options.expected_returns)) is not None:
        if isinstance(means, Annual) and hasattr(means.value, "items"):
            means = {name: Annual(mean) for name, mean in means.value.items()}
        try:
            asked["expected_returns"] = read_means(
                dict(means) if hasattr(means, "items") else means
            )
        except ValueError as error:
            raise InputError(f"{options.say('expected_returns')}: {error}") from None
        if document.black_litterman or any(view.mean or view.ranking for view in document.view):
            raise options.clash("expected_returns", "has views on the means")
    for name in ("expected_returns", "mean_radius"):
        if name in asked and getattr(document, name) not in (None, asked[name]):
            raise options.clash(name, f"states its own {name}")
    final = document.model_copy(update=asked)
    if final.mean_radius is not None and final.expected_returns == "worst-case":
        raise options.error("{mean_radius} takes the worst case itself. Leave out worst-case.")
    unstated = final.black_litterman is None and final.expected_returns in (None, "worst-case")
    if options.with_means and unstated:
        raise options.error("{with_means} needs the means. Add {expected_returns}.")
    return asked


def _holdings(
    own: schema.Holdings | None, options: Options
) -> tuple[schema.Holdings | None, PathLike | None]:
    asked: dict[str, Any] = {
        name: options.positive(name)
        for name in ("value", "lot_size")
        if getattr(options, name) is not None
    }
    if options.cash is not None:
        asked["cash"] = check_number(options.cash, options.say("cash"))
    if len(asked.keys() & {"cash", "value"}) > 1:
        raise options.error("Give {cash} beside quantities or values, or {value} beside weights.")
    for key in sorted(asked.keys() & (own.model_fields_set if own else ())):
        if asked[key] != getattr(own, key):
            raise options.clash(key, f"has holdings.{key} = {getattr(own, key)}")
    holdings = (own or schema.Holdings()).model_copy(update=asked)
    listed = own is not None and own.kind is not None
    if options.holdings is not None:
        if listed:
            raise options.clash("holdings", "lists its own holdings")
        if isinstance(options.holdings, str | os.PathLike):
            return holdings, options.holdings
        if not hasattr(table := by_label(options.holdings), "items"):
            raise options.error("{holdings} must be a file, or weights by asset.")
        weights = {str(a): check_number(x, f"The weight of {a!r}") for a, x in table.items()}
        holdings = holdings.model_copy(update={"weights": weights})
    elif not listed and holdings.cash is None:
        if holdings.value is None:
            if options.lot_size is not None:
                raise options.error("{lot_size} is for orders. Add {holdings}, {cash} or {value}.")
            return own, None
        holdings = holdings.model_copy(update={"cash": holdings.value, "value": None})
    if holdings.weights is not None and holdings.cash is not None:
        raise options.error(
            "With holdings in weights, cash is what they leave. Give {value} instead."
        )
    if holdings.weights is None and holdings.value is not None:
        raise options.clash("value", "has holdings in amounts, and so a value of its own")
    return holdings, None


def _costs(own: entries.Costs | None, options: Options) -> entries.Costs | None:
    given = [
        name for name in ("cost", "impact", "fixed_cost") if getattr(options, name) is not None
    ]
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
