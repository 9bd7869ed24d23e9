"""This package fits units that are mended and run on: what a fix does, how units differ, and the season.

A *mended* unit is a repairable system: it gets a *fix* after each failure, and runs on.
"""
