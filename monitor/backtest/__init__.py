"""From a model and units whose outcomes are known to scores."""
