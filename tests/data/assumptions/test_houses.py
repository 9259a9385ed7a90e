"""Workbooks laid out as investment houses and consultants publish theirs. The figures are ours."""

import numpy as np
import pandas as pd
import pytest
import xlsxwriter

import cvaropt as co

pytestmark = pytest.mark.filterwarnings("ignore::cvaropt.CvaroptWarning")

NAMES = ["Large Cap", "Small Cap", "Emerging", "Core Bonds", "High Yield", "Gold"]
MEAN = np.array([0.08, 0.09, 0.1, 0.045, 0.065, 0.05])
RISK = np.array([0.16, 0.2, 0.22, 0.05, 0.09, 0.17])
# The growth rates of the lognormal laws with those moments.
GROWTH = (1 + MEAN) / np.sqrt(1 + (RISK / (1 + MEAN)) ** 2) - 1
CORRELATION = (0.6 ** abs(np.subtract.outer(range(6), range(6)))).round(2)
_ = None


def rows(*columns):
    return [
        list(row)
        for row in zip(*(np.broadcast_to(np.array(c, object), 6) for c in columns), strict=True)
    ]


def matrix(values=CORRELATION, columns=slice(None)):
    return [[_, *NAMES[columns]], *rows(NAMES, *values[columns])]


def table(headings, *columns):
    return [headings.split("|"), *rows(NAMES, *columns)]


PLAIN, OTHER = table("Asset|Return|Risk", MEAN, RISK), table("Asset|Return|Risk", 0.01, RISK)
UNRELATED = matrix(np.eye(6))
TRIANGLE = [list(CORRELATION[n, : n + 1]) for n in range(6)]
BOOKS = {
    "numbered, with inflation outside the matrix": {
        "Survey": [
            ["Survey of assumptions"],
            [_, _, "10-Year Horizon", _, "Standard", "Correlation Matrix"],
            [_, "Asset Class", "Arith.", "Geom.", "Deviation", *range(1, 7)],
            *([n + 1, NAMES[n], MEAN[n], GROWTH[n], RISK[n], *TRIANGLE[n]] for n in range(6)),
            [_, "Inflation", 0.024, 0.024, 0.02],
        ]
    },
    "history first, and geometric by a footnote": {
        "Historical": table("Asset|Return|Volatility", 0.12, 0.3),
        "Expected": [
            *table("Asset|Diversification Return|Return (Nominal)|Volatility", 0, GROWTH, RISK),
            ["All returns are geometric."],
        ],
        "Historical Correlations": UNRELATED,
        "Expected Correlations": matrix(),
    },
    "last year's sheet first": {
        "Old": table("Asset|Return 2030|Risk", 0.01, RISK),
        "New": table("Asset|Return 2031|Risk", MEAN, RISK),
        "Matrix": matrix(),
    },
    "actual beside forecast": {
        "A": table("Asset|10-Year Actual Return|Return Forecast 2031|Risk", 0.12, MEAN, RISK),
        "B": matrix(),
    },
    "parts of a return": {
        "A": table("Asset|Price return|Return (net of fees)|Risk", 0.01, MEAN, RISK),
        "B": matrix(),
    },
    "percentiles": {
        "A": table("Asset|5th percentile|50th percentile|Median volatility", 0.01, GROWTH, RISK),
        "B": matrix(),
    },
    "ranges": {
        "A": table("Asset|Return|Risk", [f"{m - 0.01:.1%}–{m + 0.01:.1%}" for m in MEAN], RISK),
        "B": matrix(),
    },
    "a matrix on two pages": {
        "A": PLAIN,
        "B": matrix(columns=slice(4)),
        "C": matrix(columns=slice(4, 6)),
    },
    "codes beside the names": {
        "A": [["Code", *PLAIN[0]], *rows(list("UVWXYZ"), NAMES, MEAN, RISK)],
        "B": matrix(),
    },
    "footnote marks": {
        "A": [
            PLAIN[0],
            *rows([*NAMES[:3], "Core Bonds (a)", "High Yield [3]", "Gold1,2"], MEAN, RISK),
            ["1 Net of storage costs."],
        ],
        "B": matrix(),
    },
}


@pytest.fixture
def book(tmp_path):
    def write(sheets):
        with xlsxwriter.Workbook(path := tmp_path / "house.xlsx") as workbook:
            for name, lines in sheets.items():
                sheet = workbook.add_worksheet(name)
                for line, cells in enumerate(lines):
                    sheet.write_row(line, 0, cells)
        return path

    return write


def check(moments):
    assert list(moments.assets) == NAMES
    np.testing.assert_allclose(moments.mean, MEAN)
    np.testing.assert_allclose(moments.covariance, CORRELATION * np.outer(RISK, RISK))


@pytest.mark.parametrize("sheets", BOOKS.values(), ids=BOOKS)
def test_a_house_is_read_as_assumptions_and_never_as_a_history(sheets, book):
    check(co.read_assumptions(path := book(sheets)))
    with pytest.raises(co.InputError, match="--assumptions"):
        co.read_returns(path)


@pytest.mark.parametrize("choice", [{"currency": "EUR"}, {"sheet": "Euro"}])
def test_each_currency_has_its_own_matrix(choice, book):
    sheets = {"Matrix EUR": matrix(), "USD": OTHER, "Euro": PLAIN, "Matrix USD": UNRELATED}
    check(co.read_assumptions(book(sheets), **choice))


def test_another_currency_is_said(book):
    with pytest.warns(co.CvaroptWarning, match="speaks of USD.*stated in EUR"):
        co.read_assumptions(book({"A": [["In U.S. dollars"], *PLAIN, *matrix()]}), currency="EUR")


def test_correlations_against_a_few_assets_are_no_matrix(book):
    path = book({"A": table("Asset|Return|Risk|Large Cap|Small Cap", MEAN, RISK, *CORRELATION[:2])})
    with pytest.raises(co.InputError, match="against 'Large Cap' and 'Small Cap' only"):
        co.read_assumptions(path)
    check(co.read_assumptions(path, correlation=pd.DataFrame(CORRELATION, NAMES, NAMES)))


def test_a_matrix_is_no_history_but_may_stand_beside_one(book):
    with pytest.raises(co.InputError, match="--assumptions"):
        co.read_returns(book({"A": matrix()}))
    prices = [["Date", *NAMES], *([f"2024-01-0{day}", *[100 + day] * 6] for day in range(2, 6))]
    assert co.read_prices(book({"A": [*prices, [], *matrix()]})).shape == (4, 6)
