"""The manual's worked examples run as they are written, and its links and generated pages are right."""

import os
import re
import shlex
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

import monitor
from docs import make_commands
from monitor.events import parse_event
from tests.support import ROOT
from tests.support.commands import json_lines, serving

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "no_proxy": "127.0.0.1"}
NUMBER = re.compile(r"\d[\d,]*(?:\.\d+)?")


def blocks(page, *languages):
    return re.findall(rf"^```({'|'.join(languages)})\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def run(script, folder, on_terminal=False):
    command = ["bash", "-e", "-c", script]
    if on_terminal:
        command = [sys.executable, "-c", "import pty, sys; sys.exit(bool(pty.spawn(sys.argv[1:])))", *command]
    result = subprocess.run(command, cwd=folder, env=ENVIRONMENT, input="", capture_output=True, text=True, timeout=900)
    assert result.returncode == 0, result.stdout + result.stderr
    return re.sub(r"\x1b\[[\d;?]*[a-zA-Z]", "", result.stderr + result.stdout)


def assert_shown(line, output):
    """The same words, and numbers within a tenth, since another processor may end a fit a little elsewhere.

    The samples end today, so any date will do.
    """
    line, output = (re.sub(r"\d{4}-\d\d-\d\d", "DATE", text) for text in (line, output))
    words = [re.escape(part) for part in NUMBER.split(" ".join(line.split()))]
    expected = [float(number.replace(",", "")) for number in NUMBER.findall(line)]
    matches = re.finditer(f"({NUMBER.pattern})".join(words), " ".join(output.split()))
    found = [[float(number.replace(",", "")) for number in match.groups()] for match in matches]
    assert pytest.approx(expected, rel=0.1, abs=0.5) in found, f"{line!r} is not in:\n{output}"


def follow(page, tmp_path):
    address, output = "", ""
    with ExitStack() as stack:
        for language, text in blocks(ROOT / "docs" / page, "sh", "text"):
            if language == "text":
                for line in text.splitlines():
                    assert_shown(line, output)
            elif text.startswith("monitor serve"):
                address = stack.enter_context(serving(tmp_path, *shlex.split(text)[1:], cwd=tmp_path)).ready().address
            else:
                output = run(text.replace("127.0.0.1:8000", address), tmp_path, on_terminal="replay" in text)


@pytest.mark.parametrize("page", ["how-to/only-work-orders.md", "how-to/only-healthy-data.md", "how-to/budget.md"])
def test_each_start_gives_the_output_that_it_shows(tmp_path, page):
    follow(page, tmp_path)
    assert list(tmp_path.glob("*.toml"))


def test_the_tutorial_gives_the_output_that_it_shows(tmp_path):
    follow("tutorial.md", tmp_path)
    ((_, library),) = blocks(ROOT / "docs/reference/interface.md", "python")
    assert_shown("8.61", run(f"python -c {shlex.quote(library)}", tmp_path))


def test_from_a_folder_of_waveforms_to_a_forecast(tmp_path):
    ((_, script),) = blocks(ROOT / "docs/how-to/waveforms.md", "sh")
    output = run(script, tmp_path)
    hours_left = {unit: float(hours) for unit, hours in re.findall(r"(\S+) really has (\S+) h", output)}
    medians = {own["unit"]: own["remaining_life"]["median"] for own in json_lines(output[output.index('{"unit"') :])}
    assert medians
    assert medians == pytest.approx(hours_left, rel=0.4)


def test_the_command_reference_is_up_to_date():
    assert make_commands.PAGE.read_text() == make_commands.page(), "run python -m docs.make_commands"


def test_every_example_event_is_valid():
    assert len([parse_event(text) for page in PAGES for _, text in blocks(page, "json")]) >= 5


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings], anchor


@pytest.mark.parametrize("page", ["docs/papers.md", "CONTRIBUTING.md"])
def test_every_source_file_that_is_named_exists(page):
    files = [path.as_posix() for folder in ("monitor", "tests", "simulators") for path in (ROOT / folder).rglob("*.py")]
    named = re.findall(r"`(?:\.\./)?([\w/]+\.py)`", (ROOT / page).read_text())
    assert named
    assert [name for name in named if not any(file.endswith(f"/{name}") for file in files)] == []


def test_the_first_page_names_only_real_commands_and_flags():
    reference = make_commands.PAGE.read_text()
    shared_flags = reference.partition("## Shared flags")[2]
    commands = re.findall(r"`monitor (\w+)([^`]*)`", (ROOT / "docs/index.md").read_text())
    assert commands
    for command, arguments in commands:
        section = reference.split(f"## monitor {command}\n")[1].partition("\n## ")[0]
        for flag in re.findall(r" (--[\w-]+)", arguments):
            assert re.search(rf"{flag}[ ,`]", section + shared_flags), f"{command} {flag}"


def test_the_site_has_every_public_name_and_loads_nothing_from_other_hosts(tmp_path):
    run(f"mkdocs build --strict --site-dir {shlex.quote(str(tmp_path))}", ROOT)
    library = (tmp_path / "reference/library.html").read_text()
    assert [name for name in monitor.__all__ if f'id="monitor.{name}"' not in library] == []
    assert 'href="../repository/examples/starters.html"' in (tmp_path / "how-to/no-failures-yet.html").read_text()
    remote = re.compile(r"""<(?:script|link|img|iframe)\b[^>]*\b(?:src|href)=["']?(?:https?:)?//""")
    assert [page.name for page in tmp_path.rglob("*.html") if remote.search(page.read_text())] == []
