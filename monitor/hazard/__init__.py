"""Age, attributes, counters and levels -> the hazard; and its estimation from lives."""
