import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import cvaropt as co
from cvaropt._base.checks import check_count, check_number
from cvaropt._base.documents import Schema, parse_document, read_document
from cvaropt._base.errors import gathering_warnings, warn
from cvaropt._base.files import atomic
from cvaropt._base.horizon import infer_horizon, parse_horizon
from cvaropt._base.labels import align
from cvaropt._base.text import listing, printable

ASSETS = pd.Index(["A", "B", "C"])


@pytest.mark.parametrize("value", [True, "1", None, np.nan, np.inf, 1j, 0])
def test_scalar_checks_refuse_what_is_not_a_positive_number(value):
    with pytest.raises(co.InputError, match="size must be"):
        check_number(value, "size", above=0)
    with pytest.raises(co.InputError, match="size must be"):
        check_count(value, "size")


def test_labels_are_matched_by_name():
    assert list(align(pd.Series({"C": 3, "A": 1, "B": 2}), ASSETS, "x")) == [1, 2, 3]


@pytest.mark.parametrize("fill", [0.0, 0])
def test_filling_keeps_fractions(fill):
    assert list(align({"B": 0.5}, ASSETS, "x", fill=fill)) == [0, 0.5, 0]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"A": 1, "B": 1, "D": 1}, "unknown 'D'.*missing 'C'"),
        (pd.Series(1, list("ABB")), "repeated 'B'"),
        (["a", "b", "c"], "only numbers"),
    ],
)
def test_label_faults_are_named(values, message):
    with pytest.raises(co.InputError, match=message):
        align(values, ASSETS, "x")


@pytest.mark.parametrize(
    ("frequency", "per_year"), [("B", 252), ("W", 52), ("ME", 12), ("QE", 4), ("h", None)]
)
def test_the_horizon_is_told_from_dates(frequency, per_year):
    assert infer_horizon(pd.date_range("2020", periods=60, freq=frequency)).per_year == per_year


def test_a_horizon_reads_back():
    assert str(parse_horizon("5-Day") * 2) == "10 days"
    with pytest.raises(co.InputError, match="like '1 day'"):
        parse_horizon(10)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "out.txt"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic(path) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
    with atomic(path) as scratch:
        scratch.write_text("new")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["new"]


class Limit(Schema):
    most: float


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_documents_open_as_windows_saves_them(tmp_path, encoding):
    (tmp_path / "a.toml").write_bytes('name = "é"\r\nmost = 1\r\n'.encode(encoding))
    assert read_document(tmp_path / "a.toml") == {"name": "é", "most": 1}


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ({"format": "cvaropt-limit/2"}, "Upgrade"),
        ({"format": "cvaropt-other/1"}, "Is it a limit file"),
        ({"format": "cvaropt-limit/1", "mots": 1}, "Did you mean 'most'"),
        ({"format": "cvaropt-limit/1", "most": True}, "true or false"),
    ],
)
def test_document_faults_are_named(document, message):
    with pytest.raises(co.InputError, match=message):
        parse_document(document, Limit, "limit", 1, "a.toml")


def test_a_repeated_json_key_is_refused(tmp_path):
    (tmp_path / "a.json").write_text('{"most": 1, "most": 2}')
    with pytest.raises(co.InputError, match="repeated"):
        read_document(tmp_path / "a.json")


def test_text():
    assert listing("ABCD", most=2) == "A, B and 2 more"
    assert printable("\x1b[31mé") == "\\x1b[31mé"


def test_a_warning_points_at_the_caller():
    with pytest.warns(co.CvaroptWarning) as caught:
        warn("Look.")
    assert caught[0].filename == __file__


def test_errors_keep_their_details_through_pickling():
    assert pickle.loads(pickle.dumps(co.InfeasibleError("No.", ["cap"]))).conflict == ("cap",)


def test_warnings_are_gathered_only_in_the_thread_that_asks():
    with pytest.warns(co.CvaroptWarning) as issued, ThreadPoolExecutor(1) as pool:
        pool.submit(warn, "before").result()
        with gathering_warnings() as gathered:
            warn("ours")
            pool.submit(warn, "theirs").result()
        warn("after")
    assert gathered == ["ours"]
    assert [str(one.message) for one in issued] == ["before", "theirs", "after"]
