"""This package defines the model file, reads and writes it, and lays a model out as arrays for the kernels."""

from monitor.model.files import load_model, validate_model
from monitor.model.schema import Model

__all__ = ["Model", "load_model", "validate_model"]
