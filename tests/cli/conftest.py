import logging

import pytest

from monitor.cli import app


@pytest.fixture
def run(tmp_path, monkeypatch, caplog):
    """Run a command in this process and in the test's folder, and return what it logged."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("monitor.precompile.compile_forecast_in_background", lambda *arguments: None)
    caplog.set_level(logging.INFO, "monitor")

    def run_command(line):
        caplog.clear()
        app(line.split(), standalone_mode=False)
        return caplog.text

    return run_command
