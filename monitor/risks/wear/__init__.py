"""This package turns a unit's posterior into its residual-life distribution."""
