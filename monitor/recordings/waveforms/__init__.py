"""From vibration waveforms to a table of features, one row for each."""
