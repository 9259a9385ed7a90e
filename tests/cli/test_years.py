"""Horizons in words, assumptions, own means and short histories, on the commands."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import cvaropt as co

RETURNS = co.data.demo_returns().iloc[-240:][["NoDur", "Money"]]
SHEET = "Asset,Return,Volatility,NoDur,Money\nNoDur,4%,10%,1,\nMoney,8%,20%,0.5,1\n"
HALVES = "--weights NoDur=0.5,Money=0.5"


@pytest.fixture
def run(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    RETURNS.to_csv("returns.csv", index_label="date")
    Path("cma.csv").write_text(SHEET)

    def run(words, *more):
        done = cli(*words.split(), *more, "--json")
        assert done.code == 0, done.err
        return json.loads(done.out)

    return run


def test_risk_on_assumptions_alone_is_the_normal_laws(run):
    found, volatility = run(f"risk --assumptions cma.csv {HALVES}"), np.sqrt(0.0175)
    assert (found["annual_return"], found["annual_volatility"]) == pytest.approx((0.06, volatility))
    tail = norm.pdf(norm.ppf(0.95)) / 0.05
    assert found["cvar"] == pytest.approx(tail * volatility - 0.06, rel=0.02)


@pytest.mark.parametrize("files", ["", "returns.csv"])
def test_a_frontier_ends_at_the_best_assumed_return(run, files):
    found = run(f"frontier {files} --assumptions cma.csv --points 2 --size 500")
    assert found["points"][-1]["expected_return"] == pytest.approx(0.08)


def test_a_mandate_brings_its_assumptions_and_their_tails(run, cli):
    stated = 'format = "cvaropt-mandate/1"\nassumptions = { file = "cma.csv", dof = 4 }\n'
    Path("m.toml").write_text(stated)
    expected = co.Mandate.load("m.toml").optimize(None)
    assert run("optimize --mandate m.toml")["cvar"] == pytest.approx(expected.cvar)
    assert "its own" in cli("optimize", "--mandate", "m.toml", "--assumptions", "cma.csv").err
    assert "--assumptions" in cli("optimize").err


def test_own_means_move_the_risk(run, cli):
    plain, means = run(f"risk returns.csv {HALVES}"), ("--expected-returns", "NoDur=0,Money=0")
    moved = run(f"risk returns.csv {HALVES} --with-means", *means)
    assert moved["cvar"] == pytest.approx(plain["cvar"] + RETURNS.mean().mean())
    assert "--with-means" in cli("risk", "returns.csv", *means).err


@pytest.mark.parametrize(
    "words",
    [
        "optimize returns.csv",
        "risk returns.csv",
        "risk returns.csv --method normal",
        "risk returns.csv --factors 1",
        "backtest returns.csv --method normal",
    ],
)
def test_a_horizon_in_words_is_its_count_of_periods(run, words):
    spelled, counted = (run(f"{words} --horizon {span}") | {"notes": []} for span in ("1q", 3))
    assert spelled == counted and spelled["horizon"] == "3 months"


def test_returns_that_were_made_up_head_the_report(run):
    late = RETURNS.assign(Money=RETURNS["Money"][pd.Timestamp("2005") :])
    late.to_csv("late.csv", index_label="date")
    run(f"risk late.csv {HALVES} --missing backfill --report r.html")
    (note,) = co.scenarios.backfill(late).attrs["backfilled"][:1]
    opening = note.partition("'")[0]
    assert f'<p class="alert">{opening}' in Path("r.html").read_text("utf-8")


def test_the_kind_of_assumed_returns_may_be_given_beside_a_history(run):
    arithmetic, compound = (
        run(f"risk returns.csv --assumptions cma.csv {HALVES} --size 500 --kind {kind}")
        for kind in ("arithmetic", "compound")
    )
    assert arithmetic["annual_return"] == pytest.approx(0.06)
    # Compounding loses about half of each asset's variance.
    assert compound["annual_return"] == pytest.approx(0.06 + (0.1**2 + 0.2**2) / 4, abs=0.002)
