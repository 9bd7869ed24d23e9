"""From a unit's posterior to its residual-life distribution."""
