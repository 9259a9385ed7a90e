"""Every example in the README, the docs and examples/ runs, in a folder like a new user's."""

import calendar
import re
import runpy
import unicodedata

import pytest

from tests.manual import BLOCK, ROOT, agrees, furnish, refreshed, run

PAGES = [ROOT / "README.md", ROOT / "scenarios/README.md", *sorted(ROOT.glob("docs/**/*.md"))]
SCRIPTS = [path for path in sorted(ROOT.glob("examples/*.py")) if path.stem != "service"]
INDEXES = ("README", "jobs/README", "explanation", "reference")

pytestmark = pytest.mark.filterwarnings("ignore::cvaropt.CvaroptWarning")


def has_examples(page):
    blocks = BLOCK.finditer(page.read_text("utf-8"))
    return any(block["language"] in ("python", "console") for block in blocks)


def name(path):
    return str(path.relative_to(ROOT))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    furnish(tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("page", list(filter(has_examples, PAGES)), ids=name)
def test_the_examples_of_a_page_print_what_it_shows(page, folder):
    text = page.read_text("utf-8")
    for (start, stop), printed in run(page):
        assert text[start:stop] != "...\n", "Fill in the output with python -m tests.manual"
        assert agrees(text[start:stop], printed), f"The page shows\n{text[start:stop]}\n{printed}"


def test_output_may_be_cut_and_rounded_but_not_wrong():
    printed = "Weights\nA  60.00%\nB  40.00%\n\nCVaR 2.35%\n"
    assert agrees("Weights\n...\nCVaR   2.36%\n", printed)
    assert not agrees("Weights\n...\nCVaR 2.38%\n", printed)
    assert not agrees("Weights\nA  60.00%\n", printed)
    assert not agrees("A  60.00%\n...\n", printed)
    assert refreshed("Weights\n...\nCVaR 9.99%\n", printed) == "Weights\n...\nCVaR 2.35%\n"
    assert refreshed("...\nReworded\n", printed) == "...\nCVaR 2.35%\n"


@pytest.mark.parametrize("script", SCRIPTS, ids=name)
def test_an_example_script_prints_figures(script, folder, capsys, monkeypatch):
    monkeypatch.setattr("sys.argv", [script.name])
    runpy.run_path(str(folder / name(script)), run_name="__main__")
    assert re.search(r"\d\.\d", capsys.readouterr().out)


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"^```.*?^```$", "", page.read_text("utf-8"), flags=re.MULTILINE | re.DOTALL)
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+)[^)]*\)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def citations(text):
    """The last author and the year of each "Smith and Jones (1999)" or "(Jones, 1999)"."""
    text = " ".join(re.sub(r"(?m)^\s*#", "", text).split())
    text = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    found = re.findall(
        r"([A-Z][A-Za-z-]+)(?:'s| et al\.)?,? \(?((?:19|20)\d\d)(?:\)|; [A-Z])", text
    )
    return {(author, year) for author, year in found if author not in calendar.month_name}


def test_the_bibliography_has_every_work_that_is_cited():
    both = {("Wolf", "2008"), ("Roberts", "1973")}
    assert citations("Ledoit and\nWolf (2008), in May 2009) or (Roberts, 1973)") == both
    listed = citations((ROOT / "docs/bibliography.md").read_text("utf-8"))
    listed |= {("Morgan", "1996")}  # RiskMetrics is cited with or without Reuters
    missing = {
        (*cited, name(path))
        for path in [*PAGES, *ROOT.glob("cvaropt/**/*.py")]
        for cited in citations(path.read_text("utf-8")) - listed
    }
    assert not missing


def test_every_page_is_in_a_table_of_contents():
    indexes = [ROOT / f"docs/{index}.md" for index in INDEXES]
    listed = {
        index.parent / target
        for index in indexes
        for target in re.findall(r"(?m)^\| \[[^]]+\]\(([^)]+)\)", index.read_text("utf-8"))
    }
    assert set(ROOT.glob("docs/**/*.md")) - listed == {indexes[0]}
