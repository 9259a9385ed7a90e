import numpy as np
import pandas as pd
import pytest

import cvaropt as co
from cvaropt.scenarios import backfill

pytestmark = pytest.mark.filterwarnings("ignore::cvaropt.CvaroptWarning")


def whole_and_hidden():
    rng = np.random.default_rng(0)
    market = rng.normal(0, 0.01, 2000) * np.where(np.arange(2000) < 300, 3, 1)  # an early crisis
    sector = rng.normal(0, 0.008, 2000)
    table = {name: market + rng.normal(0, 0.003, 2000) for name in "AB"}
    table |= {name: 1.3 * market + sector + rng.normal(0, 0.003, 2000) for name in "CDE"}
    whole = pd.DataFrame(table, pd.bdate_range("2005-01-03", periods=2000))
    return whole, whole.where(np.arange(2000)[:, None] >= [0, 0, 1000, 1000, 1500])


def test_hidden_tails_and_correlations_come_back():
    whole, hidden = whole_and_hidden()
    filled = backfill(hidden)
    assert filled.where(hidden.notna()).equals(hidden)
    assert np.allclose(filled.corr(), whole.corr(), atol=0.02)
    for name in "CDE":
        true = co.risk.cvar(whole[name], [1], 0.99)
        assert co.risk.cvar(filled[name], [1], 0.99) == pytest.approx(true, rel=0.08)
        assert co.risk.cvar(hidden[name].dropna(), [1], 0.99) < 0.65 * true
    assert filled.equals(backfill(hidden[::-1]))
    assert not filled.equals(backfill(hidden, seed=1))


def test_the_notes_say_what_was_made_up_and_reach_the_result():
    hidden = whole_and_hidden()[1]
    real = hidden[["A", "B", "C"]].dropna()
    fit = np.corrcoef(real.C, real[["A", "B"]] @ np.linalg.lstsq(real[["A", "B"]], real.C)[0])
    filled = backfill(hidden)
    note = filled.attrs["backfilled"][0]
    assert "'C': its 1,000 returns from 2005-01-03 to 2008-10-31" in note
    assert float(note.split("explain ")[1][:2]) == pytest.approx(100 * fit[0, 1] ** 2, abs=1)
    scenarios = co.scenarios.BlockBootstrap(size=500).generate(filled)
    assert note in co.optimize(scenarios, co.Minimize(co.CVaR(0.95))).notes


def test_more_regressors_than_periods_fit_no_noise_and_cash_stays_cash():
    table = pd.DataFrame(np.random.default_rng(1).normal(0, 0.01, (400, 61))).assign(cash=1e-4)
    table.iloc[:360, -2:] = np.nan
    filled = backfill(table)
    assert filled[60].std() == pytest.approx(table[60].std(), rel=0.2)
    assert "The fit is poor" in filled.attrs["backfilled"][0]
    assert (filled.cash == 1e-4).all()


@pytest.mark.parametrize(
    ("rows", "message"),
    [(slice(1990, None), "after its history began"), (slice(0, 1995), "at least 12 returns")],
)
def test_what_regression_should_not_mend_is_refused(rows, message):
    hidden = whole_and_hidden()[1]
    hidden.iloc[rows, 1] = np.nan
    with pytest.raises(co.InputError, match=message):
        backfill(hidden)
