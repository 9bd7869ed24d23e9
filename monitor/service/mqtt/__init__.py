"""The bridge with MQTT as its source."""
