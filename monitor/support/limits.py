"""This module sets the largest numbers and the longest texts that input may hold."""

LARGEST_NUMBER = 1e30
"""Larger magnitudes are sensors' fault codes, and their squares would overflow the filter."""
LONGEST_NAME = 256
LONGEST_NOTE = 2000
LARGEST_MESSAGE = 256 << 10
"""One message may have at most this many bytes."""
