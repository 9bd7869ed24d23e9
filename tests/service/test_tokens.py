"""Who may read, and that no token is ever shown."""

import os
import socket

import pytest
from aiohttp.test_utils import TestClient, TestServer

from monitor.service.core import Service
from monitor.service.http.access import Access
from monitor.service.http.app import make_app
from monitor.service.settings import Settings
from tests.support.build import model
from tests.support.commands import monitor, serving, wait_for
from tests.support.kafka import BEARING

FORECASTS = ["/", "/metrics", "/api/units", "/api/scorecard", "/api/openapi.json", "/page/rows"]
HISTORY = ["/api/backup", "/api/events", "/page/events?unit=u&routine=1"]
PROXIED = {"Host": "plant.example", "X-Forwarded-For": "192.0.2.1"}


@pytest.mark.parametrize(
    ("access", "headers", "forecasts", "history"),
    [
        (Access(True), {}, 200, 200),
        (Access(True, "write"), {}, 200, 401),
        (Access(True, None, "read"), {}, 401, 401),
        (Access(False), {}, 403, 403),
        (Access(False, "write"), {}, 401, 401),
        (Access(False, "write"), {"Authorization": "Bearer write"}, 200, 200),
        (Access(False, "write", "read"), {"Authorization": "Bearer read"}, 200, 200),
        (Access(False, open_reading=True), {}, 200, 200),
        (Access(False, "write", open_reading=True), {}, 200, 401),
        (Access(True, allowed_hosts=["plant.example"]), PROXIED, 403, 403),
        (Access(True, "write", allowed_hosts=["plant.example"]), PROXIED, 401, 401),
        (Access(True, allowed_hosts=["plant.example"], open_reading=True), PROXIED, 200, 200),
    ],
)
async def test_who_may_read_what(access, headers, forecasts, history):
    async def journal(unit, since):
        yield b""

    async def back_up(path):
        path.touch()

    service = Service(Settings([model()]))
    service.back_up, service.troubles = back_up, {}
    async with TestClient(TestServer(make_app(service, None, journal, access))) as client:
        found = {path: (await client.get(path, headers=headers)).status for path in [*FORECASTS, *HISTORY, "/readyz"]}
    assert found == dict.fromkeys(FORECASTS, forecasts) | dict.fromkeys(HISTORY, history) | {"/readyz": 200}


def test_a_token_with_a_line_break_works_or_is_refused_and_is_never_shown(tmp_path):
    def with_token(value, variable="MONITOR_TOKEN"):
        return {"env": os.environ | {variable: value}}

    with serving(tmp_path, "serve", "--model", BEARING, **with_token("hunter2\n")) as server:
        body = b'{"type": "install", "unit": "u", "time": 0}'
        assert server.ready().request("/events", body, {"Authorization": "Bearer hunter2"})[0] == 200
        assert server.request("/api/backup")[0] == 401
        backup = "backup", f"http://{server.address}", "-o", tmp_path / "saved"
        said = [
            monitor(*backup, **with_token("hunter2\r\n")),
            monitor(*backup, **with_token("hunter2\nhunter2"), status=2),
            monitor(*backup, **with_token("hunter2", "MONITOR_TOKEN_FILE"), status=2),
            monitor("backup", f"http://me:hunter2@{server.address}", *backup[2:], status=2),
        ]
        host, port = server.address.split(":")
        with socket.create_connection((host, int(port))) as client:
            client.sendall(b"GET /api/units HTTP/1.1\r\nHost: 127.0.0.1\r\nAuthorization: Bearer hunter2\n\r\n\r\n")
            assert b" 400 " in client.recv(20)
        wait_for(lambda: "not valid HTTP" in server.log, 20)
        assert "hunter2" not in server.log + "".join(result.stderr for result in said)
