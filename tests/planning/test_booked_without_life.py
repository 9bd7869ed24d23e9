import numpy as np

from monitor.planning.visits import NO_WINDOW, assign_visits


def test_the_booking_of_a_unit_with_no_part_to_assign_gives_its_neighbour_no_place():
    chosen = assign_visits(["b"], np.array([[1.0]]), np.array([9.0]), np.array([0]), {"a": {0}}, [0.0])
    assert chosen.tolist() == [NO_WINDOW]
