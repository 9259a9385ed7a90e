"""The page of an optimised portfolio: the decision first, then the evidence."""

import json
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import TYPE_CHECKING, Any, Literal

from cvaropt._base.errors import InfeasibleError, InputError, UnboundedError
from cvaropt._base.text import capital
from cvaropt.data.export import to_json
from cvaropt.portfolio.analysis.comparison import Comparison
from cvaropt.portfolio.analysis.resampling import Resampling
from cvaropt.portfolio.analysis.validation import _ASK, Validation
from cvaropt.portfolio.problem import Problem
from cvaropt.portfolio.result import Result
from cvaropt.portfolio.trading.orders import TradeList
from cvaropt.report.blocks import Basis, Block, Hint, Page, Section, attempt
from cvaropt.report.pages.frontier import basis_for, frontier_around, provenance
from cvaropt.report.sections.comparison import comparison_section, resampling_section
from cvaropt.report.sections.forgone import Forgone
from cvaropt.report.sections.headline import FIGURES, Headline
from cvaropt.report.sections.limits import limit_blocks, limits_table
from cvaropt.report.sections.mandated import apart, orders_of
from cvaropt.report.sections.positions import groups_table, holding_blocks, positions_table
from cvaropt.report.sections.risk import (
    loss_blocks,
    source_blocks,
    summary_sheet,
    thin_tail,
    unproven,
)
from cvaropt.report.sections.trades import (
    orders_table,
    rounding_table,
    trade_alerts,
    trade_blocks,
)
from cvaropt.report.sections.validation import Expectation
from cvaropt.report.tables import Table, by
from cvaropt.report.units import Format, Money, money_for, unit_of, weight_unit
from cvaropt.risk.decomposition import Groups, decompose

if TYPE_CHECKING:
    from cvaropt.mandate.document import Mandate

_SAVED = (
    "This page was made from a saved result, which holds no scenarios. Solve the problem again "
    "for the frontier, the losses and the sources of risk."
)


def portfolio_page(
    result: Result,
    value: float | None = None,
    groups: Groups | None = None,
    trades: TradeList | None = None,
    comparison: Comparison | Literal[False] | None = None,
    resampling: Resampling | None = None,
    mandate: "Mandate | None" = None,
    prices: Any = None,
    validation: Validation | bool | None = None,
) -> Page:
    value, trades, date = orders_of(result, value, trades, mandate, prices)
    limited, notes = mandate.groups if mandate else {}, list(result.notes)
    if groups is None:
        groups, left_out = apart(limited)
        notes += left_out
    unit = unit_of(max(abs(result.cvar), result.volatility))
    money = money_for(value, unit, weight_unit(result.weights))
    basis = replace(basis_for(result, money), as_of=date)
    headline, problem = Headline.of(result, basis, unit), result._source
    wanted = validation is not False and (validation is not None or isinstance(problem, Problem))
    ahead = Expectation(result, validation) if wanted else None

    sections = [
        Section("The portfolio", holding_blocks(result, limited, money)),
        Section(
            "Its return and risk",
            chain([headline.table], _expectation(ahead, unit, money) if ahead else ()),
        ),
    ]
    alerts = unproven(result.status, result.gap)
    if trades is not None:
        sections.append(Section("The orders", trade_blocks(trades, basis, unit)))
        alerts += trade_alerts(trades)
    if forgone := Forgone.of(result, unit):
        costs = (one.table for one in [forgone])  # solved only if it is shown
        sections.append(Section("Return given up to the limits", costs, printed=forgone.quick))
    sections.append(Section("What the limits cost", limit_blocks(result)))
    if isinstance(problem, Problem):
        held = problem.scenarios, result.weights, result.confidence
        alerts += thin_tail(problem.scenarios, result.confidence)
        sources = source_blocks(
            lambda members: decompose(*held, groups=members), groups, result.confidence, unit, money
        )
        further = {
            "Where it stands on the frontier": attempt(
                lambda: frontier_around(result, groups), "The frontier"
            ),
            "What could be lost": chain(
                headline.shortfall(),
                loss_blocks(*held, unit, money),
                ahead.evidence(unit) if ahead else (),
            ),
            "Where the risk comes from": sources,
        }
        sections += [Section(title, blocks, printed=False) for title, blocks in further.items()]
    else:
        alerts.append(_SAVED)
    if comparison is not False and (comparison is not None or isinstance(problem, Problem)):
        sections.append(comparison_section(result, comparison, basis, unit))
    if resampling is not None:
        sections.append(resampling_section(result, resampling, unit))

    def document() -> dict[str, Any]:
        """The saved result, which `load_result` opens, with the rest as its attachments."""
        extras: dict[str, Any] = {} if value is None else {"value": value}
        if limited:
            extras["groups"] = groups_table(result, limited).data
        if trades is not None:
            extras["trades"] = _parts(trades, "orders fees cash risk breaches")
            extras["trades"]["price_date"] = date
        if forgone and forgone.quick:
            extras["return_given_up"] = forgone.table.data
        if comparison:
            extras["comparison"] = _parts(comparison, "table weights")
        if resampling is not None:
            names = "table optimism standard_error corrected_cvar failed"
            extras["resampling"] = _parts(resampling, names)
        if ahead is not None:
            extras["validation"] = ahead.document
        saved = result.to_dict()
        return saved | {"attachments": saved["attachments"] | json.loads(to_json(extras))}

    def sheets() -> Iterator[Table]:
        yield positions_table(result, money, trades)
        yield _summary(result, value, resampling, ahead.cvar if ahead else None)
        yield limits_table(result)
        if limited:
            yield groups_table(result, limited)
        if trades is not None:
            yield orders_table(trades)
            if trades.risk is not None:
                yield rounding_table(trades, basis, unit)
        if forgone and forgone.quick:
            yield forgone.table
        if comparison:
            yield Table("Comparison", comparison.table)
            yield Table("Compared weights", by("asset", comparison.weights.T))
        if resampling is not None:
            yield Table("Resampling", resampling.table)

    proof = "proven optimal" if result.status == "optimal" else "not proven optimal"
    return Page(
        title="Portfolio proposal",
        basis=basis,
        lead=headline.lead,
        cards=headline.cards,
        alerts=alerts,
        sections=sections,
        notes=[
            *notes,
            *(n for part in (trades, comparison, resampling) if part for n in part.notes),
        ],
        method=lambda: {
            "Objective": f"{capital(result.aim)}: {proof}. Figures are recomputed from the "
            "weights.",
            "In sample": "The portfolio is measured on the scenarios it was chosen on, which "
            "flatters it. A walk-forward test shows by how much.",
            **_no_expectation(ahead),
            "Solver": result.method,
            **provenance(result),
        },
        document=document,
        sheets=sheets,
    )


def _expectation(ahead: Expectation, unit: Format, money: Money | None) -> Iterator[Block]:
    """If nobody asked for it, a page leaves the lack of an estimate to its method."""
    aside = ahead.given is None and ahead.cvar is None
    yield from (Hint(text) if aside else text for text in ahead.words(unit, money))


def _no_expectation(ahead: Expectation | None) -> dict[str, str]:
    if ahead is None or not isinstance(reason := ahead.outcome, str):
        return {}
    return {"CVaR to expect": f"It was not estimated. {reason.removesuffix(_ASK).strip()}"}


def _parts(outcome: Any, names: str) -> dict[str, Any]:
    return {name: getattr(outcome, name) for name in (*names.split(), "notes")}


def _summary(
    result: Result, value: float | None, resampling: Resampling | None, expected: float | None
) -> Table:
    keys = ("objective", "status", "gap", "horizon", "confidence", *FIGURES, "cost", "fingerprint")
    figures = {key: getattr(result, key) for key in (*keys, "annual_return", "annual_volatility")}
    if resampling is not None:
        figures["corrected_cvar"] = resampling.corrected_cvar
    if expected is not None:
        figures["expected_cvar"] = expected
    table = summary_sheet(figures)
    if value is not None:
        table.data["in_money"] = {key: figures[key] * value for key in (*FIGURES, "cost")}
    return table


def refusal_page(error: InfeasibleError | UnboundedError) -> Page:
    if isinstance(error, InfeasibleError):
        status, details = (
            "infeasible",
            {"conflict": list(map(str, error.conflict)), "nearest": error.nearest},
        )
    else:
        status, details = "unbounded", {"long": error.long, "short": error.short}
    document = {"format": "cvaropt-refusal/1", "status": status, "message": str(error), **details}
    return Page("No portfolio", Basis(), str(error), (), (), (), dict, lambda: document, tuple)


def _only_a_part(part: TradeList | Comparison | Resampling | Validation) -> Page:
    option = "trades" if isinstance(part, TradeList) else type(part).__name__.lower()
    raise InputError(
        f"A {type(part).__name__} is part of a portfolio's report. Give the result of optimize, "
        f"and this as {option}=."
    )


PAGES = {
    Result: portfolio_page,
    **dict.fromkeys([InfeasibleError, UnboundedError], refusal_page),
    **dict.fromkeys([TradeList, Comparison, Resampling, Validation], _only_a_part),
}
