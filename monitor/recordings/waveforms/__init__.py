"""This package turns vibration waveforms into a table of features, with one row for each waveform."""
