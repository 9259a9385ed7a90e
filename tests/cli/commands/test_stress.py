import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

import cvaropt as co

ROOT = Path(__file__).parents[3]
FACTORS, BOOK = ROOT / "examples/factors.csv", ROOT / "examples/book.toml"
RECIPE = ROOT / "tests/samples/stress_v1.toml"


@pytest.fixture
def prices(tmp_path):
    (100 * (1 + co.data.demo_returns()["2005":]).cumprod()).to_csv(tmp_path / "prices.csv")
    return tmp_path / "prices.csv"


def test_weights_under_a_recipe(cli, prices):
    arguments = ("stress", prices, "--scenarios", RECIPE, "--weights", "Money=0.6,Utils=0.4")
    document = json.loads(cli(*arguments, "--json").out)
    assert document["format"] == "cvaropt-stress-result/1"
    assert document["stresses"]["Crash"]["loss"] == approx(0.6 * 0.25 + 0.4 * 0.1)
    printed = cli(*arguments, "--top", 4).out
    assert "19.00%" in printed and "The worst 4 of 5" in printed


def test_a_book_needs_no_recipe(cli, tmp_path):
    run = cli("stress", FACTORS, "--book", BOOK, "--output", tmp_path / "out.xlsx")
    assert run.code == 0 and "2025-12-31, the last date" in run.err
    sheets = pd.read_excel(tmp_path / "out.xlsx", sheet_name=None, engine="calamine", index_col=0)
    index = pd.read_csv(FACTORS)["Index"].iloc[-1]
    assert sheets["losses"].loc["Prices down 20%", "Index fund"] == approx(400 * index * 0.2)
    assert f"{sheets['stresses']['loss'].max():,.0f}" in run.out


def test_refusals(cli, tmp_path, prices):
    book = shutil.copy(ROOT / "tests/samples/book_v1.csv", tmp_path)
    for arguments, words in (
        ((FACTORS, "--book", book, "--weights", "1"), "not both"),
        ((FACTORS, "--book", book, "--output", book), "overwrite"),
        ((FACTORS, "--book", book), "no column for the book's"),
        ((FACTORS, "--book", BOOK, "--kind", "returns"), "levels"),
        ((prices, "--scenarios", BOOK), "Is it a stress file"),
    ):
        run = cli("stress", *arguments)
        assert (run.code, run.out) == (2, "") and words in run.err
