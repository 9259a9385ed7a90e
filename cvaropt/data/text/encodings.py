"""From the bytes of a text file to UTF-8."""

import codecs
import re
from itertools import pairwise

from cvaropt._base.errors import InputError
from cvaropt._base.text import listing
from cvaropt.data.options import Notes, option
from cvaropt.data.text import vocabulary

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ALPHABETS = ["cp1251", "cp1253", "cp1255", "cp1256"]
_LATIN = ("cp1252", "cp1254", "cp1250", "mac_roman", "cp850", "cp1257")  # the likeliest first
# A word's accents are those of one language: German, French, Spanish, Portuguese, Italian, Nordic,
# Dutch, Polish, Czech and Slovak, Hungarian, Romanian, Croatian, Turkish and Baltic.
_ACCENTS = (
    "äöüßé àâçéèêëîïôùûœ áéíóúüñ áàâãçéêíóôõú àèéìòù åäöæøé éëïö ąćęłńóśźż áäčďéěíľňóôřšťúůýž "
    "áéíóöőúüű ăâîşţ čćđšž âçğıöşü ąčęėįšųūžāēģīķļņ"
)
# The bytes of each script's everyday characters. Earlier pages win a tie.
_EVERYDAY = {
    "cp949": rb"[\xb0-\xc8][\xa1-\xfe]",
    "gb18030": rb"[\xa1\xa3\xb0-\xd7][\xa1-\xfe]",
    "cp932": rb"[\x81-\x83\x88-\x98].",
    "big5": rb"[\xa1\xa4-\xc6].",
}
_RIVALS = {"cp949": "gb18030", "gb18030": "cp949"}  # the same bytes make sense in both
_FOREIGN = re.compile(r"[^\x00-\x7f]+")


def as_utf8(raw: bytes, source: str, encoding: str | None, notes: Notes) -> bytes:
    """Decode by the file's own mark, else by `encoding`, else by a guess that is reported."""
    stated = next((name for mark, name in _MARKS if raw.startswith(mark)), encoding)
    if stated is None and raw[:200].count(0) > len(raw[:200]) / 3:
        stated = "utf-16-le" if raw[0] else "utf-16-be"
    if stated is None and raw.isascii():
        return raw
    try:
        decoded = raw.decode(stated or "utf-8")
        return decoded.encode() if stated else raw
    except LookupError:
        raise InputError(f"Unknown encoding {stated!r}. Try utf-8, cp1252 or cp1250.") from None
    except UnicodeError:
        if stated or b"\0" in raw:
            raise InputError(
                f"{source} is not {stated or 'a'} text, Excel or Parquet file. Save it as CSV."
            ) from None
    lenient = raw.decode(errors="replace")
    if len(raw) - len(lenient) > 2 * lenient.count("\ufffd"):
        line = lenient.count("\n", 0, lenient.index("\ufffd")) + 1
        notes.warning(
            f"{source}, line {line}: a byte is not UTF-8 like the rest, and is shown as '\ufffd'."
        )
        return lenient.encode()
    start = _FOREIGN.search(raw.decode("latin-1")).start()  # type: ignore[union-attr]
    part = raw[max(0, start - 20) : start + 100_000].rsplit(b"\n", 1)[0]
    cells = re.findall(rb"[A-Za-z]{0,20}[\x80-\xff][\x40-\xff]*", part) or [raw[start:][:40]]
    guess = _code_page(b" ".join(cells := list(dict.fromkeys(cells))))
    shown = listing((f"{cell.decode(guess, errors='replace')!r:.40}" for cell in cells), 5)
    if rival := _RIVALS.get(guess):
        shown += f" ({rival} gives {cells[0].decode(rival, errors='replace')!r:.40})"
    notes.warning(
        f"{source} is not UTF-8; read it as {guess}, which gives {shown}. If that is wrong, save "
        f"the file as UTF-8 or use {option('encoding')}."
    )
    return raw.decode(guess, errors="replace").encode()


def _code_page(sample: bytes) -> str:
    """Guess a legacy encoding. A price file has too few words for statistics alone."""
    # Accents come one or two at a time, among plain letters.
    runs = re.findall(rb"[\x80-\xff]+", sample)
    dense = [
        word
        for word in sample.split()
        if re.search(rb"[\x80-\xff]{4}", word)
        or (len(word) > 2 and not re.search(rb"[A-Za-z]{2}|[a-z]\W[a-z]", word))
    ]
    latin = max(_LATIN, key=lambda page: _fluency(sample, page))
    if 4 * len(dense) < len(sample.split()):
        odd = re.findall(r"[^\w\s -~€£¥°©®§–—‘’“”…·]", sample.decode(latin, errors="replace"))
        if 4 * len(odd) < len(runs):
            return latin
    for page in (*_ALPHABETS, *_EVERYDAY):
        found = map(vocabulary.fold, _FOREIGN.findall(sample.decode(page, errors="replace")))
        if vocabulary.DATE.union(vocabulary.ASSET).intersection(filter(None, found)):
            return page
    if _spells_words(sample, "cp1251"):
        from charset_normalizer import from_bytes

        best = from_bytes(sample, cp_isolation=_ALPHABETS).best()
        return best.encoding if best and len(sample) > 60 else "cp1251"
    scores = {page: _everyday(sample, page) for page in _EVERYDAY}
    page = max(scores, key=scores.__getitem__)
    if scores[page] > 0.5:
        return page
    return next((page for page in _ALPHABETS if _spells_words(sample, page)), latin)


def _fluency(sample: bytes, page: str) -> float:
    """Count the words that some language could spell so, and known headings twice."""
    score = 0.0
    for word in sample.decode(page, errors="replace").replace("İ", "I").split():
        # A sign is at home at the edge of a word, and only an apostrophe or a dash inside it.
        core = re.sub("[’´–—\xa0]", "", word.strip("€£¥°©®§‘“”«»…·™²³ºª"))
        accents = set(core.lower()) - set(map(chr, range(128)))
        cased = not any(a.islower() and b.isupper() and b > "z" for a, b in pairwise(core))
        if (
            cased
            and any(accents <= set(own) for own in _ACCENTS.split())
            and not re.search("õ[^e]", core)
        ):
            score += 1 + (vocabulary.field_rank(word) is not None)
        elif cased and accents <= set("áéíóúýþðæö"):  # Icelandic, as Turkish looks in cp1252
            score += 0.9 if accents.isdisjoint("áéíóúæ") else 1
    return score


def _spells_words(sample: bytes, page: str) -> bool:
    """Whether an alphabet gives words: its own letters only, with capitals where they belong."""
    found = sample.decode(page, errors="replace").split()
    good = sum(
        word.isalpha() and min(word) > "z" and word in (word.lower(), word.upper(), word.title())
        for word in found
    )
    return good > 0.7 * len(found) and max(map(len, found)) > 2


def _everyday(sample: bytes, page: str) -> float:
    """The share of characters that are in everyday use in a page's script."""
    letters = "".join(_FOREIGN.findall(sample.decode(page, errors="replace")))
    if not letters or "\ufffd" in letters:
        return 0.0
    usual = [c for c in letters if re.fullmatch(_EVERYDAY[page], c.encode(page), re.DOTALL)]
    if page == "cp949":
        # Korean bytes are everyday Chinese too, but Chinese read as Korean has odd syllables.
        return float(len(usual) > 0.95 * len(letters) < 1.1 * sum(map(_is_plain_syllable, usual)))
    return len(usual) / len(letters)


def _is_plain_syllable(syllable: str) -> bool:
    """Whether a Hangul syllable has no doubled first consonant, and a usual last one or none."""
    first, rest = divmod(ord(syllable) - 0xAC00, 588)
    return first not in (1, 4, 8, 10, 13) and rest % 28 in (0, 1, 4, 8, 16, 17, 19, 21)
