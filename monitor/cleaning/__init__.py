"""From a recorded history to a tidy one. The service's own intake cleans it, and hindsight adds keys and events."""
