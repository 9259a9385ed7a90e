import json
from html.parser import HTMLParser

import pandas as pd
import pytest

import cvaropt as co


class Written(HTMLParser):
    """A report as its reader gets it: text, tables by title, and chart data by title."""

    def __init__(self, path):
        super().__init__()
        self.path, self.tags, self.words, self.charts, self.tables = path, [], [], {}, {}
        self._title, self._open, self._rows = "", None, []
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(" ".join(self.words).replace("−", "-").split())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self._open = self._open if tag == "span" else tag
        if figure := dict(attributes).get("data-figure"):
            self.charts[self._title] = json.loads(figure)
        if tag == "tr":
            self._rows.append([])
        if tag in ("td", "th"):
            self._rows[-1].append("")

    def handle_endtag(self, tag):
        self._open = None
        if tag == "table":
            header, *rows = self._rows
            self.tables[self._title] = pd.DataFrame(rows, columns=header).set_index(header[0])
            self._rows = []

    def handle_data(self, text):
        if self._open in ("h2", "h3"):
            self._title = text
        if self._open in ("td", "th"):
            self._rows[-1][-1] += text.replace("−", "-")
        if self._open not in ("script", "style"):
            self.words.append(text)

    def figures(self, title, column):
        """A column of a table, read back as numbers."""
        cells = self.tables[title][column].str.replace(",", "")
        return cells.map(lambda text: float(text.rstrip("%")) / (100 if "%" in text else 1))

    def traces(self, title):
        return {trace.get("name"): trace for trace in self.charts[title]["data"]}


@pytest.fixture
def read():
    return Written


@pytest.fixture
def report(tmp_path):
    """Write a result's report and read it back. The comparison, which searches, is on request."""

    def report(result, **options):
        if isinstance(result, co.Result):
            options.setdefault("comparison", False)
        return Written(co.report.write(result, tmp_path / "r.html", **options))

    return report


@pytest.fixture(scope="session")
def returns():
    return co.data.demo_returns().iloc[-240:, :6]
