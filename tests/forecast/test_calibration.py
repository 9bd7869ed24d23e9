from monitor import load_model
from simulators.scenario import Scenario
from tests.support import EXAMPLES, calibration


def test_intervals_cover_1000_units_of_bians_table_1():
    scenario = Scenario(every=2, until=10_000, steady_after=100)
    ranks = calibration.ranks(load_model(EXAMPLES / "bearing.toml"), scenario, units=1000, seed=0, samples=None)
    print(f"90 % intervals cover {calibration.coverage(ranks):.1%} of {len(ranks)} units")
    assert 0.87 <= calibration.coverage(ranks) <= 0.93
