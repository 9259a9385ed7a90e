"""examples/service.py, over HTTP on a loopback server that the tests start."""

import json
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import httpx
import pandas as pd
import pytest
import uvicorn

import cvaropt as co
from examples import service
from tests.markets import least_cvar, market, plain_cvar

RETURNS = market(600, 12)
SLACK = {"measure": "cvar", "max": 0.4}


@contextmanager
def serving(**options):
    app = service.create_app(co.ScenarioSet(RETURNS), **options)
    server = uvicorn.Server(uvicorn.Config(app, log_config=None, ws="none"))
    # The socket listens already, so a request waits for the server to start.
    with socket.create_server((service.HOST, 0)) as listener:
        address = "http://{}:{}".format(*listener.getsockname())
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            with httpx.Client(base_url=address, timeout=60, trust_env=False) as client:
                yield client
        finally:
            server.should_exit = True
            thread.join()


@pytest.fixture(scope="module")
def client():
    with serving() as client:
        yield client


def test_simultaneous_mandates_get_their_own_optimal_weights(client):
    caps = [0.1, 0.12, 0.15, 0.2]
    with ThreadPoolExecutor(4) as pool:
        replies = pool.map(lambda c: client.post("/allocate", json={"weights": {"max": c}}), caps)
    for cap, reply in zip(caps, replies, strict=True):
        answer = reply.raise_for_status().json()
        losses = -RETURNS @ pd.Series(answer["weights"])
        best = least_cvar(RETURNS, 0.95, upper=cap)
        assert answer["cvar"] == pytest.approx(best) == plain_cvar(losses, 0.95)
        assert (answer["status"], answer["horizon"]) == ("optimal", "1 day")


def test_an_infeasible_mandate_is_explained(client):
    reply = client.post("/allocate", json={"limit": {"measure": "cvar", "max": "0.1%"}})
    answer = reply.json()
    assert (reply.status_code, answer["error"]) == (422, "infeasible")
    assert "lowest attainable" in answer["message"]
    (rule,) = answer["conflict"]
    assert answer["nearest"][rule] == pytest.approx(least_cvar(RETURNS, 0.95), rel=0.01)


@pytest.mark.parametrize(
    ("body", "code", "words"),
    [
        ({"objective": {"goal": "max-return"}, "weights": {"min": "none"}}, 422, "unbounded"),
        ({"wieghts": {}}, 422, "Did you mean 'weights'"),
        ({"groups": {"G": {"assets": ["Z"], "max": 0.5}}}, 422, "'Z'"),
        ([], 422, "table of keys"),
        ({"limit": [SLACK] * 21}, 413, "20 measures"),
        ({"view": {"ranking": ["A0", "A1"] * 11}}, 413, "20 measures"),
        ({"name": "x" * 20_000}, 413, "20,000 bytes"),
        ({"objective": {"measure": "worst-case-cvar", "scenarios": "normal"}}, 422, "takes no"),
        ('{"weights": {"max": NaN}}', 422, "weights.max"),
        ('{"weights": {"max": 0.1, "max": 1}}', 400, "repeated"),
        ('{"groups": {"\\ud800": {}}}', 400, "not valid JSON"),
        pytest.param("[" * 5000, 400, "not valid JSON", id="nested"),
    ],
)
def test_a_bad_request_gets_its_reason(client, body, code, words):
    reply = client.post("/allocate", content=body if isinstance(body, str) else json.dumps(body))
    assert reply.status_code == code and words in reply.text


def test_a_body_of_unstated_length_is_capped_too(client):
    assert client.post("/allocate", content=iter([b" " * 15_000] * 2)).status_code == 413


def test_a_request_cannot_name_a_file(client, tmp_path):
    """Each file is sound, so a service that read it would answer with weights."""
    files = {
        "groups.csv": "asset,group\nA0,G\nA1,H\n",
        "held.csv": "asset,weight\nA0,1\n",
        "rival.toml": 'format = "cvaropt-scenarios/1"\ngenerator = "historical"\n',
        "stress.toml": 'format = "cvaropt-stress/1"\n[[replay]]\nperiods = 1\n',
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    groups, held, rival, stress = (str(tmp_path / name) for name in files)
    for mandate in (
        {"groups_file": groups},
        {"holdings": {"file": held}},
        {"objective": {"measure": "worst-case-cvar", "scenarios": [rival]}},
        {"limit": {"measure": "stress-loss", "recipe": stress, "max": 0.4}},
    ):
        reply = client.post("/allocate", json=mandate)
        assert reply.status_code == 422
        assert "reads no files" in reply.text or "takes no" in reply.text


def test_a_solve_that_runs_out_of_time_is_reported():
    with serving(time_limit=1e-9) as client:
        reply = client.post("/allocate", json={"limit": {"measure": "cvar", "max": "1.1%"}})
    assert (reply.status_code, reply.json()["error"]) == (503, "unsolved")


def test_a_full_service_turns_requests_away_and_recovers(monkeypatch):
    entered, leave, optimize = threading.Event(), threading.Event(), co.Mandate.optimize

    def slowly(*arguments, **options):
        entered.set()
        leave.wait(60)
        return optimize(*arguments, **options)

    monkeypatch.setattr(co.Mandate, "optimize", slowly)
    with serving(slots=1) as client, ThreadPoolExecutor(1) as pool:
        first = pool.submit(client.post, "/allocate", json={})
        entered.wait(60)
        busy = client.post("/allocate", json={})
        leave.set()
        codes = [reply.status_code for reply in (busy, first.result())]
        assert [*codes, client.post("/allocate", json={}).status_code] == [503, 200, 200]
