"""This package checks the history that some files make together, whatever their layout.

Each check either settles what it finds, or asks the user.
"""
