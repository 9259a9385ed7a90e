"""Options turned into a mandate. Over one from a file they add or tighten, and never loosen."""

from typing import Any

from cvaropt._base.checks import check_choice, check_confidence, check_count, check_number
from cvaropt._base.errors import InputError
from cvaropt.cli.inputs import names_a_file
from cvaropt.cli.mandate_options import MEASURES, AccountOptions, GoalOptions, MandateOptions
from cvaropt.data.positions.holdings import parse_weights
from cvaropt.formulation.terms.expressions import figure
from cvaropt.mandate import schema
from cvaropt.mandate.document import Mandate

# By option: the measure that it limits, and on which side.
_LIMITS = {
    "min_return": ("expected-return", "min"),
    "max_cvar": ("cvar", "max"),
    "max_var": ("var", "max"),
    "max_volatility": ("volatility", "max"),
    "max_gross": ("gross-exposure", "max"),
    "max_turnover": ("turnover", "max"),
}
# What people may type for --objective, and the options that mean it.
_MEANT = {
    "cvar": "--measure cvar",
    "markowitz": "--measure variance",
    "variance": "--measure variance",
    "var": "--measure var, or --max-var R",
    "sharpe": "--objective max-ratio --measure volatility",
}


def amended(
    options: MandateOptions,
    account: AccountOptions,
    goal: GoalOptions | None = None,
    lot_size: float | None = None,
) -> Mandate:
    """Return the mandate that the options state. A frontier has no `goal`."""
    mandate = Mandate.load(options.mandate) if options.mandate else Mandate(schema.Document(), "")
    mandate = mandate._with(objective=_objective(mandate._document.objective, options, goal))
    mandate = mandate._with(
        weights=_weights(mandate._document.weights, options),
        limit=_limits(mandate._document, options),
    )
    if options.groups is not None:
        mandate = mandate._with_groups(options.groups)
    mandate = _with_holdings(mandate, account, lot_size)
    held = mandate._document.holdings
    if held is None or held.kind is None:
        if options.max_turnover is not None:
            raise InputError("--max-turnover needs the current portfolio. Add --holdings.")
        if account.cost is not None and (held is None or held.cash is None):
            raise InputError("--cost needs the current portfolio. Add --holdings or --cash.")
    return mandate._with(costs=_costs(mandate._document.costs, account))


def share(text: str, name: str, most: float) -> float:
    """Read an option such as 0.2, 20% or 15bp."""
    try:
        return schema.fraction(text, most)
    except ValueError as error:
        raise InputError(f"{_flag(name)}: {error}") from None


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _clash(name: str, stated: str) -> InputError:
    return InputError(
        f"{_flag(name)} clashes with the mandate, which {stated}. Options may add to a mandate "
        f"or tighten its limits. Leave out {_flag(name)}, or edit the mandate."
    )


def _objective(own: schema.Goal, options: MandateOptions, goal: GoalOptions | None) -> schema.Goal:
    asked: dict[str, Any] = {}
    if options.measure is not None:
        measure = "variance" if options.measure == "markowitz" else options.measure
        asked["measure"] = check_choice(measure, "--measure", MEASURES)
    if options.confidence is not None:
        asked["confidence"] = check_confidence(share(options.confidence, "confidence", 1e15))
    if options.var_method is not None:
        check_choice(options.var_method, "--var-method", ("scenario", "normal", "student-t"))
        if asked.get("measure", own.measure) == "var":
            asked["method"] = options.var_method
        elif options.max_var is None:
            raise InputError("--var-method has no effect without --max-var or --measure var.")
    if goal is not None:
        asked |= _goal(goal, options)

    # A mandate that states an objective also stands by the defaults that it relies on.
    stated = set(own.model_fields_set)
    if stated - {"confidence"}:
        stated |= {"goal"} if own.goal == "max-return" else {"goal", "measure"}
    if "measure" in stated:
        stated |= {"method", *schema.MEASURES[own.measure]}
    for key in sorted(asked.keys() & stated):
        if asked[key] != getattr(own, key):
            name = {"goal": "objective", "method": "var_method"}.get(key, key)
            if key == "goal" and goal is not None and goal.objective is None:
                name = "risk_aversion" if "risk_aversion" in asked else "risk_free"
            raise _clash(name, f"has objective.{key} = {getattr(own, key)}")
    chosen = own.model_copy(update=asked)
    if goal is not None and chosen.goal == "max-return" and "measure" in asked:
        raise InputError("--measure has no effect on max-return. Cap the risk, as with --max-cvar.")
    if chosen.goal == "max-utility" and chosen.risk_aversion is None:
        raise InputError("max-utility needs --risk-aversion: the price of a unit of risk.")
    return chosen


def _goal(goal: GoalOptions, options: MandateOptions) -> dict[str, Any]:
    asked: dict[str, Any] = {}
    if goal.objective in _MEANT:
        raise InputError(f"For --objective {goal.objective}, write {_MEANT[goal.objective]}.")
    if goal.objective is not None:
        asked["goal"] = check_choice(goal.objective, "--objective", schema.GOALS)
    if goal.risk_aversion is not None:
        asked["risk_aversion"] = check_number(goal.risk_aversion, "--risk-aversion", above=0)
    if goal.risk_free is not None:
        asked["risk_free"] = share(goal.risk_free, "risk_free", schema.RATE)
    for name, key in schema.GOALS.items():
        if key in asked and asked.setdefault("goal", name) != name:
            raise InputError(f"{_flag(key)} applies to {name}, not {asked['goal']}. Leave it out.")
    capped = any((options.max_cvar, options.max_var, options.max_volatility))
    if capped and not (asked or options.measure or options.min_return or options.mandate):
        return {"goal": "max-return"}
    return asked


def _weights(own: schema.Weights, options: MandateOptions) -> schema.Weights:
    asked: dict[str, Any] = {}
    assets = dict(own.assets)
    for side, tighter in (("min", max), ("max", min)):
        name, stated = f"{side}_weight", getattr(own, side)
        if (text := getattr(options, name)) is None:
            continue
        bound = asked[side] = None if text == "none" else share(text, name, schema.WEIGHT)
        looser = stated is not None and (bound is None or tighter(bound, stated) != bound)
        if options.mandate and looser:
            raise _clash(name, f"has weights.{side} = {figure(stated, decimals=0)}")
        for asset, span in assets.items():  # an asset's own bound would otherwise escape the option
            if bound is not None and side in span.model_fields_set:
                theirs = getattr(span, side)
                tightest = bound if theirs is None else tighter(bound, theirs)
                assets[asset] = span.model_copy(update={side: tightest})
    if options.max_count is not None:
        asked["max_count"] = check_count(options.max_count, "--max-count")
        if options.max_count > (own.max_count or options.max_count):
            raise _clash("max_count", f"has weights.max_count = {own.max_count}")
    if options.min_position is not None:
        asked["min_position"] = share(options.min_position, "min_position", schema.WEIGHT)
        if own.min_position is not None and asked["min_position"] < own.min_position:
            raise _clash("min_position", f"has weights.min_position = {figure(own.min_position)}")
    return own.model_copy(update={**asked, "assets": assets})


def _limits(document: schema.Document, options: MandateOptions) -> list[schema.Limit]:
    limits = list(document.limit)
    for name, (measure, side) in _LIMITS.items():
        if (text := getattr(options, name)) is None:
            continue
        bound = share(text, name, schema.largest_bare(measure))
        settings: dict[str, Any] = {"confidence": next(iter(document.tail_levels()), 0.95)}
        settings["method"] = options.var_method or "scenario"
        takes = schema.MEASURES[measure]
        limit = schema.Limit.model_construct(
            measure=measure, **{key: settings[key] for key in settings if key in takes}
        )
        for place, own in enumerate(limits):
            if all(getattr(own, key) == getattr(limit, key) for key in ("measure", *takes)):
                stated = getattr(own, side)
                if stated is not None and (bound > stated if side == "max" else bound < stated):
                    raise _clash(name, f"has a {side} of {figure(stated)} on {measure}")
                limits[place] = own.model_copy(update={side: bound})
                break
        else:
            limits.append(limit.model_copy(update={side: bound}))
    return limits


def _with_holdings(mandate: Mandate, account: AccountOptions, lot_size: float | None) -> Mandate:
    own = mandate._document.holdings
    asked: dict[str, Any] = {}
    if account.cash is not None:
        asked["cash"] = check_number(account.cash, "--cash")
    if account.value is not None:
        asked["value"] = check_number(account.value, "--value", above=0)
    if lot_size is not None:
        asked["lot_size"] = check_number(lot_size, "--lot-size", above=0)
    if len(asked.keys() & {"cash", "value"}) > 1:
        raise InputError("Give --cash beside quantities or values, or --value beside weights.")
    for key in sorted(asked.keys() & (own.model_fields_set if own else ())):
        if asked[key] != getattr(own, key):
            raise _clash(key, f"has holdings.{key} = {getattr(own, key)}")
    holdings = (own or schema.Holdings()).model_copy(update=asked)
    listed = own is not None and own.kind is not None
    if account.holdings is not None:
        if listed:
            raise _clash("holdings", "lists its own holdings")
        if names_a_file(account.holdings):
            return mandate._with_holdings(account.holdings, holdings)
        holdings = holdings.model_copy(update={"weights": _typed(account.holdings)})
    elif not listed and holdings.cash is None:
        if holdings.value is None:
            if lot_size is not None:
                raise InputError("--lot-size is for orders. Add --holdings, --cash or --value.")
            return mandate
        holdings = holdings.model_copy(update={"cash": holdings.value, "value": None})
    if holdings.weights is not None and holdings.cash is not None:
        raise InputError("With holdings in weights, cash is what they leave. Give --value instead.")
    if holdings.weights is None and holdings.value is not None:
        raise _clash("value", "has holdings in amounts, and so a value of its own")
    return mandate._with(holdings=holdings)


def _typed(text: str) -> dict[str, float]:
    try:
        weights = parse_weights(text)
    except InputError as error:
        raise InputError(str(error).replace("--weights", "--holdings")) from None
    if isinstance(weights, list) or not weights.index.is_unique:
        raise InputError("--holdings must name each asset once, as in A=0.6,B=40%, or be a file.")
    return dict(weights.items())


def _costs(own: schema.Costs | None, account: AccountOptions) -> schema.Costs | None:
    if account.cost is None and account.holding_period is None:
        return own
    if own is not None:
        raise _clash("holding_period" if account.cost is None else "cost", "states its own costs")
    if account.cost is None or account.holding_period is None:
        raise InputError(
            "Give --cost and --holding-period together. A cost is paid once, so it is spread over "
            "the horizons for which the portfolio is held: a year is 12 on monthly data."
        )
    rate = share(account.cost, "cost", schema.COST)
    period = check_number(account.holding_period, "--holding-period", above=0)
    return schema.Costs.model_construct(buy=rate, sell=rate, holding_period=period)
