"""Turning a page into one HTML file that needs, and allows, no network."""

import base64
import hashlib
from datetime import date
from importlib.metadata import version
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from cvaropt._base.text import printable
from cvaropt.report.blocks import Page, leaves
from cvaropt.report.tables import Table


def render(page: Page) -> str:
    environment = Environment(
        loader=PackageLoader("cvaropt.report"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_visible,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    # Browsers hash a script after turning its line ends into \n.
    scripts = [text.replace("\r\n", "\n") for text in (get_plotlyjs(), _asset("page.js"))]
    blocks = list(leaves(block for section in page.sections for block in section.blocks))
    said = "\n".join(block if isinstance(block, str) else block.caption for block in blocks)
    wholes = [block.whole for block in blocks if isinstance(block, Table) and block.whole]
    facts = page.basis.facts
    if "As of" not in facts:
        facts = {"As of": f"{date.today()}, when written", "Data": "Undated", **facts}
    return environment.get_template("page.html").render(
        page=page,
        facts=facts | {"Currency": page.basis.currency or "As in the data"},
        notes=[note for note in page.notes if not (note.endswith(".") and note in said)],
        appendix=[*wholes, *page.appendix],
        style=Markup(_asset("page.css")),
        scripts=[Markup(script) for script in scripts],
        hashes=Markup(" ".join(map(_hash, scripts))),
        version=version("cvaropt"),
    )


def _asset(name: str) -> str:
    return (files("cvaropt.report") / "templates" / name).read_text(encoding="utf-8")


def _hash(script: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"


def _visible(value: Any) -> Any:
    """Spell out control characters: a right-to-left override would reverse the figures after it."""
    return value if isinstance(value, Markup) else printable(value)
