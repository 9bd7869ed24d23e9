"""This package makes a recorded history tidy.

The service's own intake cleans the history, and hindsight adds keys and events.
"""
