from pathlib import Path

import pytest

import cvaropt as co

EXAMPLES = Path(__file__).parents[2] / "examples"
RETURNS = co.data.demo_returns().iloc[-120:, :2].set_axis(["<script>", "A&B"], axis=1)


def test_names_are_escaped():
    for result in (
        co.instruments.stress(RETURNS, [0.5, 0.5]),
        co.risk.factor_risk(RETURNS, [0.5, 0.5], factors=RETURNS[["<script>"]]),
    ):
        shown = result._repr_html_()
        assert "&lt;script&gt;" in shown and "<script>" not in shown


@pytest.mark.parametrize("interval", [None, "analytic", "bootstrap"])
def test_an_estimate_shows_its_figures_and_any_interval(interval):
    estimate = co.risk.estimate(RETURNS["A&B"], "historical", 0.95, interval=interval)
    for figure in (estimate.var, estimate.cvar, *(estimate.var_interval or ())):
        assert f"<td>{figure:.4g}</td>" in estimate._repr_html_()


def test_money_is_written_in_full():
    history = co.data.read_levels(EXAMPLES / "factors.csv")
    book = co.instruments.read_book(EXAMPLES / "book.toml").at(history)
    risk = co.instruments.book_risk(book.scenarios(history), book, methods=["full"])
    assert f"<td>{risk.cvar:,.0f}</td>" in risk._repr_html_()
