"""What the commands that work on scenarios share: their inputs, notes and refusals."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cvaropt._base.errors import InfeasibleError, InputError, UnboundedError, warn
from cvaropt.cli import console
from cvaropt.cli.generators import ScenarioOptions
from cvaropt.cli.inputs import FileOptions, warn_if_unconverted
from cvaropt.cli.models import about_scenarios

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
    def about(self) -> dict[str, Any]:
        """The options of `Report` that describe the data."""
        return {"history": self.history, "notes": self.notes}


def read_inputs(
    files: list[Path] | None,
    assumptions: Path | None,
    reading: FileOptions,
    generating: ScenarioOptions,
    mandate: "Mandate | None" = None,
) -> Inputs:
    stated = None if mandate is None else mandate._document.assumptions
    if stated and assumptions:
        raise InputError("The mandate names its own assumptions. Leave out --assumptions.")
    reading = reading if mandate is None else reading.under(mandate)
    history = prices = None
    if files or not (assumptions or stated):
        history, prices = reading.market(files, seed=generating.seed)
        if mandate is not None:
            warn_if_unconverted(mandate._document.benchmark_series, history)
    moments = None if mandate is None else mandate._assumptions(history)
    if assumptions is not None:
        moments = reading.assumptions(assumptions, history)
    horizon = None if mandate is None else mandate.horizon
    drawn = history
    if mandate is not None:
        from cvaropt.mandate.sources import to_generate_from

        drawn = to_generate_from(mandate._document, mandate._recipes, history)
    with console.progress("Making scenarios") as progress:
        scenarios = generating.generate(
            drawn,
            horizon=horizon,
            assumptions=moments,
            dof=stated.dof if stated else None,
            progress=progress,
        )
    if history is not None:
        history = history.iloc[-(generating.window or 0) :]  # for rival scenarios and stresses
    # Where the generator was left to be chosen, its own note says which it is.
    chosen = moments is not None or horizon is not None
    return Inputs(history, scenarios, prices, [] if chosen else about_scenarios(generating))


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
