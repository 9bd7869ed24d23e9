import tomllib

import pytest
from packaging.requirements import Requirement

from tests.support import ROOT


@pytest.mark.parametrize(
    ("name", "version"),
    [("pydantic", "2.11.3"), ("tomlkit", "0.15.0")],
    ids=["pydantic cannot give the model's schema", "tomlkit reads nested tables in more than linear time"],
)
def test_a_version_that_is_known_to_fail_is_not_allowed(name, version):
    listed = map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])
    (requirement,) = (requirement for requirement in listed if requirement.name == name)
    assert version not in requirement.specifier
