"""The running service: Kafka or HTTP in; predictions, metrics and an API out."""
