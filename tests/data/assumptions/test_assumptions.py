import numpy as np
import pandas as pd
import pytest
import xlsxwriter

import cvaropt as co
from cvaropt._base.units import Unit
from cvaropt.data.assumptions.means import read_expected_returns
from cvaropt.scenarios.assumptions import read_assumptions

NAMES = ["Core Bonds", "US Equity", "Gold"]
MEAN, VOLATILITY = [0.04, 0.08, 0.03], np.array([0.05, 0.16, 0.2])
CORRELATION = np.array([[1, 0.2, -0.1], [0.2, 1, 0.3], [-0.1, 0.3, 1]])
TABLE = "Asset,Expected return,Volatility\nCore Bonds,4,5\nUS Equity,8,16\nGold,3,20\n\n"
MATRIX = ",Core Bonds,US Equity,Gold\nCore Bonds,1,,\nUS Equity,0.2,1,\nGold,-0.1,0.3,1\n"


def check(moments):
    assert list(moments.assets) == NAMES
    np.testing.assert_allclose(moments.mean, MEAN)
    np.testing.assert_allclose(moments.covariance, CORRELATION * np.outer(VOLATILITY, VOLATILITY))


def book(**sheets):
    def write(path):
        with xlsxwriter.Workbook(path) as workbook:
            for name, rows in sheets.items():
                sheet = workbook.add_worksheet(name)
                for line, row in enumerate(rows):
                    sheet.write_row(line, 1, row)

    return write


LAYOUTS = {
    "below": TABLE + MATRIX,
    "upper, in another order": TABLE + "Correlations\n,Gold,Core Bonds,US Equity\n"
    "Gold,1,-0.1,0.3\nCore Bonds,,1,0.2\nUS Equity,,,1\n",
    "rows and columns in different orders": TABLE + ",Gold,Core Bonds,US Equity\n"
    "Core Bonds,-0.1,1,0.2\nUS Equity,0.3,0.2,1\nGold,1,-0.1,0.3\n",
    "no diagonal": TABLE + MATRIX.replace(",1", ",-"),
    "padded with zeros": TABLE + MATRIX.replace("1,,", "1,0,0").replace("1,\n", "1,0\n"),
    "numbered": TABLE + ",1,2,3\n1,1\n2,0.2,1\n3,-0.1,0.3,1\n",
    "percent": TABLE + ",1,2,3\n1 Core Bonds,100\n2 U.S. Equity,20,100\n3 Gold,(10),30,100\n",
    "covariance": TABLE + ",Core Bonds,US Equity,Gold\nCore Bonds,25\nUS Equity,16,256\n"
    "Gold,-10,96,400\n",
    "beside, numbered, with classes": "Outlook\n,,,Projected return,,,Projected risk,\n"
    "#,Asset class,Index,1-Year Arithmetic,10-Year Geometric*,Real,Standard Deviation,Yield,1,2,3\n"
    ",Fixed income\n1,Core Bonds,Agg,4.00%,3.90%,1.4%,5.00%,4.5%,1.00\n,Other\n"
    "2,US Equity,Broad,8.00%,6.85%,4.3%,16.00%,2%,0.20,1.00\n"
    "3,Gold*,Spot,3.00%,1.10%,-1.4%,20.00%,0%,-0.10,0.30,1.00\n* Unhedged.\n",
    "German": "Anlageklasse;Rendite;Volatilität;CB;USE;G\nCore Bonds;0,04;0,05;1;0,2;-0,1\n"
    "US Equity;0,08;0,16;0,2;1;0,3\nGold;0,03;0,2;-0,1;0,3;1\n",
    "assets across": ",Core Bonds,US Equity,Gold\nReturn,4%,8%,3%\nRisk,5%,16%,20%\n"
    + MATRIX.partition("\n")[2],
    "ratios": "Asset,Expected geometric return %,Expected arithmetic return %,Expected risk %,"
    "Arithmetic return to risk ratio\nCore Bonds,3.9,4,5,0.8\nUS Equity,6.9,8,16,0.5\n"
    "Gold,1.1,3,20,0.15\n" + MATRIX,
}


@pytest.mark.parametrize("text", LAYOUTS.values(), ids=LAYOUTS)
def test_layouts(text, write):
    moments = read_assumptions(write(text))
    check(moments)
    assert str(moments.horizon) == "1 year"


@pytest.mark.parametrize("name", ["below", "German", "ratios", "beside, numbered, with classes"])
@pytest.mark.parametrize("reader", [co.read_returns, co.read_prices])
def test_assumptions_are_no_history(reader, name, write):
    with pytest.raises(co.InputError, match="--assumptions"):
        reader(write(LAYOUTS[name]))


def test_a_history_of_assets_with_such_names_is_still_one(write):
    text = "Date,Absolute Return,Low Volatility\n2024-01-31,10,20\n2024-02-29,11,21\n"
    assert co.read_prices(write(text)).shape == (2, 2)
    with pytest.raises(co.InputError, match="no table of assumptions"):
        read_assumptions(write("Date,A,B\n2024-01-31,10,20\n2024-02-29,11,21\n"))


@pytest.mark.parametrize("decimals", [2, 15])
def test_a_staircase_of_sixty_assets_with_a_singular_matrix(decimals, write):
    rng = np.random.default_rng(0)
    names = [
        "U.S. Inflation",
        "Low Volatility Equity",
        *(f"Absolute Return {n}" for n in range(58)),
    ]
    correlation = np.corrcoef(rng.normal(size=(60, 40)) + rng.normal(size=40)).round(decimals)
    risk, growth = rng.uniform(1, 25, 60).round(2), rng.uniform(2, 9, 60).round(1)
    mean = (growth + risk**2 / 210).round(2)

    def staircase(path):
        with xlsxwriter.Workbook(path) as workbook:
            sheet = workbook.add_worksheet("USD")
            sheet.write("A2", "2031 return and risk assumptions")
            steps = ["Compound Return 2030", "Annualized Volatility", "Arithmetic Return 2031"]
            for step, heading in enumerate([*steps, "Compound Return 2031"]):
                sheet.merge_range(4 + step, 1, 4 + step, 5 - step, f"{heading} (%)")
            for n, name in enumerate(names):
                sheet.merge_range(4, 6 + n, 7, 6 + n, name)
                figures = [growth[n], mean[n], risk[n], 9.9, *correlation[n, : n + 1]]
                sheet.write_row(8 + n, 1, [name, *figures])
            sheet.merge_range(8, 0, 37, 0, "FIXED INCOME")
            sheet.merge_range(38, 0, 67, 0, "EQUITIES")
            sheet.write("A70", "Source: our estimates. Correlations are rounded.")

    path = write(staircase, "cma.xlsx")
    with pytest.warns(co.CvaroptWarning) as caught:
        moments = read_assumptions(path)
    said = " ".join(str(warning.message) for warning in caught)
    assert "'U.S. Inflation' cannot be bought" in said
    assert ("repaired" in said) == (decimals == 2)
    assert list(moments.assets) == names
    np.testing.assert_allclose(moments.mean, mean / 100)
    np.testing.assert_allclose(np.diag(moments.covariance), (risk / 100) ** 2)
    got = moments.covariance.to_numpy() / np.outer(risk, risk) * 1e4
    assert abs(got - correlation).max() < (0.01 if decimals == 2 else 1e-12)
    assert np.linalg.eigvalsh(got)[0] > -1e-10
    with pytest.raises(co.InputError, match="--assumptions"):
        co.read_returns(path)


def test_two_horizons_and_abbreviations_on_the_next_sheet(write):
    figures = [
        [None, "10-Year Horizon", None, "20-Year Horizon", None, "Standard"],
        ["Asset Class", "Arith.", "Geom.", "Arith.", "Geom.", "Deviation"],
        *(
            [n, m, m - 0.01, m + 0.01, m, v]
            for n, m, v in zip(NAMES, MEAN, VOLATILITY, strict=True)
        ),
    ]
    matrix = [
        [None, "Gld", "US Eq", "Core Bd"],
        ["Gld", 1],
        ["US Eq", 0.3, 1],
        ["Core Bd", -0.1, 0.2, 1],
    ]
    path = write(book(Returns=figures, Correlations=matrix), "survey.xlsx")
    with pytest.warns(
        co.CvaroptWarning, match="not '20-Year Horizon Arith.'|took 'Gld' for 'Gold'"
    ):
        check(read_assumptions(path, sheet="Returns"))
        longer = read_assumptions(path, field="20-year", assets=["Gold", "Core Bonds"])
    assert longer.mean.to_dict() == pytest.approx({"Gold": 0.04, "Core Bonds": 0.05})
    assert longer.covariance.iloc[0, 1] == pytest.approx(-0.1 * 0.2 * 0.05)


def test_compound_returns_become_the_mean_of_a_lognormal_law(write):
    with pytest.warns(co.CvaroptWarning, match="converted to arithmetic"):
        moments = read_assumptions(write(TABLE.replace("Expected", "Geometric") + MATRIX))
    gross = 1 + moments.mean.to_numpy()
    log_mean = np.log(gross) - np.log1p((VOLATILITY / gross) ** 2) / 2
    np.testing.assert_allclose(np.expm1(log_mean), MEAN)


def test_monthly_figures_keep_their_horizon(write):
    text = TABLE.replace("Expected", "Monthly") + MATRIX
    assert str(read_assumptions(write(text)).horizon) == "1 month"


def test_several_currencies_and_no_matrix(write):
    rows = [
        [None, None, None, "Expected returns", None, "Lower quartile", "Volatility", "Correlation"],
        ["Currency", "Asset", "Index", "5 year", "10 year", "10 year", None, "Equities"],
        *(
            [code, name, f"{name} {code}", 0.01, mean + extra, 0.0, risk, 0.5]
            for code, extra in (("USD", 0.02), ("EUR", 0))
            for name, mean, risk in zip(NAMES, MEAN, VOLATILITY, strict=True)
        ),
    ]
    path = write(book(Base=rows), "house.xlsx")
    with pytest.raises(co.InputError, match="in USD and EUR. Choose one with --currency"):
        read_assumptions(path)
    with pytest.raises(co.InputError, match="no full or triangular matrix"):
        read_assumptions(path, currency="EUR")
    with pytest.warns(co.CvaroptWarning):
        check(
            read_assumptions(
                path, currency="EUR", correlation=pd.DataFrame(CORRELATION, NAMES, NAMES)
            )
        )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.2,1,\nGold,-0.1,0.3", "0.9,1,\nGold,-0.9,0.9", "impossible together"),
        ("Gold,-0.1,0.3", "Gold,,0.3", "'Core Bonds' and 'Gold' is blank"),
        ("Gold,-0.1,0.3", "Gold,low,0.3", "'low' is not a number"),
        ("Gold,-0.1,0.3", "Gold,-0.1,3", "is 3, outside"),
        ("Core Bonds,1,,", "Core Bonds,1,0.5,-0.1", "both 0.5 and 0.2"),
        ("0.3,1\n", "0.3,0.9\n", "is 0.9, not 1"),
        ("Gold,3,20", "Gold,3,", "'Volatility' of 'Gold' .blank"),
        ("Gold,3,20", "Gold,3,-20", "'Gold' cannot have"),
        ("Gold,3,20", "Gold,3%,20", "lacks the percent sign"),
        ("Gold,3,20", "US Equity,3,20", "'US Equity' is repeated"),
        ("4,5\nUS Equity,8,16", "4,0.05\nUS Equity,8,0.16", "decimals and percent mixed"),
        ("Expected return,Vol", "Monthly return,Annual vol", "different periods"),
    ],
)
def test_refusals(old, new, message, write):
    with pytest.raises(co.InputError, match=message):
        read_assumptions(write((TABLE + MATRIX).replace(old, new)))


def test_a_slip_on_a_numbered_diagonal_loses_no_asset(write):
    text = "A,Return,Risk,1,2,3\nX,4,5,1\nY,8,16,0.2,1\nZ,3,20,-0.1,0.3,0.1\n"
    with pytest.raises(co.InputError, match="line 4.*itself is not 1"):
        read_assumptions(write(text))


@pytest.mark.parametrize("choice", [{"currency": "eur"}, {"field": "EUR"}])
def test_a_return_takes_the_volatility_in_its_own_currency(write, choice):
    table = (
        "Asset,Return USD,Vol USD,Return EUR,Vol EUR\n"
        "Core Bonds,5,6,4,5\nUS Equity,9,17,8,16\nGold,4,21,3,20\n\n"
    )
    check(read_assumptions(write(table + MATRIX), **choice))


def test_basis_points_under_run_together_headings(write):
    table = "Asset,ExpRet (bps),AnnVol (bps)\nCore Bonds,400,500\nUS Equity,800,1600\nGold,300,2000"
    check(read_assumptions(write(f"{table}\n\n{MATRIX}")))


def test_figures_that_may_be_misread_are_said_or_refused(write):
    small = "Asset,Return,Vol\nCore Bonds,0.4,0.5\nUS Equity,0.5,0.55\nGold,0.3,0.2\n\n"
    with pytest.warns(co.CvaroptWarning, match="returns of about 40%"):
        read_assumptions(write(small + MATRIX))
    with pytest.raises(co.InputError, match="no table of assumptions"):
        read_assumptions(write(TABLE.replace("Volatility", "Risk (variance)") + MATRIX))
    impossible = ",Core Bonds,US Equity,Gold\nCore Bonds,1,,\nUS Equity,0.9,1,\nGold,-0.9,0.9,1\n"
    with pytest.raises(co.InputError, match=r"eigenvalue -0\.8"):
        read_assumptions(write(TABLE + impossible))


def test_a_priced_asset_with_no_assumptions_is_named_with_the_remedy(write):
    beside = pd.DataFrame(np.eye(2), ["Gold", "Oil"], ["Gold", "Oil"])
    with pytest.raises(co.InputError, match=r"no figures for 'Oil'.*leave those assets out"):
        read_assumptions(write(TABLE + MATRIX), assets=beside.columns, correlation=beside)


def test_a_staircase_of_merged_cells(write):
    def build(path):
        with xlsxwriter.Workbook(path) as workbook:
            sheet = workbook.add_worksheet("2031")
            steps = ["Compound Return 2031", "Arithmetic Return 2031", "Annualized Volatility"]
            for step, heading in enumerate([*steps, "Compound Return 2030"]):
                sheet.merge_range(7 - step, 1, 7 - step, 2 + step, f"{heading} (%)")
            sheet.merge_range(8, 0, 9, 0, "TRADITIONAL")
            for k, row in enumerate((8, 9, 11)):
                sheet.merge_range(4, 6 + k, row - 1, 6 + k, NAMES[k].replace(" ", "\n"))
                figures = [100 * MEAN[k] - 0.5, 100 * MEAN[k], 100 * VOLATILITY[k], k or "N/A"]
                sheet.write_row(row, 1, [f"{NAMES[k]}\xa0", *figures, *CORRELATION[k, : k + 1]])
            sheet.merge_range(13, 0, 15, 8, "Volatility and correlation may be understated.")

    check(read_assumptions(write(build, "house.xlsx")))


@pytest.mark.parametrize(
    "text",
    [
        "Annual return (%),Ticker,\n6.5,7203,\n3,OAK,\n",
        "Ticker,Sector,Price,Annual return\n7203,Cars,20,6.5%\nOAK,Wood,30,3%\n",
    ],
)
def test_expected_returns_among_other_columns(text, write):
    means = {n: Unit.RETURN.read(x).value for n, x in read_expected_returns(write(text)).items()}
    assert means == {"7203": 0.065, "OAK": 0.03}
