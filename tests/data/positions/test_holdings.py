import pandas as pd
import pytest

import cvaropt as co


@pytest.mark.parametrize(
    "text",
    [
        "asset,weight\nA,0.6\nB,0.4\n",
        "A,0.6\nB,0.4\n",
        ",0\nA,0.6\nB,0.4\n",
        ",asset,weight\n0,A,0.6\n1,B,0.4\n",
        "A,B\n0.6,0.4\n",
        "asset,weight\nTotal,1\nA,0.6\nB,0.4\n",
        "Date,A,B\n2024-01-15,60%,40%\n",
        "Wertpapier;Gewicht\nA;60,0 %\nB;40,0 %\nSumme;100,0 %\n",
        "Fund X\nAs of,2024-01-15\n\nName,Ticker,Shares,Weight (%)\nAa,A,5,60\nBb,B,7,40\n,,,100\n",
    ],
)
def test_layouts_of_weights(text, write):
    assert co.data.read_weights(write(text)).to_dict() == {"A": 0.6, "B": 0.4}


def test_names_stay_as_written(write):
    text = "ticker,weight\n0005,0.1\nNA,0.2\nTotal SE,0.5\n7203,0.2\n"
    assert list(co.data.read_weights(write(text)).index) == ["0005", "NA", "Total SE", "7203"]


def test_weights_are_never_rescaled(write):
    with pytest.warns(co.CvaroptWarning, match="total 90.00%"):
        assert list(co.data.read_weights(write("asset,weight\nA,1.2\nB,(0.3)\n"))) == [1.2, -0.3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("asset,weight\nA,0.6\nA,0.4\n", "'A' is repeated, on lines 2 and 3"),
        ("asset,weight\nA,0.6\nB,\n", "line 3: 'B' has no figure"),
        ("asset,weight\nA,about 0.6\nB,0.4\n", "line 2.*'about 0.6' is not a number"),
        ("asset,weight\nA,0,6\nB,0,4\n", "line 2 has more cells"),
        ("asset,weight\nA,30\nB,20\n", "neither 1 nor 100"),
        ("asset,weight\nA,60%\nB,40\n", "lacks the percent sign"),
        ("asset,shares\nA,60\nB,40\n", "amounts, not weights"),
        ("asset,old,new\nA,0.6,0.5\nB,0.4,0.5\n", "'old' and 'new'"),
        ("weight\n0.6\n0.4\n", "no column of asset names"),
    ],
)
def test_doubtful_weights_are_refused(text, message, write):
    with pytest.raises(co.InputError, match=message):
        co.data.read_weights(write(text))


def test_holdings_prefer_quantities_and_add_up_lots(write):
    table = pd.DataFrame(
        {"Symbol": ["A", 7203, "A"], "Market Value": [5, 6, 7], "Qty": [10, 20, 30]}
    )
    path = write(lambda path: table.to_excel(path, index=False, startrow=2), "lots.xlsx")
    with pytest.warns(co.CvaroptWarning, match="added up the lots of 'A'"):
        shares, value = (
            co.data.read_holdings(path),
            co.data.read_holdings(path, column="market value"),
        )
    assert (shares.name, shares.to_dict()) == ("shares", {"A": 40, "7203": 20})
    assert (value.name, value.to_dict()) == ("value", {"A": 12, "7203": 6})
    with pytest.raises(co.InputError, match="weights, not holdings"):
        co.data.read_holdings(write("asset,weight\nA,1\n"))


@pytest.mark.parametrize(
    "text",
    [
        "asset,group\nA,Tech\nB,Tech\nC,Oil\n",
        "Our groups\n\nSector;Name;Ticker\nTech;Aa;A\nTech;Bb;B\nOil;Cc;C\n",
        'group,assets\nTech,"A, B"\nOil,C\n',
        "asset,Tech,Oil\nA,1,0\nB,1,0\nC,0,1\n",
    ],
)
def test_layouts_of_groups(text, write):
    assert co.data.read_groups(write(text)) == {"Tech": ["A", "B"], "Oil": ["C"]}


def test_groups_of_several_columns_and_spellings(write):
    text = "asset,sector,country\nA,Tech,US\nB,TECH,Other\nC,Other,US\n"
    with pytest.warns(co.CvaroptWarning, match="'TECH' as 'Tech'"):
        groups = co.data.read_groups(write(text))
    assert groups == {
        "Tech": ["A", "B"],
        "US": ["A", "C"],
        "country: Other": ["B"],
        "sector: Other": ["C"],
    }


@pytest.mark.parametrize(
    "text",
    [
        "Symbol,Side,Quantity\nA,Long,100\nB,Short,50\n",
        "Symbol,Position,Qty\nA,L,100\nB,S,-50\n",
        "Symbol,Position,Price\nA,100,5.5\nB,-50,6.5\n",
        "Symbol,Quantity,Value\nA,100,550\nB,(50),-300\nAccount Total,--,250\n",
    ],
)
def test_layouts_of_holdings(text, write):
    assert co.data.read_holdings(write(text)).to_dict() == {"A": 100, "B": -50}


def test_cash_without_a_quantity_is_not_lost(write):
    with pytest.warns(co.CvaroptWarning, match="'Cash' has a value but no quantity"):
        held = co.data.read_holdings(write("Symbol,Qty,Value\nA,10,$50.00\nCash,--,$7.50\n"))
    assert (held.name, held.to_dict()) == ("value", {"A": 50, "Cash": 7.5})


def test_holdings_of_several_dates_or_currencies(write):
    with pytest.raises(co.InputError, match="repeats assets on the dates"):
        co.data.read_holdings(write("date,ticker,shares\n2024-01-31,A,10\n2024-02-29,A,12\n"))
    with pytest.warns(co.CvaroptWarning, match="USD and JPY. Values are not converted"):
        co.data.read_holdings(write("ticker,value,currency\nA,100,USD\nB,250,JPY\n"))


def test_a_failed_lookup_is_no_group(write):
    with pytest.warns(co.CvaroptWarning, match="no group is given for 'B'"):
        assert co.data.read_groups(write("asset,region\nA,NA\nB,#N/A\n")) == {"NA": ["A"]}
