"""The benchmark's results as Markdown."""

import math
from collections.abc import Iterable
from typing import Any

from cases import CASES, ONE_PASS, OURS, PLAIN, Case

Run = dict[str, Any]  # seconds, runs, megabytes, objective, violation, gap; or capped, or error
Results = dict[str, dict[str, Run]]
_EXACT = 1e-6


def _table(header: str, rows: Iterable[Iterable[str]]) -> str:
    names = header.split("|")
    return "\n".join(f"| {' | '.join(row)} |" for row in (names, ["---"] * len(names), *rows))


def _round(value: float) -> str:
    return f"{value:,.0f}" if value >= 9.95 else f"{value:.1f}"


def _time(run: Run) -> str:
    if "error" in run:
        return "failed"
    seconds = run["seconds"]
    shown = f"{_round(seconds)} s" if seconds >= 1 else f"{_round(1e3 * seconds)} ms"
    gap = run.get("gap", 0)
    proof = "" if gap <= _EXACT else f", gap {gap:.1%}" if gap < math.inf else ", no bound"
    return ("over " if "capped" in run else "") + shown + proof


def _memory(run: Run) -> str:
    size = run.get("megabytes", math.nan)
    return "" if math.isnan(size) else f"{max(size, 0):,.0f} MB"


def _size(case: Case) -> str:
    kind = "" if case.data in ("factors", "regimes") else f", {case.data}"
    return f"{case.shape[0]:,} × {case.shape[1]:,}{kind}" if case.shape[0] else ""


def _excess(run: Run, runs: dict[str, Run]) -> float:
    """How far the objective is above the best one that keeps the limits, relatively."""
    kept = [other["objective"] for other in runs.values() if other.get("violation", 1) <= 1e-8]
    best = min(kept, default=run["objective"])
    return (run["objective"] - best) / abs(best)


def _rival(runs: dict[str, Run]) -> tuple[str, float]:
    """The fastest of the others, and the ratio of its time to ours."""
    times = {name: run.get("seconds", math.inf) for name, run in runs.items() if name != OURS}
    name = min(times, key=times.__getitem__, default="")
    return name, times.get(name, math.nan) / runs[OURS].get("seconds", math.nan)


def _headline(case: Case, runs: dict[str, Run]) -> list[str]:
    first = [case.title, _size(case), _time(runs[OURS]), _memory(runs[OURS])]
    name, ratio = _rival(runs)
    if not name:
        return [*first, runs[OURS].get("remark", ""), ""]
    run = runs[name]
    off = "objective" in run and max(_excess(run, runs), run["violation"]) > _EXACT
    if "error" in run or run.get("gap", 0) > max(runs[OURS].get("gap", 0), _EXACT):
        return [*first, f"{name}, {_time(run)}", ""]
    faster = ratio >= 1 and name not in (PLAIN, ONE_PASS)
    times = f"{_round(ratio)}× faster" if faster else f"{_round(1 / ratio)}× the time"
    return [
        *first,
        f"{name}, {_time(run)}{', inexact' if off else ''}",
        ("over " if "capped" in run else "") + times,
    ]


def _target(case: Case, runs: dict[str, Run]) -> str:
    goals = []
    if case.target:
        goals += [f"{case.target:g}×" if case.target >= 1 else f"within {1 / case.target:g}×"]
    if case.gap > _EXACT:
        goals += [f"gap {case.gap:.1%}"]
    ours = runs[OURS]
    met = "seconds" in ours and ours.get("gap", 0) <= case.gap and ours.get("violation", 0) <= 1e-7
    met = met and (not case.target or _rival(runs)[1] >= case.target)
    return ", ".join(goals) + ("" if met else " **missed**")


_HEADER = "Job|Scenarios × assets|cvaropt|Extra memory|Against|Ratio"


def for_the_manual(results: Results) -> str:
    shown = (key for key, case in CASES.items() if case.shown)
    return _table(_HEADER, (_headline(CASES[key], results[key]) for key in shown))


def against_targets(results: Results) -> str:
    rows = (
        [key, *_headline(CASES[key], runs), _target(CASES[key], runs)]
        for key, runs in results.items()
    )
    return _table(f"Case|{_HEADER}|Target", rows)


def every_run(results: Results) -> str:
    def row(key: str, name: str, run: Run) -> list[str]:
        figures = [run.get("error", ""), "", ""]
        if "objective" in run:
            errors = _excess(run, results[key]), run["violation"]
            figures = [f"{run['objective']:.9g}"]
            figures += [f"{error:.0e}" if abs(error) >= 1e-12 else "0" for error in errors]
        return [key, name, _time(run), str(run.get("runs", "")), _memory(run), *figures]

    header = "Case|Library|Median|Runs|Extra memory|Objective|Above the best|Violation"
    return _table(header, (row(key, *pair) for key in results for pair in results[key].items()))
