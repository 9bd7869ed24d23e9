"""This part times unaided fits, as whole commands, beside the release."""

from __future__ import annotations

import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks import release, turbofans
from benchmarks.common import SHARED
from benchmarks.speed.timing import costs, seconds
from tests.support.commands import MONITOR


def rows() -> Iterator[list[str]]:
    """Yield the table's rows. The better of two turns counts, since the first turn may compile kernels."""
    with tempfile.TemporaryDirectory() as folder:
        filters = [SHARED / "data/filter.csv", "--unit", "filter", "--time", "seconds", "--conditions", "dust_feed"]
        fans = [turbofans.as_table("train_FD001", Path(folder)), "--conditions", ",".join(turbofans.CONDITIONS)]
        for name, data in {"the filters, with their conditions": filters, "FD001": fans}.items():
            arguments = ["fit", *data, "--run-to-failure", "-o", Path(folder, "model.toml")]
            fits = [
                partial(subprocess.run, [*command, *arguments], check=True, capture_output=True)
                for command in (MONITOR, release.command())
            ]
            ours, theirs = map(min, zip(*([seconds(fit, 1) for fit in fits] for _ in range(2)), strict=True))
            yield costs(f"An unaided fit of {name}", ours, "the release", theirs)
