"""This package presents what a command found, for a terminal, a web page or a program."""
