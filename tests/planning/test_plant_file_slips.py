"""A slip in a heading of the register or of the windows is refused, since it would drop a setting in silence."""

import pytest

from monitor import InputError
from monitor.recordings import Layout
from monitor.recordings.tables.registers import read_assets, read_windows
from tests.support.build import model


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("unit,treshold.x\na,50\n", "misspelt 'threshold'"),
        ("unit,grup\na,North\n", "misspelt 'group'"),
        ("unit,instaled\na,3\n", "misspelt 'installed'"),
        ("unit,group\n", "lists no unit"),
    ],
)
def test_a_register_with_a_slip_is_refused(tmp_path, text, message):
    (tmp_path / "assets.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_assets(tmp_path / "assets.csv", [model()], Layout())


def test_the_plants_own_columns_are_left_alone(tmp_path):
    (tmp_path / "assets.csv").write_text("unit,installed,installer,cost,site\na,3,Acme,12,North\n")
    assert read_assets(tmp_path / "assets.csv", [model()], Layout())["a"].installed == 3


def test_a_window_whose_group_is_misspelt_does_not_open_to_everyone(tmp_path):
    (tmp_path / "windows.csv").write_text("time,capacity,grup\n10,2,North\n")
    with pytest.raises(InputError, match="misspelt 'group'"):
        read_windows(tmp_path / "windows.csv", "h", Layout())
