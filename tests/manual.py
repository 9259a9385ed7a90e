"""Runs the examples of the manual. As a script it rewrites their output and pictures:

    python -m tests.manual docs/tutorial.md

A page's `python` blocks run in one namespace, and a `text` block right after one is what it prints.
Each `$ cvaropt` line of a `console` block runs, and the lines under it are what it prints. A block
with title="name" is written to that file, or shows it if it is in examples/. In output, a line of
`...` stands for lines left out. A picture right after a block shows the chart that the block ends
with. After a block that writes a report, it shows the chart whose title is the picture's text, or
else the top of the page.
"""

import ast
import io
import re
import shlex
import shutil
import sys
import warnings
from contextlib import chdir, redirect_stderr, redirect_stdout
from difflib import SequenceMatcher
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import cvaropt as co
from cvaropt.cli import main

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(
    r'^```(?P<language>\w+)(?: title="(?P<title>[^"]+)")?\n(?P<code>(?:(?!```).*\n)*)```\n'
    r"(?:\n```text\n(?P<output>(?:(?!```).*\n)*)```\n)?"
    r"(?:\n!\[(?P<caption>[^\]]*)\]\((?P<picture>[^)]+)\))?",
    re.MULTILINE,
)
COMMAND = re.compile(r"^\$ cvaropt(?P<line>(?:.*\\\n)*.*)\n(?P<output>(?:(?!\$ ).*\n)*)", re.M)
NUMBER = re.compile(r"-?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?")
BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
QUIET = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)


def furnish(folder):
    """Make a folder like a new user's: the examples, the recipes and a price file."""
    for source in ("scenarios", "examples"):
        shutil.copytree(ROOT / source, folder / source)
    growth = (1 + co.data.demo_returns()).cumprod()
    (100 * growth / growth.iloc[-1]).to_csv(folder / "prices.csv")


def run(page, draw=None):
    """Run a page in the current folder. Yield where each output stands, and what it really is."""
    namespace = {"__name__": "__main__"}
    for block in BLOCK.finditer(page.read_text("utf-8")):
        if block["title"]:
            file = Path(block["title"])
            if file.parent.name == "examples":
                yield block.span("code"), file.read_text("utf-8")
            else:
                file.write_text(block["code"], "utf-8")
            continue
        if block["language"] == "python":
            printed, last = _python(block["code"], page.name, namespace)
            if block["output"] is not None:
                yield block.span("output"), printed
        elif block["language"] == "console":
            for command in COMMAND.finditer(block["code"]):
                printed = _command(command["line"])
                if command["output"].strip():
                    yield tuple(block.start("code") + n for n in command.span("output")), printed
            last = None
        else:
            continue
        if draw and block["picture"]:
            reports = re.findall(r"[\w-]+\.html", block["code"])
            draw(
                last if hasattr(last, "to_html") and not reports else Path(reports[-1]),
                block["caption"],
                page.parent / block["picture"],
            )


def _python(code, name, namespace):
    body, last = ast.parse(code).body, None
    final = body.pop() if isinstance(body[-1], ast.Expr) else None
    with redirect_stdout(io.StringIO()) as out, warnings.catch_warnings():
        warnings.simplefilter("ignore", co.CvaroptWarning)
        exec(compile(ast.Module(body, []), name, "exec"), namespace)
        if final:
            last = eval(compile(ast.Expression(final.value), name, "eval"), namespace)
    return out.getvalue(), last


def _command(line):
    expected = re.search(r"# exits with (\d)", line)
    arguments = ["cvaropt", *shlex.split(line.replace("\\\n", ""), comments=True)]
    out, code = io.StringIO(), 0
    as_in_a_shell = warnings.catch_warnings(action="default", category=co.CvaroptWarning)
    with patch("sys.argv", arguments), redirect_stdout(out), redirect_stderr(out), as_in_a_shell:
        try:
            main()
        except SystemExit as stop:
            code = stop.code or 0
    assert code == (int(expected[1]) if expected else 0), f"cvaropt{line}\n{out.getvalue()}"
    return out.getvalue()


def _words(line):
    return re.sub(r"[-─]{2,}", "-", " ".join(NUMBER.sub("#", line).split()))


def _same(shown, printed):
    """Alike but for spacing and the last digit, which another machine may round otherwise."""
    if _words(shown) != _words(printed):
        return False
    for pair in zip(NUMBER.findall(shown), NUMBER.findall(printed), strict=True):
        one, other = (float(number.replace(",", "")) for number in pair)
        digit = 10.0 ** -len(pair[0].partition(".")[2]) if "." in pair[0] else 0
        if abs(one - other) > max(1.01 * digit, 1e-4 * abs(one), 1e-7):
            return False
    return True


def _pieces(text):
    parts = re.split(r"^\.\.\.\n", text, flags=re.MULTILINE)
    return [[line for line in part.splitlines() if line.strip()] for part in parts]


def agrees(shown, printed):
    """Whether the pieces of `shown`, between its lines of dots, are what was printed."""
    lines, pieces, at = [line for line in printed.splitlines() if line.strip()], _pieces(shown), 0
    for place, piece in enumerate(pieces):
        starts = range(at, len(lines) - len(piece) + 1)
        starts = [s for s in starts if (place or s == 0)]
        starts = [s for s in starts if place < len(pieces) - 1 or s + len(piece) == len(lines)]
        found = (s for s in starts if all(map(_same, piece, lines[s:])))
        if (start := next(found, None)) is None:
            return False
        at = start + len(piece)
    return True


def refreshed(shown, printed):
    """Return what was printed, cut where `shown` was."""
    lines, old = [line.rstrip() for line in printed.strip("\n").splitlines()], shown.splitlines()
    if "..." not in old or old == ["..."]:
        return "\n".join(lines) + "\n"
    kept = []
    matcher = SequenceMatcher(None, [*map(_words, old)], [*map(_words, lines)], autojunk=False)
    for _, start, stop, new_start, new_stop in matcher.get_opcodes():
        was, new = old[start:stop], lines[new_start:new_stop]
        if "..." in was:  # as many lines as before stay on either side of the cut
            head, tail = was.index("..."), was[::-1].index("...")
            new = [*new[:head], "...", *new[max(len(new) - tail, head) :]]
        kept += new
    return "\n".join(kept) + "\n"


def _draw(subject, caption, target):
    from playwright.sync_api import sync_playwright

    size = {"width": 1000, "height": 900}
    if not isinstance(subject, Path):
        size = {"width": 820, "height": (subject.layout.height or 450) + 16}
        subject.write_html(subject := Path("chart.html"), config={"displayModeBar": False})
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=BROWSER, args=QUIET.split())
        tab = browser.new_page(offline=True, viewport=size)
        tab.goto(subject.absolute().as_uri())
        tab.wait_for_selector("body.drawn, .main-svg")
        chart = tab.locator("figure", has=tab.get_by_role("img", name=caption, exact=True))
        (chart if chart.count() else tab).screenshot(path=target)


if __name__ == "__main__":
    for page in map(Path.absolute, map(Path, sys.argv[1:])):
        text = page.read_text("utf-8")
        with TemporaryDirectory() as folder, chdir(folder):
            furnish(Path(folder))
            outputs = list(run(page, _draw))
        for (start, stop), printed in reversed(outputs):
            text = text[:start] + refreshed(text[start:stop], printed) + text[stop:]
        page.write_text(text, "utf-8")
