"""Histories with codes, flags or yields in them, and workbooks out of the ordinary."""

import zipfile

import pandas as pd
import pytest
import python_calamine
import xlsxwriter
import xlwt

import cvaropt as co

CRSP = """PERMNO,date,TICKER,PRC,RET
101,20230131,OAK,30,C
101,20230228,OAK,-33,0.10
101,20230331,OAKX,16,-0.02
202,20230131,ELM,10,-66.0
202,20230228,ELM,9,-0.09
202,20230331,ELM,0,0.03
"""


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_crsp_returns_and_codes(suffix, write):
    path = write(CRSP)
    if suffix == "xlsx":
        path = write(lambda new: pd.read_csv(path).to_excel(new, index=False), "crsp.xlsx")
    with pytest.warns(co.CvaroptWarning, match="named by 'PERMNO'"):
        returns = co.read_returns(path)
    assert returns.to_dict("list") == {"101": [0.1, -0.02], "202": [-0.09, 0.03]}
    with pytest.warns(co.CvaroptWarning) as caught:
        assert co.read_prices(path)["101"].tolist() == [30, 33, 16]
    assert any("not adjusted" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("heading", ["10 Yr", "DGS10", "^TNX", "Bund yield"])
def test_yields_are_not_prices_without_a_word(heading, write):
    text = f"Date,{heading},High Yield\n2024-01-15,4.1,9\n2024-01-16,4.2,9.1\n"
    for reader in (co.read_returns, co.read_prices):
        with pytest.warns(co.CvaroptWarning, match="' look like yields") as caught:
            reader(write(text))
        assert "High Yield" not in str(caught[0].message)
    assert co.data.read_levels(write(text)).iloc[0, 0] == 4.1
    assert co.read_returns(write(text), kind="prices").shape == (1, 2)


def test_a_series_is_named_by_its_code_and_not_by_a_comment(write):
    text = (
        ";X.D.1;X.D.1_FLAGS\n;A title;\nKommentar;Some words;\n2024-01-15;1,5;\n2024-01-16;.;none\n"
    )
    with pytest.warns(co.CvaroptWarning):
        assert list(co.read_prices(write(text))) == ["X.D.1"]


def workbook(serials, date_format=None, **options):
    def write(path):
        with xlsxwriter.Workbook(path, options) as book:
            sheet = book.add_worksheet()
            sheet.write_row(0, 0, ["Date", "A"])
            sheet.write_column(1, 0, serials, book.add_format({"num_format": date_format or "0"}))
            sheet.write_column(1, 1, [10.5, 11.5])

    return write


@pytest.mark.parametrize("date_format", [None, "yyyy-mm-dd"])
def test_days_counted_from_1904(date_format, write):
    path = write(workbook([43844, 43845], date_format, date_1904=True), "mac.xlsx")
    assert co.read_prices(path).index[0] == pd.Timestamp("1904-01-01") + pd.Timedelta(days=43844)


def test_dates_before_1900_as_text_beside_later_ones(write):
    path = write(workbook(["1899-12-31", 91], "yyyy-mm-dd"), "old.xlsx")
    assert list(co.read_prices(path).index.astype(str)) == ["1899-12-31", "1900-03-31"]


def test_a_date_out_of_all_range_is_refused(write):
    with pytest.raises(co.InputError):
        co.read_prices(write(workbook([45000, -1e18], "yyyy-mm-dd"), "far.xlsx"))


def test_an_old_workbook_that_calamine_refuses(write, monkeypatch):
    class Refusing:
        def from_filelike(self):
            raise python_calamine.CalamineError("Cannot detect file format")

    book = xlwt.Workbook()
    sheet, style = book.add_sheet("History"), xlwt.easyxf(num_format_str="yyyy-mm-dd")
    for row, cells in enumerate([("Date", "World"), (45306, 10.5), (45307, 11.5)]):
        sheet.write(row, 0, cells[0], style)
        sheet.write(row, 1, cells[1])
    monkeypatch.setattr(python_calamine, "CalamineWorkbook", Refusing)
    prices = co.read_prices(write(book.save, "index.xls"))["World"]
    assert prices.to_dict() == {pd.Timestamp("2024-01-15"): 10.5, pd.Timestamp("2024-01-16"): 11.5}


def test_repeats_in_an_open_document_count_towards_the_limit(write):
    def spreadsheet(path):
        cell = '<t:table-cell t:number-columns-repeated="2000" o:value-type="float" o:value="1"/>'
        rows = f'<t:table-row t:number-rows-repeated="30000">{cell}</t:table-row>'
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("content.xml", f"<t:table>{rows}</t:table>")

    with pytest.raises(co.InputError, match="30,000 rows by 2,000 columns"):
        co.read_prices(write(spreadsheet, "big.ods"))
