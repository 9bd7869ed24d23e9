"""This package runs the bridge with MQTT as its source."""
