"""The service takes up a changed register or windows file, and keeps the last good one in place of a bad one."""

import pytest

from tests.support.build import model, reading
from tests.support.commands import serving, wait_for


@pytest.mark.parametrize("where", ["embedded", "kafka"])
def test_changed_files_are_taken_up_and_bad_ones_reported(tmp_path, request, where):
    model({"noise": 1}, units=["p*"], advice={"lead_time": 3}).save(tmp_path / "m.toml")
    assets, windows = tmp_path / "assets.csv", tmp_path / "windows.csv"
    assets.write_text("unit,group,model,threshold.wear\np1,North,,\nodd,North,test,\n")
    windows.write_text("time,capacity\n100,1\n")
    flags = "--assets", assets, "--windows", windows, "--samples", 64
    command = ["serve", "--model", tmp_path / "m.toml", *flags]
    if where == "kafka":
        command = request.getfixturevalue("deployment").arguments(*flags, model=tmp_path / "m.toml")

    def standing():
        unit, work = server.get("/api/units/p1"), server.get("/api/work")
        if not (unit and work and "windows" in work and server.request("/readyz")[0] == 200):
            return None
        return unit["group"], round(unit["remaining_life"]["median"], -1), work["windows"][0]["capacity"]

    def troubles():
        return " ".join((server.get("/page/summary") or {}).get("troubles", ()))

    with serving(tmp_path, *command) as server:
        server.ready().post(reading(time, time, unit) for time in range(51) for unit in ("p1", "odd"))
        wait_for(lambda: standing() == ("North", 50, 1))
        assets.write_text("unit,group,model,threshold.wear\np1,South,,70\nodd,North,test,\n")
        windows.write_text("time,capacity\n100,4\n")
        wait_for(lambda: standing() == ("South", 20, 4))
        assert server.get("/page/summary")["groups"] == ["North", "South"]

        windows.write_text("time,capacity\n100,many\n")
        assets.write_text("unit,group\np1,East\n")  # No model would cover the stored unit `odd`.
        wait_for(lambda: "last good windows file" in troubles() and "last good asset register" in troubles())
        wait_for(lambda: standing() == ("South", 20, 4))
        assert "monitor_bad_files 2.0" in server.request("/metrics")[1]
        server.post([reading(60, 60, "p1")])
        wait_for(lambda: standing() == ("South", 10, 4))

        windows.write_text("time,capacity\n100,2\n")
        assets.write_text("unit,group,model\np1,East,\nodd,North,test\n")
        wait_for(lambda: standing() == ("East", 40, 2) and not troubles())
