import csv
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

import cvaropt as co
from cvaropt.data import export

NAMES = ["=1+1", "'=x", "-A", "@b", "+c", "<script>", "[red]", 'a,"b"', "Nestlé", "NA", "007", "#1"]
WEIGHTS = pd.Series(np.arange(-1, 11) / 54, NAMES, name="weight")


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".json"])
def test_weights_read_back(suffix, tmp_path):
    path = tmp_path / f"out{suffix}"
    export.write_output(path, {"Weights": WEIGHTS.to_frame()}, {"weights": WEIGHTS})
    assert co.data.read_weights(path).to_dict() == pytest.approx(WEIGHTS.to_dict(), rel=1e-14)


def test_no_formula_reaches_a_spreadsheet(tmp_path):
    table = pd.DataFrame({"=h": [-0.5], "note": ["=2+2"]}, ["=1+1"])
    for name in ("out.csv", "out.xlsx"):
        export.write_output(tmp_path / name, {"a/b": table, "A:B": table}, {})
    rows = list(csv.reader((tmp_path / "out.csv").read_text().splitlines()))
    assert rows == [["", "'=h", "note"], ["'=1+1", "-0.5", "'=2+2"]]
    book = openpyxl.load_workbook(tmp_path / "out.xlsx")
    assert book.sheetnames == ["a b", "A B 2"]
    cells = [(cell.value, cell.data_type) for cell in book.active[2]]
    assert cells == [("=1+1", "s"), (-0.5, "n"), ("=2+2", "s")]


def test_json_is_strict():
    frame = pd.DataFrame({"x": [np.nan], "n": [np.int64(2)]}, pd.to_datetime(["2024-01-15"]))
    written = json.loads(export.to_json({"t": frame, "a": np.array([np.inf, 1]), "b": np.True_}))
    assert written == {"t": {"2024-01-15": {"x": None, "n": 2}}, "a": [None, 1], "b": True}


def test_a_failed_write_leaves_the_old_file(write, tmp_path):
    path = write("old", "out.xlsx")
    with pytest.raises(co.InputError, match="too large"):
        export.write_output(path, {"wide": pd.DataFrame(np.zeros((1, 17_000)))}, {})
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_outputs_that_are_refused(write, tmp_path):
    source = write("x")
    (tmp_path / "link.csv").symlink_to(source)
    for name, message in (
        ("link.csv", "overwrite"),
        ("a.txt", "must end"),
        ("no/a.csv", "no folder"),
    ):
        with pytest.raises(co.InputError, match=message):
            export.check_output(tmp_path / name, [source])


def test_control_characters_are_spelled_out_in_csv(tmp_path):
    table = pd.DataFrame({"w\x00": [1.0, 2.0]}, ["a\x1b[2Jb", "c\rd\u202e"])
    export.write_output(tmp_path / "out.csv", {"Weights": table}, None)
    assert (tmp_path / "out.csv").read_text().splitlines() == [
        r",w\x00",
        r"a\x1b[2Jb,1.0",
        r"c\rd\u202e,2.0",
    ]


@pytest.mark.parametrize("start", ["1871-01-31", "1899-10-31", "1900-01-31", "1900-03-31"])
def test_dates_around_1900_read_back_from_a_workbook(start, tmp_path):
    dates = pd.date_range(start, periods=12, freq="ME", name="Date")
    prices = pd.DataFrame({"A": 100.0 + np.arange(12)}, dates)
    export.write_output(tmp_path / "out.xlsx", {"Prices": prices}, None)
    assert list(co.read_prices(tmp_path / "out.xlsx").index) == list(dates)


def test_markup_in_a_name_stays_text_in_a_workbook(tmp_path):
    table = pd.DataFrame({"weight": [1.0]}, ["<r>a&b</r>"])
    export.write_output(tmp_path / "out.xlsx", {"Weights": table}, None)
    assert openpyxl.load_workbook(tmp_path / "out.xlsx").active["A2"].value == "<r>a&b</r>"


def test_two_level_columns_make_one_header(tmp_path):
    table = pd.DataFrame([[1.0, 2.0]], columns=pd.MultiIndex.from_product([["Close"], ["A", "B"]]))
    export.write_output(tmp_path / "out.csv", {"Prices": table}, None)
    assert list(pd.read_csv(tmp_path / "out.csv")) == ["Close / A", "Close / B"]
