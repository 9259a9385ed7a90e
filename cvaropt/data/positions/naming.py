"""Which asset each line of a statement is: by the ticker, code or name that the prices use."""

import math
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable

from cvaropt._base.text import listing
from cvaropt.data.options import Notes
from cvaropt.data.positions import vendors
from cvaropt.data.positions.lines import Line


def name_lines(lines: list[Line], assets: Collection[str] | None, notes: Notes) -> list[str]:
    """Name each line as `assets` do where it is one of them, and otherwise as the file does."""
    namesakes = _namesakes(lines)
    own = [namesakes.get(line, line.label) for line in lines]
    if namesakes:
        shown = (f"{name!r} (not {line.label!r})" for line, name in namesakes.items())
        notes.warning(
            f"{lines[0].table.source}: different securities share a ticker. The largest keeps it, "
            f"and the others go by name: {listing(shown, 4)}."
        )
    if assets is None:
        return own
    find = _finder(assets)
    shared = {line.label for line in namesakes}
    offers = [_aliases(line, line in namesakes) for line in lines]
    if not any(find(name, True) for offer in offers for name in offer.values()):
        offers = [{str(p): line.cell(p) for p in line.columns.others} for line in lines]
    hits = Counter(word for offer in offers for word, name in offer.items() if find(name, True))
    exact = {name for offer in offers for name in offer.values() if find(name, False)}
    names = []
    loose: dict[str, str] = {}
    for line, offer, name in zip(lines, offers, own, strict=True):
        aliases = [offer[word] for word in sorted(offer, key=lambda word: -hits[word])]
        found = next(filter(None, (find(alias, False) for alias in [*aliases, name])), None)
        if found is None and not line.is_cash:
            near = ((alias, find(alias, True)) for alias in aliases if alias not in shared)
            # A ticker that has prices of its own is not also another line's, from another exchange.
            fits = ((a, f) for a, f in near if f and (f not in exact or _plain(a) == _plain(f)))
            alias, found = next(fits, ("", None))
            loose |= {alias: found} if found else {}
        names.append(found or name)
    if loose:
        shown = (f"{alias!r} for {found!r}" for alias, found in loose.items())
        notes.warning(f"{lines[0].table.source}: took {listing(shown, 4)}.")
    return names


def _aliases(line: Line, namesake: bool) -> dict[str, str]:
    names = {word: name for word, name in line.names.items() if not namesake or name != line.label}
    if line.label.endswith(vendors.CORE_MARK):
        names["core"] = line.label.removesuffix(vendors.CORE_MARK)
    if inner := re.search(r"\(([A-Z][A-Z.\d]{1,11})\)$", line.description or line.label):
        names["bracket"] = "" if line.is_cash else inner[1]
    return names


def _plain(name: str) -> str:
    """BRK.B, BRK-B, BRK/B and brk b are one ticker."""
    return re.sub(r"[\s./,_-]", "", unicodedata.normalize("NFKC", name).casefold())


def _finder(assets: Iterable[str]) -> Callable[[str, bool], str | None]:
    """Return a look-up of a name, exact or else loose. A loose match must be the only one."""
    known = set(assets)
    spelled, rooted = defaultdict(list), defaultdict(list)
    for asset in known:
        spelled[_plain(asset)].append(asset)
        rooted[_plain(vendors.EXCHANGE.sub("", asset))].append(asset)

    def find(name: str, loosely: bool) -> str | None:
        if name in known or not loosely or not name:
            return name if name in known else None
        root = _plain(vendors.EXCHANGE.sub("", name))
        found = spelled.get(_plain(name)) or rooted.get(_plain(name)) or spelled.get(root) or []
        return found[0] if len(found) == 1 else None

    return find


def _namesakes(lines: list[Line]) -> dict[Line, str]:
    """Rename the lines that have the ticker of another, larger security."""
    sharing = defaultdict(list)
    for line in lines:
        sharing[line.label].append(line)
    renamed, described = {}, Counter(line.description for line in lines)
    for label, group in sharing.items():
        first = max(group, key=_size) if len(group) > 1 else group[0]
        for line in group:
            if line is not first and _differ(line, first):
                # The bonds of one issuer share its name too.
                codes = [name for word, name in line.names.items() if word in vendors.CODE]
                codes *= described[line.description] > 1
                other = filter(None, (*codes, line.description, *line.names.values()))
                taken = {label, *first.names.values()}
                renamed[line] = next((n for n in other if n not in taken), f"{label} (cash)")
    return renamed


def _size(line: Line) -> tuple[bool, float]:
    figures = (abs(line.peek(role)) for role in ("weight", "value", "quantity", "figure"))
    return not line.is_cash, next((figure for figure in figures if not math.isnan(figure)), 0)


def _differ(one: Line, other: Line) -> bool:
    """Whether two lines with one ticker are different securities, and not lots of one."""
    if one.is_cash or other.is_cash:
        return one.is_cash != other.is_cash
    if codes := [word for word in vendors.CODE if word in one.names and word in other.names]:
        return one.names[codes[0]] != other.names[codes[0]]
    if _plain(one.description) == _plain(other.description) or not one.description:
        return False
    if (one.part, one.text("account")) != (other.part, other.text("account")):
        return False
    apart = abs(one.price - other.price) > 0.02 * abs(other.price)
    return apart or one.text("venue") != other.text("venue") or one.has("weight")
