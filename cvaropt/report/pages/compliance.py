"""The page of a compliance check: the verdict, every rule, and the cure."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from cvaropt._base.errors import CvaroptError, InputError
from cvaropt._base.text import listing
from cvaropt.formulation.terms.base import Role
from cvaropt.formulation.terms.concentration import large_issuers
from cvaropt.portfolio.audit import fingerprint
from cvaropt.portfolio.problem import Compiled
from cvaropt.portfolio.result import Result
from cvaropt.portfolio.trading.compliance import Compliance, assess
from cvaropt.portfolio.trading.orders import TradeList
from cvaropt.report.blocks import Block, Card, Page, Pair, Section
from cvaropt.report.sections.limits import limit_columns
from cvaropt.report.sections.mandated import account_of, orders_of
from cvaropt.report.sections.positions import weights_chart, weights_table
from cvaropt.report.sections.risk import DEFINITIONS, basis_of, both, describe, thin_tail
from cvaropt.report.sections.trades import orders_table, trade_alerts, trade_blocks
from cvaropt.report.tables import Table, Tag, by, each, names_of
from cvaropt.report.units import (
    Format,
    Money,
    counted,
    money_for,
    percent,
    weight_unit,
)

if TYPE_CHECKING:
    from cvaropt.mandate.document import Mandate

_TONES = {"breach": "red", "soft breach": "yellow", "at limit": "blue", "pass": "green"}
_MOST_NAMES = 8


def compliance_page(
    found: Compliance,
    value: float | None = None,
    mended: Result | CvaroptError | None = None,
    trades: TradeList | None = None,
    mandate: "Mandate | None" = None,
    prices: Any = None,
) -> Page:
    if not isinstance(mended, Result | CvaroptError | None) or (trades and mended is None):
        raise InputError("Give what mend() returned as mended=, and its trade_list as trades=.")
    problem, date, after = found._problem, None, None
    if isinstance(mended, Result):
        value, trades, date = orders_of(mended, value, trades, mandate, prices)
        after = assess(problem, trades or mended)
    elif account := account_of(mandate, mandate and mandate._traded(found, prices), prices):
        value = value or account.value
    share = weight_unit(found.weights)
    money = money_for(value, share)
    # Each rule has its own level of confidence.
    levels = [level for rule in problem.constraints for level in rule._playing(Role.LEVEL)]
    basis = replace(basis_of(problem.scenarios, 0.95, money), as_of=date, confidence=None)
    subject = (
        "The portfolio" if found.current is None else "After the proposed trades, the portfolio"
    )
    rules, issuers = _rules_table(found), _issuers_table(found, after, money)
    sections = [Section("The rules", [rules, *[issuers] * bool(len(issuers.data))])]
    alerts = thin_tail(problem.scenarios, max(levels)) if levels else []
    cards = _cards(found)
    if isinstance(mended, Result) and after is not None:
        blocks = list(_mend_blocks(found, mended, share, money))
        if trades is None:
            held = pd.concat([mended.weights, mended.current], axis=1)
            blocks.append(weights_table("Trades", held[mended.trades.abs() > 1e-9], share, money))  # type: ignore[union-attr]
        else:
            blocks += trade_blocks(replace(trades, risk=None), basis, share)
            alerts += trade_alerts(trades)
        again = replace(_rules_table(after), title="The rules after mending", sheet="Rules after")
        sections.append(Section("The least trading that complies", [*blocks, again]))
        count = counted(len(trades.orders), "order") if trades else ""
        cards.append(Card("Turnover to mend", share(mended.objective_value), [count]))
    elif mended is not None:
        alerts.append(f"No mend was found. {mended}")
    held = pd.concat([found.weights, found.current], axis=1)
    chart = weights_chart(held, "Checked", "Before")
    holdings = Pair(chart, weights_table("Positions", held, share, money))
    sections.append(Section("The holdings", [holdings], printed=False))

    def document() -> dict[str, Any]:
        cure: dict[str, Any] | None = None
        if isinstance(mended, Result) and after is not None:
            cure = {"status": mended.status, "gap": mended.gap, "turnover": mended.objective_value}
            cure |= {"passes": after.passes, "weights": mended.weights, "rules": _records(after)}
            cure |= {key: getattr(trades, key, None) for key in ("orders", "fees", "cash")}
        elif mended is not None:
            cure = {"status": "refused", "passes": False, "message": str(mended)}
        return {
            "format": "cvaropt-check/1",
            "passes": found.passes,
            "breaches": list(found.breaches.index),
            "rules": _records(found),
            "weights": found.weights,
            "current": found.current,
            "value": value,
            "horizon": str(problem.scenarios.horizon),
            "mend": cure,
            "notes": list(found.notes),
        }

    def sheets() -> Iterator[Table]:
        yield rules
        yield Table("Weights", by("asset", held))
        if len(issuers.data):
            yield issuers
        if isinstance(mended, Result):
            yield Table("Mended weights", by("asset", mended.weights.to_frame()))
            yield again
        if trades is not None:
            yield orders_table(trades)

    broken = listing((f"“{rule}”" for rule in found.breaches["rule"]), 4)
    return Page(
        title="Compliance check",
        basis=basis,
        lead=found._headline() + f" {subject} breaks {broken}." * (not found.passes),
        cards=cards,
        alerts=alerts,
        sections=sections,
        notes=[*found.notes, *(trades.notes if trades else ())],
        method=lambda: {
            "Rules": "Each is worked out from the weights, as the optimiser states it. A total "
            "from 0.5 points under the budget to 0.05 over it is taken for rounding.",
            "Scenarios": describe(problem.scenarios),
            **(DEFINITIONS if levels else {}),
            "Fingerprint": fingerprint([problem, found.weights]),
        },
        document=document,
        sheets=sheets,
    )


def _cards(found: Compliance) -> list[Card]:
    count = found.table["state"].value_counts()
    passed = count.get("soft breach", 0)
    soft = f"and {counted(passed, 'soft limit')} exceeded" if passed else ""
    return [
        Card("Verdict", "Compliant" if found.passes else "In breach"),
        Card("Rules broken", f"{len(found.breaches)} of {len(found.table)}", [soft]),
        Card("At their limit", str(count.get("at limit", 0))),
    ]


def _names(names: tuple[Any, ...]) -> list[str]:
    return list(names_of(pd.Index(names))) if names else []


def _records(found: Compliance) -> list[dict[str, Any]]:
    table = found.table.assign(names=found.table["names"].map(_names))
    return table.reset_index().to_dict("records")


def _rules_table(found: Compliance) -> Table:
    table = found.table
    names = table["names"].map(_names)
    shown = table.assign(row=list(table.itertuples()), names=names).set_index("rule")
    columns = [
        ("state", lambda state: Tag(state, _TONES[state]) if state in _TONES else state),
        *limit_columns(value="Value", limit="Limit", headroom="Headroom"),
        *[("names", lambda who: listing(who, _MOST_NAMES), "In breach")] * any(names),
    ]
    data = table.drop(columns="in_percent").assign(names=names.map("; ".join))
    caption = "A limit on each asset or issuer is shown at its tightest."
    return Table("", data, columns, shown, caption=caption, cut=None, sheet="Rules")


def _issuers_table(found: Compliance, after: Compliance | None, money: Money | None) -> Table:
    market, columns = Compiled(found._problem).market, {}
    for key, one in (("weight", found), ("after_mending", after)):
        if one is not None:
            weights, rules = one.weights.to_numpy(), found._problem.constraints
            totals = (large_issuers(rule, market, weights) for rule in rules)
            columns[key] = pd.Series(
                {k: x for each in totals for k, x in each.items()}, dtype=float
            )
    table = by("issuer", pd.DataFrame(columns).sort_values("weight", ascending=False))
    shown = [("weight", percent), *each(["weight"], money), *each(list(columns)[1:], percent)]
    caption = "A dash marks an issuer that is not large." * bool(table.isna().any(axis=None))
    return Table("Large issuers", table, shown, total=table.sum(), caption=caption)


def _mend_blocks(
    found: Compliance, mended: Result, share: Format, money: Money | None
) -> Iterator[Block]:
    least = "That is the least possible."
    if mended.status != "optimal":
        least = "The search ended before it proved that to be the least."
    turnover = both(mended.objective_value, share, money)
    if found.current is None:
        yield f"To comply takes purchases and sales of {turnover}. {least}"
    else:
        yield (
            f"The proposed trades must change by {turnover}. {least} What follows takes "
            "their place, and starts from the holdings."
        )


PAGES = {Compliance: compliance_page}
