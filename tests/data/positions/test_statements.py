"""Invented accounts in the layouts that brokers and funds export. Most hold the same positions."""

# ruff: noqa: E501

import numpy as np
import pandas as pd
import pytest

import cvaropt as co

pytestmark = pytest.mark.filterwarnings("ignore::cvaropt.CvaroptWarning")

ASSETS = ["OAK", "ELM", "FIR"]
# 30 OAK at 200, 60 ELM at 50, and 1,000 in cash.
STATEMENTS = {
    "accounts, then transactions": """Account Number,Investment Name,Symbol,Shares,Share Price,Total Value,
7001,TOTAL OAK MARKET,OAK,10,200,2000,
7001,Federal Money Market Fund,FEDXX,1000,1,1000,

7002,Total Oak Market Admiral,OAK,20,200,4000,
7002,ELM CASH COWS ETF,ELM,60,50,3000,


Account Number,Trade Date,Settlement Date,Transaction Type,Investment Name,Symbol,Shares,Net Amount,
7001,2024-03-01,2024-03-04,Buy,FIR INC,FIR,5,-50,
""",
    "a table an account": """"Positions for All-Accounts as of 04:10 PM ET, 2024/03/08"

"Individual ...001"
"Symbol","Description","Qty (Quantity)","Price","Mkt Val (Market Value)","% of Acct (% of Account)","Security Type",
"OAK","OAK CORP","10","$200.00","$2,000.00","40%","Equity",
"ELM","ELM INC","60","$50.00","$3,000.00","60%","Equity",
"Account Total","--","--","--","$5,000.00","--","--",

"Roth IRA ...002"
"Symbol","Description","Qty (Quantity)","Price","Mkt Val (Market Value)","% of Acct (% of Account)","Security Type",
"OAK","OAK CORP","20","$200.00","$4,000.00","80%","Equity",
"Cash & Cash Investments","--","--","--","$1,000.00","20%","Cash and Money Market",
"Account Total","--","--","--","$5,000.00","--","--",
""",
    "core position and pending activity": """Account Number,Symbol,Description,Quantity,Last Price,Last Price Change,Current Value,Percent Of Account,Type
X1,CORE**,,,,,$1200.00,11.76%,Cash,
X1,OAK,OAK CORP,30,$200.00,+$1.00,$6000.00,58.82%,Cash,
X1,ELM,ELM INC,60,$50.00,-$0.10,$3000.00,29.41%,Margin,
X1,Pending Activity,,,,-$200.00,,,

"Prices are delayed, and for information only."

"Date downloaded 03/08/2024 4:10 PM ET"
""",
    "tagged sections with lots": """Statement,Header,Field Name,Field Value
Statement,Data,Period,"March 8, 2024"
Cash Report,Header,Currency Summary,Currency,Total,Securities
Cash Report,Data,Starting Cash,Base Currency Summary,70,70
Cash Report,Data,Ending Cash,Base Currency Summary,1000,1000
Cash Report,Data,Ending Cash,USD,1000,1000
Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Quantity,Close Price,Value
Open Positions,Data,Summary,Stocks,USD,OAK,30,200,6000
Open Positions,Data,Lot,Stocks,USD,OAK,30,200,6000
Open Positions,Data,Summary,Stocks,USD,ELM,60,50,3000
Open Positions,Total,,Stocks,USD,,,,9000
Securities Lent,Header,Asset Category,Currency,Symbol,Quantity,Collateral Amount
Securities Lent,Data,Stocks,USD,OAK,-5,1000
Dividends,Header,Currency,Date,Description,Amount
Dividends,Data,USD,2024-03-01,OAK Cash Dividend,12
""",
    "summary and filters first": """Account Summary
Account,Net Account Value,Total Gain $
"Brokerage -001",10000.00,15.00

View Summary - All Positions
Symbol,Security type(s),Sort by,Sort order,
,All,Symbol,Asc,

Symbol,Last Price $,Change %,Quantity,Price Paid $,Total Gain $,Value $
OAK,200,0.1,30.0000,199.5,15,6000.0000
ELM,50,0.0,60.0000,50,0,3000.0000
CASH,,,,,,1000.00,
TOTAL,,,,8985,15,10000.00,

Generated at Mar 8 2024 04:10 PM ET
""",
    "amount for quantity, two values": """Product,Symbol/ISIN,Amount,Closing,Local value,,Value in EUR
CASH & CASH FUND & FTX CASH (EUR),,,,EUR,"1000,00","1000,00"
OAK CORP,OAK,30,"220,00",USD,"6600,00","6000,00"
ELM NV,ELM,60,"50,00",EUR,"3000,00","3000,00"
""",
    "German, with a footer": """;
"Stück / Nominale";"Bezeichnung";"WKN";"Währung";"Aktueller Kurs";"Wert in EUR";"Datum"
"30 Stk.";"Oak";"A00001";"USD";"220,00";"6.000,00";"08.03.2024"
"60 Stk.";"Elm";"500002";"EUR";"50,00";"3.000,00";"07.03.2024"
"";"Verrechnungskonto";"";"EUR";"";"1.000,00";""

"Depotwert";"EUR";"10.000,00"
"Kundennummer";"1234567"
""",
    "slices": """"Slice","Name","Invested value","Value","Result","Owned quantity"
"OAK","Oak Corp","5000","6000","1000","30"
"ELM","Elm Inc","3000","3000","0","60"
"","Liquidités","","1000","",""
"Total","My pie","9000","10000","1000","-"
""",
    "tickers in brackets, under plans": """Your Investments,Total Value,Last Price,Quantity,
STAFF PLAN,
Total balance: $10000.00,
Oak Index Fund (OAK),$6000.00,$200.00,30,
Total Elm Bond Fund (ELM),$3000.00,$50.00,60,
Plan Money Market (PMMXX),$1000.00,$1.00,1000,
""",
    "cash above the table": """Account,Direct Investing 123
Cash,1000.00
Total Value,10000.00

Symbol,Description,Quantity,Price,Market Value
OAK,OAK CORP,30,200,6000
ELM,ELM INC,60,50,3000
""",
    "cash in a column, and no values": """Currency,Cash,Investments
USD,1000,9000
Total,1000,9000

Symbol,Name,Quantity,Last Price
OAK,OAK CORP,30,200
ELM,ELM INC,60,50

Date,Description,Amount,Cash Balance
2024-03-01,Fee,-5,700
""",
    "subtotals above, and a loan": """Security Type,Symbol,Quantity,Price,Market Value
Equities,,,,9000
,OAK,30,200,6000
,ELM,60,50,3000
Cash,,,,1500
,Margin Balance,,,(500)
""",
    "translated, with trades": """Cash-Bericht,Header,Übersicht,Währung,Gesamt
Cash-Bericht,Data,Endbarsaldo,Basiswährungsübersicht,1000
Bestände,Header,DataDiscriminator,Symbol,Menge,Schlusskurs,Wert
Bestände,Data,Summary,OAK,30,200,6000
Bestände,Data,Summary,ELM,60,50,3000
Geschäfte,Header,DataDiscriminator,Symbol,Menge,Kurs,Wert
Geschäfte,Data,Order,OAK,2,190,380
""",
    "a money fund by its ticker, and a watched share": """Symbol,Quantity,Price,Value,Change,Open
OAK,30,200,6000,1,199
ELM,60,50,3000,1,49
FIR,,10,,1,9
FEDXX,1000,1.00,1000,0,1
""",
    "at par, in an unknown language": "Symbol,Quantity,Price,Value\nOAK,30,200,6000\nELM,60,50,3000\nReiðufé,1000,1,1000\n",
    "Chinese": "证券代码,证券名称,股票余额,市价,市值\nOAK,橡,30,200,6000\nELM,榆,60,50,3000\n,可用资金,,,1000\n",
}
FUND = """Fund Holdings as of,"Mar 08, 2024"
Shares Outstanding,"1,000.00"

Ticker,Name,Sector,Asset Class,Market Value,Weight (%),Shares,Price,Location
OAK,OAK CORP,Materials,Equity,"450.00",45.00,9,50,United States
ELMB,ELM CLASS B,Energy,Equity,"300.00",30.00,6,50,United States
OAK,OAK BANCO SA,Financials,Equity,"150.00",15.00,30,5,Spain
CASH,ASH FINANCIAL INC,Financials,Equity,"80.00",8.00,2,40,United States
USD,USD CASH,Cash and/or Derivatives,Cash,"20.00",2.00,20,100,United States
ESH4,INDEX EMINI MAR 24,Cash and/or Derivatives,Futures,"0.00",0.00,1,5000,-

"Holdings are subject to change.
"
"""


@pytest.mark.parametrize("text", STATEMENTS.values(), ids=STATEMENTS)
def test_statements_as_weights_and_holdings(text, write):
    path = write(text)
    weights = co.data.read_weights(path, assets=ASSETS)
    assert weights.to_dict() == pytest.approx({"OAK": 0.6, "ELM": 0.3})
    held = co.data.read_holdings(path, assets=ASSETS)
    worth = held * pd.Series({"OAK": 200, "ELM": 50}) if held.name == "shares" else held
    assert (worth.to_dict(), held.attrs["cash"]) == ({"OAK": 6000, "ELM": 3000}, 1000)


@pytest.mark.parametrize("name", list(STATEMENTS)[:4])
def test_orders_start_from_the_shares_that_are_held(name, write):
    walk = np.random.default_rng(0).normal(0, 0.01, (60, 3)).cumsum(axis=0)
    days = pd.bdate_range(end="2024-03-08", periods=60)
    prices = pd.DataFrame([200, 50, 10] * np.exp(walk - walk[-1]), days, ASSETS)
    write(STATEMENTS[name])
    text = 'format = "cvaropt-mandate/1"\n[holdings]\nfile = "X.csv"\n'
    account = co.Mandate.load(write(text, "m.toml"))._account(prices.columns, prices)
    assert (account.value, account.cash) == (10_000, 1000)
    assert account.quantities().to_dict() == {"OAK": 30, "ELM": 60}


def test_a_statement_valued_on_its_own_day_keeps_its_quantities(write):
    write(STATEMENTS["a table an account"])
    mandate = co.Mandate.load(
        write('format = "cvaropt-mandate/1"\nholdings.file = "X.csv"', "m.toml")
    )
    with pytest.warns(co.CvaroptWarning, match="differ for 'OAK' .200 against 100"):
        account = mandate._account(pd.Index(ASSETS), {"OAK": 100, "ELM": 50, "FIR": 1})
    assert account.quantities().to_dict() == {"OAK": 30, "ELM": 60}


@pytest.mark.parametrize(
    "names", [["US0000000011", "US0000000022"], ["Oak Corp", "Elm B"], ["OAK.DE", "ELM-B"]]
)
def test_the_column_that_matches_the_prices_names_the_assets(names, write):
    text = "Name,Ticker,ISIN,Quantity\nOak Corp,OAK,US0000000011,1\nElm B,ELM.B,US0000000022,2\n"
    assert co.data.read_holdings(write(text), assets=names).to_dict() == dict(
        zip(names, [1, 2], strict=True)
    )


def test_an_index_fund_as_a_benchmark(write):
    path = write(FUND)
    assert co.data.read_weights(path)[["OAK", "OAK BANCO SA", "USD"]].tolist() == [0.45, 0.15, 0.02]
    with pytest.warns(co.CvaroptWarning, match="scaled from 75.00%"):
        index = co.data.read_weights(path, assets=["OAK", "ELM-B", "FIR"], benchmark=True)
    assert index.to_dict() == pytest.approx({"OAK": 0.6, "ELM-B": 0.4})
    with pytest.raises(co.InputError, match="unknown 'OAK BANCO SA' and 'CASH'"):
        co.data.read_weights(path, assets=["OAK", "ELM-B"])
    groups = co.data.read_groups(path, assets=["OAK", "ELM-B"])
    assert groups == {"Materials": ["OAK"], "Energy": ["ELM-B"], "Equity": ["OAK", "ELM-B"]}


def test_a_fund_of_funds_is_not_added_to_what_its_funds_hold(write):
    head = "Ticker,Name,Market Value,Weight (%),Shares\n"
    text = f"{head}F1,One,600,60,6\nF2,Two,400,40,4\n\n{head}OAK,Oak,700,70,7\nELM,Elm,300,30,3\n"
    assert co.data.read_weights(write(text)).to_dict() == {"F1": 0.6, "F2": 0.4}


def test_a_fund_called_total_is_no_total(write):
    text = "asset,weight\nOak,25\nElm,25\nTotal Bond Market,50\n"
    assert co.data.read_weights(write(text))["Total Bond Market"] == 0.5


def test_a_column_of_zeros_is_no_portfolio(write):
    text = "Symbol,PercentOfNAV,Weight\nOAK,80,0\nELM,20,0\n"
    assert co.data.read_weights(write(text)).tolist() == [0.8, 0.2]
    with pytest.raises(co.InputError, match="no portfolio"):
        co.data.read_weights(write("Symbol,Weight\nOAK,0\nELM,0\n"))


@pytest.mark.parametrize(
    "text",
    [
        "Action,Time,ISIN,Ticker,No. of shares\nMarket buy,2024-03-01 10:00:00,US01,OAK,3\n",
        "Run Date,Symbol,Quantity,Amount ($)\n03/01/2024,OAK,3,-600\n",
        "Date,Time,Product,ISIN,Quantity,Value,Order ID\n01-03-2024,10:00,Oak,US01,3,-600,a1\n",
    ],
)
def test_transactions_alone_are_refused(text, write):
    with pytest.raises(co.InputError, match="transactions, not positions"):
        co.data.read_holdings(write(text))


def test_figures_never_become_groups(write):
    groups = co.data.read_groups(write(STATEMENTS["a table an account"]))
    assert groups == {
        "Equity": ["OAK", "ELM"],
        "Cash and Money Market": ["Cash & Cash Investments"],
    }
    with pytest.raises(co.InputError, match="no column says which group"):
        co.data.read_groups(write(STATEMENTS["core position and pending activity"]))
    text = "asset,bought,cost,kind\nOAK,2024-01-05,$5.00,Tree\nELM,2024-01-08,--,Tree\n"
    assert co.data.read_groups(write(text)) == {"Tree": ["OAK", "ELM"]}


def test_holdings_in_excels_xml_format(write):
    def sheet(name, *rows):
        cells = (
            "".join(
                f'<ss:Cell><ss:Data ss:Type="{"String" if isinstance(c, str) else "Number"}">{c}</ss:Data></ss:Cell>'
                for c in row
            )
            for row in rows
        )
        return f'<ss:Worksheet ss:Name="{name}"><ss:Row>{"</ss:Row><ss:Row>".join(cells)}</ss:Row></ss:Worksheet>'

    holdings = sheet(
        "Holdings", ["Ticker", "Name", "Weight (%)"], ["OAK", "O&A", 62.5], [7203, "Elm", 37.5]
    )
    text = f'<?xml version="1.0"?><ss:Workbook xmlns:ss="urn:schemas-microsoft-com:office:spreadsheet">{sheet("Notice", ["Read me"])}{holdings}'
    assert co.data.read_weights(write(text, "fund.xls")).to_dict() == {"OAK": 0.625, "7203": 0.375}


@pytest.mark.parametrize("name", ["COP", "EUR/USD", "Cash Cows 100 ETF", "Dollar General"])
def test_what_only_sounds_like_cash_needs_prices(name, write):
    with pytest.raises(co.InputError, match="unknown"):
        co.data.read_weights(write(f"asset,weight\nOAK,0.5\n{name},0.5\n"), assets=ASSETS)


def test_a_money_fund_counts_at_its_price(write):
    text = "Name,Anzahl,Kurs\nOak,3,200\nEuro Geldmarktfonds,10,105\n"
    assert co.data.read_holdings(write(text), assets=ASSETS).attrs["cash"] == 1050


@pytest.mark.parametrize(
    "line", ["Conto corrente,,,1000", "Pénzeszköz,--,--,1000", "DEPOSIT PROGRM,1000,1.00,1000"]
)
def test_cash_is_told_by_its_shape_in_any_language(write, line):
    path = write(f"Name,Quantity,Price,Value\nOAK,30,200,6000\nELM,60,50,3000\n{line}\n")
    with pytest.warns(co.CvaroptWarning, match=f"took '{line.split(',')[0]}' for cash"):
        weights = co.data.read_weights(path, assets=ASSETS)
    assert weights.to_dict() == pytest.approx({"OAK": 0.6, "ELM": 0.3})


@pytest.mark.parametrize("place", [0, 2])
def test_a_subtotal_is_not_taken_for_cash(write, place):
    lines = ["OAK,30,200,6000", "ELM,60,50,3000", "FIR,1,10,10"]
    lines.insert(place, "Trees,,,9000")
    with pytest.raises(co.InputError, match="unknown 'Trees'"):
        co.data.read_holdings(write("\n".join(["Name,Qty,Price,Value", *lines])), assets=ASSETS)


@pytest.mark.parametrize(
    ("heading", "kinds"), [("Side", "B S B"), ("Typ", "Kauf Übertrag Einbuchung")]
)
def test_trades_on_several_dates_are_no_positions(write, heading, kinds):
    rows = [f"2024-0{k + 1}-15,{ASSETS[k]},{kind},5,10" for k, kind in enumerate(kinds.split())]
    with pytest.raises(co.InputError, match="lists transactions"):
        co.data.read_holdings(write("\n".join([f"Date,Symbol,{heading},Qty,Price", *rows])))


def test_a_trade_price_beside_a_mark_is_a_positions_cost(write):
    path = write("Symbol,Quantity,Trade Price,Mark,Net Liq\nOAK,30,150,200,6000\nELM,80,9,50,4000")
    assert co.data.read_weights(path).to_dict() == pytest.approx({"OAK": 0.6, "ELM": 0.4})


@pytest.mark.parametrize(
    "lines", ["Cash,,,500\nGenel Toplam,,,6500", "Pénzeszköz,,,500\nHozam,,,70", "Buying power,,,9"]
)
def test_a_summary_line_is_not_taken_for_cash(write, lines):
    path = write(f"Name,Quantity,Price,Value\nOAK,30,200,6000\n{lines}\n")
    with pytest.raises(co.InputError, match="unknown"):
        co.data.read_holdings(path, assets=ASSETS)


def test_a_small_option_is_left_out_aloud_and_a_large_one_refused(write):
    text = "Symbol,Quantity,Price,Value\nOAK,30,200,6000\nOAK 06/20/2025 250.00 C,-1,1.5,{}\n"
    with pytest.warns(co.CvaroptWarning, match="2.44% of the value. Their risk is not counted"):
        held = co.data.read_holdings(write(text.format(-150)), assets=ASSETS)
    assert held.to_dict() == {"OAK": 30}
    with pytest.raises(co.InputError, match="unknown 'OAK 06/20"):
        co.data.read_holdings(write(text.format(-1500)), assets=ASSETS)


def test_a_share_priced_in_pence_is_valued_in_pounds(write):
    text = "Symbol,Quantity,Price,Value,Currency\nOAK,1000,200,2000,GBX\nELM,50,50,2500,EUR\n"
    weights = co.data.read_weights(write(text), rates={"EUR": 1, "GBP": 1.25})
    assert weights.to_dict() == pytest.approx({"OAK": 0.5, "ELM": 0.5})
