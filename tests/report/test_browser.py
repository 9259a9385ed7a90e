"""The pages in headless Chromium."""

import shutil

import pandas as pd
import pytest

import cvaropt as co

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
pytestmark = pytest.mark.skipif(BROWSER is None, reason="Chromium is not installed")
QUIET = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
NAMES = [
    "</script><b>x</b>",
    '<a href="#">y</a>',
    "&lt;<br>'\"",
    "$x$ %{y} {{7*7}}",
    "=1+1",
    "2020",
]
WIDE = "table { letter-spacing: 0.2em; }"  # wider than any font that a reader may have


@pytest.fixture(scope="module")
def browser():
    with pytest.importorskip("playwright.sync_api").sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=BROWSER, args=QUIET.split())


@pytest.fixture
def visit(browser, tmp_path):
    """Open a result's report. It must draw every chart, log no error and ask for nothing else."""
    tab = browser.new_page(offline=True)
    path, faults, requests = tmp_path / "report.html", [], set()
    tab.on("console", lambda line: line.type in ("error", "warning") and faults.append(line.text))
    tab.on("pageerror", lambda error: faults.append(str(error)))
    tab.on("request", lambda request: requests.add(request.url))

    def visit(result, style="", **options):
        page = co.report.write(result, path, **options).read_text("utf-8")
        path.write_text(page.replace("</style>", f"{style}</style>", 1), "utf-8")
        tab.goto(path.as_uri())
        tab.wait_for_selector("body.drawn")
        marks = tab.eval_on_selector_all(
            ".chart", "charts => charts.map(c => c.querySelectorAll('.point, .js-line').length)"
        )
        assert marks
        assert all(marks)
        return tab

    yield visit
    tab.close()
    assert faults == []
    assert requests == {path.as_uri()}


@pytest.fixture
def oddly_named(returns):
    return returns.set_axis(NAMES, axis=1)


def test_a_portfolio_keeps_odd_names_as_text_and_fits_on_paper(visit, oddly_named):
    rules = [co.Bounds(0.05, 0.4), co.Turnover(pd.Series(1 / 6, NAMES)) <= 1]
    result = co.optimize(oddly_named, co.Minimize(co.CVaR()), rules)
    trades = co.trade_list(result, pd.Series(1e-3, NAMES), holdings=pd.Series(1e9, NAMES))
    comparison = co.compare(result, var_method="normal")
    groups = {NAMES[1]: NAMES[:2]}
    tab = visit(result, WIDE, title=NAMES[0], groups=groups, trades=trades, comparison=comparison)
    assert tab.title() == NAMES[0]
    weights = tab.locator(".chart").first
    assert sorted(weights.locator(".ytick text").all_text_contents()) == sorted(NAMES)
    assert set(NAMES) <= set(tab.locator(".legendtext").all_text_contents())
    assert set(NAMES) <= set(tab.locator("td").all_text_contents())
    assert tab.locator("main :is(a, b, br, script)").count() == 0
    for place, name in enumerate(weights.locator(".ytick text").all_text_contents()):
        point = [{"curveNumber": 0, "pointNumber": place}]
        weights.evaluate("(chart, point) => Plotly.Fx.hover(chart, point)", point)
        weights.locator(".hovertext", has_text=f"{name}: ").wait_for()

    tab.emulate_media(media="print")
    tab.set_viewport_size({"width": 680, "height": 900})
    assert tab.evaluate("document.documentElement.scrollWidth") <= 680


def test_records_over_time_draw(visit, returns):
    visit(co.backtest.compare(returns["Durbl"], ["historical", "normal"], 0.95))
    tab = visit(co.backtest.walk_forward(returns, dict.fromkeys(NAMES, "equal"), rebalance=60))
    assert tab.locator(".chart").first.locator(".legendtext").all_text_contents() == NAMES


def test_long_names_fit_on_paper(visit, returns):
    named = returns.set_axis(
        ["W" * 90, *(f"{'Global Equity Fund ' * 3}{n}" for n in "ABCDE")], axis=1
    )
    tab = visit(co.optimize(named, co.Minimize(co.CVaR()), [co.Bounds(0.1, 1)]), comparison=False)
    assert len(set(tab.locator(".chart").first.locator(".ytick text").all_text_contents())) == 6
    tab.emulate_media(media="print")
    tab.set_viewport_size({"width": 680, "height": 900})
    assert tab.evaluate("document.documentElement.scrollWidth") <= 680


def test_picking_a_point_shows_its_weights_risk_and_trades(visit, returns):
    front = co.frontier(returns, co.CVaR(), [co.Turnover(1 / 6) <= 1], points=5)
    tab = visit(front)

    def check(point):
        panel = tab.locator(".panel:visible", has_text=f"Point {point}")
        text, weights = panel.inner_text(), front.weights.iloc[point]
        assert tab.locator(".panel:visible").count() == 1
        assert f"{front.table['cvar'][point]:.2%}" in text
        assert f"{weights.max():.2%}\t{weights.max() - 1 / 6:+.2%}" in text

    check(0)
    tab.locator("input[type=range]").fill("3")
    check(3)
    point = tab.locator(".picker .point").nth(2)
    point.scroll_into_view_if_needed()
    box = point.bounding_box()
    tab.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2, delay=100)
    check(2)


def test_stresses_draw(visit, oddly_named):
    tab = visit(co.instruments.stress(oddly_named, [1 / 6] * 6))
    assert set(NAMES) <= set(tab.locator(".ytick text").all_text_contents())
