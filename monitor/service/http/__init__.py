"""This package holds the HTTP routes, and decides who may use them."""
