"""What the commands that work on scenarios share: their inputs, notes and refusals."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cvaropt._base.errors import InfeasibleError, InputError, UnboundedError, warn
from cvaropt.cli import console
from cvaropt.cli.generators import ScenarioOptions
from cvaropt.cli.inputs import MEAN_KINDS, FileOptions, warn_if_unconverted
from cvaropt.cli.output import Destinations

if TYPE_CHECKING:
    import pandas as pd

    from cvaropt.mandate.document import Mandate
    from cvaropt.scenarios.scenario_set import ScenarioSet

_FINITE = (
    "Add a gross limit such as --max-gross 2, or bound the weights with --min-weight and "
    "--max-weight"
)


@dataclass(frozen=True)
class Inputs:
    """The data behind one run. `history` is None on assumptions alone, `prices` on returns."""

    history: "pd.DataFrame | None"
    scenarios: "ScenarioSet"
    prices: "pd.DataFrame | None"
    notes: list[str]

    def tell(self, notes: Iterable[str]) -> None:
        """Pass on the notes that were not given when the scenarios were made."""
        for note in notes:
            if note not in self.scenarios.notes:
                warn(note)

    @property
    def data(self) -> dict[str, Any]:
        """The arguments of a mandate's methods."""
        return {"scenarios": self.scenarios, "prices": self.prices, "history": self.history}

    @property
    def about(self) -> dict[str, Any]:
        """The options of `Report` that describe the data."""
        return {"history": self.history, "notes": self.notes}


def read_inputs(
    files: list[Path] | None,
    assumptions: Path | None,
    reading: FileOptions,
    generating: ScenarioOptions,
    mandate: "Mandate",
    sending: Destinations,
    *other_files: str | Path | None,
) -> Inputs:
    """Check that no output would overwrite an input; then read them, and make the scenarios."""
    from cvaropt.mandate.sources import to_generate_from

    named = *mandate._files, *reading.sources(), generating.scenarios, *other_files
    sending.check(*files or (), assumptions, *named)
    document, history, prices = mandate._document, None, None
    if (stated := document.assumptions) and assumptions:
        raise InputError("The mandate names its own assumptions. Leave out --assumptions.")
    reading = reading.under(mandate)
    if files or not (assumptions or stated):
        kind = None if assumptions and reading.kind in MEAN_KINDS else reading.kind
        market = replace(reading, kind=kind, missing=document.missing or reading.missing)
        history, prices = market.under(mandate).market(files, seed=generating.seed)
        warn_if_unconverted(document.benchmark_series, history)
    moments = mandate._assumptions(history)
    if assumptions is not None:
        moments = reading.assumptions(assumptions, history)
    with console.progress("Making scenarios") as progress:
        scenarios = generating.generate(
            to_generate_from(document, mandate._recipes, history),
            horizon=mandate.horizon,
            assumptions=moments,
            dof=stated.dof if stated else None,
            progress=progress,
        )
    if history is not None:
        history = history.iloc[-(generating.window or 0) :]  # for rival scenarios and stresses
    # Where the generator was left to be chosen, its own note says which it is.
    chosen = moments is not None or mandate.horizon is not None
    return Inputs(history, scenarios, prices, [] if chosen else [generating.note()])


@contextmanager
def refusals(as_json: bool, alternative: str = "") -> Iterator[None]:
    """Name options as the remedy and, with ``--json``, give a script the reason on stdout."""
    from cvaropt.report.writing import Report

    try:
        yield
    except (InfeasibleError, UnboundedError) as error:
        refusal = error
        if isinstance(error, UnboundedError) and error.cause:
            message = f"{error.cause} {_FINITE}{alternative}."
            refusal = UnboundedError(message, error.long, error.short)
        if as_json:
            console.say(Report(refusal).to_json())
        raise refusal from None
