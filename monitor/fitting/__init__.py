"""This package fits a model to a history, and makes the model file."""
