"""The options that choose a scenario generator."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cvaropt._base.errors import InputError
from cvaropt._base.text import did_you_mean

if TYPE_CHECKING:
    from cvaropt.scenarios.generators.base import Generator

_SCENARIOS_HELP = (
    "A recipe file, or one of: historical, normal (or monte-carlo), student-t, mixture, "
    "volatility-adjusted, filtered, bootstrap, gaussian-copula, t-copula, factor. "
    "For the factors of risk --book, also vasicek, cir and factor-grid."
)


@dataclasses.dataclass(frozen=True)
class ScenarioOptions:
    """How returns become scenarios. An option that is given overrides the recipe."""

    scenarios: Annotated[str, typer.Option(metavar="NAME|FILE", help=_SCENARIOS_HELP)] = (
        "historical"
    )
    size: Annotated[int | None, typer.Option(help="Scenarios to simulate.  [default: 100000]")] = (
        None
    )
    seed: Annotated[int | None, typer.Option(help="Seed of the simulation.  [default: 0]")] = None
    horizon: Annotated[
        int | None, typer.Option(help="Periods of the data in one scenario.  [default: 1]")
    ] = None
    window: Annotated[
        int | None, typer.Option(help="Use only this many of the latest periods.")
    ] = None

    def generator(self) -> "Generator":
        """Build the generator."""
        from cvaropt.scenarios.generators.base import Simulation
        from cvaropt.scenarios.recipes import NAMED, load_recipe

        name = self.scenarios
        if name in NAMED:
            chosen = NAMED[name]
        elif Path(name).suffix or Path(name).is_file():
            chosen = load_recipe(name)
        else:
            raise InputError(
                f"--scenarios takes a recipe file or one of {', '.join(NAMED)}; got {name!r}."
                f"{did_you_mean(name, NAMED)}"
            )
        given = {key: value for key, value in vars(self).items() if value is not None}
        del given["scenarios"]
        if not isinstance(chosen, Simulation):
            if "size" in given:
                raise InputError(
                    f"--size applies to simulated scenarios, and {name} simulates none. "
                    "Use --window to shorten the history, or choose e.g. --scenarios bootstrap."
                )
            given.pop("seed", None)  # nothing is random, so every seed gives these scenarios
        return dataclasses.replace(chosen, **given)
