"""The service behind nginx and Caddy, with the least that their manuals give for a reverse proxy."""

import http.client
import json
import os
import socket
from base64 import b64encode
from contextlib import contextmanager

import pytest

from deploy.local_kafka.broker import free_port
from tests.support import ROOT
from tests.support.browsing import planner_at
from tests.support.build import reading
from tests.support.commands import json_lines, serving
from tests.support.kafka import BEARING
from tests.support.programs import program, running

SITE, TOKEN = "monitor.plant.example", "a-long-token"


@contextmanager
def proxy(kind, folder, upstream, location=None):
    port = free_port()
    if kind == "nginx":
        paths = "".join(f"{name}_temp_path {folder};" for name in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
        location = location or f"location / {{ proxy_pass http://{upstream}; }}"
        site = f"server {{ listen 127.0.0.1:{port};\n{location}\n}}"
        (folder / "proxy.conf").write_text(
            f"daemon off; master_process off; pid {folder}/pid; events {{}} http {{ access_log off; {paths} {site} }}"
        )
        command = [program("nginx"), "-e", "stderr", "-c", folder / "proxy.conf"]
    else:
        site = f"http://{SITE}:{port} {{\nbind 127.0.0.1\nreverse_proxy {upstream}\n}}"
        (folder / "proxy.conf").write_text(f"{{\nadmin off\nauto_https off\n}}\n{site}\n")
        command = [program("caddy"), "run", "--adapter", "caddyfile", "--config", folder / "proxy.conf"]

    def request(path, event=None, **headers):
        connection = http.client.HTTPConnection("127.0.0.1", port)
        headers = {"Host": f"{SITE}:{port}", "Content-Type": "application/x-ndjson"} | headers
        connection.request("POST" if event else "GET", path, event and json.dumps(event), headers)
        return connection.getresponse().status

    with running(command, port, env={"HOME": str(folder)}):
        yield request, f"http://{SITE}:{port}"


@pytest.mark.parametrize("token", [None, TOKEN])
def test_with_open_reading_anyone_may_read_and_only_the_token_writes(tmp_path, token):
    environment, event = os.environ | ({"MONITOR_TOKEN": token} if token else {}), reading(0, vibration=1)
    with serving(
        tmp_path, "serve", "--model", BEARING, "--allowed-host", SITE, "--open-reading", env=environment
    ) as service:
        for kind in ("nginx", "caddy"):
            with proxy(kind, tmp_path, service.ready().address) as (request, origin):
                assert [request(path) for path in ("/", "/api/units", "/readyz")] == [200] * 3
                assert request("/events", event) == (401 if token else 403)
                login = {"Authorization": f"Bearer {TOKEN}"}
                assert request("/events", event, Origin=origin, **login) == (200 if token else 403)
                assert request("/events", event, Origin="http://other.example", **login) == 403
        assert len(service.get("/api/units")) == bool(token)


def test_behind_the_manuals_sign_on_proxy_each_entry_has_its_user_and_no_other_name(browser, tmp_path):
    (tmp_path / "monitor.users").write_text("josé:{PLAIN}secret\n", "utf-8")
    (tmp_path / "monitor.token").write_text(f'proxy_set_header Authorization "Bearer {TOKEN}";\n')
    serve = "serve", "--model", BEARING, "--user-header", "X-User"
    with serving(tmp_path, *serve, env=os.environ | {"MONITOR_TOKEN": TOKEN}) as service:
        site = (ROOT / "deploy/nginx/monitor.conf").read_text().replace("/etc/nginx", str(tmp_path))
        site = site.replace("127.0.0.1:8000", service.ready().address)
        with proxy("nginx", tmp_path, None, site) as (request, origin):
            claim = reading(0, vibration=1) | {"by": "someone else"}
            login = f"Basic {b64encode('josé:secret'.encode()).decode()}"
            assert request("/events", claim, **{"X-User": "someone else"}) == 401
            assert request("/events", claim, Authorization=login, **{"X-User": "someone else"}) == 200
            credentials = {"username": "josé", "password": "secret"}
            with planner_at(
                browser, service, None, origin.replace(SITE, "127.0.0.1"), http_credentials=credentials
            ) as planner:
                planner.open_unit("u")
                planner.do("An inspection")
                planner.do("Take back: Ordered")
                planner.shows("#events", "taken back by josé")
        journal = service.request("/api/events", headers={"Authorization": f"Bearer {TOKEN}"})[1]
    assert [(event["by"], "entered" in event) for event in json_lines(journal)] == [("josé", True)] * 3


def test_an_unknown_host_is_told_of_the_flag_and_stalled_uploads_keep_no_one_out(tmp_path):
    with serving(tmp_path, "serve", "--model", BEARING) as service:
        status, text = service.ready().request("/", headers={"Host": SITE})
        assert (status, f"--allowed-host {SITE}" in text) == (403, True)
        host, port = service.address.split(":")
        stalled = [socket.create_connection((host, int(port))) for _ in range(64)]
        for own in stalled:
            own.sendall(
                b"POST /events HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Type: application/x-ndjson\r\n"
                b"Content-Length: 999\r\n\r\n{"
            )
        assert service.post([reading(0, vibration=1)])["accepted"] == 1
        assert [own.recv(12) for own in stalled] == [b"HTTP/1.1 408"] * 64
        for own in stalled:
            own.close()
