"""This package works out what each sensor should read now, and whether it does. It runs before the filter."""
