"""Kinds, units, gaps and suspect figures."""

import numpy as np
import pandas as pd
import pytest

import cvaropt as co
from cvaropt._base.horizon import infer_horizon


def dated(freq="B", **columns):
    frame = pd.DataFrame(columns)
    return frame.set_axis(
        pd.date_range("2024-01-15", periods=len(frame), freq=freq, name="Date")
    ).to_csv()


def test_small_prices_and_large_returns_are_told_apart(write):
    small = write(dated(A=[0.85, 0.86, 0.84]))
    got = co.read_returns(small)
    np.testing.assert_allclose(got["A"], [1 / 85, -2 / 86])
    assert "as prices (a guess" in got.attrs["notes"][0]
    assert list(co.read_returns(small, kind="returns")["A"]) == [0.85, 0.86, 0.84]
    for cells in ([-0.1, 1.2, 0.05], ["-10%", "+120%", "5 %"], ["(10.0%)", "120%", "5%"]):
        assert list(co.read_returns(write(dated(A=cells)))["A"]) == [-0.1, 1.2, 0.05]


@pytest.mark.parametrize(
    ("columns", "kind"),
    [
        ({"A": [100, 200], "B": [100, 50]}, None),
        ({"A": [1.0], "B": ["−0.5"]}, None),
        ({"A": [1.0], "B": [-0.5]}, "returns"),
        ({"A": [np.log(2)], "B": [np.log(0.5)]}, "log-returns"),
    ],
)
def test_doubling_and_halving_average_to_a_quarter(columns, kind, write):
    returns = co.read_returns(write(dated(**columns)), kind=kind)
    assert list(returns @ [0.5, 0.5]) == pytest.approx([0.25])


@pytest.mark.parametrize("read", [co.read_prices, co.read_returns])
@pytest.mark.parametrize("slip", [-3, 0])
def test_a_price_must_be_positive(read, slip, write):
    path = write(dated(A=[10, 11, slip, 12]))
    with pytest.raises(co.InputError, match=rf"'A' on 2024-01-17 \({slip}\)"):
        read(path)
    assert list(co.data.read_levels(path)["A"]) == [10, 11, slip, 12]


def test_missing_returns_are_dropped_with_a_count_or_refused(write):
    path = write(dated(A=[0.01, None, -0.02], B=[0.02, -0.01, 0.03]))
    with pytest.warns(co.CvaroptWarning, match="Dropped 1 of 3 rows.*'A' has 1 gap.*2024-01-16"):
        assert list(co.read_returns(path)["B"]) == [0.02, 0.03]
    with pytest.raises(co.InputError, match="1 of 3 rows"):
        co.read_returns(path, missing="refuse")


def test_a_late_listing_states_its_cost(write):
    path = write(dated(A=np.arange(1000) + 500, B=[None] * 900 + list(range(100, 200))))
    with pytest.warns(co.CvaroptWarning, match="'B' alone costs 900 rows.*--exclude B"):
        assert len(co.read_returns(path)) == 99
    with pytest.warns(co.CvaroptWarning, match="'B' starts on"):
        assert co.read_prices(path)["B"].isna().sum() == 900
    assert co.read_returns(path, exclude="B").shape == (999, 1)


def test_a_return_spans_a_gap_only_when_asked(write):
    files = [
        write(dated(Close=[10, 11, 12, 13, 14]), "A.csv"),
        write(dated(Close=[20, 22, None, 25, 30]).replace("2024-01-17,\n", ""), "B.csv"),
    ]
    with pytest.warns(co.CvaroptWarning, match="Dropped 2 of 4 rows.*--missing span"):
        np.testing.assert_allclose(co.read_returns(files), [[0.1, 0.1], [1 / 13, 0.2]])
    with pytest.warns(co.CvaroptWarning, match="Kept the 4 dates"):
        np.testing.assert_allclose(
            co.read_returns(*files, missing="span").iloc[1], [2 / 11, 3 / 22]
        )


def test_a_blank_day_is_a_holiday_but_a_blank_month_is_a_gap(write):
    cells = [10, ".", 12.1, 13]
    with pytest.warns(co.CvaroptWarning, match="Dropped 1 row with no figure"):
        np.testing.assert_allclose(co.read_returns(write(dated(A=cells)))["A"], [0.21, 9 / 121])
    with pytest.warns(co.CvaroptWarning) as told:
        np.testing.assert_allclose(co.read_returns(write(dated("ME", A=cells)))["A"], [9 / 121])
    assert "would span a gap" in str(told[-1].message)


def test_a_hole_in_the_calendar_is_reported(write):
    with pytest.warns(co.CvaroptWarning, match="jump from 2024-01-18 to 2024-06-03"):
        co.read_returns(write(dated(A=[10, 11, 12, 13]) + "2024-06-03,14\n"))


def test_series_that_never_overlap(write):
    late, early = [None] * 4 + [5, 6], [5, 6, 7, 8, None, None]
    with pytest.raises(co.InputError, match="5 of 5 rows.*'B' starts on"):
        co.read_returns(write(dated(A=early, B=late)))
    with pytest.warns(co.CvaroptWarning) as told:
        assert list(co.read_returns(write(dated(A=early, B=late, C=range(10, 16))))) == ["A", "C"]
    assert "were dropped: 'B'" in str(told[0].message)


def test_sixty_month_ends_give_one_month_figures(write):
    walk = 100 + np.sin(np.arange(60))
    returns = co.read_returns(write(dated("ME", A=walk)))
    horizon = co.scenarios.Historical().generate(returns).horizon
    assert (str(horizon), horizon.per_year) == ("1 month", 12)


@pytest.mark.usefixtures("recwarn")
@pytest.mark.parametrize(
    ("text", "kind", "expected"),
    [
        ("A\n0.01\n-0.02\n", "returns", [[0.01], [-0.02]]),
        ("0.01,0.02\n0.03,0.04\n", "returns", [[0.01, 0.02], [0.03, 0.04]]),
        ("t,A\n1,0.01\n2,0.02\n", "returns", [[0.01], [0.02]]),
        (dated(A=[1, -0.5] * 8), "returns", [[1], [-0.5]] * 8),
        (dated(Close=[100, 110], Return=[0.02, 0.1]), "returns", [[0.02], [0.1]]),
        ("100,50\n101,25\n", None, [[0.01, -0.5]]),
        ("A,B\n2000,4\n2001,2\n2002,1\n", None, [[1 / 2000, -0.5], [1 / 2001, -0.5]]),
        (dated(T=[1, 2, 3]), None, [[1], [0.5]]),
        (dated(Fund=[10, 10, 11, 11]), None, [[0], [0.1], [0]]),
    ],
)
def test_small_worked_examples(text, kind, expected, write):
    np.testing.assert_allclose(co.read_returns(write(text), kind=kind), expected)


def test_monthly_files_are_matched_by_month(write):
    ends = write(dated("ME", A=range(100, 160)), "a.csv")
    assert infer_horizon(co.read_returns(ends).index).per_year == 12
    with pytest.warns(co.CvaroptWarning, match="matched by month"):
        assert co.read_returns(ends, write(dated("BME", B=range(100, 160)))).shape == (59, 2)


def test_splits_and_stale_prices_are_reported_and_kept(write):
    walk = 100 + np.sin(np.arange(40))
    split, stale = walk.copy(), walk.copy()
    split[20:] /= 4
    stale[5:20] = stale[5]
    with pytest.warns(co.CvaroptWarning) as told:
        got = co.read_returns(write(dated(S=split, T=stale, K=[2] * 40, E=["N/A"] * 40)))
    said = " ".join(str(warning.message) for warning in told)
    for part in (
        "'S' on 2024-02-12 (-75%)",
        "'T' on 2024-01-23 (14 rows)",
        "risk: 'K'",
        "figures: 'E'",
    ):
        assert part in said
    assert got["S"].min() < -0.7


def test_percent_without_a_sign(write):
    with pytest.warns(co.CvaroptWarning, match="as percent"):
        assert list(co.read_returns(write(dated(A=[2.5, -4, 1])))["A"]) == [0.025, -0.04, 0.01]
    path = write(dated(A=[0.5, -0.25] * 10))
    with pytest.raises(co.InputError, match="may be 0.375% or 37.5%.*--units"):
        co.read_returns(path)
    assert co.read_returns(path, units="percent").iloc[0, 0] == 0.005
    assert co.read_returns(path, units="decimal").iloc[0, 0] == 0.5


def test_each_file_has_its_own_units(write):
    files = write(dated(A=[2.5, -4]), "a.csv"), write(dated(B=[0.01, -0.02]), "b.csv")
    with pytest.warns(co.CvaroptWarning, match="a.csv: read the returns as percent"):
        np.testing.assert_allclose(co.read_returns(*files), [[0.025, 0.01], [-0.04, -0.02]])


def test_a_riskless_rate_among_returns_is_no_price(write):
    got = co.read_returns(write(dated(A=[0.02, -0.01, 0.03], Cash=[0.001] * 3)))
    assert list(got["Cash"]) == [0.001] * 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (dated(A=[100, 101, 102], B=[0.01, -0.02, 0.01]), "'A' look like prices, but 'B' like"),
        (dated(A=[1.01, 0.99, 1.02, 0.98] * 6), "gross returns"),
        (dated(A=[0.01, -1.5, 0.02, -0.01]), "below -100%: 'A' on 2024-01-16"),
        (dated(A=["1%", "2.5", "-1%"]), "line 3: '2.5'.*percent sign"),
        ("Log returns\n" + dated(A=[0.01, -0.01]), "--kind log-returns"),
        ("A,probability\n0.01,0.9\n-0.2,0.1\n", "holds probabilities"),
    ],
    ids=["mixed", "gross", "ruin", "some percent", "log", "probabilities"],
)
def test_doubtful_figures_are_refused(text, message, write):
    with pytest.raises(co.InputError, match=message):
        co.read_returns(write(text))


def test_choosing_assets_and_dates(write):
    path = write(
        dated("ME", **{"A": range(1, 13), "B, Inc.": range(2, 14), "C": [5] * 11 + ["?!"]})
    )
    got = co.read_prices(path, assets=["B, Inc.", "A"], start="2024-03", end="2024-05")
    assert got.to_dict("list") == {"B, Inc.": [4, 5, 6], "A": [3, 4, 5]}
    assert list(got) == ["B, Inc.", "A"]
    with pytest.raises(co.InputError, match="unknown 'c'. Did you mean 'C'"):
        co.read_prices(path, assets="A", exclude="c")
    with pytest.raises(co.InputError, match="runs from 2024-01-31 to 2024-12-31"):
        co.read_prices(path, exclude="C", start=2030)
    with pytest.raises(co.InputError, match="start must be a date"):
        co.read_prices(path, exclude="C", start="01/02/2024")


def test_demo_data_is_clean_monthly_history(write, same):
    returns = co.data.demo_returns()
    assert returns.shape == (819, 12)
    assert returns.index.is_month_end.all()
    assert returns.loc["1949-01-31", "NoDur"] == 0.0367
    same(co.read_returns(write(returns.to_csv())), returns)
    from_prices = co.read_returns(write((1 + returns).cumprod().to_csv()))
    np.testing.assert_allclose(from_prices, returns[1:], atol=1e-12)


def test_gaps_can_be_kept_and_no_move_is_lost(write):
    path = write(dated(A=[10, 11, None, 13, 14], B=[None, 20, 22, 11, None]))
    with pytest.warns(co.CvaroptWarning, match="next return spans the gap"):
        got = co.read_returns(path, missing="keep")
    np.testing.assert_allclose(got["B"], [np.nan, 0.1, -0.5, np.nan])
    assert list(got["A"].isna()) == [False, True, False, False]
    assert (1 + got["A"]).prod() == pytest.approx(14 / 10)
    assert "'B' starts on 2024-01-16" in got.attrs["notes"][-1]
    path = write(dated(A=[1, -2, 3], B=[None, 4, -5]))
    got = co.read_returns(path, missing="keep", units="percent")
    np.testing.assert_allclose(got, [[0.01, np.nan], [-0.02, 0.04], [0.03, -0.05]])


def test_a_guessed_encoding_shows_more_than_its_first_word(write):
    names = ["Société Générale", "Müller", "Łódź"]
    text = f"Date,{','.join(names)}\n2024-01-15,10,20,30\n2024-01-16,11,21,31\n"
    with pytest.warns(co.CvaroptWarning, match="cp1250.*Łódź"):
        assert list(co.read_prices(write(text.encode("cp1250")))) == names
