import re
import tomllib

from typer.testing import CliRunner

import monitor
from monitor.cli import app
from monitor.service.metrics import Metrics
from tests.support import ROOT


def test_the_package_the_command_and_the_metric_give_one_version():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())
    source = (ROOT / settings["tool"]["hatch"]["version"]["path"]).read_text()
    (version,) = re.findall(r'^__version__ = "(\d+\.\d+\.\d+)"', source, re.MULTILINE)
    assert "version" not in settings["project"]
    assert monitor.__version__ == version
    assert CliRunner().invoke(app, ["--version"]).output == f"{version}\n"
    assert Metrics().registry.get_sample_value("monitor_build_info", {"version": version}) == 1
