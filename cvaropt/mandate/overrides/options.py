"""The options that there are, and how their values are read."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from cvaropt._base.checks import check_choice, check_count, check_number
from cvaropt._base.errors import InputError
from cvaropt._base.text import did_you_mean
from cvaropt._base.units import Unit
from cvaropt.mandate.values import or_none, spelled

# By option: the measure that it limits, and on which side.
LIMITS = {
    "min_return": ("expected-return", "min"),
    "max_cvar": ("cvar", "max"),
    "max_var": ("var", "max"),
    "max_volatility": ("volatility", "max"),
    "max_gross": ("gross-exposure", "max"),
    "max_turnover": ("turnover", "max"),
    "max_tracking_error": ("tracking-error", "max"),
    "max_active_share": ("active-share", "max"),
}
# By option, its key under [trades].
ON_TRADES = {
    "min_trade": "min_size",
    "max_trade": "max_size",
    "max_trades": "max_count",
    "no_buy": "no_buy",
    "no_sell": "no_sell",
}
_OPTIONS = (
    *("objective", "risk_aversion", "risk_free", "measure", "confidence", "var_method"),
    *("min_weight", "max_weight", "max_count", "min_position", *LIMITS, "groups"),
    *("min_effective", "expected_returns", "mean_radius", "with_means"),
    *("holdings", "cash", "value", "lot_size", "cost", "holding_period"),
    *("impact", "fixed_cost", "benchmark", "benchmark_series", "soft"),
    *("ucits", "issuers", "exempt", "min_count", "max_active", *ON_TRADES),
)
VAR_METHODS = ("scenario", "normal", "student-t")


@dataclass(frozen=True)
class Options:
    """The options given, as attributes; others are None. Errors may spell them as `flags`.

    Without `picks_goal`, as for a frontier, a cap on risk does not imply the most return. Without
    `needs_holdings`, as in a walk-forward test, what is held is known only later.
    """

    given: Mapping[str, Any]
    _: KW_ONLY
    flags: bool = False
    picks_goal: bool = True
    needs_holdings: bool = True

    def __post_init__(self) -> None:
        for name in self.given:
            if name not in _OPTIONS:
                raise InputError(f"There is no option {name!r}.{did_you_mean(name, _OPTIONS)}")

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

    def among(self, *names: str) -> list[str]:
        """Those of `names` that are given."""
        return [name for name in names if self.given.get(name) is not None]

    def names(self, name: str) -> list[str]:
        """Read a list of names, or one text with commas."""
        given = self.given.get(name)
        names = given.split(",") if isinstance(given, str) else () if given is None else given
        return [text for one in names if (text := str(one).strip())]

    def count(self, name: str, least: int = 1) -> int:
        return check_count(self.given[name], self.say(name), least=least)

    def positive(self, name: str) -> float:
        return check_number(self.given[name], self.say(name), above=0)
