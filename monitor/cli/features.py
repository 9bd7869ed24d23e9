"""This module defines the command `monitor features`."""

import csv
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from monitor.cli import console, options, reporting
from monitor.cli.file_kinds import Kind
from monitor.cli.guard import writes
from monitor.support.errors import InputError
from monitor.support.wording import inert_cell

if TYPE_CHECKING:
    from monitor.recordings.waveforms.features import Bearing


def _positive(help_text: str, metavar: str) -> Any:
    return typer.Option(min=1e-12, max=1e12, metavar=metavar, help=help_text)


@writes(output=Kind.FEATURES)
def features(
    files: Annotated[
        list[Path], typer.Argument(help="Waveforms of acceleration (CSV, WAV, .npy, .mat, UFF, TDMS), or folders.")
    ],
    output: options.Output = None,
    sample_rate: Annotated[
        float | None, _positive("Samples in a second. WAV, UFF and TDMS state their own.", "HZ")
    ] = None,
    rpm: Annotated[float | None, _positive("The shaft's speed; or see --pattern.", "N")] = None,
    bearing: Annotated[
        str | None,
        typer.Option(metavar="BALLS,BALL_DIAMETER,PITCH_DIAMETER[,ANGLE]", help="For the defect frequencies."),
    ] = None,
    pattern: Annotated[
        str | None, typer.Option(help="Where a path has {unit}, {time} and perhaps {rpm}, as in {unit}/{time}.csv.")
    ] = None,
    unit: Annotated[
        str | None, typer.Option(metavar="COL", help="In a file of many waveforms: whose a row is.")
    ] = None,
    time: Annotated[str | None, typer.Option(metavar="COL", help="And when its waveform was taken.")] = None,
    channels: Annotated[str, typer.Option(metavar="A,B", help="The columns to use; NAME=COL renames one.")] = "",
    acceleration_unit: Annotated[
        Literal["g", "m/s2"] | None,
        typer.Option(help="Of the samples, once scaled; by default as the file says, or g."),
    ] = None,
    scale: Annotated[float, _positive("Multiplies the samples, such as g for each volt.", "X")] = 1.0,
    envelope_band: Annotated[
        str | None, typer.Option(metavar="LOW,HIGH", help="In Hz; by default all above 1,000.")
    ] = None,
    decimal: Annotated[Literal[".", ","] | None, typer.Option(help="The decimal mark, where it does not show.")] = None,
) -> None:
    """Turn vibration waveforms into a table that fit and replay read."""
    from monitor.recordings.waveforms.extraction import Request
    from monitor.recordings.waveforms.features import STANDARD_GRAVITY
    from monitor.recordings.waveforms.table import feature_rows, waveform_files

    if rpm and not bearing:
        raise InputError("--rpm serves only the defect frequencies, which also need --bearing")
    named = [entry.strip().partition("=") for entry in channels.split(",") if entry.strip()]
    request = Request(
        sample_rate=sample_rate,
        rpm=rpm,
        bearing=_bearing(bearing) if bearing else None,
        envelope_band=_band(envelope_band) if envelope_band else None,
        scale=scale,
        metres_per_second_squared={"g": STANDARD_GRAVITY, "m/s2": 1.0, None: None}[acceleration_unit],
        channels={name: column or name for name, _, column in named},
        unit_column=unit,
        time_column=time,
        decimal=decimal,
    )
    paths = waveform_files(files, output)
    with reporting.progress(len(paths) + 1) as advance:
        rows = feature_rows(paths, pattern, request, advance)
    _write(rows, output)


def _write(rows: list[dict[str, Any]], output: Path | None) -> None:
    names = [*dict.fromkeys(["unit", "time", *(name for row in rows for name in row if name != "file")]), "file"]
    if output and output.suffix.lower() == ".parquet":
        import pyarrow
        from pyarrow import parquet

        with console.replacing(output) as partial:
            parquet.write_table(pyarrow.table({name: [row.get(name) for row in rows] for name in names}), partial)
        return
    with console.output(output) as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(map(inert_cell, names))
        for row in rows:
            writer.writerow(
                f"{cell:.6g}" if isinstance(cell, float) else inert_cell(cell) for cell in map(row.get, names)
            )


def _numbers(text: str) -> list[float]:
    try:
        return [number for part in text.split(",") if math.isfinite(number := float(part))]
    except ValueError:
        return []


def _bearing(text: str) -> "Bearing":
    from monitor.recordings.waveforms.features import Bearing

    match _numbers(text):
        case [balls, ball, pitch, *angle] if balls >= 3 and not balls % 1 and 0 < ball < pitch and len(angle) < 2:
            if all(0 <= degrees <= 90 for degrees in angle):
                return Bearing(int(balls), ball, pitch, *angle)
    raise InputError(
        "--bearing should be like 9,7.94,39.04: the number of balls, their diameter, the larger pitch diameter, and"
        f" perhaps the contact angle in degrees; not {text!r}"
    )


def _band(text: str) -> tuple[float, float]:
    match _numbers(text):
        case [low, high] if 0 <= low < high:
            return low, high
    raise InputError(f"--envelope-band should be like 2000,5000, not {text!r}")
