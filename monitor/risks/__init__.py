"""A risk is one way to fail. This package turns the state of many units into their residual lives."""
