"""This package grows a survival forest on a history, and chooses its settings on left-out machines."""
