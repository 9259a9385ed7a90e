"""The generator that suits a horizon and the length of the history."""

from dataclasses import dataclass

from cvaropt._base.checks import check_count
from cvaropt.scenarios.generators.base import Generator, History, Progress
from cvaropt.scenarios.generators.bootstrap import BlockBootstrap
from cvaropt.scenarios.generators.historical import Historical
from cvaropt.scenarios.generators.monte_carlo import MonteCarlo
from cvaropt.scenarios.scenario_set import ScenarioSet

# So many separate runs put five in a 5% tail.
_RUNS_FOR_HISTORY = 100
# With fewer runs or periods, every resampled path retells the same few events.
_RUNS_TO_RESAMPLE, _PERIODS_TO_RESAMPLE = 2, 60


@dataclass(frozen=True, kw_only=True)
class Automatic(Generator, key="auto"):
    """Scenarios at any horizon, by the method that the history is long enough for.

    With T periods of history and h in the horizon: `Historical` if h is 1 or T >= 100 h;
    otherwise `BlockBootstrap` if T >= 2 h and T >= 60; otherwise a normal `MonteCarlo`.
    A note says which.

    Parameters
    ----------
    horizon : int or str
        Such as "1 year".
    window : int, optional
        Use only this many of the latest periods.
    size, seed : int
        Of a simulation, if one is chosen.

    Examples
    --------
    >>> scenarios = co.scenarios.Automatic(horizon="1 year").generate(co.data.demo_returns())
    >>> scenarios
    ScenarioSet(20,000 scenarios, 12 assets, 12 months)
    >>> any("block bootstrap" in note for note in scenarios.notes)
    True
    """

    size: int = 20_000
    seed: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count(self.size, "size")
        check_count(self.seed, "seed", least=0)

    def _generate(self, history: History, progress: Progress) -> ScenarioSet:
        count, runs = len(history.values), len(history.values) // history.steps
        chosen: Generator
        if history.steps == 1 or runs >= _RUNS_FOR_HISTORY:
            chosen, how = Historical(), "are historical"
        elif runs >= _RUNS_TO_RESAMPLE and count >= _PERIODS_TO_RESAMPLE:
            chosen, how = BlockBootstrap(size=self.size, seed=self.seed), "are a block bootstrap"
        else:
            shrunk = "ledoit-wolf" if count < 10 * len(history.assets) else "sample"
            chosen = MonteCarlo(size=self.size, seed=self.seed, covariance=shrunk)
            how = "are normal, with its means and covariance, and so may understate the tails"
        if history.steps > 1:
            history.tell(
                f"The history of {history.period * count} holds {runs:,} separate "
                f"run{'s' * (runs != 1)} of {history.horizon}, so the scenarios {how}."
            )
        return chosen._generate(history, progress)
