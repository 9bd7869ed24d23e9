"""This module lets `python -m monitor` run the `monitor` command."""

from monitor.cli import main

if __name__ == "__main__":
    main()
