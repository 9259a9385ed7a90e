"""One date as people spell it, taken apart. Which number is the day is settled by the column."""

import datetime
import re
import unicodedata
from typing import NamedTuple

import numpy as np

# Where the year, the month and the day stand.
ORDERS = {"dmy": [2, 1, 0], "mdy": [2, 0, 1], "ymd": [0, 1, 2]}

_MONTH_NAMES = (
    "january januar janner janvier enero janeiro gennaio januari styczen stycznia ocak января",
    "february februar fevrier febrero fevereiro febbraio februari luty lutego subat февраля",
    "march marz mrz maerz mars marzo marco maart mrt marzec marca mart marts марта",
    "april avril abril aprile kwiecien kwietnia nisan апреля",
    "may mai mayo maio maggio mei maj maja mayis мая маи",
    "june juni juin junio junho giugno czerwiec czerwca haziran июня",
    "july juli juillet julio julho luglio lipiec lipca temmuz июля",
    "august aout agosto augustus augusti sierpien sierpnia agustos августа",
    "september septembre septiembre setembro settembre wrzesien wrzesnia eylul сентября",
    "october oktober octobre octubre outubro ottobre pazdziernik pazdziernika ekim октября",
    "november novembre noviembre novembro listopad listopada kasim ноября",
    "december dezember decembre diciembre dezembro dicembre grudzien grudnia aralik декабря",
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_WEEKDAYS = (
    "monday tuesday wednesday thursday friday saturday sunday montag dienstag mittwoch donnerstag "
    "freitag samstag sonntag lundi mardi mercredi jeudi vendredi samedi dimanche lunes martes "
    "miercoles jueves viernes sabado domingo"
)
_FILLERS = {day[:length] for day in _WEEKDAYS.split() for length in range(2, len(day) + 1)} | {
    *("st", "nd", "rd", "th", "of", "de", "del", "er", "uhr", "m", "r", "г", "月", "日"),
    *(unicodedata.normalize("NFKD", word) for word in ("년", "월", "일", "年")),
}
_TIME = re.compile(
    r"(?:^|T|,? +|_)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?(?: ?([AaPp])\.? ?[Mm]\.?)?"
    r"(?: ?(Z|UTC|GMT|[A-Z]{1,4}T)\b)?(?: ?([-+])(\d\d):?(\d\d)?)?(?: \w+/\w+)?"
)
_NUMERIC = re.compile(r"(\d{4}|\d\d?) ?([-/. ]) ?(\d\d?) ?\2 ?(\d{4}|\d\d?)\.?")
_QUARTER = re.compile(r"(?i)(\d{4})[-: /]?[QT]([1-4])|(?:[QT]([1-4])|([1-4])[QT])[- /]?(\d{4})")
_TOKENS = re.compile(r"\d+|[^\W\d_]+")


class Spelled(NamedTuple):
    """Year, month and day (0 for a whole month), or three numbers in an order yet unknown."""

    first: int
    second: int
    third: int
    ordered: bool
    seconds: float = 0.0
    offset: float | None = None  # seconds east of UTC, where a zone is stated


def is_date(cell: object) -> bool:
    """Whether the cell is spelled like a date. A bare number never is."""
    return isinstance(cell, str) and 5 < len(cell) < 60 and spell(cell) is not None


def month_number(name: str) -> int | None:
    """Return 1 for January or Jan, in any known language."""
    letters = unicodedata.normalize("NFKD", name.casefold().replace("ı", "i"))
    return _MONTHS.get("".join(filter(str.isalpha, letters)))


def is_time(cell: object) -> bool:
    return isinstance(cell, str) and _TIME.fullmatch(cell) is not None


def spell(text: str) -> Spelled | None:
    """Take a date apart, or return None."""
    if not text.isascii():
        letters = unicodedata.normalize("NFKD", text.replace("ı", "i"))
        text = re.sub(
            "[\u2010-\u2015]", "-", "".join(c for c in letters if not unicodedata.combining(c))
        )
    time = _TIME.search(text) if ":" in text else None
    if time is None:
        return _day(text.strip(" '"))
    rest = f"{text[: time.start()]} {text[time.end() :]}".strip(" '")
    day = _day(re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", rest))
    hours, minutes, seconds, half, zone, sign, east, east_minutes = time.groups()
    if day is None or int(hours) > 24 or int(minutes) > 59:
        return None
    hour = int(hours) % 12 + 12 * (half in "Pp") if half else int(hours)
    offset = 0.0 if zone in ("Z", "UTC", "GMT") else None
    if sign:
        offset = int(f"{sign}1") * (3600.0 * int(east) + 60 * int(east_minutes or 0))
    clock = 3600 * hour + 60 * int(minutes) + float((seconds or "0").replace(",", "."))
    return day._replace(seconds=clock, offset=offset)


def to_days(parts: np.ndarray) -> np.ndarray:
    """Turn rows of year, month and day into days, NaT where there is no such day."""
    year, month, day = parts.T
    if year.min(initial=100) < 100:
        latest = datetime.date.today().year + 1
        year = np.where(year < 100, latest - (latest - year) % 100, year)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    last = (months + 1).astype("datetime64[D]") - 1
    days = np.where(day == 0, last, months.astype("datetime64[D]") + (day - 1))
    days[(days > last) | (month < 1) | (month > 12) | (year < 1600) | (year > 2260)] = "NaT"
    return days


def _day(text: str) -> Spelled | None:
    if plain := _NUMERIC.fullmatch(text):
        return Spelled(int(plain[1]), int(plain[3]), int(plain[4]), len(plain[1]) == 4)
    if quarter := _QUARTER.fullmatch(text):
        number = int(quarter[2] or quarter[3] or quarter[4])
        return Spelled(int(quarter[1] or quarter[5]), 3 * number, 0, True)
    tokens = _TOKENS.findall(text.casefold())
    digits = [token for token in tokens if token.isdecimal()]
    letters = [token for token in tokens if not token.isdecimal()]
    if any(word not in _MONTHS and word not in _FILLERS for word in letters):
        return None
    if any(len(token) not in (1, 2, 4) for token in digits):
        return None
    numbers = list(map(int, digits))
    year_first = bool(digits) and (len(digits[0]) == 4 or "年" in letters)
    # "mar" may be a Tuesday, and then the month comes after it.
    month = next((_MONTHS[word] for word in reversed(letters) if word in _MONTHS), None)
    if len(numbers) == 3:
        first, second, third = numbers
        return Spelled(first, second, third, year_first) if letters and len(digits[1]) < 3 else None
    if len(numbers) == 2:
        year, other = numbers if year_first else numbers[::-1]
        if month:
            return Spelled(year, month, other, True) if other else None
        fits = 1600 < year < 2200 and 0 < other < 13 and not re.search(r"\d[.,]\d", text)
        return Spelled(year, other, 0, True) if fits else None
    return Spelled(numbers[0], month, 0, True) if month and len(numbers) == 1 else None
