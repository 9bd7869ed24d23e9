"""Write docs/reference/commands.md from the commands themselves: python -m docs.make_commands"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any, get_args

import typer

from monitor.cli import app

PAGE = Path(__file__).parent / "reference/commands.md"
_INTRODUCTION = """# Commands

This page is made from the commands by `python -m docs.make_commands`. `monitor COMMAND --help` says the same.
"""


def page() -> str:
    """Each command with its own flags, and then the groups of flags that several share."""
    commands: dict[str, Any] = typer.main.get_command(app).commands  # type: ignore[attr-defined]
    users = defaultdict(list)
    for name, command in commands.items():
        for parameter in command.params:
            users[_row(parameter)].append(name)
    sections, shared = [_INTRODUCTION], dict[str, dict[str, None]]()
    for name, command in commands.items():
        own, panels = [], dict[str, None]()
        for parameter in command.params:
            row, panel = _row(parameter), parameter.rich_help_panel
            if panel and len(users[row]) > 2:
                shared.setdefault(panel, {})[row] = panels[panel] = None
            else:
                own.append(row)
        also = (
            f"\nIt also takes shared flags, as far as `--help` lists them, from: {'; '.join(panels)}.\n"
            if panels
            else ""
        )
        sections.append(f"## monitor {name}\n\n{command.help}\n\n{_table(own)}{also}")
    sections.append("## Shared flags\n")
    sections += [f"### {panel}\n\n{_table(rows)}" for panel, rows in shared.items()]
    return "\n".join(sections)


def _table(rows: Iterable[str]) -> str:
    return "| Argument or flag | Meaning | Default | Variable |\n|---|---|---|---|\n" + "".join(rows)


def _row(parameter: Any) -> str:
    is_option = parameter.param_type_name == "option"
    names = ", ".join(parameter.opts) if is_option else parameter.name.upper()
    choices = [own for own in get_args(parameter.type_descriptor.annotation) if isinstance(own, str)]
    value = parameter.metavar or " or ".join(choices)
    has_default = parameter.default is not None and parameter.default is not False
    default = "required" if parameter.required else parameter.default if has_default else ""
    meaning = (parameter.help or "").replace("*", "\\*")
    return f"| `{f'{names} {value}'.strip()}` | {meaning} | {default} | {parameter.envvar or ''} |\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
