"""Running the real command."""

import json
import subprocess
import sys
import time
from contextlib import contextmanager
from http.client import HTTPException
from urllib.error import HTTPError, URLError
from urllib.request import ProxyHandler, Request, build_opener

from deploy.local_kafka.broker import free_port
from tests.support.forked import can_fork, run_forked

MONITOR = [sys.executable, "-m", "monitor"]


def monitor(*arguments, status=0, **options):
    arguments = [*map(str, arguments)]
    if can_fork(options):
        result = run_forked(arguments, **options)
    else:
        result = subprocess.run([*MONITOR, *arguments], capture_output=True, text=True, timeout=600, **options)
    assert "Traceback" not in result.stderr, result.stderr
    assert result.returncode == status, result.stderr
    return result


KILLED_RESTORE = """
import os, pathlib, signal, sys
from aiokafka import AIOKafkaProducer
from monitor.cli import main

def die(*_):
    os.kill(os.getpid(), signal.SIGKILL)

async def send(producer, *arguments, send=AIOKafkaProducer.send, left=[int(sys.argv.pop(1))]):
    left[0] -= 1
    delivery = await send(producer, *arguments)
    return die(await delivery) if not left[0] else delivery

AIOKafkaProducer.send = send
pathlib.Path.replace = pathlib.Path.rename = die
main()
"""


def killed_restore(*arguments, after_records=1):
    """Kill a restore to Kafka once it has sent so many records; or one to a folder, when its copy is complete."""
    command = [sys.executable, "-c", KILLED_RESTORE, *map(str, (after_records, "restore", *arguments))]
    result = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert result.returncode == -9, result.stderr


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


def write_events(path, events):
    path.write_text("".join(json.dumps(event) + "\n" for event in events))
    return path


def wait_for(condition, seconds=180, poll=0.1):
    """The condition's first true value. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(poll)
    return value


class Server:
    """A running `monitor serve` or `monitor demo`."""

    def __init__(self, folder, arguments, command=MONITOR, address=None, **options):
        self.address = address or f"127.0.0.1:{free_port()}"
        self._log = folder / f"server-{self.address[10:]}.log"
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                [*command, *map(str, arguments), "--http", self.address], stdout=log, stderr=log, **options
            )

    @property
    def log(self):
        return self._log.read_text()

    def request(self, path, body=None, headers=()):
        """The status and text of the answer; status 0 while nothing listens."""
        assert self.process.poll() is None, self.log
        headers = {"Content-Type": "application/x-ndjson", **dict(headers)}
        try:
            with build_opener(ProxyHandler({})).open(Request(f"http://{self.address}{path}", body, headers)) as answer:
                return answer.status, answer.read().decode(errors="surrogateescape")  # some files are not text
        except HTTPError as error:
            return error.code, error.read().decode()
        except (URLError, ConnectionError, HTTPException):
            return 0, ""

    def get(self, path):
        status, text = self.request(path)
        return json.loads(text) if status == 200 else None

    def post(self, events):
        status, text = self.request("/events", "\n".join(map(json.dumps, events)).encode())
        assert status == 200, text
        return json.loads(text)

    def ready(self):
        wait_for(lambda: self.request("/readyz")[0] == 200)
        return self

    def stop(self):
        self.process.terminate()
        return self.process.wait(120)

    def kill(self):
        self.process.kill()
        self.process.wait()


@contextmanager
def serving(folder, *arguments, **options):
    server = Server(folder, arguments, **options)
    try:
        yield server
    finally:
        server.kill()
