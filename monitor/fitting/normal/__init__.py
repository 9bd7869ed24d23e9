"""This package fits normal behaviour."""
