"""This study times inputs that could stall a service or a command. Run it as `python -m benchmarks.awkward_inputs`."""

from __future__ import annotations

import json
import os
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import openpyxl

from benchmarks.common import heading, row
from deploy.local_kafka import broker
from tests.support.build import model, reading
from tests.support.commands import MONITOR, Server, serving, wait_for
from tests.support.kafka import Deployment

FLOODS = {
    "15,000 readings at one time": [json.dumps(reading(5, 5 + number / 1e5, "stuck")) for number in range(15_000)],
    "200,000 lines of {}": ["{}"] * 200_000,
}


def peak_megabytes(server: Server) -> int:
    """Return the most memory that the server has used so far, in megabytes."""
    return int(Path(f"/proc/{server.process.pid}/status").read_text().split("VmHWM:")[1].split()[0]) // 1000


def on_kafka(folder: Path) -> None:
    """Send each flood to Kafka at once under one key, and print how long two other units then wait.

    One of those units is in the flood's partition, and the other is not.
    """
    heading("Sent to Kafka", "Wait of a unit in another partition, s", "In the same", "Peak memory, MB")
    settings = {"group.min.session.timeout.ms": 1000}
    with broker.cluster([broker.free_port()], settings) as (only,), Deployment(only.address, folder) as deployment:
        deployment.create(deployment.input)
        worker = deployment.worker(model=folder / "m.toml", samples=None).ready()
        for turn, (name, lines) in enumerate({"": [], **FLOODS}.items()):
            deployment.send([("stuck", line) for line in lines], **{"queue.buffering.max.messages": 1_000_000})
            units = {"elsewhere": "other", "behind": "stuck"}
            deployment.send([(key, json.dumps(reading(turn, turn, unit))) for unit, key in units.items()])
            started = time.perf_counter()
            waits = []
            for path in (f"/api/units/{unit}" for unit in units):
                wait_for(lambda path=path, n=turn + 1: f'"sequence":{n},' in worker.request(path)[1], poll=0.02)
                waits.append(f"{time.perf_counter() - started:.2f}")
            if name:
                row([name, *waits, peak_megabytes(worker)])


def posts(folder: Path) -> None:
    """Post each flood, and print the longest wait of another unit that sends readings meanwhile."""
    heading("Posted", "Longest wait of another unit, s", "Reply, kB", "Peak memory, MB")
    with serving(folder, "serve", "--model", folder / "m.toml") as server, ThreadPoolExecutor() as pool:
        server.ready().post([reading(0, 0)])
        number = 0
        for name, lines in FLOODS.items():
            posted = pool.submit(server.request, "/events", "\n".join(lines).encode())
            waits = []
            while not posted.done() or not waits:
                started = time.perf_counter()
                number = number + 1
                server.post([reading(number / 100, number / 100)])
                waits.append(time.perf_counter() - started)
            row([name, f"{max(waits):.2f}", len(posted.result()[1]) // 1000, peak_megabytes(server)])


def files(folder: Path) -> None:
    """Replay each awkward file by the command, and print the time and memory that the replay took."""
    book = openpyxl.Workbook()
    for cells in (["unit", "time", "wear"], *(["u", number, number] for number in range(9))):
        book.active.append(cells)
    book.active["XFD100000"] = "x"
    book.save(folder / "far.xlsx")
    (folder / "wide.csv").write_text("".join(",".join(f"{c}{n}" for n in range(25_000)) + "\n" for c in ("c", "1")))
    heading("File", "Took, s", "Peak memory, MB", "Its last words")
    for name in ("far.xlsx", "wide.csv"):
        command = [*MONITOR, "replay", name, "--model", "m.toml", "--last"]
        started = time.perf_counter()
        process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
        words = process.stderr.read().splitlines()[-1]
        usage = os.wait4(process.pid, 0)[2]
        row([name, f"{time.perf_counter() - started:.1f}", usage.ru_maxrss // 1000, words])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        model({"noise": 1}).save(Path(scratch, "m.toml"))
        posts(Path(scratch))
        on_kafka(Path(scratch))
        files(Path(scratch))
