"""A given portfolio as the subject of a report. Stating one loads no charting library."""

from dataclasses import dataclass

import pandas as pd

from cvaropt.risk.decomposition import Groups
from cvaropt.scenarios.scenario_set import ScenarioSet


@dataclass(frozen=True, eq=False)
class HeldPortfolio:
    """Weights that were given, not optimised, in the order of the scenarios' assets."""

    scenarios: ScenarioSet
    weights: pd.Series
    confidence: float
    groups: Groups | None
