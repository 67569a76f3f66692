"""What the dashboard refuses. Every request goes to a server of the test's own, on loopback."""

import contextlib
import os
import shutil
from urllib.parse import urlsplit

import httpx
import pytest

from controller.dashboard.access import TOKEN_VARIABLE, token_for
from controller.errors import InputError
from controller.journal.reader import read_journal
from controller.journal.records import JOURNAL_NAME
from controller.status import read_status
from tests.controller.dashboard.rigs import add_records, controller, dashboard

TOKEN = "a token for the tests"
LOOKS = ("status", "history", "csv", "report")


@contextlib.contextmanager
def visit(folder, token=""):
    """A client that asks as the page does."""
    with dashboard(folder, token=token) as server:
        headers = {"Origin": server.url.rstrip("/")}
        with httpx.Client(base_url=server.url, headers=headers, timeout=60, trust_env=False) as web:
            yield web


@pytest.fixture
def dead(finished):
    """A run that a request could still stop."""
    with read_journal(finished) as journal:
        status = journal.meta("status")
    add_records(finished, [], {"status": status | {"state": "running"}})
    return finished.rename(finished.with_name("dead"))


def under_name(web, name):
    host = f"{name}:{web.base_url.port}"
    return {"Host": host, "Origin": f"http://{host}"}


def test_nothing_is_shown_or_changed_without_the_token(dead):
    with visit(dead, TOKEN) as web:
        for guess in ("", TOKEN[:-1], "é"):
            assert web.post("/api/login", content=guess).status_code == 401
        for what in ("runs", *LOOKS):
            assert web.get(f"/api/{what}?run=dead").status_code == 401
        for what in ("change", "stop"):
            assert web.post(f"/api/{what}?run=dead").status_code == 401
        assert "location" not in web.get("/").headers
        assert read_status(dead)["state"] == "dead"

        cookie = web.post("/api/login", content=TOKEN).headers["set-cookie"]
        assert "HttpOnly" in cookie
        assert TOKEN not in cookie
        elsewhere = under_name(web, "other.example") | {"Cookie": cookie.partition(";")[0]}
        assert web.post("/api/stop?run=dead", headers=elsewhere).status_code == 401
        foreign = {"Origin": "http://other.example"}
        assert web.post("/api/stop?run=dead", headers=foreign).status_code == 403
        assert read_status(dead)["state"] == "dead"
        assert web.post("/api/stop?run=dead").status_code == 200
        assert read_status(dead)["state"] == "stopped"


def test_another_origin_or_host_name_is_refused(dead):
    with visit(dead) as web:
        own = web.headers.pop("Origin")
        foreign = ("http://other.example", "null", "http://127.0.0.1", f"{own}.other.example")
        renamed = [under_name(web, name) for name in ("other.example", "localhost.example", "[")]
        for headers in ({}, *({"Origin": origin} for origin in foreign), *renamed):
            assert web.post("/api/stop?run=dead", headers=headers).status_code == 403
        assert web.get("/api/runs", headers=renamed[0]).status_code == 403
        assert read_status(dead)["state"] == "dead"
        assert web.post("/api/stop?run=dead", headers=under_name(web, "localhost")).is_success


def test_a_path_outside_the_runs_folder_is_refused(finished, runs, tmp_path):
    outside = shutil.copytree(finished, tmp_path / "outside")
    (runs / "link").symlink_to(outside)
    (runs / "half").mkdir()
    (runs / "half" / JOURNAL_NAME).symlink_to(outside / JOURNAL_NAME)
    with visit(runs) as web:
        for name in (
            "../outside",
            str(outside),
            "link",
            "half",
            "finished/../../outside",
            "",
            "\0",
        ):
            for what in LOOKS:
                assert web.get(f"/api/{what}", params={"run": name}).status_code == 404
            assert web.post("/api/stop", params={"run": name}).status_code == 404
        assert web.get("/static/%2e%2e/app.py").status_code == 404
        assert all(web.get(f"/api/{what}?run=finished").is_success for what in LOOKS)


def test_a_bad_change_is_refused_with_its_cause(dead):
    causes = {
        '{"setpoint": [0, 4]}': "setpoint.0: should be greater than 0",
        '{"setpoint": [NaN, 4]}': "setpoint.0",
        '{"reference": {"schedule": "table.csv"}}': "reference: unknown key",
        '{"measurement": {"fraction": 43}}': "measurement.fraction",
        '{"note": "only"}': "give a setpoint or a measurement",
        f'{{"setpoint": [3, 4], "note": "{"x" * 1001}"}}': "note",
        '{"setpoint": [3, 4]}': "the run is dead",
        "[" * 5000: "Invalid JSON",
        " " * 20_000: "at most 10000 bytes",
    }
    with visit(dead) as web:
        for body, cause in causes.items():
            answer = web.post("/api/change?run=dead", content=body)
            assert answer.is_client_error
            assert cause in answer.json()["detail"]
    assert not list((dead / "inbox").iterdir())


def test_broken_and_new_runs_are_listed_beside_the_others(finished, runs):
    (runs / "broken").mkdir()
    (runs / "broken" / JOURNAL_NAME).write_text("not a database" * 100)
    (runs / "notes.txt").touch()
    with visit(runs) as web:
        assert len(web.get("/api/runs").json()) == 2
        shutil.copytree(finished, runs / os.fsdecode(b"caf\xe9"))
        states = {run["name"]: run["state"] for run in web.get("/api/runs").json()}
        assert states == {"broken": "unreadable", "caf\ufffd": "finished", "finished": "finished"}
        assert web.get("/api/report", params={"run": "caf\ufffd"}).is_success


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1", "localhost.example"])
def test_any_address_but_loopback_needs_a_long_token(host, monkeypatch):
    for token in ("", " " * 20, "short"):
        monkeypatch.setenv(TOKEN_VARIABLE, token)
        with pytest.raises(InputError, match=TOKEN_VARIABLE):
            token_for(host)
    monkeypatch.setenv(TOKEN_VARIABLE, TOKEN)
    assert token_for(host) == TOKEN


def test_the_command_says_why_it_will_not_start(runs):
    with dashboard(runs) as server:
        taken = urlsplit(server.url).port
        for arguments, status, cause in (
            ((runs, "--host", "192.0.2.1"), 2, TOKEN_VARIABLE),
            ((runs / "missing",), 2, "not a folder"),
            ((runs, "--port", taken), 1, "choose another --port"),
        ):
            with controller("dashboard", *arguments) as refused:
                assert refused.wait(60) == status
                assert cause in refused.stdout.read()
