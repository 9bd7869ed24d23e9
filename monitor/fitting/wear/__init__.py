"""This package holds the pieces of an unaided fit of wear. It knows no data set, column name or number of units."""
