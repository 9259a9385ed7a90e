"""What a walk-forward test must know of a mandate before it has seen any returns."""

from collections.abc import Iterator

from cvaropt.portfolio import mandate_schema as schema
from cvaropt.portfolio.mandate import Mandate


def outline(mandate: Mandate) -> Mandate:
    """Keep the weights, groups, cash and costs. Views and measures may need real history."""
    return mandate._with(objective=schema.Goal(), limit=[], view=[], black_litterman=None)


def _terms(mandate: Mandate) -> list[schema.Term]:
    """The measures in force: that of a max-return objective is only a default."""
    document = mandate._document
    return [term for _, term in document.terms()][document.objective.goal == "max-return" :]


def reads_book(mandate: Mandate) -> bool:
    """Whether a measure depends on what is held. A recipe may search for its worst move."""
    return any(term.measure == "turnover" or term.recipe is not None for term in _terms(mandate))


def tail_levels(mandate: Mandate) -> list[float]:
    """The mandate's confidence levels, the one that it reports at first."""
    goal = mandate._document.objective
    tails = [term for term in _terms(mandate) if "confidence" in schema.MEASURES[term.measure]]
    return [term.confidence for term in [goal] * ("confidence" in goal.model_fields_set) + tails]


def anachronisms(mandate: Mandate) -> Iterator[str]:
    """Point out what a mandate says of today, and what becomes of it in the past."""
    document = mandate._document
    if document.holdings is not None:
        yield "The mandate's holdings are today's, and are not used as the first book."
    shocks = any(term.measure == "stress-loss" for term in _terms(mandate))
    for stated, words in (
        (document.expected_returns, "expected returns"),
        (document.view, "views"),
        (document.black_litterman, "market weights"),
        (shocks, "stresses"),
    ):
        if stated:
            yield f"The mandate's {words} are used on every date, though they may be hindsight."
