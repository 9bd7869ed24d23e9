"""Synthetic plants. They read monitor's model files and write its events, and share none of its mathematics."""
