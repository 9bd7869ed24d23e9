"""This package keeps each unit's events in time order. The events are the truth, and states are derived from them."""
