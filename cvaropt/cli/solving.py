"""What ``optimize`` and ``frontier`` have in common: their inputs, notes and refusals."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from cvaropt._base.errors import InfeasibleError, UnboundedError, warn
from cvaropt.cli import console
from cvaropt.cli.generators import ScenarioOptions
from cvaropt.cli.inputs import FileOptions
from cvaropt.cli.models import about_scenarios
from cvaropt.data.conversion import settle_kind
from cvaropt.data.export import to_json
from cvaropt.data.loading import load
from cvaropt.data.options import Notes, Options
from cvaropt.mandate.document import Mandate
from cvaropt.scenarios.scenario_set import ScenarioSet

_FINITE = "--max-gross 2, or bound the weights with --min-weight and --max-weight"


@dataclass(frozen=True)
class Inputs:
    """The data behind one run. `prices` is read only if there is money to value or invest."""

    history: pd.DataFrame
    scenarios: ScenarioSet
    prices: pd.DataFrame | None

    def tell(self, notes: Iterable[str]) -> None:
        """Pass on the notes that the reader has not given already."""
        for note in notes:
            if note not in self.history.attrs["notes"]:
                warn(note)


def read_inputs(
    files: list[Path], reading: FileOptions, generating: ScenarioOptions, mandate: Mandate
) -> Inputs:
    generator, holdings = generating.generator(), mandate._document.holdings
    history = reading.returns(files)
    with console.progress("Making scenarios") as progress:
        scenarios = generator.generate(history, progress=progress)
    history = history.iloc[-(generating.window or 0) :]  # for rival scenarios and stress recipes
    in_money = holdings is not None and (holdings.weights is None or holdings.value is not None)
    return Inputs(history, scenarios, _prices(files, reading) if in_money else None)


def _prices(files: list[Path], reading: FileOptions) -> pd.DataFrame | None:
    told = Notes()  # when the returns were read
    figures, _ = load((files,), Options(**reading.common()), told)
    if settle_kind(figures, reading.kind, reading.units, told) != "prices":
        return None
    return figures.frame().dropna(how="all").tail(1)


def page_options(mandate: Mandate, generating: ScenarioOptions) -> dict[str, Any]:
    """What a report should say that the result does not record."""
    notes = [about_scenarios(generating)]
    return {"title": mandate.name or None, "notes": notes, "groups": _report_groups(mandate)}


def _report_groups(mandate: Mandate) -> dict[str, list[str]] | None:
    """The mandate's groups, less any that overlaps an earlier one and so would count twice."""
    kept: dict[str, list[str]] = {}
    taken: set[str] = set()
    for name, assets in mandate.groups.items():
        if taken.isdisjoint(assets):
            kept[name] = assets
            taken.update(assets)
        else:
            warn(f"The report's split by group leaves out {name!r}, which overlaps another group.")
    return kept or None


@contextmanager
def refusals(as_json: bool) -> Iterator[None]:
    """With ``--json``, give a script the reason that there is no portfolio, on stdout."""

    def refuse(status: str, error: Exception, **details: Any) -> None:
        if as_json:
            verdict = {"format": "cvaropt-refusal/1", "status": status, "message": str(error)}
            console.say(to_json(verdict | details))

    try:
        yield
    except InfeasibleError as error:
        refuse("infeasible", error, conflict=list(map(str, error.conflict)), nearest=error.nearest)
        raise
    except UnboundedError as error:
        words = str(error).replace("GrossExposure() <= 2, or finite Bounds", _FINITE)
        refused = UnboundedError(words.replace("with max_return", "with --max-return"))
        refuse("unbounded", refused, long=error.long, short=error.short)
        raise refused from None
