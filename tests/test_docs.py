"""Every example in the README, the docs and examples/ runs, in a folder like a new user's."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

import cvaropt as co

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", ROOT / "scenarios/README.md", *sorted(ROOT.glob("docs/*.md"))]
SCRIPTS = [path for path in sorted(ROOT.glob("examples/*.py")) if path.stem != "service"]

pytestmark = pytest.mark.filterwarnings("ignore::cvaropt.CvaroptWarning")


def runnable(page):
    return [
        (language, title, text)
        for language, title, text in BLOCK.findall(page.read_text("utf-8"))
        if title or language in ("python", "console")
    ]


def name(path):
    return str(path.relative_to(ROOT))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    for source in ("scenarios", "examples"):
        shutil.copytree(ROOT / source, tmp_path / source)
    growth = (1 + co.data.demo_returns()).cumprod()
    (100 * growth / growth.iloc[-1]).to_csv(tmp_path / "prices.csv")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("page", list(filter(runnable, PAGES)), ids=name)
def test_the_examples_of_a_page_run(page, folder, cli):
    namespace = {"__name__": "__main__"}
    for language, title, text in runnable(page):
        if title:
            (folder / title).write_text(text, "utf-8")
        elif language == "python":
            exec(compile(text, name(page), "exec"), namespace)
        else:
            for line in re.findall(r"^\$ cvaropt(.*)", text.replace("\\\n", ""), re.MULTILINE):
                expected = re.search(r"# exits with (\d)", line)
                done = cli(*shlex.split(line, comments=True))
                assert done.code == (int(expected[1]) if expected else 0), f"{line}\n{done.err}"


@pytest.mark.parametrize("script", SCRIPTS, ids=name)
def test_an_example_script_prints_figures(script, folder, capsys, monkeypatch):
    monkeypatch.setattr("sys.argv", [script.name])
    runpy.run_path(str(folder / name(script)), run_name="__main__")
    assert re.search(r"\d\.\d", capsys.readouterr().out)


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    targets = re.findall(
        r"\]\((?!https?:)([^)#\s]+)[^)]*\)", BLOCK.sub("", page.read_text("utf-8"))
    )
    assert [target for target in targets if not (page.parent / target).exists()] == []
