import pandas as pd
import pytest

import cvaropt as co
from cvaropt.cli.inputs import FileOptions
from cvaropt.cli.weights import portfolio_weights

ASSETS = pd.Index(["A", "B", "EUR=X"])


@pytest.mark.parametrize("text", ["EUR=X=40%, A=0.6", "0.6,0,0.4", "A=0,6;EUR=X=0,4"])
def test_typed_weights(text):
    assert list(portfolio_weights(text, ASSETS)) == [0.6, 0, 0.4]


def test_weights_from_a_file_or_equal(tmp_path):
    path = tmp_path / "a=b.csv"
    path.write_text("asset,weight\nB,1\n")
    assert list(portfolio_weights(path, ASSETS)) == [0, 1, 0]
    with pytest.warns(co.CvaroptWarning, match="equally"):
        assert list(portfolio_weights(None, ASSETS)) == [1 / 3] * 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a=1", "Did you mean 'A'"),
        ("A=0.5,A=0.5", "repeated"),
        ("A=60,B=40", "60%"),
        ("A=x", "cannot read 'A=x'"),
        ("0.5,0.5", "expected 3 values"),
        ("1", "expected 3 values"),
        ("absent.csv", "Cannot read absent.csv"),
    ],
)
def test_bad_weights(text, message):
    with pytest.raises(co.InputError, match=message):
        portfolio_weights(text, ASSETS)


def test_the_guess_is_shown(tmp_path, capsys):
    path = tmp_path / "p.csv"
    path.write_text("Date,A,B\n2024-01-15,10,20\n2024-01-16,11,21\n")
    assert FileOptions(exclude=["B"]).returns([path]).to_numpy().tolist() == [[pytest.approx(0.1)]]
    assert "as prices (a guess" in capsys.readouterr().err


def test_only_a_command_that_expects_gaps_gets_them(tmp_path):
    path = tmp_path / "p.csv"
    path.write_text("Date,A,B\n2024-01-15,10,\n2024-01-16,11,21\n2024-01-17,12,22\n")
    assert list(FileOptions().returns([path], gaps=True)["B"].isna()) == [True, False]
    with pytest.raises(co.InputError, match="lack an asset"):
        FileOptions(missing="refuse").returns([path], gaps=True)
    with pytest.raises(co.InputError, match="--missing must be"):
        FileOptions(missing="keep").returns([path])
