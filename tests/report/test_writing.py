import pytest

import cvaropt as co


@pytest.fixture(scope="module")
def backtest(returns):
    return co.backtest.evaluate(returns["NoDur"], 0.08)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("report.pdf", {}, "must end in .html"),
        ("missing/report.html", {}, "there is no folder"),
        ("report.html", {"value": -1}, "value"),
        ("report.html", {"value": 1e6}, "Backtest has no use for value"),
    ],
)
def test_bad_arguments_are_refused_and_nothing_is_written(
    backtest, tmp_path, name, options, message
):
    with pytest.raises(co.InputError, match=message):
        co.report.write(backtest, tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


def test_a_failure_leaves_the_old_report(backtest, returns, tmp_path):
    path = tmp_path / "report.html"
    path.write_text("old")
    for wrong in (returns, None, [], [backtest]):
        with pytest.raises(co.InputError, match="There is no report for"):
            co.report.write(wrong, path)
    assert path.read_text() == "old"


def test_the_same_result_gives_the_same_bytes(backtest, tmp_path):
    first, second = (co.report.write(backtest, tmp_path / name) for name in ("a.html", "b.html"))
    assert first.read_bytes() == second.read_bytes()
