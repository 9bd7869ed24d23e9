import pytest

from tests.support.build import fleet_after, model, reading


def advice(level, **settings):
    fleet = fleet_after(model({"rate": 1}, **settings), reading(0, level))
    return fleet.predict("u").recommendation, fleet.life("u")


def test_an_order_falls_due_one_lead_time_before_the_risk_limit_is_reached():
    recommendation, life = advice(50, advice={"lead_time": 10, "risk_limit": 0.1})
    assert recommendation.action == "none"
    assert life.failure_probability(recommendation.due_in + 10) == pytest.approx(0.1)


@pytest.mark.parametrize(("level", "action"), [(83, "none"), (85, "replace")])
def test_replace_once_the_risk_passes_the_limit(level, action):
    recommendation, _ = advice(level, costs={"lead_time": 10})
    assert (recommendation.action, recommendation.risk > 0.05) == (action, action == "replace")
    assert "in the 10 hours that the work takes to arrange" in recommendation.reason
    assert "limit of 5 %" in recommendation.reason
