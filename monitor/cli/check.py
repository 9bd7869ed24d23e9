"""This module defines the command `monitor check`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli import console, options, reporting
from monitor.cli.file_kinds import Kind
from monitor.cli.guard import writes
from monitor.cli.table_flags import with_layout
from monitor.support.errors import InputError

if TYPE_CHECKING:
    from monitor.recordings import Layout


@with_layout
@writes(output=Kind.OTHER_TOML)
def check(
    data: options.Data,
    layout: "Layout",
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write a data list, which reads the files in the same way.")
    ] = None,
    model: Annotated[Path | None, typer.Option(help="A model, to read the files as it would.")] = None,
    time_unit: Annotated[
        str | None, typer.Option(metavar="WORD", help="With no model: s, min, h, d or any word.")
    ] = None,
    assets: options.Assets = None,
    as_of: options.AsOf = None,
    report: options.Report = None,
) -> None:
    """Show how data is understood, and what looks wrong in it. The exit status is 2 while a question is open."""
    from monitor.recordings.data_list import list_text
    from monitor.recordings.whole import inspected
    from monitor.reports.check import check_report

    reporting.check_report_path(report)
    if output and output.suffix.lower() != ".toml":
        raise InputError(f"a data list's name should end in .toml, not {output.name!r}")
    models = options.load_models([model] if model else [])
    layout = replace(layout, time_unit=time_unit, as_of=as_of)
    inspected_data = inspected(data, layout, models[0] if models else None, assets)
    reporting.deliver(check_report(inspected_data, models[0].time_unit if models else time_unit), report)
    comments = [f"Question: {question}" for question in inspected_data.data.findings.questions]
    other_flags = {"--time-unit": time_unit, "--assets": assets, "--as-of": as_of}
    comments += [f"Give {flag} {value} beside this list." for flag, value in other_flags.items() if value]
    text = list_text(inspected_data.data.tables(), comments, output.parent if output else Path())
    if not output:
        print("\nTo keep this as a data list, add -o data.toml:\n")
    with console.output(output) as stream:
        stream.write(text)
    if inspected_data.data.findings.questions:
        raise typer.Exit(2)
