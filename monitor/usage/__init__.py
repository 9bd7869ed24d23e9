"""What stands between the journal and the filter: stops, impossible values, and readings that are joined."""
