"""The pieces of an unaided fit of wear. Nothing here knows any data set, column name or number of units."""
