"""Choosing a model unaided. Nothing here knows any data set, column name or number of units."""
