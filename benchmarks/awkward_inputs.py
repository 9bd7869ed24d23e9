"""Inputs that could stall a service or a command: python -m benchmarks.awkward_inputs"""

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
from tests.support.build import model, reading
from tests.support.commands import MONITOR, serving


def posts(folder: Path) -> None:
    """While each is posted, another unit sends a reading again and again."""
    stuck = "\n".join(json.dumps(reading(5, 5 + number / 1e5, "stuck")) for number in range(15_000))
    heading("Posted", "Longest wait of another unit, s", "Reply, kB", "Peak memory, MB")
    with serving(folder, "serve", "--model", folder / "m.toml") as server, ThreadPoolExecutor() as pool:
        server.ready().post([reading(0, 0)])
        number = 0
        for name, body in {"15,000 readings at one time": stuck, "200,000 lines of {}": "{}\n" * 200_000}.items():
            posted, waits = pool.submit(server.request, "/events", body.encode()), []
            while not posted.done() or not waits:
                started, number = time.perf_counter(), number + 1
                server.post([reading(number / 100, number / 100)])
                waits.append(time.perf_counter() - started)
            peak = int(Path(f"/proc/{server.process.pid}/status").read_text().split("VmHWM:")[1].split()[0])
            row([name, f"{max(waits):.2f}", len(posted.result()[1]) // 1000, peak // 1000])


def files(folder: Path) -> None:
    """Each is replayed by the command."""
    book = openpyxl.Workbook()
    for cells in (["unit", "time", "wear"], *(["u", number, number] for number in range(9))):
        book.active.append(cells)
    book.active["XFD100000"] = "x"
    book.save(folder / "far.xlsx")
    (folder / "wide.csv").write_text("".join(",".join(f"{c}{n}" for n in range(25_000)) + "\n" for c in ("c", "1")))
    heading("File", "Took, s", "Peak memory, MB", "Its last words")
    for name in ("far.xlsx", "wide.csv"):
        command, started = [*MONITOR, "replay", name, "--model", "m.toml", "--last"], time.perf_counter()
        process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
        words, usage = process.stderr.read().splitlines()[-1], os.wait4(process.pid, 0)[2]
        row([name, f"{time.perf_counter() - started:.1f}", usage.ru_maxrss // 1000, words])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        model({"noise": 1}).save(Path(scratch, "m.toml"))
        posts(Path(scratch))
        files(Path(scratch))
