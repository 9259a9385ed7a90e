"""Every layout of the same invented prices reads to the same table."""

import gzip
import re
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cvaropt as co


def long(prices):
    return prices.stack().rename_axis(["Date", "Ticker"]).rename("Close").reset_index()


def quotes(prices):
    fields = {"Open": prices + 1, "Close": prices, "Volume": prices * 0 + 5}
    return pd.concat(fields, axis=1, names=["Price", "Ticker"])


def ohlcv(prices):
    table = long(prices).assign(Name="Some Co", Open=3.5, High=4.5, Low=2.5, Volume=1000)
    return table[["Ticker", "Name", "Date", "Open", "High", "Low", "Close", "Volume"]]


def under(header):
    return lambda prices: header + prices.to_csv(header=False)


def serial(prices):
    return prices.set_axis((prices.index - pd.Timestamp("1899-12-30")).days)


TEXTS = {
    "clean": lambda p: p.to_csv(),
    "newest first": lambda p: p[::-1].to_csv(),
    "row numbers": lambda p: p.reset_index().to_csv(),
    "date last": lambda p: p.reset_index().iloc[:, [1, 2, 3, 0]].to_csv(index=False),
    "R": lambda p: p.to_csv(index_label=False),
    "tabs, UTF-16": lambda p: p.to_csv(sep="\t").encode("utf-16"),
    "UTF-16 unmarked": lambda p: p.to_csv().encode("utf-16-le"),
    "old Mac": lambda p: p.to_csv(lineterminator="\r"),
    "spaces": lambda p: p.rename_axis(None).to_string(),
    "sep line": lambda p: "sep=;\r\n" + p.to_csv(sep=";", decimal=","),
    "quoted decimal comma": lambda p: p.to_csv(decimal=","),
    "dollars": lambda p: p.map("${:,.2f}".format).to_csv(),
    "francs": lambda p: p.map(lambda x: f"CHF {x:,.2f}".replace(",", "’")).to_csv(sep=";"),
    "trailing comma": lambda p: p.to_csv(lineterminator=",\n"),
    "gzip": lambda p: gzip.compress(p.to_csv().encode()),
    "serial dates": lambda p: serial(p).to_csv(),
    "unnamed serial dates": lambda p: serial(p).rename_axis(None).to_csv(),
    "date in parts": lambda p: (
        p.assign(Year=2024, Month=p.index.month, Day=p.index.day)
        .iloc[:, [3, 4, 5, 0, 1, 2]]
        .to_csv(index=False)
    ),
    "transposed": lambda p: p.T.to_csv(date_format="%Y-%m-%d"),
    "titles": lambda p: f"Prices\n2024-05-05\nRows,60\n\n{p.to_csv()}\nSource: us, mostly\n",
    "details above": under("Series,A,B,C\nUnit:,USD,USD,USD\nMultiplier:,1,1,1\n"),
    "titles and codes": under("Title,x,y,z\nPeriodicidad,D,D,D\nFecha,A,B,C\n"),
    "field under name": under("Start,1/1/2024,,\n,A,B,C\nDates,PX_LAST,PX_LAST,PX_LAST\n"),
    "long": lambda p: long(p).to_csv(index=False),
    "long, unknown words": lambda p: long(p).to_csv(index=False, header=["pvm", "osake", "arvo"]),
    "long OHLCV": lambda p: ohlcv(p).to_csv(index=False, date_format="%Y%m%d"),
    "long with fields": lambda p: (
        ohlcv(p).melt(["Date", "Ticker"], ["Open", "Close"], "field").to_csv(index=False)
    ),
    "three header lines": lambda p: quotes(p).to_csv(),
    "by ticker": lambda p: quotes(p).swaplevel(axis=1).sort_index(axis=1).to_csv(),
    "split title": lambda p: "Prices, adjusted\n" + p.to_csv(),
    "weights above": under("Date,A,B,C\nWeight,0.5,0.3,0.2\n"),
    "details below the names": under(",A,B,C\nUnit,x,y,z\n"),
    "protected cells": lambda p: re.sub(r"[^,\n]+", r'="\g<0>"', p.to_csv(lineterminator="\n")),
    "a line a cell": lambda p: "".join(f'"{line}"\n' for line in p.to_csv().splitlines()),
    "pence": lambda p: p.map("{}p".format).to_csv(),
    "returns beside": lambda p: p.join(p.pct_change().add_suffix(" return")).to_csv(),
    "across, trailing comma": lambda p: p.T.to_csv(date_format="%Y-%m-%d", lineterminator=",\n"),
    "Unix times last": lambda p: p.assign(t=p.index.as_unit("ms").asi8).to_csv(index=False),
    "A.Close": lambda p: quotes(p).set_axis([f"{a}.{f}" for f, a in quotes(p)], axis=1).to_csv(),
}
BINARIES = {
    "offset.xlsx": lambda p, path: p.to_excel(path, startrow=3, startcol=2),
    "transposed.xlsx": lambda p, path: p.T.to_excel(path),
    "merged.xlsx": lambda p, path: quotes(p).to_excel(path),
    "merged down.xlsx": lambda p, path: long(p).set_index(["Date", "Ticker"]).to_excel(path),
    "a line a cell.xlsx": lambda p, path: pd.Series(p.to_csv().splitlines()).to_excel(
        path, header=False, index=False
    ),
    "serial.xlsx": lambda p, path: serial(p).to_excel(path),
    "zoned.parquet": lambda p, path: p.tz_localize("Asia/Tokyo").to_parquet(path),
    "long.parquet": lambda p, path: long(p).to_parquet(path),
    "fields.parquet": lambda p, path: quotes(p).to_parquet(path),
}
DATES = [
    *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y", "%Y%m%d", "%d-%b-%y", "%b %d, %Y"),
    *("%A, %B %d, %Y", "%d%b%Y", "%Y年%m月%d日", "%Y-%m-%d 00:00:00+09:00", "%m/%d/%Y 4:00 PM"),
    "%Y-%m-%dT16:00:00Z",
]


@pytest.mark.parametrize("layout", TEXTS)
def test_text_layouts(layout, prices, write, same):
    same(co.read_prices(write(TEXTS[layout](prices))), prices)


@pytest.mark.parametrize("name", BINARIES)
def test_workbooks_and_parquet(name, prices, write, same):
    same(co.read_prices(write(lambda path: BINARIES[name](prices, path), name)), prices)


@pytest.mark.parametrize("spelling", DATES)
def test_date_spellings(spelling, prices, write, same):
    same(co.read_prices(write(prices.to_csv(date_format=spelling))), prices)


@pytest.mark.parametrize("spelling", ["%Y-%m", "%b-%y", "%YM%m", "%m/%Y", "%Y%m", "%Y.%m"])
def test_months_are_dated_at_their_end(spelling, prices, write, same):
    prices.index = pd.date_range("2015-09-30", periods=len(prices), freq="ME", name="Date")
    same(co.read_prices(write(prices.to_csv(date_format=spelling))), prices)


@pytest.mark.parametrize(
    "names", ["7203 6758 0005", "LOW OPEN AAPL", "Value Growth Low", "USD EUR JPY", "DAY MO NA"]
)
def test_names_that_look_like_something_else(names, prices, write, same):
    prices.columns = names.split()
    same(co.read_prices(write(prices.to_csv())), prices)
    same(co.read_prices(write(long(prices).to_csv(index=False))), prices)
    returns = prices.pct_change()[1:].reset_index(drop=True)
    same(co.read_returns(write(returns.to_csv(index=False))), returns)


@pytest.mark.parametrize("labels", [None, "numbers", "words"])
def test_scenario_matrix_without_dates(labels, prices, write, same):
    returns = prices.pct_change()[1:].reset_index(drop=True)
    saved = returns.rename("case {}".format) if labels == "words" else returns
    same(co.read_returns(write(saved.to_csv(index=bool(labels)))), returns)


@pytest.mark.parametrize(
    "header", ["Date,A,,Date,B,\n", "A,,,B,,\nDate,PX_LAST,,Date,PX_LAST,\n", "A,,,B,,\n"]
)
def test_a_date_column_a_series(header, write):
    body = "2024-01-15,10,,2024-01-16,21,\n2024-01-16,11,,2024-01-17,#N/A N/A,\n2024-01-17,12,,,,\n"
    with pytest.warns(co.CvaroptWarning, match="'B' starts on 2024-01-16"):
        got = co.read_prices(write(header + body))
    np.testing.assert_array_equal(got, [[10, np.nan], [11, 21], [12, np.nan]])


@pytest.mark.parametrize(
    "header",
    [
        "Date,Open,High,Close,Adj Close,Volume",
        "Data,Otwarcie,Najwyzszy,Najnizszy,Zamkniecie,Wolumen",
        "Fecha,Apertura,Máximo,Mínimo,Último,Vol.",
        "Date, Open, High, Low, Close/Last, Volume",
    ],
)
def test_one_asset_is_named_by_its_file(header, write):
    path = write(f"{header}\n2024-01-16,1,2,3,$4.5,9M\n2024-01-15,1,2,3,$4.25,8K\n", "ACME.MX.csv")
    assert co.read_prices(path).to_dict("list") == {"ACME.MX": [4.25, 4.5]}
    assert co.read_prices(path, field=header.split(",")[1].strip()).iloc[0, 0] == 1


@pytest.mark.usefixtures("recwarn")
@pytest.mark.parametrize(
    "header",
    [
        "snapped_at,price,market_cap,total_volume,x",
        "As Of,NAV per Share,Premium,Daily Change,Shares Outstanding",
        "Date,Close,SMA20,RSI,Signal",
        "t,c,o,h,l",
    ],
)
def test_other_figures_of_one_asset_are_not_assets(header, write):
    path = write(f"{header}\n2024-01-15,4.25,5,6,3\n2024-01-16,4.5,5,7,2\n")
    assert co.read_prices(path).to_dict("list") == {"X": [4.25, 4.5]}


@pytest.mark.parametrize("extra", ["Volume", "Grand Total", "jottings"])
def test_columns_that_are_no_assets_are_reported(extra, prices, write, same):
    text = prices.assign(**{extra: prices.sum(axis=1)}).to_csv()
    if extra == "jottings":
        lines = prices.to_csv().splitlines()
        text = "\n".join([lines[0], f"{lines[1]},,Mean,1.5", *lines[2:]])
    with pytest.warns(co.CvaroptWarning, match="left out"):
        same(co.read_prices(write(text)), prices)


def test_a_grid_of_years_and_months_is_one_series(write):
    months = pd.date_range("2021-03-31", periods=14, freq="ME")
    returns = pd.Series(np.arange(-7, 7) / 100, [months.year, months.month])
    grid = returns.map("{:.0%}".format).unstack()[::-1].assign(YTD="9%")
    grid.columns = [*pd.date_range("2021", periods=12, freq="ME").strftime("%b"), "YTD"]
    got = co.read_returns(write(grid.rename_axis("Year").to_csv()))
    assert got["X"].to_dict() == dict(zip(months, returns, strict=True))


def test_codes_that_turn_up_late_in_a_long_file_stay_text(prices, write, same):
    prices.columns = ["A", "0005", "TRUE"]
    rows = long(prices).sort_values("Ticker", key=lambda names: names != "A", kind="stable")
    same(co.read_prices(write(rows.to_csv(index=False))), prices)


def test_quotes_in_an_unknown_language_are_told_by_shape(write):
    close = 100 + np.random.default_rng(1).normal(size=30).cumsum()
    opening = np.r_[100, close[:-1]] + 0.01
    table = pd.DataFrame(
        {
            "avaus": opening,
            "ylin": np.maximum(opening, close) + 1,
            "alin": np.minimum(opening, close) - 1,
            "päätös": close,
        },
        pd.bdate_range("2024-01-01", periods=30),
    )
    with pytest.warns(co.CvaroptWarning, match="read 'päätös' as its close"):
        got = co.read_prices(write(table[::-1].to_csv()))
    np.testing.assert_allclose(got["X"], close)


@pytest.mark.parametrize(
    ("encoding", "header"),
    [
        ("cp1252", "Fecha,Nestlé"),
        ("cp1250", "Data,Złoto"),
        ("cp1251", "Дата,Газпром"),
        ("gbk", "日期,茅台"),
        ("gbk", "Date,中国平安"),
        ("cp932", "Date,トヨタ"),
        ("cp932", "Date,任天堂"),
        ("cp932", "Date,日本ガイシ"),
        ("cp949", "Date,삼성전자"),
        ("big5", "Date,中華電信"),
        ("cp1251", "Date,ЛУКОЙЛ"),
        ("cp1252", "Date,Ações"),
        ("cp1252", "Date,L’Oréal®"),
        ("cp1252", "Date,Þórður"),
        ("cp1250", "Date,Komerční banka"),
        ("cp1250", "Date,Győr"),
        ("cp1254", "Date,Ereğli Çelik"),
        ("mac_roman", "Date,Nestlé"),
    ],
)
def test_legacy_encodings(encoding, header, write):
    path = write(f"{header}\n2024-01-15,1.5\n2024-01-16,1.6\n".encode(encoding))
    with pytest.warns(co.CvaroptWarning, match="which gives '.+--encoding"):
        assert list(co.read_prices(path)) == [header.split(",")[1]]
    assert list(co.read_prices(path, encoding=encoding)) == [header.split(",")[1]]


def test_several_tables_in_percent_with_a_missing_code(write):
    text = (
        "Some prose, with a comma.\n\n  Monthly\n,Aa ,Bb\n200011,  1.50, -99.99\n"
        "200012, -2.50,   3.00\n200101,  4.00,  -1.25\n\n\n  Annual\n,Aa ,Bb\n"
        "  2000, 10.00, -20.00\n  2001,  5.00,   8.00\n\nCopyright 2001\n"
    )

    def pack(path):
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("inner.CSV", text)

    path = write(pack, "library.zip")
    with pytest.warns(co.CvaroptWarning) as told:
        monthly, annual = co.read_returns(path), co.read_returns(path, table=2)
    assert "2 tables" in str(told[0].message)
    assert list(monthly.index.strftime("%F")) == ["2000-12-31", "2001-01-31"]
    np.testing.assert_allclose(monthly, [[-0.025, 0.03], [0.04, -0.0125]])
    np.testing.assert_allclose(annual, [[0.1, -0.2], [0.05, 0.08]])


def test_sheets_of_other_assets_are_joined(prices, write, same):
    def book(path):
        with pd.ExcelWriter(path) as writer:
            pd.DataFrame({"About": ["Invented"]}).to_excel(writer, sheet_name="Cover")
            (prices[["A"]] * 9).to_excel(writer, sheet_name="Volume")
            prices[["A", "B"]].to_excel(writer, sheet_name="Stocks")
            prices["C"].rename("Close").to_excel(writer, sheet_name="C")

    path = write(book, "book.xlsx")
    with pytest.warns(co.CvaroptWarning, match="'Volume' .repeats the names.*--sheet"):
        same(co.read_prices(path), prices)
    same(co.read_prices(path, sheet="stocks"), prices[["A", "B"]])
    with pytest.raises(co.InputError, match="no sheet 'Bonds'.*'Stocks'"):
        co.read_prices(path, sheet="Bonds")


def test_intraday_times_are_kept_in_utc(write):
    rows = (f"2024-01-15 {hour}:00+01:00,{hour}.5\n" for hour in (10, 11, 12))
    assert list(co.read_prices(write("Time,A\n" + "".join(rows))).index.hour) == [9, 10, 11]


@given(
    cents=st.lists(st.tuples(*[st.integers(100, 10**9)] * 2), min_size=2, max_size=12),
    separator=st.sampled_from(",;\t|"),
    marks=st.sampled_from(
        [("", "."), ("", ","), (",", "."), (".", ","), ("\xa0", ","), ("'", ".")]
    ),
    dress=st.sampled_from(["{}", "€{}", "{} USD", " {} "]),
    spelling=st.sampled_from(DATES),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(["", "Report", "Prices; daily, adjusted"]),
    step=st.sampled_from([1, -1]),
)
def test_generated_files(
    tmp_path_factory, cents, separator, marks, dress, spelling, encoding, ending, title, step
):
    dates = pd.bdate_range("2023-03-13", periods=len(cents), name="Date")
    prices = pd.DataFrame(cents, dates, ["A", "Bé"]) / 100
    swap = str.maketrans({",": marks[0], ".": marks[1]})
    cells = prices.map(lambda price: dress.format(f"{price:,.2f}".translate(swap)))[::step]
    text = title + ending + cells.to_csv(sep=separator, date_format=spelling, lineterminator=ending)
    path = tmp_path_factory.getbasetemp() / "generated.csv"
    path.write_bytes(text.encode(encoding))
    with warnings.catch_warnings(action="ignore", category=co.CvaroptWarning):
        got = co.read_prices(path)
    assert got.to_dict() == prices.to_dict()


@given(
    st.lists(
        st.sampled_from([*',;"\n\n %-.', "2024-01-15", "1/2/24", "1.5", "7", "A", "Date", "NA"]),
        max_size=40,
    )
)
def test_any_text_is_read_or_refused(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "noise.csv"
    path.write_text("".join(pieces))
    with warnings.catch_warnings(action="ignore", category=co.CvaroptWarning):
        try:
            assert np.isfinite(co.read_returns(path)).all(axis=None)
        except co.InputError as error:
            assert len(str(error)) > 20


@given(
    points=st.lists(
        st.tuples(*[st.none() | st.integers(-9_000, 200_000)] * 2), min_size=1, max_size=15
    ),
    shape=st.sampled_from(["wide", "long", "newest first"]),
    signs=st.booleans(),
    decimal=st.sampled_from(".,"),
    gap=st.sampled_from(["", "NA", "#N/A", "-", "n/a", "N/E"]),
)
def test_generated_returns_keep_every_figure_and_gap(
    tmp_path_factory, points, shape, signs, decimal, gap
):
    rows = [(125, -250), *(row for row in points if row != (None, None))]
    dates = pd.bdate_range("2023-03-13", periods=len(rows), name="Date")
    returns = pd.DataFrame(rows, dates, ["A", "B"], dtype=float) / 10_000
    spell = ("{:.2%}" if signs else "{:.4f}").format
    cells = returns.map(lambda r: gap if np.isnan(r) else spell(r).replace(".", decimal))
    table = {"wide": cells, "newest first": cells[::-1], "long": long(cells).set_index("Date")}
    path = tmp_path_factory.getbasetemp() / "returns.csv"
    table[shape].rename(columns={"Close": "Return"}).to_csv(path, sep=";")
    np.testing.assert_allclose(co.read_returns(path, units="decimal", missing="keep"), returns)
    with warnings.catch_warnings(action="ignore", category=co.CvaroptWarning):
        np.testing.assert_allclose(co.read_returns(path, units="decimal"), returns.dropna())
