"""An allocation service: POST a JSON mandate to /allocate, get weights or the reason for none.

    python examples/service.py [PRICE_FILE]

It needs fastapi and uvicorn. It has no authentication, so it listens on loopback only.
"""

import json
import sys
import threading
from collections.abc import Iterator
from typing import Any

import uvicorn
from fastapi import FastAPI, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.middleware.trustedhost import TrustedHostMiddleware
from fastapi.responses import JSONResponse

import cvaropt as co

HOST, PORT = "127.0.0.1", 8000
MAX_BYTES = 20_000
MAX_TERMS = 20  # measures and views in one mandate


class Refusal(Exception):
    """A request that the service turns down before or instead of solving it."""

    def __init__(self, code: int, error: str, message: str) -> None:
        self.code, self.error, self.message = code, error, message


def create_app(scenarios: co.ScenarioSet, *, time_limit: float = 5.0, slots: int = 4) -> FastAPI:
    """Serve allocations on `scenarios`, solving at most `slots` mandates at once."""
    app = FastAPI(title="Allocations", openapi_url=None)
    # Otherwise a web page could reach loopback through a host name of its own.
    app.add_middleware(TrustedHostMiddleware, allowed_hosts=[HOST, "localhost"])
    app.add_exception_handler(Refusal, explain)
    app.add_exception_handler(co.CvaroptError, explain)
    free = threading.BoundedSemaphore(slots)

    def solve(body: bytes) -> co.Result:
        if not free.acquire(blocking=False):
            raise Refusal(503, "busy", "Every solver is in use. Try again shortly.")
        try:
            return read_mandate(body).optimize(scenarios, time_limit=time_limit)
        finally:
            free.release()

    @app.post("/allocate")
    async def allocate(request: Request) -> dict[str, Any]:
        body = b""
        async for chunk in request.stream():  # a stated length may be absent or wrong
            body += chunk
            if len(body) > MAX_BYTES:
                raise Refusal(413, "too-large", f"A mandate may have {MAX_BYTES:,} bytes.")
        result = await run_in_threadpool(solve, body)
        return {
            "status": result.status,
            "gap": result.gap if result.gap < float("inf") else None,
            "weights": result.weights.to_dict(),
            "expected_return": result.expected_return,
            "var": result.var,
            "cvar": result.cvar,
            "confidence": result.confidence,
            "horizon": str(result.horizon),
            "notes": result.notes,
        }

    return app


def read_mandate(body: bytes) -> co.Mandate:
    """Check a request. `Mandate.from_dict` refuses every key that names a file."""
    try:
        table = json.loads(body, object_pairs_hook=without_repeats)
        json.dumps(table, ensure_ascii=False).encode()  # half a surrogate pair is not text
        tables = list(tables_in(table))
    except (ValueError, RecursionError) as error:
        raise Refusal(400, "not-json", f"The body is not valid JSON: {error}.") from None
    terms = [one for one in tables if "measure" in one]
    # Both work through the history before the solve starts, and so outside its time limit.
    if any(term["measure"] == "worst-case-cvar" or "recipe" in term for term in terms):
        raise Refusal(422, "input", "This service takes no worst-case-cvar and no stress recipe.")
    mandate = co.Mandate.from_dict(table)
    views = table.get("view", [])
    claims = sum(len(view.get("ranking") or [view]) for view in listed(views))
    if len(terms) + claims > MAX_TERMS:
        raise Refusal(413, "too-large", f"A mandate may have {MAX_TERMS} measures and views.")
    return mandate


def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Of two limits under one key, the first would vanish unseen."""
    if len(table := dict(pairs)) < len(pairs):
        raise ValueError("a key is repeated")
    return table


def listed(node: Any) -> list[Any]:
    return node if isinstance(node, list) else [node]


def tables_in(node: Any) -> Iterator[dict[str, Any]]:
    if isinstance(node, dict):
        yield node
        node = list(node.values())
    for child in node if isinstance(node, list) else ():
        yield from tables_in(child)


def explain(_: Request, error: Exception) -> JSONResponse:
    details: dict[str, Any] = {}
    match error:
        case Refusal():
            return JSONResponse({"error": error.error, "message": error.message}, error.code)
        case co.InfeasibleError():
            code, kind = 422, "infeasible"
            details = {"conflict": list(map(str, error.conflict)), "nearest": error.nearest}
        case co.UnboundedError():
            code, kind, details = 422, "unbounded", {"long": error.long, "short": error.short}
        case co.InputError():
            code, kind = 422, "input"
        case _:
            code, kind = 503, "unsolved"
    return JSONResponse({"error": kind, "message": str(error), **details}, code)


if __name__ == "__main__":
    returns = co.read_returns(sys.argv[1]) if sys.argv[1:] else co.data.demo_returns()
    uvicorn.run(create_app(co.ScenarioSet(returns)), host=HOST, port=PORT)
