"""Times one contender on one case, in a process of its own. Prints a JSON line for each run."""

import json
import re
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from importlib import import_module
from pathlib import Path
from typing import Any

import markets
import numpy as np
from cases import CASES, ONE_PASS, OTHER_WORK, OURS, PLAIN, REFERENCE

_STATUS = Path("/proc/self/status")
_MOST_RUNS, _PATIENCE = 15, 2.0  # no run starts after this many seconds, once there are enough


def _megabytes(field: str) -> float:
    found = _STATUS.exists() and re.search(rf"{field}:\s*(\d+)", _STATUS.read_text())
    return int(found[1]) * 1.024e-3 if found else float("nan")


@contextmanager
def _extra_memory(*, mapped: bool) -> Iterator[Callable[[], float]]:
    """Yield a reading of the peak above now. Pages of a mapped file are not ours, so sample."""
    if not mapped:
        if _STATUS.exists():
            Path("/proc/self/clear_refs").write_text("5")  # resets the peak
        before = _megabytes("VmRSS")
        yield lambda: _megabytes("VmHWM") - before
        return
    samples, done = [], threading.Event()

    def sample() -> None:
        while not done.wait(0.005):
            samples.append(_megabytes("RssAnon"))

    threading.Thread(target=sample, daemon=True).start()
    yield lambda: max(samples)
    done.set()


def module_of(key: str, name: str) -> str:
    if key in OTHER_WORK:
        return "other_work"
    return "ours" if name in (OURS, REFERENCE, PLAIN, ONE_PASS) else "peers"


def main(key: str, name: str, data: str, peers: str) -> None:
    warnings.simplefilter("ignore")
    case, returns, out = CASES[key], markets.load(Path(data)), sys.stdout
    returns.attrs["peers"] = peers
    module = module_of(key, name)
    with redirect_stdout(sys.stderr):
        call = import_module(module).prepare(name, case, returns)
        with _extra_memory(mapped=returns.size > markets.ON_DISK) as peak:
            began = time.perf_counter()
            print("ready", file=out, flush=True)
            for run in range(1, _MOST_RUNS + 1):
                start = time.perf_counter()
                answer: Any = call()
                seconds = time.perf_counter() - start
                line = {"seconds": seconds, "megabytes": peak()}
                if hasattr(answer, "gap"):
                    line["gap"], answer = answer.gap, answer.weights
                if module != "other_work" and name not in (PLAIN, ONE_PASS):
                    line["weights"] = np.atleast_2d(np.asarray(answer, dtype=float)).tolist()
                elif isinstance(answer, str):
                    line["remark"] = answer
                del answer
                print(json.dumps(line), file=out, flush=True)
                if time.perf_counter() - began > _PATIENCE and (run >= 3 or seconds > _PATIENCE):
                    break


if __name__ == "__main__":
    main(*sys.argv[1:])
