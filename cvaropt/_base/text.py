"""Wording of figures and names in messages."""

import difflib
import re
from collections.abc import Iterable

_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: object) -> str:
    """Spell out control characters, so that a user's text cannot steer a terminal."""
    return _CONTROL.sub(lambda match: ascii(match.group())[1:-1], str(text))


def capital(text: str) -> str:
    """Start with a capital, and leave the rest, such as 'CVaR', as it is."""
    return text[:1].upper() + text[1:]


def listing(names: Iterable[object], most: int = 6) -> str:
    """Join names as 'A, B and C', counting those past `most`."""
    words = [str(name) for name in names]
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def did_you_mean(name: object, known: Iterable[object]) -> str:
    """Return ' Did you mean ...?' for the closest known name, or '' when none is close."""
    folded = {str(option).casefold().strip(): option for option in known}
    close = difflib.get_close_matches(str(name).casefold().strip(), folded, n=1)
    return f" Did you mean {folded[close[0]]!r}?" if close else ""
