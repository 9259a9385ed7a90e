"""Draws time against scenarios. Runs in the peers' environment, which has Matplotlib."""

import json
import sys
from pathlib import Path

from cases import CASES, OURS, PEERS
from matplotlib.figure import Figure

_KEYS = ("1k", "10k", "100k", "1m-0")


def main(source: str, target: str) -> None:
    results = json.loads(Path(source).read_text())
    figure = Figure(figsize=(8, 4.2), layout="constrained")
    axes = figure.subplots()
    for name in (OURS, *PEERS):
        runs = [(CASES[key].shape[0], results[key].get(name, {})) for key in _KEYS]
        points = [(size, run["seconds"]) for size, run in runs if "objective" in run]
        if not points:
            continue
        style = {"color": "black", "linewidth": 2.5} if name == OURS else {"linewidth": 1.2}
        axes.loglog(*zip(*points, strict=True), marker="o", label=name, **style)
    axes.set(xlabel="Scenarios", ylabel="Seconds")
    axes.set_title("Least CVaR of 100 assets")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(target, dpi=110)


if __name__ == "__main__":
    main(*sys.argv[1:])
