"""What several commands have in common: weights, and where an answer goes."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cvaropt._base.errors import InputError, warn
from cvaropt.cli import console

if TYPE_CHECKING:
    import pandas as pd

    from cvaropt.cli.generators import ScenarioOptions
    from cvaropt.report.writing import Report

Weights = Annotated[
    str | None,
    typer.Option(metavar="FILE|A=0.6,B=0.4", help="The portfolio. Default: equal weights."),
]
Json = Annotated[bool, typer.Option("--json", help="Print only JSON.")]
Decay = Annotated[
    str | None,
    typer.Option(metavar="NUMBER|fit", help="Decay of EWMA, or 'fit'. Default: 0.94."),
]


def _share(text: str) -> float:
    from cvaropt._base.units import fraction

    try:
        return fraction(text)
    except InputError as error:
        raise typer.BadParameter(str(error)) from None


def share_option(meaning: str) -> Any:
    """An option that takes 0.99 or 99%."""
    return typer.Option(metavar="X", help=meaning, parser=_share)


Confidence = Annotated[float, share_option("Level of VaR and CVaR.")]


def _check_jobs(jobs: int) -> int:
    if jobs == 0:
        raise typer.BadParameter("give a number of workers, or -1 for every core.")
    return jobs


Jobs = Annotated[
    int, typer.Option(metavar="N", help="Worker processes; -1 is every core.", callback=_check_jobs)
]


@dataclass(frozen=True)
class Destinations:
    """Where a command's answer goes."""

    as_json: Json = False
    output: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a .xlsx, .csv or .json.")
    ] = None
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write a self-contained report.")
    ] = None

    def check(self, *inputs: str | Path | None) -> None:
        """Refuse, before any work, a file that cannot be written or is one of `inputs`."""
        from cvaropt.data.export import check_output
        from cvaropt.report.writing import check_report

        check_output(self.output, files_among(*inputs))
        check_report(self.report, files_among(*inputs))

    def send(self, report: "Report", **layout: int) -> None:
        """Write the files asked for, then print the text or the JSON."""
        for path in filter(None, (self.report, self.output)):
            with console.progress(f"Writing {path.name}"):
                report.write(path)
            console.note(f"Wrote {path}.")
        console.say(report.to_json() if self.as_json else report.to_text(**layout))


def about_weights(given: str | None, weights: "pd.Series") -> list[str]:
    """A report's alert, if its portfolio was assumed."""
    assumed = given is None and len(weights) > 1
    return ["No weights were given: the assets are weighted equally."] * assumed


def about_scenarios(options: "ScenarioOptions") -> list[str]:
    """A report's note on the options that made its scenarios."""
    given = {name: value for name, value in vars(options).items() if value is not None}
    source = Path(given.pop("scenarios")).name
    settings = "".join(f", {name} {value}" for name, value in given.items())
    return [f"Scenario generator: {source}{settings}."]


def names_in(options: list[str]) -> list[str]:
    """Gather the names of an option that may be repeated or hold a list."""
    return [name.strip() for option in options for name in option.split(",") if name.strip()]


def files_among(*options: str | Path | None) -> list[Path]:
    """Return the options that name a file, as against typed weights or a generator's name."""
    return [Path(option) for option in options if option and os.path.exists(option)]


def parse_decay(text: str | None) -> Any:
    if text is None or text == "fit":
        return text
    try:
        return float(text)
    except ValueError:
        raise InputError(f"--decay must be a number such as 0.94, or fit; got {text!r}.") from None


def warn_if_unbalanced(weights: "pd.Series") -> None:
    if abs((total := weights.sum()) - 1) > 1e-3:
        warn(f"The weights add up to {total:,.2%}, not 100%. They are used as given.")


def portfolio_returns(returns: "pd.DataFrame", weights: "pd.Series") -> "pd.Series":
    """Return the returns of the portfolio, rebalanced to `weights` every period."""
    warn_if_unbalanced(weights)
    series = returns @ weights
    series.attrs = returns.attrs
    return series
