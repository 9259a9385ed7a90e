from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import cvaropt as co
from cvaropt.instruments import black_scholes, read_book

SAMPLES = Path(__file__).parents[2] / "samples"


def edited(tmp_path, suffix, old, new):
    text = (SAMPLES / f"book_v1.{suffix}").read_text("utf-8")
    assert old in text
    path = tmp_path / f"book.{suffix}"
    path.write_text(text.replace(old, new), "utf-8")
    return path


@pytest.mark.parametrize("suffix", ["toml", "csv"])
def test_saved_samples(suffix):
    put = black_scholes("put", spot=45.5, strike=43.5, years=1, rate=np.log(1.04), volatility=0.2)
    expected = [1500 * 45.5 * 1.25, -2000 * put.price, 250_000 * (0.05 / 1.0525 + 1.05 / 1.055**2)]
    table = read_book(SAMPLES / f"book_v1.{suffix}").table
    assert table["value"].tolist() == approx(expected)
    assert table.index.tolist() == ["Société", "Puts", "Note"]


def test_tables_as_spreadsheets_save_them(tmp_path):
    sample = SAMPLES / "book_v1.csv"
    expected = read_book(sample).value
    table = pd.read_csv(sample, parse_dates=["maturity", "date"])
    table.rename(columns=str.title).to_csv(
        tmp_path / "a.csv", sep=";", decimal=",", encoding="utf-16"
    )
    table.to_excel(tmp_path / "b.xlsx", index=False)
    percents = edited(tmp_path, "csv", ",20,percent", ",20%,percent")
    table.assign(Remarks="x").to_csv(tmp_path / "c.csv", date_format="%d/%m/%Y")
    for path in (tmp_path / "a.csv", tmp_path / "b.xlsx", tmp_path / "c.csv", percents):
        assert read_book(path).value == approx(expected)


def test_a_numeric_ticker_is_a_factor(tmp_path):
    assert "7203" in read_book(edited(tmp_path, "csv", "Share", "7203")).factors


@pytest.mark.parametrize(
    ("suffix", "old", "new", "words"),
    [
        ("csv", "43.5", "-1", r"line 3 \('Puts'\): strike must be above 0"),
        ("csv", "43.5", "4x3", "line 3, column 'strike'"),
        ("csv", "43.5", "#N/A", "line 3: strike"),
        ("csv", "equity,1500", "equity,", "line 2.*quantity is required"),
        ("csv", "multiplier", "multipler", "Did you mean 'multiplier'"),
        ("csv", "Note,bond", "Puts,bond", "line 4.*taken"),
        ("csv", "2027-12-31", "01/02/2027", "line 4.*maturity.*YYYY-MM-DD"),
        ("csv", "book/1", "book/2", "Upgrade"),
        ("toml", "book/1", "book/2", "Upgrade"),
        ("toml", "coupon = 0.05", "coupon = 5", r"position 3 \('Note'\): coupon 5.*give 0.05"),
        ("toml", "strike", "strik", "position 2.*Did you mean 'strike'"),
        ("toml", '"bond"', '"bnd"', "Did you mean 'bond'"),
        ("toml", "quantity = 1500", "quantity = true", "position 1.*quantity"),
        ("toml", "date = 2025-12-31", "", "valuation date"),
        ("toml", "2026-12-31", "2024-12-31", "has passed"),
        ("toml", '20, unit = "percent"', "20", "'Vol' is 20"),
        ("toml", "years = 5", "years = 1", "both the 1-year vertex"),
        ("toml", 'volatility = "Vol"', 'volatility = "Share"', "'Puts', volatility"),
    ],
)
def test_a_fault_names_its_place(tmp_path, suffix, old, new, words):
    with pytest.raises(co.InputError, match=words):
        read_book(edited(tmp_path, suffix, old, new))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("EURUSD = 1.25", "EURUDS = 1.25", "no position uses"),
        ('"Share"\nfx', "45\nfx", "never moves"),
    ],
)
def test_likely_slips_are_flagged(tmp_path, old, new, words):
    with pytest.warns(co.CvaroptWarning, match=words):
        read_book(edited(tmp_path, "toml", old, new))


def test_serial_dates_and_a_total_row(tmp_path):
    sample = SAMPLES / "book_v1.csv"
    path = tmp_path / "book.csv"
    text = sample.read_text(encoding="utf-8").replace("2025-12-31", "46022")
    path.write_text(text + "Total,,251480\n", encoding="utf-8")
    with pytest.warns(co.CvaroptWarning, match="line 10: skipped 'Total'"):
        assert read_book(path).positions == read_book(sample).positions
