"""This package is the running service. It takes events by Kafka or HTTP, and gives predictions, metrics and an API."""
