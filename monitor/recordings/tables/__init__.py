"""This package reads all tables. It finds the layout from the first rows, and then reads whole columns with Arrow."""
