"""Objectives and constraints in the words of a committee. Anything unusual stays as it is."""

import re

from cvaropt.report.units import level

_PLAIN = {
    "ExpectedReturn": "expected return",
    "Variance": "variance",
    "Volatility": "volatility",
    "Turnover": "turnover",
    "GrossExposure": "gross exposure",
    "TrackingError": "tracking error",
    "ExpectedLoss": "expected loss",
    "WorstLoss": "worst loss",
}


def in_words(measure: object) -> str:
    """Write 'CVaR(0.95)' as '95% CVaR', and 'Turnover()' as 'turnover'."""
    text = str(measure)
    if match := re.fullmatch(r"(CVaR|VaR|EVaR|CDaR)\((0\.\d+)\)", text):
        return f"{level(float(match[2]))} {match[1]}"
    return _PLAIN.get(text.removesuffix("()"), text) if text.endswith("()") else text


def capital(text: str) -> str:
    """Start with a capital, and leave the rest, such as 'CVaR', as it is."""
    return text[:1].upper() + text[1:]


def aim(objective: str) -> str:
    """Write 'Minimize(CVaR(0.95))' as 'the least 95% CVaR'."""
    if match := re.fullmatch(r"MaximizeRatio\((\w+\([\d.]*\))(, risk_free=.*)?\)", objective):
        return f"the highest ratio of {'excess ' if match[2] else ''}return to {in_words(match[1])}"
    if (match := re.fullmatch(r"(Minimize|Maximize)\((.*)\)", objective)) is None:
        return objective
    return f"the {'least' if match[1] == 'Minimize' else 'highest'} {in_words(match[2])}"


def limit_in_words(name: str) -> str:
    """Write a row of `Result.constraints`, as in 'Turnover at most 60.00%'."""
    if match := re.fullmatch(r"Bounds\([^()]*\)( on .*)? (lower|upper)", name):
        return f"{match[2].capitalize()} bound{match[1] or ' on each weight'}"
    if match := re.fullmatch(r"Cash\([^()]*\) (lower|upper)", name):
        return f"{match[1].capitalize()} bound on cash"
    if match := re.fullmatch(r"Budget\(([^()]*)\)", name):
        return f"Weights total {match[1]}"
    if match := re.fullmatch(r"(\w+)\(([^()]*)\) (<=|>=) (\S+)", name):
        kind, argument, sign, limit = match.groups()
        what = f"Group {argument}" if kind == "Group" else in_words(f"{kind}({argument})")
        return f"{capital(what)} at {'most' if sign == '<=' else 'least'} {limit}"
    return name
