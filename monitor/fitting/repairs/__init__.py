"""This package fits units that are mended and run on: what a fix does, how units differ, and the season."""
