"""A base currency from a mandate and the command line, against prices converted beforehand."""

import json

import numpy as np
import pandas as pd
import pytest

import cvaropt as co

pytestmark = pytest.mark.filterwarnings("ignore::cvaropt.CvaroptWarning")

HOLDINGS = "Symbol,Quantity\nSPY,100\nVOD,5000\nCash,2000\n"
MANDATE = """format = "cvaropt-mandate/1"
holdings.file = "held.csv"
[currency]
base = "EUR"
rates = "fx.csv"
assets = {SPY = "USD", VOD = "GBp", "*" = "EUR"}
"""


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch, write):
    monkeypatch.chdir(tmp_path)
    days = pd.bdate_range("2024-01-01", periods=120, name="Date")
    walks = np.exp(np.random.default_rng(1).normal(0, 0.01, (120, 5)).cumsum(axis=0))
    local = pd.DataFrame([400, 70, 120] * walks[:, :3], days, ["SPY", "VOD", "SAP"])
    rates = pd.DataFrame([1.1, 0.85] * walks[:, 3:], days, ["DEXUSEU", "EURGBP=X"])
    local.to_csv("local.csv")
    rates.to_csv("fx.csv")
    euros = local.assign(SPY=local.SPY / rates.DEXUSEU, VOD=local.VOD / 100 / rates["EURGBP=X"])
    euros.to_csv("euros.csv")
    write(HOLDINGS, "held.csv")
    write(MANDATE, "m.toml")
    write(MANDATE.partition("[currency]")[0], "plain.toml")


@pytest.mark.parametrize(
    "options",
    [
        "--mandate m.toml",
        "--holdings held.csv --currency EUR --fx fx.csv --currencies SPY=USD,VOD=GBp,*=EUR",
    ],
)
def test_the_command_line(options, cli):
    def optimize(line):
        printed = cli("optimize", *line.split(), "--json")
        assert not printed.code, printed.err
        assert "already" not in printed.err
        return json.loads(printed.out)

    got, expected = optimize(f"local.csv {options}"), optimize("euros.csv --holdings held.csv")
    for key in ("weights", "current"):
        assert got[key] == pytest.approx(expected[key])


def test_a_mandate_converts_the_tables_that_it_is_given():
    def orders(mandate, file):
        mandate, prices = co.Mandate.load(mandate), co.read_prices(file)
        result = mandate.optimize(co.read_returns(file), prices=prices)
        return mandate.trade_list(result, prices.iloc[-1].to_dict()).table

    pd.testing.assert_frame_equal(orders("m.toml", "local.csv"), orders("plain.toml", "euros.csv"))
