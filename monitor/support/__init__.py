"""What every package uses: errors, wording, compiled kernels, and a life as a table."""
