"""This package holds what every other package uses, such as errors, times, wording and the compiling of kernels."""
