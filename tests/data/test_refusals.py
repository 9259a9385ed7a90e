"""Damaged, ambiguous and oversized files."""

import gzip
import zipfile

import pytest
import xlsxwriter

import cvaropt as co
from cvaropt.data import sources
from cvaropt.data.text import delimited as text_files


@pytest.mark.parametrize("line", [2, 4, -1])
@pytest.mark.parametrize(
    ("column", "cell"),
    [(0, "2024-13-45"), (0, ""), (2, "12x"), (2, '"12'), (2, "TRUE"), (2, "1,2")],
)
def test_a_stray_cell_is_refused_with_its_line(line, column, cell, prices, write):
    rows = [row.split(",") for row in prices.to_csv().splitlines()]
    line = len(rows) if line < 0 else line
    rows[line - 1][column] = cell
    with pytest.raises(co.InputError, match=rf"line {line}\b"):
        co.read_prices(write("\n".join(map(",".join, rows)) + "\n"))


def test_infinity_is_no_price(prices, write):
    prices.iloc[-1, 1] = float("inf")
    with pytest.raises(co.InputError, match="inf"):
        co.read_prices(write(prices.to_csv()))


def test_totals_page_breaks_and_short_rows_are_reported(prices, write, same):
    lines = prices.to_csv().splitlines(keepends=True)
    for text in (
        "".join([*lines, "Total,1.5,2.5,3.5\n"]),
        "".join(lines[:3] + lines[:1] + lines[3:]),
    ):
        with pytest.warns(co.CvaroptWarning, match="skipped line"):
            same(co.read_prices(write(text)), prices)
    with pytest.warns(co.CvaroptWarning, match="'C' ends on"):
        co.read_prices(write("".join(lines).rpartition(",")[0]))


def test_repeats_must_agree(prices, write, same):
    text = prices.to_csv()
    with pytest.warns(co.CvaroptWarning, match="repeated with the same date and value"):
        same(co.read_prices(write(text + text.splitlines()[-1])), prices)
    with pytest.raises(co.InputError, match=r"'A' on 2024-01-10 is both .*line 2\) and 1 "):
        co.read_prices(write(text + "2024-01-10,1,2,3\n"))
    with pytest.raises(co.InputError, match="name 'A' is repeated"):
        co.read_prices(write(text.replace("B", "A")))


def test_day_or_month_first(write):
    path = write("Date,A\n01/02/2024,1\n01/03/2024,2\n01/04/2024,3\n")
    with pytest.raises(co.InputError, match=r"\(dmy\) or .* \(mdy\).*--date-order"):
        co.read_prices(path)
    assert list(co.read_prices(path, date_order="dmy").index.month) == [2, 3, 4]
    assert list(co.read_prices(path, date_order="mdy").index.day) == [2, 3, 4]
    months = (f"01/{month:02}/{year},{month}\n" for year in (2022, 2023) for month in range(1, 13))
    assert co.read_prices(write("Date,A\n" + "".join(months))).index.is_month_start.all()


def test_decimal_mark_or_thousands(write):
    path = write("Date;A\n2024-01-15;1.234\n2024-01-16;1.250\n")
    with pytest.raises(co.InputError, match="'1.234' may have.*--decimal"):
        co.read_prices(path)
    assert co.read_prices(path, decimal=",").iloc[0, 0] == 1234
    assert co.read_prices(path, decimal=".").iloc[0, 0] == 1.234
    for change, close in (("-2.13%", 53.72), ("-2,13%", 53720)):
        text = f"Fecha;Cierre;% var.\n15.01.2024;53.720;{change}\n"
        assert co.read_prices(write(text)).iloc[0, 0] == close


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"Date,A\n", "no rows of figures"),
        (b"<!DOCTYPE html><p>Log in", "web page"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a text"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"\xd0\xcf\x11\xe0 cut short", "cannot be opened as a workbook"),
        (b"PAR1\0 cut short", "cannot be opened as Parquet"),
        (b"a," * 60_000, "limits are 50,000 columns"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_a_table(content, message, write):
    with pytest.raises(co.InputError, match=message):
        co.read_prices(write(content))


def test_a_mistyped_name(write):
    with pytest.raises(co.InputError, match="Did you mean 'prices.csv'"):
        co.read_prices(write("x", "prices.csv").with_name("price.csv"))


def test_a_far_cell_is_refused_before_the_sheet_is_loaded(write):
    def book(path):
        with xlsxwriter.Workbook(path) as workbook:
            sheet = workbook.add_worksheet()
            sheet.write("A1", 1)
            sheet.write("XFD4000", 1)

    with pytest.raises(co.InputError, match="4,000 rows by 16,384 columns"):
        co.read_prices(write(book, "far.xlsx"))


def test_compressed_files_are_measured_unpacked(write, monkeypatch):
    def book(path):
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("xl/workbook.xml", " " * 20_000)

    monkeypatch.setattr(sources, "MAX_UNPACKED_BYTES", 10_000)
    for path in (write(book, "big.xlsx"), write(gzip.compress(b"1" * 20_000), "big.csv.gz")):
        with pytest.raises(co.InputError, match="unpacked, holds more than the limit"):
            co.read_prices(path)


def test_a_file_that_is_mostly_padding_is_refused(write, monkeypatch):
    monkeypatch.setattr(sources, "ANY_RATIO_BYTES", 10_000)
    with pytest.raises(co.InputError, match="100 times its size"):
        co.read_prices(write(gzip.compress(b" " * 100_000), "padded.csv.gz"))


def test_limits_on_bytes_and_cells(prices, write, monkeypatch):
    path = write(prices.to_csv())
    monkeypatch.setattr(text_files, "MAX_CELLS", prices.size)
    with pytest.raises(co.InputError, match="4 columns; the limits"):
        co.read_prices(path)
    monkeypatch.setattr(sources, "MAX_BYTES", 50)
    with pytest.raises(co.InputError, match="more than the limit"):
        co.read_prices(path)
