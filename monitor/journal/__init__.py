"""Each unit's events in time order. They are the truth, and a unit's state is worked out from them."""
