"""The manual as a site: ``sphinx-build -W docs site``.

The pages stay plain Markdown. The menu is read from the index pages' tables, and the API pages
are written from the packages' public names.
"""

import re
import textwrap
from collections import defaultdict
from pathlib import Path
from types import ModuleType
from zipfile import ZIP_DEFLATED, ZipFile

from docutils import nodes
from latex2mathml.converter import convert

import cvaropt
from cvaropt.formulation.terms.base import Term

project, release = "cvaropt", cvaropt.__version__
root_doc = "README"
extensions = ["myst_parser", "sphinx.ext.autosummary", "sphinx.ext.napoleon", "sphinx_copybutton"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
default_role, add_module_names, autosummary_generate = "py:obj", False, False
autodoc_typehints, autodoc_member_order = "none", "bysource"
napoleon_use_rtype = napoleon_use_param = False
napoleon_custom_sections = [("Attributes", "params_style")]
copybutton_prompt_text, copybutton_prompt_is_regexp = r"\$ |>>> |\.\.\. ", True
copybutton_line_continuation_character = "\\"

html_theme, html_title, html_math_renderer = "pydata_sphinx_theme", "cvaropt", "mathml"
html_static_path, html_css_files = ["_site"], ["manual.css"]
html_show_sourcelink = html_show_copyright = False
html_show_search_summary = False  # it fetches pages, which a browser refuses from a folder
html_sidebars = {"README": [], "tutorial": []}
html_theme_options = {"footer_start": [], "footer_end": [], "navigation_depth": 2}

_HERE = Path(__file__).parent
_INDEXES = ("README", "jobs/README", "explanation", "reference")
_FIRST_CELL = re.compile(r"^\| \[([^\]]+)\]\(([\w/-]+)\.md\)", re.MULTILINE)
_DOWNLOAD = '<p>Or unpack <a href="../examples.zip" download>all the examples</a> in a folder.</p>'
_OUTPUT = re.compile(r"^```(?:text|console)\n(?:(?!```).*\n)*", re.MULTILINE)
_SENTENCE = re.compile(r"^(?![$ -])(?!.*  ).{101,}$", re.MULTILINE)
# What every term has. Only the classes to inherit from list these.
_SHARED = "forms, label, between, unit"
_BASES = ("Measure", "Constraint", "Objective", "Expression")
# The top-level names, by the folder that defines them.
_TOPICS = {
    "formulation": "Measures, objectives, constraints and costs",
    "portfolio": "Optimising and trading",
}


def _public(module: ModuleType, prefix: str) -> dict[str, dict[str, object]]:
    """Sort the public names into pages, by title."""
    pages: dict[str, dict[str, object]] = defaultdict(dict)
    for name in sorted(module.__all__, key=str.lower):
        value = getattr(module, name)
        if isinstance(value, ModuleType):
            pages |= _public(value, f"{prefix}.{name}")
        elif callable(value):
            topic = _TOPICS.get(value.__module__.split(".")[1], "Inputs and errors")
            pages[topic if module is cvaropt else prefix][f"{prefix}.{name}"] = value
    return pages


def _slug(title: str) -> str:
    return re.split(r"\W", title.removeprefix("cvaropt."))[0].lower()


def _write_api(app) -> None:
    folder, pages = _HERE / "api", _public(cvaropt, "cvaropt")
    folder.mkdir(exist_ok=True)
    for stale in folder.glob("*.rst"):
        stale.unlink()
    for title, names in pages.items():
        package = next(iter(names)).rpartition(".")[0]
        lines = [title, "=" * len(title), "", f".. currentmodule:: {package}", ""]
        lines += [".. autosummary::", "   :signatures: none", ""]
        lines += [f"   {name.rpartition('.')[2]}" for name in names]
        for name, value in names.items():
            kind = "class" if isinstance(value, type) else "function"
            lines += ["", f".. auto{kind}:: {name.rpartition('.')[2]}"]
            if kind == "class":
                foreign = {base.__name__ for base in value.__mro__ if _is_foreign(base)}
                lines += ["   :members:", f"   :inherited-members: {', '.join(sorted(foreign))}"]
                if issubclass(value, Term) and value.__name__ not in _BASES:
                    lines.append(f"   :exclude-members: {_SHARED}")
        (folder / f"{_slug(title)}.rst").write_text("\n".join(lines) + "\n", "utf-8")
    app.api_pages = [f"api/{_slug(title)}" for title in sorted(pages)]


def _is_foreign(kind: type) -> bool:
    return not kind.__module__.startswith("cvaropt.")


def _add_menu(app, name: str, source: list[str]) -> None:
    """Give each index page a table of contents, and turn file names into captions."""
    source[0] = re.sub(r'^```(\w+) title="([^"]+)"$', _captioned, source[0], flags=re.MULTILINE)
    source[0] = _OUTPUT.sub(_wrapped, source[0])
    # Markdown outside docs/ is no page of the site, so it is offered as a file.
    above = re.escape("../" * (name.count("/") + 1))
    source[0] = re.sub(rf"\]\(({above}[\w/-]+\.md)\)", r"](path:\1)", source[0])
    source[0] = source[0].replace("<!-- download -->", _DOWNLOAD)
    if name == "api":
        source[0] += "\n".join(["\n```{toctree}", ":maxdepth: 1\n", *app.api_pages, "```\n"])
    elif name in _INDEXES:
        pages = [f"{title} <{page}>" for title, page in _FIRST_CELL.findall(source[0])]
        source[0] += "\n".join(["\n```{toctree}", ":hidden:\n", *pages, "```\n"])


def _wrapped(output: re.Match[str]) -> str:
    """Fold printed sentences, as a terminal would. Tables stay whole."""
    return _SENTENCE.sub(lambda line: textwrap.fill(line[0], 90), output[0])


def _link_public_name(app, env, node, text):
    """Let `risk.cvar` in any package's docstring lead to cvaropt.risk.cvar."""
    if node.get("refdomain") != "py":
        return None
    name = f"cvaropt.{node['reftarget']}"
    python = env.get_domain("py")
    return python.resolve_xref(env, node["refdoc"], app.builder, "obj", name, node, text)


def _captioned(fence: re.Match[str]) -> str:
    language = "text" if fence[1] == "csv" else fence[1]
    return f"```{{code-block}} {language}\n:caption: {fence[2]}\n"


def _mathml(translator, node) -> None:
    """Browsers draw MathML themselves, so the site needs no script from elsewhere."""
    if isinstance(node, nodes.math_block):
        translator.body.append(f'<div class="math">{convert(node.astext(), display="block")}</div>')
    else:
        translator.body.append(convert(node.astext()))
    raise nodes.SkipNode


def _add_files(app, error) -> None:
    """Add the front page, and the files that the jobs read."""
    if error is None and app.builder.format == "html":
        (app.outdir / "index.html").write_bytes((app.outdir / "README.html").read_bytes())
        with ZipFile(app.outdir / "examples.zip", "w", ZIP_DEFLATED) as archive:
            for pattern in ("examples/*.*", "scenarios/**/*.toml"):
                for file in sorted(_HERE.parent.glob(pattern)):
                    archive.write(file, file.relative_to(_HERE.parent))


def setup(app) -> None:
    app.add_html_math_renderer("mathml", (_mathml, None), (_mathml, None))
    app.connect("builder-inited", _write_api)
    app.connect("source-read", _add_menu)
    app.connect("missing-reference", _link_public_name)
    app.connect("build-finished", _add_files)
