"""From forecasts to a schedule of work, for crews that have only so much room in each shutdown."""
