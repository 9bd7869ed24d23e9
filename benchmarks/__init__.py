"""This package holds long studies. Each is run as python -m benchmarks.NAME, and prints its table for docs/."""
