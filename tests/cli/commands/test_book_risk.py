import json
from pathlib import Path

import pandas as pd
from pytest import approx

import cvaropt as co

EXAMPLES = Path(__file__).parents[3] / "examples"
COMMAND = ("risk", EXAMPLES / "factors.csv", "--book", EXAMPLES / "book.toml", "--confidence", 0.99)


def test_json_holds_the_librarys_figures(cli):
    history = co.data.read_levels(EXAMPLES / "factors.csv")
    book = co.instruments.read_book(EXAMPLES / "book.toml").at(history)
    pnl = book.pnl(book.scenarios(history, co.scenarios.Historical(window=250)))
    document = json.loads(cli(*COMMAND, "--window", 250, "--json").out)
    assert document["format"] == "cvaropt-book-risk/1"
    assert document["cvar"] == approx(co.risk.cvar(pnl, [1], 0.99))
    parts = [row["component_cvar"] for row in document["positions"].values()]
    assert sum(parts) == approx(document["cvar"])


def test_methods_are_printed_side_by_side(cli, tmp_path):
    run = cli(*COMMAND, "--output", tmp_path / "risk.csv")
    methods = pd.read_csv(tmp_path / "risk.csv", index_col=0)
    assert len(methods) == 6
    assert all(f"{var:,.0f}" in run.out for var in methods["var"])
    assert "Short puts" in run.out and "Far from full revaluation" in run.err


def test_rate_models_and_the_grid_are_named_generators(cli):
    for name, options, count in (("cir", ("--size", 500), 500), ("factor-grid", (), 105)):
        run = cli(
            *COMMAND, "--scenarios", name, *options, "--horizon", 5, "--window", 200, "--json"
        )
        document = json.loads(run.out)
        assert (document["scenarios"], document["horizon"]) == (count, "5 days")
