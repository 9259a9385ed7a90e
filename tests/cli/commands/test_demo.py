import json
import re
import tempfile
from pathlib import Path

import pandas as pd
import pytest

import cvaropt as co
from tests.markets import plain_cvar


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (here := tmp_path / "here").mkdir()
    monkeypatch.chdir(here)
    return here


def test_the_demo_compares_credits_and_says_where(cli, folder):
    done = cli("demo")
    assert done.code == 0, done.err
    assert re.search(r"CVaR +Markowitz +VaR-constrained", done.out)
    page = folder / "cvaropt-demo.html"
    assert str(page) in done.out
    assert "Kenneth R. French" in done.out and "Kenneth R. French" in page.read_text("utf-8")


def test_it_replaces_its_own_report_and_nobody_elses(cli, folder):
    (folder / "cvaropt-demo.html").write_text("Mine")
    first, found = (json.loads(cli("demo", "--json").out) for _ in range(2))
    assert first == found
    assert (folder / "cvaropt-demo.html").read_text() == "Mine"
    assert found["attachments"]["report"] == str(folder / "cvaropt-demo-2.html")
    losses = -co.scenarios.Smoothed().generate(co.data.demo_returns()).returns @ pd.Series(
        found["weights"]
    )
    assert found["cvar"] == pytest.approx(plain_cvar(losses, 0.95))


def test_a_read_only_folder(cli, folder, monkeypatch):
    touch = Path.touch

    def refuse_here(path, *arguments, **options):  # permissions do not bind a superuser
        if path.parent == folder.resolve():
            raise PermissionError(13, "Permission denied")
        touch(path, *arguments, **options)

    monkeypatch.setattr(Path, "touch", refuse_here)
    monkeypatch.setattr(tempfile, "tempdir", str(folder.parent))
    done = cli("demo")
    (page,) = folder.parent.glob("cvaropt-*/cvaropt-demo.html")
    assert str(page) in done.out and "cannot be written to" in done.err
    assert list(folder.iterdir()) == []
