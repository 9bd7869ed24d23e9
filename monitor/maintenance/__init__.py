"""From a residual-life distribution to a recommendation."""
