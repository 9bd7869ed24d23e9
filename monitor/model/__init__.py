"""The model file: its schema, reading it, and its array form for the kernels."""

from monitor.model.files import load_model, validate_model
from monitor.model.schema import Model

__all__ = ["Model", "load_model", "validate_model"]
