"""This package turns a residual-life distribution into a recommendation."""
