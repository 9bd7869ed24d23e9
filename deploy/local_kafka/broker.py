"""This module runs a throw-away Apache Kafka cluster on 127.0.0.1. It needs Java 17 and Maven, and no Python package.

As a script, it runs one broker in the foreground: python deploy/local_kafka/broker.py [PORT]
"""

from __future__ import annotations

import hashlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_POM = Path(__file__).with_name("pom.xml")
_CLUSTER_ID = "Y29uZGl0aW9uLW1vbml0bw"


def missing_tools() -> list[str]:
    """Return the programs that a broker needs and this machine lacks."""
    return [tool for tool in ("java", "mvn") if not shutil.which(tool)]


def free_port() -> int:
    """Return a port of 127.0.0.1 that nothing listens on."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Broker:
    """A broker is one Kafka process, which is also a controller."""

    def __init__(self, folder: Path, port: int, settings: Mapping[str, object], format_options: Sequence[str]) -> None:
        self.port = port
        self._folder = folder
        self._process: subprocess.Popen[bytes] | None = None
        folder.mkdir()
        self._settings = folder / "server.properties"
        self._settings.write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
        command = _java("kafka.tools.StorageTool", "format", "-t", _CLUSTER_ID, "-c", self._settings, *format_options)
        if (result := subprocess.run(command, capture_output=True, text=True)).returncode:
            raise RuntimeError(f"Kafka could not format its storage:\n{(result.stdout + result.stderr)[-3000:]}")

    @property
    def address(self) -> str:
        """Return the HOST:PORT of the broker's plain listener."""
        return f"127.0.0.1:{self.port}"

    def start(self) -> None:
        """Start the broker, or start it again on the same data."""
        with (self._folder / "log").open("wb") as log:
            self._process = subprocess.Popen(_java("kafka.Kafka", self._settings), stdout=log, stderr=log)

    def wait(self) -> None:
        """Wait until the broker is serving."""
        deadline = time.monotonic() + 180
        while "Kafka Server started" not in (log := (self._folder / "log").read_text(errors="replace")):
            if not self._process or self._process.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"Kafka did not start on {self.address}:\n{log[-3000:]}")
            time.sleep(0.2)

    def kill(self) -> None:
        """Kill the broker at once."""
        if self._process:
            self._process.kill()
            self._process.wait()


@contextmanager
def cluster(
    ports: Sequence[int],
    settings: Mapping[str, object] = {},
    listeners: Mapping[str, int] = {},
    format_options: Sequence[str] = (),
) -> Iterator[list[Broker]]:
    """Run a broker on each port. For a single broker, `listeners` adds ports for other security protocols."""
    controllers = [free_port() for _ in ports]
    with ExitStack() as stack:
        root = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="kafka-")))
        brokers = []
        for node, port in enumerate(ports):
            served = ",".join(f"{name}://127.0.0.1:{at}" for name, at in {"PLAINTEXT": port, **listeners}.items())
            node_settings = {
                "node.id": node,
                "log.dirs": root / str(node) / "data",
                "listeners": f"{served},CONTROLLER://127.0.0.1:{controllers[node]}",
                "advertised.listeners": served,
            }
            brokers.append(
                Broker(root / str(node), port, _shared(controllers) | node_settings | dict(settings), format_options)
            )
            stack.callback(brokers[-1].kill)
            brokers[-1].start()
        for broker in brokers:
            broker.wait()
        yield brokers


def _shared(controllers: Sequence[int]) -> dict[str, object]:
    replicas = len(controllers)
    return {
        "process.roles": "broker,controller",
        "controller.quorum.voters": ",".join(f"{node}@127.0.0.1:{port}" for node, port in enumerate(controllers)),
        "controller.listener.names": "CONTROLLER",
        "listener.security.protocol.map": "CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SSL:SSL,SASL_SSL:SASL_SSL",
        "default.replication.factor": replicas,
        "min.insync.replicas": replicas // 2 + 1,
        "offsets.topic.replication.factor": replicas,
        "offsets.topic.num.partitions": 1,
        "transaction.state.log.replication.factor": replicas,
        "transaction.state.log.min.isr": replicas // 2 + 1,
        "transaction.state.log.num.partitions": 1,
        "group.initial.rebalance.delay.ms": 0,
    }


def _java(*arguments: object) -> list[str]:
    options = ["-Xmx768m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-Djava.net.preferIPv4Stack=true"]
    return ["java", *options, "-cp", f"{_jars()}/*", *map(str, arguments)]


def _jars() -> Path:
    """Return the folder of the broker's jars, which Maven fetches once."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "condition-monitor")
    folder = cache / f"kafka-{hashlib.sha256(_POM.read_bytes()).hexdigest()[:12]}"
    if not folder.exists():
        print("Fetching Apache Kafka with Maven, once.", file=sys.stderr)
        cache.mkdir(parents=True, exist_ok=True)
        partial = Path(tempfile.mkdtemp(dir=cache))
        goal = "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies"
        subprocess.run(["mvn", "-q", "-B", "-f", _POM, goal, f"-DoutputDirectory={partial}"], check=True)
        with suppress(OSError):  # Another process may have been quicker.
            partial.rename(folder)
    return folder


def main() -> None:
    """Run one broker until interrupted."""
    if missing := missing_tools():
        sys.exit(f"A local Kafka needs Java 17 and Maven; this machine lacks {' and '.join(missing)}.")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), cluster([int(sys.argv[1]) if sys.argv[1:] else 19092]) as (broker,):
        print(f"Kafka is ready on {broker.address}. Ctrl-C stops it and deletes its data.", flush=True)
        while True:
            signal.pause()


if __name__ == "__main__":
    main()
