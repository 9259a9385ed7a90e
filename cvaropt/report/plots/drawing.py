"""The look that all charts share, and bars by name."""

from __future__ import annotations

import html
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cvaropt._base.errors import InputError
from cvaropt._base.text import printable
from cvaropt.data.export import spelled
from cvaropt.report.tables import names_of
from cvaropt.report.units import Format

if TYPE_CHECKING:
    import plotly.graph_objects as go

NAVY, GREY, RED, AMBER, TEAL = "#1f4571", "#a9b4c0", "#b5382e", "#d9962b", "#2a8c82"
INK, GRID = "#1c2733", "#e8ecf0"
SERIES = (
    *(NAVY, AMBER, TEAL, RED, "#7fa8d4", "#7a5c99"),
    *("#9bbf6b", "#8c6a4f", "#e3a0a8", "#4b7bb5", "#ecd078", "#556270"),
)
MOST_BARS = 20
LONGEST_LABEL = 60
_ROW = 31  # pixels, as in a table, so that bars line up with the rows beside them


def plain(name: object, most: int = 200) -> str:
    """Make a user's text safe for plotly, which reads labels as HTML and $...$ as TeX.

    A long name loses its middle, because share classes and series differ at the end.
    """
    text = printable(spelled(name)).encode(errors="replace").decode()
    if len(text) > most:
        text = f"{text[: most - most // 3 - 1]}…{text[-(most // 3) :]}"
    return html.escape(text, quote=False).replace("$", "&#36;")


def canvas(height: int, x: Mapping[str, Any], y: Mapping[str, Any], **layout: Any) -> go.Figure:
    """Start a figure; `x` and `y` are the settings of its axes."""
    import plotly.graph_objects as go

    axis = {
        "automargin": True,
        "gridcolor": GRID,
        "zerolinecolor": GREY,
        "fixedrange": True,  # a stray drag should not change what is printed
        "ticklabelstandoff": 4,
        "title": {"standoff": 10, "font": {"size": 12}},
    }
    figure = go.Figure(
        layout={
            "template": {},
            "height": height,
            "margin": {"l": 8, "r": 12, "t": 8, "b": 8},
            "font": {"family": "Segoe UI, Helvetica Neue, Arial, sans-serif", "color": INK},
            "paper_bgcolor": "white",
            "plot_bgcolor": "white",
            "legend": {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom"},
            "hoverlabel": {"bgcolor": "white", "font": {"color": INK}, "namelength": -1},
            "xaxis": axis,
            "yaxis": axis,
        }
    )
    return figure.update_layout(xaxis=x, yaxis=y, **layout)


def round_ticks(low: float, high: float, most: int = 7) -> dict[str, float]:
    """An axis's ticks at multiples of 1, 2 or 5. Left to itself, plotly puts them under bars."""
    if not high > low:
        return {}
    power = 10.0 ** np.floor(np.log10((high - low) / most))
    step = next(n * power for n in (1, 2, 5, 10, 20) if n * power * most >= high - low)
    return {"tick0": 0, "dtick": float(step), "tickangle": 0}


def mark(figure: go.Figure, x: float, text: str, colour: str, anchor: str) -> None:
    """Draw a dashed upright line with a label above it."""
    line = {"color": colour, "width": 1.5, "dash": "dash"}
    figure.add_shape(type="line", x0=x, x1=x, y0=0, y1=1, yref="paper", line=line)
    figure.add_annotation(
        text=text, x=x, y=1, yref="paper", xanchor=anchor, yanchor="bottom", showarrow=False
    )
    figure.update_layout(margin_t=28)


def named_rows(names: pd.Index) -> dict[str, Any]:
    """An axis of rows 0, 1, ... from the top. As categories, names could merge or read as dates."""
    return {
        "tickvals": list(range(len(names))),
        "ticktext": [plain(name, LONGEST_LABEL) for name in names_of(names)],
        "range": [len(names) - 0.5, -0.5],
        "showgrid": False,
        "zeroline": False,
    }


def largest(table: pd.DataFrame, most: int = MOST_BARS) -> pd.DataFrame:
    """Keep at most `most` rows, falling by the first column; the smallest are summed into one."""
    table = table.set_axis(names_of(table.index))
    sizes = table.abs().max(axis=1).to_numpy()
    ranked = table.iloc[np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > 1e-12)]]
    kept = ranked if len(ranked) <= most else ranked.iloc[: most - 1]
    rest = ranked.iloc[len(kept) :]
    kept = kept.sort_values(list(table.columns), ascending=False, kind="stable")
    if rest.empty:
        return kept
    return pd.concat([kept, rest.sum().to_frame(f"{len(rest):,} others").T]).rename_axis(
        table.index.name
    )


def rest_dwarfs(table: pd.DataFrame, times: float) -> bool:
    """Whether `largest` ended the table with a sum that would squeeze the other rows flat."""
    if len(table) < 2 or not re.fullmatch(r"[\d,]+ others", str(table.index[-1])):
        return False
    sizes = table.abs().max(axis=1)
    return bool(sizes.iloc[-1] > times * sizes.iloc[:-1].max())


def bars(table: pd.DataFrame, colours: Mapping[str, Any], unit: Format) -> go.Figure:
    """Draw a row of bars a name, one for each column in `colours`."""
    figure = canvas(
        60 + _ROW * len(table),
        {"tickformat": unit.ticks},
        named_rows(table.index),
        showlegend=len(colours) > 1,
        bargap=0.28 if len(colours) > 1 else 0.45,
        margin_t=32,
    )
    if rest_dwarfs(table, 2):
        sums = " / ".join(unit(table[column].iloc[-1]) for column in colours)
        text, row = f" {sums}, not drawn", len(table) - 1
        figure.add_annotation(text=text, x=0, xref="paper", y=row, xanchor="left", showarrow=False)
        table = table.iloc[:-1]
    ends = np.nan_to_num(table[list(colours)].to_numpy(dtype=float))
    figure.update_xaxes(round_ticks(ends.min(initial=0), ends.max(initial=0)))
    for column, colour in colours.items():
        figure.add_bar(
            name=plain(column),
            x=table[column].tolist(),
            y=list(range(len(table))),
            orientation="h",
            marker_color=colour,
            customdata=[plain(name) for name in table.index],
            hovertemplate=f"%{{customdata}}: %{{x:{unit.hover}}}",
        )
    return figure


def check_kind(given: object, kind: type, source: str) -> None:
    """Refuse anything but what `source` returns."""
    if not isinstance(given, kind):
        raise InputError(f"This chart draws the result of {source}; got {type(given).__name__}.")
