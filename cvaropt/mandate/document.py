"""A written mandate: objective, limits, groups, holdings, costs and views in one document."""

import json
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from cvaropt._base.documents import MAX_BYTES, parse_document, read_document, without_repeats
from cvaropt._base.errors import InputError
from cvaropt._base.files import PathLike
from cvaropt._base.frames import by_label
from cvaropt._base.labels import PerAsset, align
from cvaropt._base.units import Figure
from cvaropt.formulation.benchmarks import attached
from cvaropt.formulation.terms.base import Role, Term, register, settings
from cvaropt.mandate import schema, sources
from cvaropt.mandate.arguments import Translation
from cvaropt.mandate.compliance import checked
from cvaropt.mandate.holdings import Account, account_of
from cvaropt.mandate.names import at
from cvaropt.mandate.overrides.apply import overridden
from cvaropt.mandate.overrides.options import Options
from cvaropt.mandate.values import spelled
from cvaropt.portfolio.frontiers import trace_frontier
from cvaropt.portfolio.optimization import solve_problem
from cvaropt.portfolio.problem import Compiled, Problem, state_problem
from cvaropt.portfolio.result import Frontier, Result
from cvaropt.portfolio.trading.compliance import Compliance
from cvaropt.portfolio.trading.orders import TradeList, trade_list
from cvaropt.portfolio.trading.prices import Prices, latest_prices
from cvaropt.scenarios.moments import Moments
from cvaropt.scenarios.scenario_set import Scenarios, ScenarioSet, as_scenarios

if TYPE_CHECKING:
    from cvaropt.data.currency.base import BaseCurrency
    from cvaropt.scenarios.generators.base import Generator

FORMAT = "cvaropt-mandate/1"


@dataclass(frozen=True, eq=False)
class _ProblemAtLevel(Problem):
    """A problem whose VaR and CVaR are reported at a stated level, whatever it optimises."""

    level: float

    @property
    def confidence(self) -> float:
        return self.level


@dataclass(frozen=True, eq=False, repr=False)
class Mandate:
    """A checked mandate. Make one with `load`, `from_dict` or `from_json`.

    Its methods share these parameters.

    Parameters
    ----------
    scenarios : ScenarioSet, DataFrame, array, Moments or None
        A table of returns is taken to the mandate's `horizon` by `scenarios.Automatic`, and to
        its `assumptions`. With those, None stands for no history.
    prices : Series, mapping or DataFrame, optional
        Today's prices, or a table whose last row holds them. Needed to value quantities.
    history : DataFrame, optional
        The past returns that worst-case CVaR and stress recipes work from. By default the
        scenarios, if they are a table or are in time order.
    current : per-asset weights, optional
        Used in place of the mandate's holdings.
    universe : sequence of names, optional
        Assets that the mandate may name although the scenarios lack them, as before a listing.

    Examples
    --------
    >>> mandate = co.Mandate.from_dict(
    ...     {
    ...         "objective": {"goal": "max-return"},
    ...         "weights": {"max": "30%"},
    ...         "limit": {"measure": "volatility", "max": "13% a year"},
    ...     }
    ... )
    >>> result = mandate.optimize(co.data.demo_returns())
    >>> print(f"{result.annual_volatility:.1%}, {result.weights.max():.0%}")
    13.0%, 30%
    """

    _document: schema.Document
    _source: str
    _recipes: Mapping[str, Any] = field(default_factory=dict)
    _files: tuple[Path, ...] = ()

    def __getstate__(self) -> tuple[dict[str, Any], list[type[Term]]]:
        """Take the user's own terms along: another process knows them by no key."""
        own = (
            kind for kind in self._document.kinds() if not kind.__module__.startswith("cvaropt.")
        )
        return vars(self), list(own)

    def __setstate__(self, state: tuple[dict[str, Any], list[type[Term]]]) -> None:
        vars(self).update(state[0])
        for kind in state[1]:
            register(kind)

    @classmethod
    def load(cls, path: PathLike) -> "Mandate":
        """Read a TOML or JSON file, and the files that it names, which are relative to it."""
        document = _parsed(read_document(path), str(path))
        return cls(document, str(path), _files=(Path(path),))._with_files(Path(path).parent)

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> "Mandate":
        """Take the same keys from a dict, in which `format` may be left out. No file is read."""
        return cls(_parsed(table, "The mandate", format=FORMAT), "The mandate")._with_files(None)

    @classmethod
    def from_json(cls, text: str | bytes) -> "Mandate":
        """Take the same keys from JSON text, such as the body of a request. No file is read."""
        if not isinstance(text, str | bytes) or len(text) > MAX_BYTES:
            raise InputError(f"from_json takes JSON text of up to {MAX_BYTES // 10**6} MB.")
        try:
            table = json.loads(text, object_pairs_hook=without_repeats)
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"The mandate is not valid JSON: {error}. For a file, use Mandate.load."
            ) from None
        return cls.from_dict(table)

    @property
    def name(self) -> str:
        """The mandate's own title, or ""."""
        return self._document.name

    @property
    def horizon(self) -> str | None:
        """The horizon that the limits are written for, if the mandate states one."""
        return self._document.horizon

    def _assumptions(self, history: pd.DataFrame | None) -> Moments | None:
        with at(self._source):
            return sources.assumptions(self._document, self._recipes, history)

    @property
    def currency(self) -> "BaseCurrency | None":
        """The base currency and its rates, if stated. Tables given to the mandate are converted."""
        stated = self._document.currency
        with at(self._source):
            return None if stated is None else stated.read(self._recipes)

    def _in_base(self, returns: Any) -> Any:
        stated = self._document.currency
        return returns if stated is None else stated.returns(returns, self._recipes)

    @property
    def _reads_book(self) -> bool:
        """Whether a term depends on what is held. A recipe may search for its worst move."""
        document = self._document
        fields = (setting for kind in document.kinds() for setting in settings(kind).values())
        held = any(setting.role is Role.CURRENT for setting in fields)
        return held or any(term.recipe is not None for term in document.in_force())

    @property
    def groups(self) -> dict[str, list[str]]:
        """The assets of each group."""
        return {name: list(group.assets or ()) for name, group in self._document.groups.items()}

    def __repr__(self) -> str:
        goal = self._document.objective
        return f"Mandate({self.name or self._source!r}: {goal.goal}, {goal.measure})"

    def override(self, **options: Any) -> "Mandate":
        """Return a mandate with limits added or tightened, as the command line's options do.

        An option that would loosen or contradict what the mandate states is refused. Figures
        are written as in a mandate: 0.2, "20%", "15bp" or "4% a year".

        Parameters
        ----------
        **options
            Any option of ``cvaropt optimize`` that concerns the mandate, spelt with underscores,
            such as max_weight, max_cvar, ucits or min_trade. `holdings`, `benchmark`, `issuers` and
            `expected_returns` take a file or a mapping by asset.

        Examples
        --------
        >>> mandate = co.Mandate.from_dict({"weights": {"max": "40%"}})
        >>> result = mandate.override(max_weight="25%").optimize(co.data.demo_returns())
        >>> print(f"{result.weights.max():.0%}")
        25%
        """
        return self._overridden(Options(options))

    def _overridden(self, options: Options) -> "Mandate":
        written = bool(self._files or self._document.model_fields_set)
        document, named, files = overridden(self._document, options, written)
        return Mandate(document, self._source, {**self._recipes, **named}, (*self._files, *files))

    def scenarios(self, returns: Any, generator: "Generator") -> ScenarioSet:
        """Make scenarios for this mandate with a generator of your choice, as commands do.

        They are in its currency, for its horizon unless the generator has one, under its
        assumptions, and drawn together with its benchmark's series.
        """
        if not hasattr(generator, "generate") or isinstance(returns, Moments | ScenarioSet | None):
            raise InputError("scenarios takes a table of returns, and a generator of scenarios.")
        if self.horizon and generator.horizon == 1:
            generator = replace(generator, horizon=self.horizon)
        with at(self._source):
            history = self._in_base(returns)
            return sources.scenarios_for(self._document, self._recipes, history, generator)[0]

    def arguments(
        self,
        scenarios: sources.Data,
        *,
        prices: Prices | None = None,
        history: Scenarios | None = None,
        current: PerAsset | None = None,
        universe: Iterable[Hashable] = (),
    ) -> dict[str, Any]:
        """Return the keyword arguments of `cvaropt.optimize`, to add to or to solve yourself.

        The keys are scenarios (with the views applied), objective, constraints,
        expected_returns and costs.
        """
        with at(self._source):
            return self._translation(scenarios, prices, history, current, universe).arguments()

    def optimize(
        self,
        scenarios: sources.Data,
        *,
        prices: Prices | None = None,
        history: Scenarios | None = None,
        current: PerAsset | None = None,
        universe: Iterable[Hashable] = (),
        solver: str = "auto",
        time_limit: float | None = None,
    ) -> Result:
        """Find the best portfolio that the mandate allows. See `cvaropt.optimize`."""
        with at(self._source):
            translation = self._translation(scenarios, prices, history, current, universe)
            problem = self._problem(translation.arguments())
        result = solve_problem(problem, solver=solver, time_limit=time_limit)
        held = translation.current
        if result.current is not None or held is None or not held.any():
            return result
        held = held.reindex(result.weights.index, fill_value=Compiled(problem).unit[0] - held.sum())
        return replace(result, current=held.rename("current"))

    def frontier(
        self,
        scenarios: sources.Data,
        *,
        prices: Prices | None = None,
        history: Scenarios | None = None,
        current: PerAsset | None = None,
        points: int = 25,
        max_return: Figure | None = None,
        solver: str = "auto",
        time_limit: float | None = None,
        progress: Callable[[int, int], None] | None = None,
    ) -> Frontier:
        """Trace the frontier of the objective's measure under every limit. See `frontier`."""
        goal = self._document.objective
        safest = goal.model_copy(update={"goal": "min-risk"})
        arguments = self._with(objective=safest).arguments(
            scenarios, prices=prices, history=history, current=current
        )
        return trace_frontier(
            self._problem(arguments),
            points=points,
            max_return=max_return,
            solver=solver,
            time_limit=time_limit,
            progress=progress,
        )

    def check(
        self,
        scenarios: sources.Data,
        weights: PerAsset | Result | TradeList | None = None,
        *,
        orders: PerAsset | TradeList | PathLike | None = None,
        prices: Prices | None = None,
        history: Scenarios | None = None,
    ) -> Compliance:
        """Check the holdings, other `weights`, or the holdings after `orders`. See `cvaropt.check`.

        `orders` are units by asset, negative for a sale, or a file of them. Cash pays their costs.
        """
        return checked(self, scenarios, weights, orders, prices, history)

    def trade_list(self, result: Result, prices: Prices | None = None) -> TradeList:
        """Turn `result` into whole lots, from the mandate's holdings, cash, lots and costs."""
        if not isinstance(result, Result):
            raise InputError(f"trade_list takes the result of optimize; got {result!r:.60}.")
        with at(self._source):
            account = self._account(self._traded(result, prices), prices)
            if account is None or account.value is None:
                raise InputError(
                    "a trade list needs amounts. Under [holdings] give quantities, values or "
                    "cash, or a value beside the weights."
                )
            held = account.quantities()
        return trade_list(
            result, account.prices, holdings=held, cash=account.cash, lot_size=account.lots
        )

    def _problem(self, arguments: dict[str, Any]) -> Problem:
        problem, goal = state_problem(**arguments), self._document.objective
        if "confidence" in goal.model_fields_set and goal.confidence != problem.confidence:
            return _ProblemAtLevel(**vars(problem), level=goal.confidence)
        return problem

    def _traded(self, result: Result | Compliance, prices: Prices | None) -> pd.Index:
        """The assets that are bought and sold: all but cash that has no price."""
        holdings, cash = self._document.holdings, (self._document.cash or schema.Cash()).name
        quoted = prices is not None and cash in latest_prices(prices)
        priced, assets = quoted or (holdings and cash in holdings.prices), result.weights.index
        return assets if priced else assets.drop(cash, errors="ignore")

    def _account(self, assets: pd.Index, prices: Prices | None) -> Account | None:
        holdings, cash = self._document.holdings, self._document.cash or schema.Cash()
        if holdings is None or (holdings.kind is None and holdings.cash is None):
            return None  # it may hold only prices and lots, for positions that come separately
        if self._document.currency is not None:
            prices = self._document.currency.prices(prices, self._recipes)
        return account_of(holdings, assets, prices, cash.name)

    def _translation(
        self,
        scenarios: sources.Data,
        prices: Prices | None,
        history: Scenarios | None,
        current: PerAsset | None,
        universe: Iterable[Hashable],
    ) -> Translation:
        scenarios, history = self._in_base(scenarios), self._in_base(history)
        given, past = sources.scenarios_for(self._document, self._recipes, scenarios)
        past = past if history is None else as_scenarios(history)
        if (series := sources.series_of(self._document, self._recipes)) is not None:
            given = attached(given, [series])
            if past is not None and len(past.assets) > len(given.assets):
                past = attached(past, [series])
        assets = given.assets
        if current is None:
            account = self._account(assets, prices)
            held = None if account is None else account.weights
        else:
            cash, current = self._document.cash, by_label(current)
            if cash and cash.name not in assets and isinstance(current, Mapping | pd.Series):
                current = {name: weight for name, weight in current.items() if name != cash.name}
            held = pd.Series(align(current, assets, "current", fill=0.0), assets)
        return Translation(self._document, self._recipes, given, past, universe, held)

    def _with(self, **changes: Any) -> "Mandate":
        return replace(self, _document=self._document.model_copy(update=changes))

    def _with_files(self, folder: Path | None) -> "Mandate":
        """Read the files that the mandate names. Without a `folder`, naming one is an error."""
        files = list(self._files)

        def locate(name: str) -> Path:
            if folder is None:
                raise InputError(
                    f"{name!r} is taken for a file, and a mandate given as a dict or as JSON "
                    "text reads no files. State the contents in the mandate."
                )
            files.append(folder / name)
            return files[-1]

        with at(self._source):
            document, named = sources.read_files(self._document, locate)
        return replace(self, _document=document, _recipes=named, _files=tuple(files))


def _parsed(table: Any, source: str, **assumed: str) -> schema.Document:
    if isinstance(table, Mapping):
        keys = {spelled(key, ["format"]): value for key, value in table.items()}
        table = assumed | keys
        if isinstance(table.get("format"), str):
            table["format"] = table["format"].lower()
    return parse_document(table, schema.Document, "mandate", 1, source)  # type: ignore[type-var]
