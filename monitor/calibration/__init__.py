"""The one map that moves forecasts to agree with what followed; and, apart, the keys of earlier files."""
