"""This package simulates plants. It reads monitor's model files and writes its events, but shares no mathematics."""
