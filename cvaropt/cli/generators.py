"""The options that choose a scenario generator."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cvaropt._base.errors import InputError, warn
from cvaropt._base.text import did_you_mean

if TYPE_CHECKING:
    import pandas as pd

    from cvaropt._base.horizon import Span
    from cvaropt.scenarios.generators.base import Generator, Progress
    from cvaropt.scenarios.moments import Moments
    from cvaropt.scenarios.scenario_set import ScenarioSet

_SCENARIOS_HELP = (
    "A recipe file, or a generator's name, such as: historical, smoothed (recommended), auto, "
    "normal (or monte-carlo), student-t, mixture, volatility-adjusted, filtered, bootstrap, "
    "gaussian-copula, t-copula, factor. For the factors of risk --book, also vasicek, cir and "
    "factor-grid."
)
_HORIZON_HELP = "One scenario's span: 1y, 3m, 10d, or a number of the data's periods.  [default: 1]"
_ASSUMED_DOF = 5


class _Default(str):
    """The default name, as against the same name typed."""


def _mark_default(context: typer.Context, name: str) -> str:
    source = context.get_parameter_source("scenarios")
    return _Default(name) if source is not None and source.name == "DEFAULT" else name


def _read_horizon(text: str | None) -> int | str | None:
    if text is None:
        return None
    from cvaropt._base.horizon import check_horizon

    try:
        return check_horizon(text)
    except InputError as error:
        raise typer.BadParameter(str(error)) from None


@dataclasses.dataclass(frozen=True)
class ScenarioOptions:
    """How returns become scenarios. An option that is given overrides the recipe."""

    scenarios: Annotated[
        str, typer.Option(metavar="NAME|FILE", help=_SCENARIOS_HELP, callback=_mark_default)
    ] = "historical"
    size: Annotated[
        int | None, typer.Option(help="Scenarios to simulate.  [default: the generator's]")
    ] = None
    seed: Annotated[int | None, typer.Option(help="Seed of the simulation.  [default: 0]")] = None
    horizon: Annotated[
        str | None, typer.Option(metavar="SPAN", help=_HORIZON_HELP, callback=_read_horizon)
    ] = None
    window: Annotated[
        int | None, typer.Option(help="Use only this many of the latest periods.")
    ] = None

    def generator(self, horizon: "Span | None" = None) -> "Generator":
        """Build the generator. `horizon`, a mandate's, holds if no option or recipe gives one."""
        from cvaropt.scenarios.recipes import NAMED, load_recipe

        name = self.scenarios
        if horizon is not None and self.horizon is None and isinstance(name, _Default):
            name = "auto"
        if name in NAMED:
            chosen = NAMED[name]
        elif Path(name).suffix or Path(name).is_file():
            chosen = load_recipe(name)
        else:
            raise InputError(
                f"--scenarios takes a recipe file or one of {', '.join(NAMED)}; got {name!r}."
                f"{did_you_mean(name, NAMED)}"
            )
        given = self._given("size", "seed", "horizon", "window")
        if horizon is not None and chosen.horizon == 1:
            given.setdefault("horizon", horizon)
        if not hasattr(chosen, "size"):
            if "size" in given:
                raise InputError(
                    f"--size applies to simulated scenarios, and {name} simulates none. "
                    "Use --window to shorten the history, or choose e.g. --scenarios bootstrap."
                )
            given.pop("seed", None)  # nothing is random, so every seed gives these scenarios
        return dataclasses.replace(chosen, **given)

    def generate(
        self,
        returns: "pd.DataFrame | None",
        *,
        horizon: "Span | None" = None,
        assumptions: "Moments | None" = None,
        dof: float | None = None,
        progress: "Progress" = None,
    ) -> "ScenarioSet":
        """Make scenarios from returns, assumptions or both. `horizon` and `dof` are a mandate's."""
        import pandas as pd

        from cvaropt._base.horizon import infer_horizon
        from cvaropt.scenarios.assumed import from_assumptions
        from cvaropt.scenarios.generators.monte_carlo import MonteCarlo

        if assumptions is None:
            undated = horizon and not infer_horizon(pd.DataFrame(returns).index).per_year
            horizon = None if undated else horizon  # such rows are taken to span a mandate's
            return self.generator(horizon).generate(returns, progress=progress)
        unnamed = isinstance(self.scenarios, _Default)
        name = ("normal" if returns is None else "auto") if unnamed else self.scenarios
        chosen = dataclasses.replace(self, scenarios=name).generator(horizon or assumptions.horizon)
        settings: dict[str, Any] = {"horizon": chosen.horizon, "progress": progress}
        if returns is not None:
            return from_assumptions(assumptions, returns, dof=dof, generator=chosen, **settings)
        if not isinstance(chosen, MonteCarlo) or self.window is not None:
            option = f"--scenarios {name}" if self.window is None else "--window"
            raise InputError(
                f"{option} needs a file of prices or returns. With assumptions alone, "
                "--scenarios is normal or student-t."
            )
        if not unnamed:
            dof = None if chosen.distribution == "normal" else chosen.dof or dof
        if chosen.distribution == "student-t" and dof is None:
            dof = _ASSUMED_DOF
            warn(f"The Student t has {dof} degrees of freedom; a recipe can give another dof.")
        if name not in ("normal", "monte-carlo", "student-t"):  # a recipe
            settings |= {"size": chosen.size, "seed": chosen.seed}
        return from_assumptions(assumptions, dof=dof, **settings | self._given("size", "seed"))

    def note(self) -> str:
        """A report's note on these options."""
        given = self._given("size", "seed", "horizon", "window")
        settings = "".join(f", {name} {value}" for name, value in given.items())
        return f"Scenario generator: {Path(self.scenarios).name}{settings}."

    def _given(self, *names: str) -> dict[str, Any]:
        return {name: value for name in names if (value := getattr(self, name)) is not None}
