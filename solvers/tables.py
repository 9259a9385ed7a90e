"""The benchmark's results as Markdown."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

from cases import CASES, CHORES, FASTEST, FASTEST_EXACT, OURS, SOLVES, Case

Run = dict[str, Any]  # seconds, runs, megabytes, objective, violation; or capped, or error
Results = dict[str, dict[str, Run]]
_EXACT = 1e-6


def _table(header: str, rows: Iterable[Iterable[str]]) -> str:
    names = header.split("|")
    return "\n".join(f"| {' | '.join(row)} |" for row in (names, ["---"] * len(names), *rows))


def _three(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}".removesuffix(".")


def _time(run: Run) -> str:
    if "error" in run:
        return "failed"
    if "capped" in run:
        return f"over {run['seconds']:.0f} s"
    return (
        f"{_three(run['seconds'])} s"
        if run["seconds"] >= 1
        else f"{_three(1e3 * run['seconds'])} ms"
    )


def _memory(run: Run) -> str:
    size = run.get("megabytes", math.nan)
    return "" if math.isnan(size) else f"{max(size, 0):,.0f} MB"


def _title(case: Case) -> str:
    return case.title + (f", {case.shape[0]:,} × {case.shape[1]:,}" if case.shape[0] else "")


def _excess(run: Run, runs: dict[str, Run]) -> float:
    """How far the objective is above the best one that keeps the limits, relatively."""
    kept = [other["objective"] for other in runs.values() if other.get("violation", 1) <= 1e-9]
    best = min(kept, default=run["objective"])
    return (run["objective"] - best) / abs(best)


def _is_exact(run: Run, runs: dict[str, Run]) -> bool:
    return "objective" not in run or max(_excess(run, runs), run["violation"]) <= _EXACT


def _rival(against: str, runs: dict[str, Run]) -> str:
    if against not in (FASTEST, FASTEST_EXACT):
        return against
    field = [name for name, run in runs.items() if name != OURS and "seconds" in run]
    field = [name for name in field if against == FASTEST or _is_exact(runs[name], runs)]
    return min(field, key=lambda name: runs[name]["seconds"])


def _ratios(keys: Iterable[str], results: Results) -> Iterator[list[str]]:
    for key in (key for key in keys if key in results):
        case, runs = CASES[key], results[key]
        first = [_title(case), _time(runs[OURS]), _memory(runs[OURS])]
        if not case.rivals or ("objective" not in runs[OURS] and key in SOLVES):
            yield [*first, runs[OURS].get("remark", ""), "", ""]
            continue
        if case.job == "var":  # the two have time limits, so what counts is the VaR they reach
            ours, plain = runs[OURS]["objective"], runs["big-M"]["objective"]
            goal = "no higher" + ("" if ours <= plain * (1 + 1e-9) else " **missed**")
            against = f"big-M, {_time(runs['big-M'])}"
            yield [*first, against, f"VaR {ours:.4%} against {plain:.4%}", goal]
            continue
        for against, target in (case.targets or {FASTEST: 0}).items():
            name = _rival(against, runs)
            ratio = runs[name].get("seconds", math.nan) / runs[OURS].get("seconds", math.nan)
            times = f"{_three(ratio)}× faster" if ratio >= 1 else f"{_three(1 / ratio)}× the time"
            goal = f"{target:g}×" if target >= 1 else f"within {1 / target:g}×" if target else ""
            yield [
                *first,
                f"{name}, {_time(runs[name])}{'' if _is_exact(runs[name], runs) else ', inexact'}",
                ("over " if "capped" in runs[name] else "") + times,
                goal + ("" if ratio >= target else " **missed**"),
            ]
            first = ["", "", ""]


def _details(results: Results) -> Iterator[list[str]]:
    for key in (key for key in SOLVES if key in results):
        for place, (name, run) in enumerate(results[key].items()):
            figures = [run.get("error", ""), "", ""]
            if "objective" in run:
                errors = _excess(run, results[key]), run["violation"]
                figures = [f"{run['objective']:.9g}"]
                figures += [f"{error:.0e}" if abs(error) >= 1e-12 else "0" for error in errors]
            title = "" if place else _title(CASES[key])
            yield [title, name, _time(run), str(run.get("runs", "")), _memory(run), *figures]


def sections(results: Results) -> dict[str, str]:
    """Return each table by the name of its place in docs/performance.md."""
    header = "Job|cvaropt|Extra memory|Against|Ratio|Target"
    every = "Job|Library|Median|Runs|Extra memory|Objective|Above the best|Violation"
    return {
        "solves": _table(header, _ratios(SOLVES, results)),
        "chores": _table(header, _ratios(CHORES, results)),
        "details": _table(every, _details(results)),
    }
