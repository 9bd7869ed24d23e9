"""Build the container image, run the demo in it as the image's user, and fail if the demo logs a warning.

Run it as `python deploy/check_image.py`. It needs Docker, Podman or Buildah, and no Python package.
"""

from __future__ import annotations

import argparse
import json
import os
import re
import shutil
import signal
import socket
import ssl
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from http.client import HTTPException
from pathlib import Path
from typing import IO, Any
from urllib.request import ProxyHandler, build_opener

_ROOT = Path(__file__).resolve().parents[1]
_ENGINES = ("docker", "podman", "buildah")
_STAND_IN = "localhost/condition-monitor-stand-in"
_SECONDS_TO_START = 300
_SECONDS_TO_STOP = 30


class CheckError(Exception):
    """This error says why the image failed the check."""


def make_stand_in_base() -> None:
    """Make a base image with Debian's Python, for a machine that can install packages but cannot pull images.

    The base trusts this machine's certificate authorities, and takes DEBIAN_MIRROR and PIP_INDEX_URL if they are set.
    """
    authorities = "/etc/ssl/certs/ca-certificates.crt"
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder, "root")
        packages = "--include=python3,python3-venv,python-is-python3,ca-certificates"
        _run("debootstrap", "--variant=minbase", packages, "bookworm", root, *os.getenv("DEBIAN_MIRROR", "").split())
        for downloads in ("var/cache/apt", "var/lib/apt/lists"):
            shutil.rmtree(root / downloads)
        if trusted := ssl.get_default_verify_paths().cafile:
            shutil.copyfile(trusted, root / authorities.lstrip("/"))
        settings = f"[global]\ncert = {authorities}\n"
        if index := os.getenv("PIP_INDEX_URL"):
            settings += f"index-url = {index}\n"
        (root / "etc/pip.conf").write_text(settings)
        with _working_container("scratch") as container:
            _run("buildah", "add", container, root, "/")
            _run("buildah", "config", "--env", "PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", container)
            _run("buildah", "commit", container, _STAND_IN)


def build(engine: str, image: str, base: str | None) -> None:
    """Build the image from the project's Dockerfile."""
    options = [] if engine == "docker" else ["--format", "docker"]  # The OCI format has no HEALTHCHECK.
    if base:
        options += ["--build-arg", f"BASE={base}"]
    _run(engine, "build", *options, "--tag", image, _ROOT)


def check_demo(engine: str, image: str) -> str:
    """Run the demo in an image and describe the result, or raise `CheckError`."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    with tempfile.NamedTemporaryFile() as log, _running_demo(engine, image, address, log) as demo:
        try:
            started = time.monotonic()
            _wait_until_ready(demo, address)
            seconds = time.monotonic() - started
            units = json.loads(_fetch(address, "/api/units"))
            for path in ("/", "/api/work", "/metrics"):
                _fetch(address, path)
        finally:  # The log is read before the demo is stopped, since Buildah reports being stopped as an error.
            text = Path(log.name).read_text(errors="replace")
            print(text, file=sys.stderr)
    if not units:
        raise CheckError("/api/units lists no unit")
    if bad_lines := complaints(text):
        raise CheckError("the demo's log holds warnings or errors:\n" + "\n".join(bad_lines))
    return f"The demo was ready after {seconds:.0f} s, listed {len(units)} units, and logged no warning."


def complaints(log: str) -> list[str]:
    """Return the lines of a log that hold a warning or an error, whether from the service or from Python."""
    return [line for line in log.splitlines() if re.search(r"warning|error|critical|traceback", line, re.IGNORECASE)]


@contextmanager
def _running_demo(engine: str, image: str, address: str, log: IO[bytes]) -> Iterator[subprocess.Popen[bytes]]:
    with ExitStack() as stack:
        if engine == "buildah":  # Buildah runs as the image's user, but ignores its entry point and maps no ports.
            container = stack.enter_context(_working_container(image))
            settings = json.loads(_output("buildah", "inspect", container))["OCIv1"]["config"]
            command = ["buildah", "run", "--network", "host", "--env", f"MONITOR_HTTP={address}", container]
            command += ["--", *settings["Entrypoint"], *settings["Cmd"]]
        else:
            container = f"condition-monitor-check-{uuid.uuid4().hex[:8]}"
            stack.callback(subprocess.run, [engine, "rm", "--force", container], capture_output=True)
            command = [engine, "run", "--name", container, "--read-only", "--tmpfs", "/tmp", "--cap-drop", "ALL"]
            command += ["--publish", f"{address}:8000", image]
        demo = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        stack.callback(_stop, demo)
        yield demo


def _stop(demo: subprocess.Popen[bytes]) -> None:
    demo.send_signal(signal.SIGTERM)
    try:
        demo.wait(_SECONDS_TO_STOP)
    except subprocess.TimeoutExpired:
        demo.kill()
        raise CheckError(f"the demo did not stop within {_SECONDS_TO_STOP} s") from None


@contextmanager
def _working_container(image: str) -> Iterator[str]:
    container = _output("buildah", "from", "--pull-never", image).strip()
    try:
        yield container
    finally:
        _output("buildah", "rm", container)


def _wait_until_ready(demo: subprocess.Popen[bytes], address: str) -> None:
    deadline = time.monotonic() + _SECONDS_TO_START
    while time.monotonic() < deadline:
        if demo.poll() is not None:
            raise CheckError(f"the demo ended with status {demo.returncode}")
        with suppress(CheckError):
            _fetch(address, "/readyz")
            return
        time.sleep(0.5)
    raise CheckError(f"the demo was not ready within {_SECONDS_TO_START} s")


def _fetch(address: str, path: str) -> bytes:
    try:
        with build_opener(ProxyHandler({})).open(f"http://{address}{path}", timeout=120) as answer:
            return answer.read()
    except (OSError, HTTPException) as error:
        raise CheckError(f"cannot fetch {path}: {error}") from None


def _run(*command: Any) -> None:
    subprocess.run([*map(str, command)], check=True)


def _output(*command: str) -> str:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def main() -> None:
    """Build and check the image. The exit status is 0 only if the check passes."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--engine", choices=_ENGINES, help="By default, the first of these that is installed is used.")
    parser.add_argument("--image", default="localhost/condition-monitor", help="The image gets this name.")
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--base", help="Build on this image instead of the Dockerfile's.")
    source.add_argument(
        "--stand-in-base", action="store_true", help="Make a base with Buildah and debootstrap, as root."
    )
    source.add_argument("--no-build", action="store_true", help="Check an image that is already built.")
    options = parser.parse_args()
    engine = options.engine or ("buildah" if options.stand_in_base else next(filter(shutil.which, _ENGINES), None))
    if engine is None:
        parser.error("install Docker, Podman or Buildah first")
    if options.stand_in_base and engine != "buildah":
        parser.error("--stand-in-base works only with Buildah")
    try:
        if options.stand_in_base:
            make_stand_in_base()
        if not options.no_build:
            build(engine, options.image, _STAND_IN if options.stand_in_base else options.base)
        print(check_demo(engine, options.image))
    except (CheckError, subprocess.CalledProcessError, FileNotFoundError) as error:
        sys.exit(f"The check failed: {error}")


if __name__ == "__main__":
    main()
