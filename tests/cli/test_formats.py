"""What version 1 of each JSON format held, as saved in the samples, is still printed."""

import json
import re
import shutil
from pathlib import Path

import pytest

import cvaropt as co

ROOT = Path(__file__).parents[2]
HELD = "returns.csv --weights NoDur=0.5,Utils=0.2,Money=0.3"
COMMANDS = {
    "risk-1": f"risk {HELD} --groups groups.csv --value 1000000",
    "risk-1-methods": f"risk {HELD} --method normal+ewma,historical --interval analytic",
    "risk-1-factors": f"risk {HELD} --factors 2",
    "book-risk-1": "risk factors.csv --book book.toml",
    "backtest-1": f"backtest {HELD} --method historical --confidence 0.9 --window 60",
    "stress-result-1": f"stress {HELD} --scenarios stress_v1.toml",
    "check-1": "check returns.csv --holdings NoDur=0.7,Utils=0.3 --max-weight 60% --mend",
    "refusal-1": "optimize returns.csv --max-cvar 1%",
}


def leaves(node, path=()):
    if not isinstance(node, dict):
        return {path: node}
    return {k: v for key, child in node.items() for k, v in leaves(child, (*path, key)).items()}


@pytest.mark.parametrize("name", COMMANDS)
def test_every_key_keeps_its_kind_and_the_headline_its_value(name, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    returns = co.data.demo_returns().iloc[-120:][["NoDur", "Utils", "Money"]]
    returns.to_csv("returns.csv", index_label="date")
    Path("groups.csv").write_text("asset,group\nNoDur,Goods\nUtils,Goods\nMoney,Banks\n")
    for file in ("examples/factors.csv", "examples/book.toml", "tests/samples/stress_v1.toml"):
        shutil.copy(ROOT / file, ".")
    saved = leaves(json.loads((ROOT / f"tests/samples/{name}.json").read_text()))
    found = leaves(json.loads(cli(*COMMANDS[name].split(), "--json").out))
    assert {key: type(found.get(key, ...)) for key in saved} == {
        key: type(value) for key, value in saved.items()
    }
    assert found["format",] == saved["format",]
    headline = {k: v for k, v in saved.items() if len(k) == 1 and isinstance(v, float | int)}
    assert {key: found[key] for key in headline} == pytest.approx(headline)


def test_every_format_has_a_sample():
    def named(files):
        text = "".join(file.read_text("utf-8") for file in files)
        return set(re.findall(r"cvaropt-[a-z-]+/\d+", text))

    assert named((ROOT / "cvaropt").rglob("*.py")) <= named((ROOT / "tests/samples").iterdir())
