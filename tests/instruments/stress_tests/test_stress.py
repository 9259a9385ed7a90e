from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import cvaropt as co
from cvaropt.instruments import Bond, Book, Equity, Factor, Option, add_stress, read_book, stress

ROOT = Path(__file__).parents[3]
RETURNS = co.data.demo_returns()
HISTORY = pd.read_csv(ROOT / "examples/factors.csv", index_col=0, parse_dates=True)
BOOK = read_book(ROOT / "examples/book.toml")


def test_saved_sample_on_weights():
    result = stress(RETURNS, 1 / 12, ROOT / "tests/samples/stress_v1.toml")
    loss = result.table["loss"]
    assert loss["Crash"] == approx((11 * 0.25 + 0.1) / 12)
    assert loss["Autumn 2008"] == approx(1 - (1 + RETURNS["2008-09":"2008-11"]).prod().mean())
    assert loss["Money -50%"] == approx(0.5 / 12)
    assert loss.is_monotonic_decreasing
    assert result.losses.sum(axis=1).tolist() == approx(loss.tolist())


@pytest.mark.filterwarnings("ignore:Left out")
@pytest.mark.parametrize("recipe", [None, *sorted(ROOT.glob("scenarios/stress/*.toml"))], ids=str)
def test_shipped_recipes_suit_weights_and_books(recipe):
    result = stress(RETURNS, 1 / 12, recipe)
    assert result.table["loss"].tolist() == approx((-result.moves.mean(axis=1)).tolist())
    result = stress(HISTORY, BOOK, recipe)
    revalued = BOOK.at(HISTORY).pnl(result.moves, years=0).returns["book"]
    assert result.table["loss"].tolist() == approx((-revalued).tolist())


def test_shocks_are_converted_and_the_most_specific_wins():
    shock = {
        "name": "x",
        "relative": {"USD10Y": 0.1, "spot": -0.2},
        "absolute": {"USD": 0.01, "volatility": 0.05, "Index": -100},
    }
    moves, today = stress(HISTORY, BOOK, {"shock": [shock]}).moves.loc["x"], HISTORY.iloc[-1]
    assert moves.to_dict() == approx(
        {"USD1Y": 0.01, "USD5Y": 0.01, "USD10Y": today["USD10Y"] / 1000, "Credit": 0}
        | {"IndexVol": 5 / today["IndexVol"], "Index": -100 / today["Index"]}
        | {"EuroShare": -0.2, "EURUSD": 0}
    )


def test_other_factors_are_predicted_by_regression():
    shock = {"name": "x", "relative": {"Money": -0.3}, "others": "predicted"}
    moves, logs = stress(RETURNS, 1 / 12, {"shock": [shock]}).moves, np.log1p(RETURNS)
    beta = np.polyfit(logs["Money"], logs["Utils"], 1)[0]
    assert moves.loc["x", "Utils"] == approx(0.7**beta - 1)


def test_ladders():
    ladders = [{"factor": "USD", "absolute": [0.01]}, {"factor": "fx", "extremes": True}]
    ladders.append({"factor": "Credit", "deviations": [2]})
    moves = stress(HISTORY, BOOK, {"ladder": ladders}).moves
    assert moves.loc["USD +100 bp"].sum() == approx(0.03)
    assert moves.loc["EURUSD largest fall"].sum() == approx(HISTORY["EURUSD"].pct_change().min())
    assert moves.loc["Credit +2 sd"].sum() == approx(2e-4 * HISTORY["Credit"].diff().std())


def test_replays():
    recipe = {"replay": [{"name": "x", "start": "2025-04-02", "end": "2025-04-08"}]}
    moves, window = stress(HISTORY, BOOK, recipe).moves.loc["x"], HISTORY["2025-04-02":"2025-04-08"]
    assert moves["Index"] == approx(window["Index"].iloc[-1] / window["Index"].iloc[0] - 1)
    assert moves["USD5Y"] == approx(window["USD5Y"].diff().sum() / 100)
    worst = stress(RETURNS, np.eye(12)[0], {"replay": [{"periods": 3}]}).table["loss"].iloc[0]
    assert worst == approx(1 - (1 + RETURNS.iloc[:, 0]).rolling(3).apply(np.prod, raw=True).min())
    first = {"replay": [{"start": "2008-08-31", "end": "2008-09-30"}]}
    assert stress(RETURNS["2008-09":], 1 / 12, first).moves.to_numpy() == approx(
        RETURNS.loc["2008-09"].to_numpy()
    )


def test_a_crisis_that_the_history_cannot_show_is_left_out():
    with pytest.warns(co.CvaroptWarning) as caught:
        result = stress(RETURNS["2008-06":], 1 / 12, ROOT / "scenarios/stress/crises.toml")
    assert "Lehman 2008" in result.table.index
    assert not {"Financial crisis 2007", "Brexit vote 2016"} & set(result.table.index)
    assert any("Brexit" in str(warning.message) for warning in caught)
    with pytest.raises(co.InputError, match="No stress.*history runs only from"):
        stress(HISTORY, BOOK, {"replay": [{"start": "2008-01-01", "end": "2009-01-01"}]})


def test_the_worst_case_of_a_linear_book_has_a_closed_form():
    held = {"Index": 1.0, "EuroShare": -40.0, "IndexVol": 50.0}
    factors = {name: Factor(shock="absolute") for name in held}
    book = Book({name: Equity(quantity=q, spot=name) for name, q in held.items()}, factors)
    loss = stress(HISTORY, book, {"worst": [{"deviations": 3, "periods": 4}]}).table["loss"].iloc[0]
    assert loss == approx(6 * (HISTORY[list(held)].diff() @ pd.Series(held)).std())


@pytest.mark.parametrize("side", [1, -1])
def test_the_worst_case_of_a_straddle_beats_a_fine_grid(side):
    terms = {"spot": "Index", "moneyness": 1.005, "years": 0.02, "rate": 0, "volatility": 0.2}
    held = {kind: Option(kind, quantity=side, **terms) for kind in ("call", "put")}
    held["bond"] = Bond(quantity=100, years=5, rate="USD5Y")
    book = Book(held, {"USD5Y": Factor(unit="percent")}).at(HISTORY)
    changes = pd.concat([np.log(HISTORY["Index"]), HISTORY["USD5Y"] / 100], axis=1).diff()
    disc = np.outer(np.linspace(0, 3, 200), np.exp(1j * np.linspace(0, 2 * np.pi, 400))).ravel()
    grid = np.c_[disc.real, disc.imag] @ np.linalg.cholesky(changes.cov()).T
    moves = pd.DataFrame({"Index": np.expm1(grid[:, 0]), "USD5Y": grid[:, 1]})
    brute = -book.pnl(moves, years=0).returns["book"].min()
    loss = stress(HISTORY, book, {"worst": [{}]}).table["loss"].iloc[0]
    assert brute * (1 - 1e-7) <= loss <= brute * 1.005


def test_stresses_mix_into_scenarios():
    calm = pd.DataFrame({"a": np.zeros(50), "b": 0.0})
    stresses = pd.DataFrame({"b": [0, -0.1], "a": [-0.4, -0.2]}, ["crash", "slump"])
    assert co.risk.cvar(add_stress(calm, stresses, 0.02), [1, 0], 0.95) == approx(0.006 / 0.05)
    assert add_stress(calm, stresses, {"slump": 0.1}).mean().tolist() == approx([-0.02, -0.01])
    with pytest.raises(co.InputError, match="less than 1"):
        add_stress(calm, stresses, 1)
    with pytest.raises(co.InputError, match="no move for 'a'"):
        add_stress(calm, stresses[["b"]], 0.01)


@pytest.mark.parametrize(
    ("recipe", "words"),
    [
        ({}, "at least one"),
        ({"shock": [{"name": "x", "relative": {"Mony": -0.1}}]}, "Did you mean 'Money'"),
        ({"shock": [{"name": "x", "relative": {"Money": -20}}]}, r"shock\[1\].relative.Money"),
        ({"shock": [{"name": "x", "relative": {"Money": True}}]}, "valid number"),
        ({"shock": [{"name": "x", "absolute": {"Money": 1}}]}, "no price levels"),
        ({"replay": [{"start": "2009-01-01", "end": "2008-01-01"}]}, "before end"),
        ({"replay": [{"start": "2009-01-01"}]}, "either start and end"),
        ({"worst": [{}, {}]}, "repeated"),
        ({"format": "cvaropt-stress/2"}, "Upgrade"),
    ],
)
def test_bad_recipes(recipe, words):
    with pytest.raises(co.InputError, match=words):
        stress(RETURNS, 1 / 12, recipe)
