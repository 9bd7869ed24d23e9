"""Checks of the history that some files make, however they were spelled. Each settles its matter, or asks."""
