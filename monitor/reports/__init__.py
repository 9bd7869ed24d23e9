"""What a command found, for a terminal, a web page or a program."""
