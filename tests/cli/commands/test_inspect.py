import json
from pathlib import Path

import pytest

import cvaropt as co

SAMPLE = Path(__file__).parents[2] / "samples" / "inspection-1.json"
TEXT = "Date,A,[red]\n2024-01-31,10,\n2024-02-29,20,4\n2024-03-31,25,5\n2024-04-30,25,2.5\n"


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("p.csv").write_text(TEXT)
    return Path("p.csv")


def test_shows_what_was_understood(cli, path):
    run = cli("inspect", path)
    assert (run.code, run.err) == (0, "")
    for part in (
        "prices (a guess",
        "monthly, 12 a year",
        "'[red]' starts on 2024-02-29",
        "-50.00%",
    ):
        assert part in run.out


def test_json_keeps_its_saved_format(cli, path):
    found, saved = json.loads(cli("inspect", path, "--json").out), json.loads(SAMPLE.read_text())
    assert found.keys() == saved.keys()
    assert found["assets"]["[red]"]["worst_return"] == -0.5
    for key in saved.keys() - {"warnings", "notes"}:
        assert found[key] == saved[key]


def test_output_holds_the_returns(cli, path):
    assert cli("inspect", path, "--exclude", "[red]", "--output", "r.csv").code == 0
    assert list(co.read_returns("r.csv", kind="returns")["A"]) == [1, 0.25, 0]
    assert cli("inspect", path, "--output", path).code == 2
    assert path.read_text() == TEXT


def test_a_file_that_gives_no_returns_is_still_described(cli, path):
    path.write_text(TEXT.replace(",20,", ",0,"))
    run = cli("inspect", path)
    assert run.code == 2
    assert "2024-01-31 to 2024-04-30" in run.out
    assert "'A' on 2024-02-29" in run.err
