"""What the headings and titles of assumptions say: which figure, of which kind, and how recent."""

import re

from cvaropt.data.text.numbers import CURRENCY

VOLATILITY = re.compile(
    r"(?i)volatil|(?-i:[a-z](?:Vol|Risk)\b)|"
    r"(?<![a-z])(?:vols?|risk|risiko|risque|riesgo|rischio|sigma|σ|sd|std?\.? ?dev|std)"
    r"(?![a-z])|deviation|abweichung|[ée]cart.type|desviaci"
)
ARITHMETIC = re.compile(r"(?i)arith|aritm")
COMPOUND = re.compile(r"(?i)compound(?!ing)|g[ée]om|cagr|(?<![a-z])geo(?![a-z])|\b50th")
RETURN = re.compile(
    rf"(?i){ARITHMETIC.pattern[4:]}|{COMPOUND.pattern[4:]}|return|rendite|rendement|rendimiento|"
    r"rendimento|rentabilidad|retorno|ertrag|(?<![a-z])(?:mean|mu|μ|ret|er|e[(\[]r[)\]])(?![a-z])"
    r"|(?-i:[a-z]Ret\b)"
)
ANNUAL = re.compile(r"(?i)annual|yearly|p\.a\.|(?:a|per) year")
REAL = re.compile(r"(?i)\breal\b(?! (?:estate|asset))|excess|after inflation|inflation.adjusted")
PAST = re.compile(r"(?i)histor|prior|previous|\blast\b|trailing|reali[sz]ed|actual|vorjahr")
YEARS = re.compile(r"(?i)(?<!\d)(\d\d?)[ -]?(?:y|jahre|ans)")

_OTHER = re.compile(
    r"(?i)(?<!50th )percentile|quartile|uncertain|\brange|yield|sharpe|\bratio|correl|korrel|beta|"
    r"\b(?:min|max|low|high|lower|upper|c?var)\b|duration|tracking|drawdown|change|differen|delta|"
    r"premium|risk.free|cumulative|income|growth|valuation|skew|kurtosis|downside|weight|"
    r"(?<!of )(?<!after )\bfees?\b|\(variance\)|(?:price|currency|fx|diversification|roll) ret"
)
_FORECAST = re.compile(r"(?i)(?:\d+\W?y\w* )?(?:expected|forecast|projection|projected)[\W\d]*")
_YEAR = re.compile(r"(?<!\d)(?:19|20)\d\d(?!\d)")
_SPELLED = {
    "USD": r"u\.?s\.? dollar",
    "EUR": r"\beuros?\b(?! area)",
    "GBP": "sterling",
    "JPY": r"\byen\b",
    "CHF": "swiss franc",
    "CAD": "canadian dollar",
    "AUD": "australian dollar",
}


def kind_of(stack: list[str]) -> re.Pattern[str] | None:
    """Tell a column by the lowest of its headings that says anything."""
    for heading in reversed(stack):
        if _OTHER.search(heading) and not re.search("(?i)compound.*growth", heading):
            return None
        risk, gain = VOLATILITY.search(heading), RETURN.search(heading)
        if risk and gain and re.search(r"(?i)/|\b(?:per|to|and)\b|&|adjusted", heading):
            return None
        if risk or gain:
            return VOLATILITY if risk else RETURN
    return RETURN if stack and _FORECAST.fullmatch(stack[-1]) else None


def edition(words: str, otherwise: int = 0) -> int:
    """Return the latest year that is named."""
    return max(map(int, _YEAR.findall(words)), default=otherwise)


def merit(heading: str) -> tuple[int, ...]:
    """Rank a column: a forecast before history, then nominal, the newest, and arithmetic."""
    return (
        not PAST.search(heading),
        not REAL.search(heading),
        edition(heading, 9999),
        bool(ARITHMETIC.search(heading)),
        not re.search(r"(?i)\(g\)|\blocal", heading),
        bool(re.search("(?i)average", heading)),  # as against annualised
    )


def currencies(title: str) -> set[str]:
    """Return the currencies that a title names, by code or in words."""
    codes = re.findall("(?<![A-Z])[A-Z]{3}(?![A-Z])", title)
    spelled = {code for code, words in _SPELLED.items() if re.search(words, title, re.IGNORECASE)}
    return {code for code in codes if re.fullmatch(CURRENCY, code)} | spelled
