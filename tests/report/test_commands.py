"""``--report`` on the commands that measure risk."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

EXAMPLES = Path(__file__).parents[2] / "examples"
BOOK = (EXAMPLES / "factors.csv", "--book", EXAMPLES / "book.toml")
NAMES = ["<script>", "=1+1", "[red]"]
WEIGHTS = [0.5, 0.3, 0.2]
HELD = ("returns.csv", "--weights", "0.5,0.3,0.2")


@pytest.fixture
def series(returns, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    returns.iloc[:, :3].set_axis(NAMES, axis=1).to_csv("returns.csv", index_label="date")
    return returns.iloc[:, :3] @ WEIGHTS


@pytest.fixture
def page(cli, read, series):
    def page(*arguments):
        run = cli(*arguments, "--report", "r.html", "--json")
        assert run.code == 0 and "Wrote r.html." in run.err
        written = read(Path("r.html"))
        written.document = json.loads(run.out)
        return written

    return page


def test_a_portfolio_on_scenarios(page, series):
    written = page("risk", *HELD, "--value", 1e6, "--window", 200)
    cvar = -series[-200:].nsmallest(10).mean()
    assert f"its average loss is {cvar:.2%}, or {1e6 * cvar:,.0f}." in written.text
    assert "Scenario generator: historical, window 200." in written.text
    assert list(written.figures("The portfolio", "Weight")[NAMES]) == WEIGHTS
    assert written.tags.count("script") == 2  # plotly's and the page's own


def test_a_benchmark_and_assumed_weights_head_the_page(page, returns, series):
    written = page("risk", "returns.csv", "--benchmark", "1,0,0")
    active = returns.iloc[:, :3].mean(axis=1) - returns.iloc[:, 0]
    assert f"its average loss is {-active.nsmallest(12).mean():.2%}." in written.text
    assert "relative to the benchmark" in written.text
    assert "weighted equally" in written.text


def test_estimates_and_factors(page, series):
    written = page("risk", *HELD, "--method", "normal,historical", "--interval", "analytic")
    shown = written.figures("The estimates", "VaR")
    expected = [norm.ppf(0.95) * series.std() - series.mean(), -np.sort(series)[12]]
    assert list(shown) == pytest.approx(expected, abs=3e-4)
    assert "95% confidence intervals" in written.text
    parts = page("risk", *HELD, "--factors", 3).figures("VaR by factor", "Part of VaR")
    assert parts.sum() == pytest.approx(norm.ppf(0.95) * series.std(), abs=4e-4)


def test_a_backtest_draws_each_exception_on_its_date(page, series):
    written = page(
        "backtest", *HELD, "--method", "historical", "--confidence", 0.95, "--window", 120
    )
    limits = series.rolling(120).apply(lambda window: np.sort(window)[6], raw=True).shift()
    drawn = written.traces("Losses against the forecasts")["Exception"]["x"]
    assert drawn == list(series.index[series < limits].strftime("%Y-%m-%d"))


def test_stresses_in_money(page, cli):
    arguments = ("stress", "returns.csv", "--weights", "0.5,0.3,0.1", "--value", 2e6)
    written = page(*arguments)
    shown = written.figures("Every stress", "In money")["Prices down 20%"]
    assert shown == pytest.approx(0.2 * 0.9 * 2e6)
    assert "add up to 90.00%" in written.text
    assert "360,000" in cli(*arguments).out


def test_a_book(page):
    written = page("risk", *BOOK)
    assert f"its average loss is {written.document['cvar']:,.0f}." in written.text
    written = page("stress", *BOOK)
    worst = max(row["loss"] for row in written.document["stresses"].values())
    assert f"the book loses {worst:,.0f}." in written.text


@pytest.mark.parametrize("command", ["risk", "stress"])
def test_names_stay_text_in_the_terminal_and_in_spreadsheets(cli, series, command):
    printed = cli(command, *HELD, "--output", "out.xlsx").out
    assert all(name in printed for name in NAMES)
    book = pytest.importorskip("openpyxl").load_workbook("out.xlsx")
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert {cell.data_type for cell in cells if cell.value == "=1+1"} == {"s"}
    cli(command, *HELD, "--output", "out.csv")
    labels = pd.read_csv("out.csv").iloc[:, 0]
    assert labels.str.startswith("'=1+1").any() and not labels.str.startswith("=").any()


@pytest.mark.parametrize("command", ["risk", "backtest", "stress"])
def test_a_bad_report_name_is_refused_before_anything_is_read_or_written(cli, series, command):
    run = cli(command, "absent.csv", "--report", "r.pdf", "--output", "out.csv")
    assert (run.code, run.out) == (2, "") and "must end in .html" in run.err
    assert not Path("out.csv").exists()
