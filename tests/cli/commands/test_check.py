import json
import runpy
from pathlib import Path

import pandas as pd
import pytest

EXAMPLES = Path(__file__).parents[3] / "examples"
FUND = ["check", str(EXAMPLES / "ucits_prices.csv"), "--mandate", str(EXAMPLES / "ucits.toml")]
STATEMENT = pd.read_csv(EXAMPLES / "statement.csv", skiprows=3, index_col=0, thousands=",")[:-1]


def five_ten_forty(values):
    issuers = (values / values.sum()).drop(["GOVT", "Cash"]).rename({"ARBB": "ARBA"})
    issuers = issuers.groupby(level=0).sum()
    return issuers.max(), issuers[issuers > 0.05].sum()


def test_a_statement_in_breach_is_mended_by_orders_that_then_pass(cli, tmp_path):
    ran = cli(*FUND, "--mend", "--json", "--output", str(tmp_path / "o.xlsx"))
    found, values = json.loads(ran.out), STATEMENT["Market Value"]
    broken = {rule["rule"]: rule for rule in found["rules"] if rule["state"] == "breach"}
    each, total = broken["Each issuer at most 10%"], broken["Total of issuers above 5% at most 40%"]
    assert ran.code == 5 and not found["passes"] and found["mend"]["passes"]
    assert (each["value"], total["value"]) == pytest.approx(five_ten_forty(values))
    assert set(each["names"]) == {"BOLT", "Arbor Bank"}

    amounts = pd.DataFrame(found["mend"]["orders"]).loc["amount"].astype(float)
    after = values.add(amounts, fill_value=0)
    after["Cash"] -= amounts.sum() + found["mend"]["fees"]
    largest, large = five_ten_forty(after)
    assert largest <= 0.1 and large <= 0.4
    assert cli(*FUND, "--orders", str(tmp_path / "o.xlsx")).code == 0


@pytest.mark.parametrize(
    "text",
    [
        "asset,quantity\nBOLT,-1000\n",
        "Ticker;Action;Qty\nBOLT;SELL;1500\nBOLT;Buy;500\n",
        "symbol,what to do,shares\nbolt,Sell,1000\n",
        "asset,side,amount\nBOLT,S,212400\n",
    ],
)
def test_orders_are_read_with_their_side(text, cli, tmp_path):
    (tmp_path / "o.csv").write_text(text)
    found = json.loads(cli(*FUND, "--orders", str(tmp_path / "o.csv"), "--json").out)
    change = found["weights"]["BOLT"] - found["current"]["BOLT"]
    assert change * found["value"] == pytest.approx(-212_400)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("asset,side,quantity\nBOLT,hold,10\n", "neither a purchase nor a sale"),
        ("asset,side,quantity\nBOLT,buy,-10\n", "neither a purchase nor a sale"),
        ("asset,quantity\nBOLD,10\n", "Did you mean 'BOLT'"),
        ("asset,weight\nBOLT,0.1\n", "no list of orders"),
    ],
)
def test_doubtful_orders_are_refused(text, message, cli, tmp_path):
    (tmp_path / "o.csv").write_text(text)
    ran = cli(*FUND, "--orders", str(tmp_path / "o.csv"))
    assert ran.code == 2 and message in ran.err


def test_breaches_are_told_even_when_nothing_can_mend_them(cli):
    ran = cli(*FUND, "--max-turnover", "1%", "--mend")
    assert ran.code == 5 and "Arbor Bank" in ran.out and "No mend was found" in ran.out


@pytest.mark.filterwarnings("ignore::cvaropt.CvaroptWarning")
def test_the_example_ends_compliant(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(EXAMPLES / "ucits_check.py"))
    assert "Compliant after the orders: True" in capsys.readouterr().out
    assert "Arbor Bank" in Path("compliance.html").read_text(encoding="utf-8")
