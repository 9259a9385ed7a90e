"""What a walk-forward test must know of a mandate before it has seen any returns."""

from collections.abc import Iterator

from cvaropt.mandate import schema
from cvaropt.mandate.document import Mandate


def outline(mandate: Mandate) -> Mandate:
    """Keep the weights, groups, cash and costs. Views and measures may need real history."""
    return mandate._with(objective=schema.Goal(), limit=[], view=[], black_litterman=None)


def reads_book(mandate: Mandate) -> bool:
    """Whether a measure depends on what is held. A recipe may search for its worst move."""
    return any(
        term.measure == "turnover" or term.recipe is not None
        for term in mandate._document.in_force()
    )


def anachronisms(mandate: Mandate) -> Iterator[str]:
    """Point out what a mandate says of today, and what becomes of it in the past."""
    document = mandate._document
    if document.holdings is not None:
        yield "The mandate's holdings are today's, and are not used as the first book."
    shocks = any(term.measure == "stress-loss" for term in mandate._document.in_force())
    for stated, words in (
        (document.expected_returns, "expected returns"),
        (document.view, "views"),
        (document.black_litterman, "market weights"),
        (shocks, "stresses"),
    ):
        if stated:
            yield f"The mandate's {words} are used on every date, though they may be hindsight."
