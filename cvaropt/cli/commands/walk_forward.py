"""``cvaropt walk-forward``: how would these strategies have done out of sample?"""

import runpy
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import cvaropt as co
from cvaropt._base.checks import check_choice
from cvaropt._base.errors import InputError, warn
from cvaropt._base.text import did_you_mean
from cvaropt.cli import console
from cvaropt.cli.generators import ScenarioOptions
from cvaropt.cli.inputs import FileOptions, Files, warn_if_unconverted
from cvaropt.cli.mandate_options import GoalOptions, MandateOptions, amended
from cvaropt.cli.options import Jobs, names_in, option, share
from cvaropt.cli.output import Destinations
from cvaropt.cli.weights import portfolio_weights

if TYPE_CHECKING:
    import pandas as pd

    from cvaropt.mandate.document import Mandate

_USUAL = ("mandate", "cvar", "markowitz", "var", "equal")
_STRATEGIES_HELP = (
    "Any of mandate (the objective of --mandate or the options), smoothed (recommended: least "
    "CVaR on smoothed scenarios), cvar (least CVaR), ledoit-wolf (least shrunk variance), "
    "markowitz (least variance), var (most return under --max-var), equal, and FILE.py:NAME (your "
    "function from a window of returns to weights). All but the last two share the limits. "
    f"Default: those of {', '.join(_USUAL)} that the options allow."
)


@dataclass(frozen=True)
class Limits(MandateOptions):
    max_var: Annotated[str | None, option("R", "Cap on VaR, for the var strategy only.")] = None


@dataclass(frozen=True)
class Learning(ScenarioOptions):
    window: Annotated[
        int | None,
        option("N", "Periods behind each decision. Default: 1000, or half of them if fewer."),
    ] = None


def run(
    files: Files,
    strategies: Annotated[
        list[str] | None,
        typer.Option("--strategies", "--strategy", metavar="A,B", help=_STRATEGIES_HELP),
    ] = None,
    rebalance: Annotated[
        str | None, option("N|6m|week|month|quarter|year", "How often. Default: month.")
    ] = None,
    expanding: Annotated[
        bool, typer.Option("--expanding", help="Use all history so far, not just --window.")
    ] = False,
    cost: Annotated[
        str | None, option("R", "Charged on each purchase and sale, e.g. 10bp.")
    ] = None,
    initial: Annotated[
        str | None, option("FILE|A=0.6,B=0.4", "The first book, in weights. Default: cash.")
    ] = None,
    on_infeasible: Annotated[
        str, option("hold|relax|raise", "For a date with no portfolio. Default: hold.")
    ] = "hold",
    time_limit: Annotated[float | None, option("SECONDS", "For each date's solve.")] = None,
    jobs: Jobs = 1,
    index: Annotated[
        list[str] | None,
        option("FILE|COLUMN", "An index to stand beside the strategies. It cannot be bought."),
    ] = None,
    baseline: Annotated[
        str | None,
        option("NAME", "What to compare with. Default: ledoit-wolf, an index, or else equal."),
    ] = None,
    sharpe_rate: Annotated[
        str, option("R", "The riskless return in the ratios, as in '3% a year'. Default: 0.")
    ] = "0",
    *,
    goal: GoalOptions,
    limits: Limits,
    scenarios: Learning,
    reading: FileOptions,
    destinations: Destinations,
) -> None:
    """Rebalance strategies through history, and compare them out of sample."""
    from cvaropt._base.horizon import infer_horizon
    from cvaropt._base.units import Unit
    from cvaropt.backtest.out_of_sample.walk_forward import walk_forward
    from cvaropt.report.writing import Report

    mandate, generator = _mandate(limits, goal), scenarios.generator()
    names, reading = _names(strategies, mandate, limits), reading.under(mandate)
    scripts = [script for name in names if (script := _script(name))]
    inputs = (*mandate._files, *reading.sources(), limits.groups, scenarios.scenarios, initial)
    destinations.check(*files, *inputs, *scripts, *(index or ()))
    check_choice(on_infeasible, "--on-infeasible", ("hold", "relax", "raise"))
    costs, rate = (
        share(cost or "0", "cost", Unit.COST),
        share(sharpe_rate, "sharpe_rate", Unit.RATE),
    )
    if "var" in names and limits.var_method in (None, "scenario") and time_limit is None:
        warn("Scenario VaR may take 30 s on each date. See --time-limit and --var-method normal.")
    returns = reading.returns(files, gaps=True)
    warn_if_unconverted(mandate._document.benchmark_series, returns)
    indices = [_index(name, returns) for name in index or ()]
    if mandate.horizon and infer_horizon(returns.index).per_year:
        generator = scenarios.generator(mandate.horizon)
    rates = returns.attrs.get("rates")
    held = None if initial is None else portfolio_weights(initial, returns.columns, rates=rates)
    with _running(scripts), console.progress("Rebalancing") as progress:
        chosen = [*(_strategy(name, mandate, limits) for name in names), *indices]
        if len(dict(chosen)) < len(chosen):
            raise InputError("Two of the strategies and indices have one name. Rename one.")
        record = walk_forward(
            returns,
            dict(chosen),
            generator=replace(generator, window=None),
            window=generator.window,
            expanding=expanding,
            rebalance=int(rebalance) if rebalance and rebalance.isdecimal() else rebalance,
            costs=costs,
            initial=held,
            on_infeasible=on_infeasible,
            time_limit=time_limit,
            n_jobs=jobs,
            progress=progress,
            mandate=mandate,
            baseline=baseline,
            risk_free=rate,
            seed=scenarios.seed or 0,
        )
    for note in record.notes:
        if note not in returns.attrs["notes"]:
            warn(note)
    destinations.send(Report(record, history=returns))


def _mandate(limits: Limits, goal: GoalOptions) -> "Mandate":
    """Read the options as `optimize` does, but for the limit that only the var strategy has."""
    if limits.var_method is not None:
        check_choice(limits.var_method, "--var-method", ("scenario", "normal", "student-t"))
    method = None if limits.max_var and limits.measure != "var" else limits.var_method
    shared = replace(limits, max_var=None, var_method=method)
    return amended(shared, None, goal)


def _names(asked: list[str] | None, mandate: "Mandate", limits: Limits) -> list[str]:
    from cvaropt.backtest.out_of_sample.rivals import NAMES

    has_objective = bool(mandate._document.objective.model_fields_set - {"confidence"})
    lacking = {} if limits.mandate or has_objective else {"mandate": "--mandate or --objective"}
    lacking |= {} if limits.max_var else {"var": "--max-var"}
    names = list(dict.fromkeys(names_in(asked or [])))
    for name in names:
        if not _script(name):
            check_choice(name, "--strategies", (*NAMES, "var"))
    if not names:
        return [name for name in _USUAL if name not in lacking]
    if unmet := [name for name in names if name in lacking]:
        raise InputError(f"The {unmet[0]} strategy needs {lacking[unmet[0]]}.")
    if limits.max_var and "var" not in names:
        raise InputError("--max-var applies to the var strategy. Add it to --strategies.")
    return names


def _script(name: str) -> str | None:
    """The file in FILE.py:NAME."""
    path = name.rpartition(":")[0]
    return path if path.endswith(".py") else None


def _strategy(name: str, mandate: "Mandate", limits: Limits) -> tuple[str, Any]:
    from cvaropt._base.units import Unit

    if name == "var":
        level = next(iter(mandate._document.tail_levels()), 0.95)
        method: Any = limits.var_method or "scenario"
        var = co.VaR(level, method=method)
        limit = var <= share(limits.max_var or "", "max_var", Unit.RETURN)
        return name, co.backtest.Strategy(
            co.Maximize(co.ExpectedReturn()), [limit], mandate=mandate
        )
    if not (script := _script(name)):
        return name, name
    if not Path(script).is_file():
        raise InputError(f"--strategies: there is no file {script}.")
    defined, name = runpy.run_path(script), name.rpartition(":")[2]
    if name not in defined:
        raise InputError(f"{script} defines no {name!r}.{did_you_mean(name, defined)}")
    return name, defined[name]


@contextmanager
def _running(scripts: list[str]) -> Iterator[None]:
    """Keep the user's code off stdout, and report a fault in it by its line."""
    try:
        with redirect_stdout(sys.stderr):
            yield
    except co.CvaroptError:
        raise
    except Exception as error:
        if not scripts:
            raise
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename in scripts]
        place = f"{frames[-1].filename}, line {frames[-1].lineno}" if frames else scripts[0]
        when = " ".join(getattr(error, "__notes__", ()))
        raise InputError(f"{place}: {type(error).__name__}: {error}. {when}".strip()) from None


def _index(name: str, returns: "pd.DataFrame") -> "tuple[str, pd.Series]":
    """Take a column out of `returns`, or read a file of one series."""
    if name in returns:
        return name, returns.pop(name)
    if not Path(name).is_file():
        hint = did_you_mean(name, returns.columns)
        raise InputError(f"--index: {name!r} is neither a column nor a file.{hint}")
    table = FileOptions().returns([Path(name)], gaps=True)
    if table.shape[1] > 1:
        raise InputError(
            f"--index: {name} holds {table.shape[1]:,} series. Keep one, or add the file to FILE "
            "and name the column."
        )
    warn_if_unconverted(name, returns)
    return Path(name).stem, table.iloc[:, 0]
