"""The kept forecasts of open runs are only a cache."""

import numpy as np

from monitor.evaluation.open_runs import OpenRun, OpenRuns


def test_a_full_database_forgets_and_goes_on():
    runs, looks = OpenRuns(), np.arange(6.0).reshape(2, 3)
    runs.put("a", OpenRun(1.0, 5.0, looks))
    assert runs.get("a", 5.0).looks.tolist() == looks.tolist()
    assert runs.get("a", 6.0) is None
    runs._database.execute("PRAGMA max_page_count = 4")
    runs.put("b", OpenRun(1.0, 5.0, np.zeros((40, 73))))
    assert [runs.get(unit, 5.0) for unit in "ab"] == [None, None]
    runs.put("a", OpenRun(1.0, 5.0, looks))
    assert runs.get("a", 5.0).start == 1.0
