"""This package holds everything that talks to Kafka."""
