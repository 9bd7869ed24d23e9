"""Runs the command in a process that is forked from one which has its libraries loaded.

The tests run it some hundred times, and most of each start would go to importing NumPy, SciPy and Numba.
"""

import atexit
import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    ["monitor.cli", "monitor.library.backtesting", "monitor.library.fitting", "monitor.precompile"]
)
_AT_START = set(os.environ)
_first_variables = {}


def can_fork(options):
    """A forked process has the variables of the first, and some are read on import."""
    variables = {name: value for name, value in os.environ.items() if name != "PYTEST_CURRENT_TEST"}
    is_usual = not any(name.startswith(("NUMBA_", "MONITOR_")) for name in variables.keys() - _AT_START)
    if is_usual and not _first_variables:
        _first_variables.update(variables)
    return options.keys() <= {"cwd"} and variables == _first_variables


def run_forked(arguments, cwd=None):
    with tempfile.TemporaryDirectory() as folder:
        outputs = Path(folder, "out"), Path(folder, "err")
        process = _CONTEXT.Process(target=_run, args=(arguments, cwd or Path.cwd(), outputs))
        process.start()
        process.join(600)
        process.kill()
        return subprocess.CompletedProcess(arguments, process.exitcode, *(path.read_text() for path in outputs))


def _run(arguments, cwd, outputs):
    from monitor.cli import main

    os.chdir(cwd)
    for descriptor, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), descriptor)
    sys.argv = ["monitor", *arguments]
    try:
        main()
    finally:
        atexit._run_exitfuncs()
