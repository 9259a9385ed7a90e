"""One result in each of its forms, and what every report must state."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cvaropt as co

LEAST_CVAR = co.Minimize(co.CVaR())
EXAMPLES = Path(__file__).parents[2] / "examples"
pytestmark = pytest.mark.filterwarnings("ignore::cvaropt.CvaroptWarning")


@pytest.fixture
def prices(returns, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my data").mkdir()
    (20 * (1 + returns).cumprod()).to_csv(path := tmp_path / "my data" / "prices.csv")
    return path


def test_python_gets_all_that_the_command_gives(cli, prices):
    arguments = ("optimize", prices, "--max-weight", "40%", "--value", 1e6)
    history, mandate = co.read_returns(prices), co.Mandate.from_dict({})
    mandate = mandate.override(max_weight="40%", value=1e6)
    last = co.read_prices(prices)
    report = co.report.Report(mandate.optimize(history, prices=last), mandate=mandate, prices=last)
    assert cli(*arguments, "--output", "out.xlsx").out == f"{report}\n"
    assert json.loads(cli(*arguments, "--json").out) == json.loads(report.to_json())
    sheets = pd.read_excel("out.xlsx", None, index_col=0, engine="calamine")
    assert list(sheets) == list(report.tables())
    assert list(sheets) == [
        "Weights",
        "Summary",
        "Limits",
        "Orders",
        "Risk after rounding",
        "Return given up",
        "Notes",
    ]
    assert np.allclose(sheets["Weights"], report.tables()["Weights"])


def test_the_terminal_and_the_page_show_the_same_cells(returns, report):
    result = co.optimize(returns, LEAST_CVAR, [co.Turnover(1 / 6) <= 0.5])
    text, page = co.report.Report(result, value=1e6).to_text(), report(result, value=1e6)
    printed = [re.split(r"\s{3,}", line.strip()) for line in text.splitlines()]
    for title in ("Positions", "Over 1 month, at 95% confidence", "What the limits cost"):
        for row in page.tables[title].itertuples():
            assert list(filter(None, row)) in printed


def test_a_report_states_its_basis_and_names_files_without_folders(cli, read, prices, returns):
    options = ("--scenarios", "normal", "--size", 500, "--horizon", "1y", "--window", 100)
    options += ("--currency", "CHF")
    assert cli("risk", prices, *options, "--report", "r.html").code == 0
    text = read(Path("r.html")).text
    assert f"As of 2017-03-31 Data {returns.index[-100].date()} to 2017-03-31" in text
    assert "Horizon 12 months" in text and "Currency CHF" in text
    assert "Read prices.csv" in text and "my data" not in text


@pytest.mark.parametrize("two_levels", [False, True])
def test_every_kind_of_result_has_every_form(two_levels, returns, tmp_path):
    returns = returns.iloc[:80, :3]
    if two_levels:
        returns = pd.concat({"Close": returns}, axis=1)
    weights = pd.Series([0.5, 0.3, 0.2], returns.columns)
    best = co.optimize(returns, LEAST_CVAR, [co.Bounds(0, 0.5), co.Cash(0.1, 0.2)])
    parts = {
        "trades": co.trade_list(best, 0 * weights + 10, cash=1e5),
        "comparison": co.compare(best, var_method="normal"),
        "resampling": co.resample(best, draws=2),
    }
    reports = [
        co.report.Report(best, **parts),
        co.report.Report(co.frontier(returns, co.CVaR(), points=2)),
        co.report.Report(co.report.Portfolio(returns, weights)),
        co.report.Report(co.risk.factor_risk(returns, weights, factors=1), weights=weights),
        co.report.Report(co.instruments.stress(returns, weights)),
        co.report.Report(co.risk.estimate(returns @ weights, "normal")),
        co.report.Report(co.backtest.evaluate(returns @ weights, 0.08)),
    ]
    for report in reports:
        files = [report.write(tmp_path / f"r.{end}") for end in ("csv", "xlsx", "json", "html")]
        assert json.loads(files[2].read_text())["format"].startswith("cvaropt-")
        assert "Close" not in report.to_text() + files[0].read_text()
        assert report.plot().data


def test_a_hedge_is_written_as_its_sample():
    history = co.data.read_levels(EXAMPLES / "factors.csv")
    book = co.instruments.read_book(EXAMPLES / "book.toml").at(history)
    found = co.report.Report(co.hedge(book.scenarios(history), book, premium=20_000)).to_json()
    found = json.loads(found)
    saved = json.loads((EXAMPLES.parent / "tests/samples/hedge-1.json").read_text())
    assert found.keys() >= saved.keys()
    assert found["risk"]["after"]["cvar"] == pytest.approx(saved["risk"]["after"]["cvar"])


def test_a_name_cannot_steer_the_terminal_or_leave_its_row(returns):
    named = returns.iloc[:, :2].set_axis(["a\x1b[2J", "b\nTotal"], axis=1)
    text = co.report.Report(co.optimize(named, LEAST_CVAR, [co.Bounds(0.4, 0.6)])).to_text()
    assert "\x1b" not in text and r"a\x1b[2J" in text and r"b\nTotal" in text


def test_a_console_that_lacks_a_letter_spells_it_out(prices, returns, monkeypatch):
    import io
    import sys

    from cvaropt.cli import main

    returns.iloc[:, :1].set_axis(["Płock"], axis=1).to_csv("r.csv")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(raw := io.BytesIO(), "cp1252"))
    monkeypatch.setattr(sys, "argv", ["cvaropt", "optimize", "r.csv"])
    with pytest.raises(SystemExit, match="0"):
        main()
    assert rb"P\u0142ock" in raw.getvalue()


def test_results_plot_their_main_chart(returns):
    result, front = co.optimize(returns, LEAST_CVAR), co.frontier(returns, co.CVaR(), points=3)
    held = result.weights[result.weights > 0].sort_values(ascending=False)
    assert list(result.plot().data[0].x) == pytest.approx(list(held))
    assert list(front.plot().data[0].x) == pytest.approx(list(front.table["cvar"]))
