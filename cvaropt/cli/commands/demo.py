"""``cvaropt demo``: the whole job on bundled data."""

import json
import os
import tempfile
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cvaropt._base.errors import InputError
from cvaropt.cli import console
from cvaropt.cli.options import Json, option

if TYPE_CHECKING:
    from cvaropt.report.writing import Report

_MANDATE = {
    "weights": {"max": "30%"},
    "limit": [{"measure": "expected-return", "min": "1.05%"}],
    "groups": {
        "Defensive": {"assets": ["NoDur", "Utils", "Hlth", "Telcm"], "max": "70%"},
        "Cyclical": {"assets": ["Durbl", "Manuf", "Enrgy", "Chems"]},
        "Growth": {"assets": ["BusEq", "Shops", "Money", "Other"]},
    },
}
_VALUE = 1_000_000.0
# It heads the page, and is how an earlier demo's report is told from somebody's own file.
_NOTICE = "This is the cvaropt demo, on past returns of 12 US industries. It is not advice."


def run(
    report: Annotated[
        Path | None, option("FILE", "Where to write the report. Default: cvaropt-demo.html.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Run the whole job on bundled data, and write a report."""
    from cvaropt.data.demo import demo_returns
    from cvaropt.data.export import to_json
    from cvaropt.mandate.document import Mandate
    from cvaropt.portfolio.analysis.comparison import compare
    from cvaropt.report.writing import Report, check_report
    from cvaropt.scenarios.generators.smoothed import Smoothed

    check_report(report)
    returns, mandate = demo_returns(), Mandate.from_dict(_MANDATE)
    with console.progress("Optimising, comparing and writing the report"):
        result = mandate.optimize(Smoothed().generate(returns), history=returns)
        answer = Report(
            result,
            mandate=mandate,
            value=_VALUE,
            currency="USD",
            comparison=compare(result),
            history=returns,
            alerts=[_NOTICE],
        )
        path = _write(answer, report)
    if as_json:
        document = json.loads(answer.to_json())
        document["attachments"]["report"] = str(path)
        console.say(to_json(document))
        return
    console.say(returns.attrs["notes"][0])
    console.say(
        f"\nThe task: invest {_VALUE:,.0f} for the least CVaR, with an expected return of at least "
        "1.05% a month,\nat most 30% in one industry and at most 70% in the defensive ones.\n"
        "The scenarios are smoothed history, at today's volatility, which holds up best out of "
        "sample.\n"
    )
    console.say(answer.to_text())
    console.say(f"\nThe report, with charts: {path}")
    console.say("Next, on your own file: cvaropt optimize prices.csv --scenarios smoothed")


def _write(answer: "Report", report: Path | None) -> Path:
    if report is not None:
        return answer.write(report)
    names = (Path(f"cvaropt-demo{f'-{n}' * (n > 1)}.html") for n in count(1))
    name = next(filter(_is_free, names))
    try:
        return answer.write(name)
    except InputError:
        folder = Path(tempfile.mkdtemp(prefix="cvaropt-"))
        path = answer.write(folder / name)
        console.note("Note: This folder cannot be written to, so the report is in a temporary one.")
        return path


def _is_free(path: Path) -> bool:
    """Whether there is no such file, or only an earlier demo's report."""
    if not os.path.lexists(path):
        return True
    with suppress(OSError):
        if path.is_file() and not path.is_symlink() and path.stat().st_size < 50_000_000:
            return _NOTICE.encode() in path.read_bytes()
    return False
