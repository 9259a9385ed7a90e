"""Time cvaropt and its peers side by side. The method is in docs/performance.md."""

import argparse
import json
import os
import re
import statistics
import subprocess
import sys
import tempfile
import threading
import venv
from collections import defaultdict
from pathlib import Path

import markets
import numpy as np
from cases import CASES, OURS, Case
from scoring import score
from tables import Results, Run, against_targets, every_run, for_the_manual
from worker import module_of

HERE = Path(__file__).parent
CACHE, DOCS = HERE / ".benchmark_cache", HERE.parent / "docs"
# Never in cvaropt's own environment: skfolio overwrites CVXPY, and fortitudo.tech is GPL.
PEERS = (
    "skfolio==1.12.2",
    "riskfolio-lib==7.4.0",
    "pyportfolioopt==1.6.0",
    "fortitudo.tech==1.2.5",
    "cvqp==0.3.0",
    "highspy",
    "matplotlib",
)


def peers_python(folder: Path) -> str:
    python = str(folder.absolute() / ("Scripts" if os.name == "nt" else "bin") / "python")
    if not (folder / "ready").exists():
        print(f"Installing the peers in {folder}", file=sys.stderr)
        venv.create(folder, with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *PEERS], check=True)
        (folder / "ready").touch()
    return python


def data_file(case: Case, scratch: Path, peers: str) -> Path:
    shape = (1, 1) if case.job in ("import", "help", "options") else case.shape
    path = scratch / f"{case.data}-{shape[0]}-{shape[1]}-{case.seed}.npy"
    if case.data == "real":
        if not (whole := scratch / "real.npy").exists():
            code = f"import numpy, peers; numpy.save({str(whole)!r}, peers.real_returns())"
            subprocess.run([peers, "-c", code], cwd=HERE, check=True)
        np.save(path, np.load(whole)[: -case.seed * shape[0] or None][-shape[0] :])
    elif not path.exists():
        markets.write_synthetic(path, case.data, shape, case.seed)
    return path


def time_runs(key: str, name: str, data: Path, peers: str) -> list[Run]:
    """Run one contender, and stop it when a run passes the case's cap."""
    case = CASES[key]
    python = peers if module_of(key, name) == "peers" else sys.executable
    command = [python, str(HERE / "worker.py"), key, name, str(data), peers]
    lines, capped = [], threading.Event()
    with tempfile.TemporaryFile("w+") as log:
        environment = os.environ | {"TMPDIR": str(data.parent)}
        worker = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, env=environment)
        alarm = threading.Timer(0, capped.set)
        try:
            for line in worker.stdout or ():
                if line.startswith((b"ready", b"{")):
                    alarm.cancel()
                    alarm = threading.Timer(case.time_cap, lambda: (capped.set(), worker.kill()))
                    alarm.start()
                    lines += [json.loads(line)] if line.startswith(b"{") else []
        finally:
            alarm.cancel()
            worker.kill()
            worker.wait()
        log.seek(0)
        complaint = (log.read().strip().splitlines() or ["stopped"])[-1]
    if capped.is_set():
        return lines or [{"seconds": case.time_cap, "capped": True}]
    return lines or [{"error": complaint[:80]}]


def summary(case: Case, lines: list[Run], data: Path) -> Run:
    if failed := [line for line in lines if "megabytes" not in line]:
        return failed[0]
    run = lines[-1] | {"runs": len(lines), "megabytes": lines[0]["megabytes"]}
    run["seconds"] = statistics.median(line["seconds"] for line in lines)
    if "weights" in run:
        weights = np.array(run.pop("weights"))
        weights = weights[np.isfinite(weights).all(axis=1)]  # a peer may skip a frontier's end
        run["objective"], run["violation"] = score(case, markets.load(data), weights)
    return run


def update_docs(results: Results, saved: Path, peers: str) -> None:
    page = DOCS / "performance.md"
    marks, table = r"(<!-- table -->\n).*?(<!-- end -->)", for_the_manual(results)
    text = re.sub(marks, rf"\1\n{table}\n\n\2", page.read_text("utf-8"), flags=re.DOTALL)
    page.write_text(text, "utf-8")
    subprocess.run([peers, HERE / "chart.py", saved, DOCS / "images/speed.png"], check=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"by default all of: {' '.join(CASES)}")
    parser.add_argument("--peers", type=Path, default=CACHE / "peers", help="their environment")
    parser.add_argument("--every", action="store_true", help="run the slower rivals too")
    parser.add_argument("--docs", action="store_true", help="rewrite the docs' table and chart")
    options = parser.parse_args()
    if unknown := [key for key in options.cases if key not in CASES]:
        parser.error(f"there is no case {unknown[0]!r}; choose from {', '.join(CASES)}")
    CACHE.mkdir(exist_ok=True)
    peers, saved = peers_python(options.peers), CACHE / "results.json"
    results: Results = json.loads(saved.read_text()) if saved.exists() else {}
    keys = options.cases or list(CASES)
    shown = [key for key, case in CASES.items() if case.shown]
    if options.docs and (missing := [key for key in shown if key not in (*keys, *results)]):
        parser.error(f"--docs needs every case, and these have not been run: {' '.join(missing)}")
    with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
        for key in keys:
            case = CASES[key]
            data, lines = data_file(case, Path(scratch).absolute(), peers), defaultdict(list)
            # Ours runs before and after its rivals, as a machine's speed drifts.
            rivals = case.rivals(every=options.every)
            for name in (OURS, *rivals, OURS) if rivals else (OURS,):
                print(f"{key}: {name}", file=sys.stderr)
                lines[name] += time_runs(key, name, data, peers)
            results[key] = {name: summary(case, runs, data) for name, runs in lines.items()}
            saved.write_text(json.dumps(results, indent=1))
    ran = {key: results[key] for key in keys}
    print(every_run(ran), against_targets(ran), sep="\n\n")
    if options.docs:
        update_docs(results, saved, peers)


if __name__ == "__main__":
    main()
