"""History as it happened."""

from dataclasses import dataclass

import pandas as pd

from cvaropt._base.checks import check_number
from cvaropt._base.errors import InputError
from cvaropt.estimation.covariance import age_weights
from cvaropt.scenarios.generators.base import Generator, History, Progress
from cvaropt.scenarios.scenario_set import ScenarioSet


@dataclass(frozen=True, kw_only=True)
class Historical(Generator, key="historical"):
    """Each past period, or run of periods, is a scenario.

    Parameters
    ----------
    horizon : int or str
        How many consecutive periods are compounded into one scenario.
    window : int, optional
        Use only this many of the latest periods.
    decay : float, optional
        Age weights: each period is this much as likely as the next, such as 0.99.
    overlapping : bool
        Whether a run starts at every period, or only where the last one ended.

    References
    ----------
    Boudoukh, Richardson and Whitelaw (1998), The best of both worlds, for age weights.

    Examples
    --------
    >>> generator = co.scenarios.Historical(window=120, horizon="3m", overlapping=False)
    >>> generator.generate(co.data.demo_returns())
    ScenarioSet(40 scenarios, 12 assets, 3 months)
    """

    decay: float | None = None
    overlapping: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.decay is not None:
            check_number(self.decay, "decay", above=0, most=1)
        if not isinstance(self.overlapping, bool):
            raise InputError(f"overlapping must be true or false; got {self.overlapping!r}.")

    def _generate(self, history: History, progress: Progress) -> ScenarioSet:
        stride = 1 if self.overlapping else history.steps
        table = self._runs(history, stride)
        return ScenarioSet(
            table,
            None if self.decay is None else age_weights(len(table), self.decay**stride),
            horizon=history.horizon,
            ordered=history.ordered and stride == history.steps,
            notes=history.notes,
        )

    def _runs(self, history: History, stride: int) -> pd.DataFrame:
        """Compound each run of periods, and label it by its last."""
        values, length = history.values, history.steps
        if length == 1:
            return pd.DataFrame(values, history.index, history.assets, copy=False)
        history.require(length, f"A horizon of {history.period * length}")
        history.require_priced()
        first = (len(values) - length) % stride
        total = values[first : len(values) - length + 1 : stride].copy()
        for lag in range(1, length):
            history.accumulate(total, values[first + lag :: stride][: len(total)])
        if first:
            history.tell(f"The oldest {history.period * first} made no whole run: left out.")
        if self.overlapping:
            history.tell(
                f"The {len(total):,} scenarios of {history.period * length} overlap: they hold "
                f"about as much evidence as {len(values) // length:,} independent ones."
            )
        index = history.index[first + length - 1 :: stride]
        return pd.DataFrame(total, index, history.assets, copy=False)
