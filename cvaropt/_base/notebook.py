"""How a result shows itself in a notebook."""

from collections.abc import Iterable
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


def as_html(headline: str, *tables: "pd.DataFrame", notes: Iterable[str] = ()) -> str:
    """A sentence, tables cut to a screen's worth, and notes. All text is escaped."""
    return "".join(
        [
            f"<p>{escape(headline)}</p>",
            *(
                t.to_html(max_rows=40, max_cols=20, float_format=readable, na_rep="")
                for t in tables
            ),
            *(f"<p><small>{escape(note)}</small></p>" for note in notes),
        ]
    )


def readable(figure: float) -> str:
    """Four digits, but a sum of money in full."""
    return f"{figure:,.0f}" if abs(figure) >= 1_000 else f"{figure + 0.0:.4g}"
