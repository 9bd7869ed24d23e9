"""These tests cover how kernels are compiled and cached."""

import os
import subprocess
import sys

import numba
from numba.core import codegen, compiler

from monitor.support import compiled
from monitor.support.inline_compiler import inline_pipeline


def test_a_numba_with_other_private_methods_compiles_in_its_own_way(monkeypatch):
    assert inline_pipeline() is not compiler.Compiler
    monkeypatch.setattr(codegen.JITCodeLibrary, "_optimize_final_module", lambda self, level=3: None)
    monkeypatch.setattr(compiled, "inline_pipeline", inline_pipeline.__wrapped__)
    assert compiled.inline_pipeline() is compiler.Compiler
    doubled = compiled.inline_kernel(lambda number: 2 * number)
    assert numba.njit(lambda number: doubled(number) + 1)(3) == 7


def test_the_cache_follows_a_constant_that_a_kernels_module_imports(monkeypatch, tmp_path):
    monkeypatch.setenv("MONITOR_CACHE_DIR", str(tmp_path))
    source = compiled._source
    folder_of = compiled._lasting_folder.__wrapped__
    before = folder_of("monitor.intake.findings")
    monkeypatch.setattr(compiled, "_source", lambda name: source(name) + b"#" * (name == "monitor.events"))
    assert folder_of("monitor.intake.findings") != before


def run_python(script, **variables):
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env=os.environ | variables)
    assert result.returncode == 0, result.stderr
    return result


READ_ONLY = """
import os, sys
def refuse_writing(event, arguments):  # Permissions would not hold back a test that runs as root.
    writes = event == "os.mkdir" or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR))
    if writes and str(arguments[0]).startswith(os.environ["MONITOR_CACHE_DIR"]):
        raise PermissionError
sys.addaudithook(refuse_writing)
"""
ONE_KERNEL = """
from monitor.support.compiled import kernel
def used(number):
    return number + 4.0
def unused(number):
    return number
# Each gets a folder of its own in the cache, as it would in these modules.
used.__module__ = "monitor.support.errors"
unused.__module__ = "monitor.risks.lives"
kernel(unused)
print(kernel(used)(3.0))
"""


def test_a_read_only_cache_warns_once_and_only_if_a_kernel_has_to_be_compiled(tmp_path):
    lacking = run_python(READ_ONLY + ONE_KERNEL, MONITOR_CACHE_DIR=str(tmp_path))
    (warning,) = lacking.stderr.splitlines()
    assert f"The cache {tmp_path} is read-only" in warning
    assert list(tmp_path.rglob("*.nbi")) == []

    run_python(ONE_KERNEL, MONITOR_CACHE_DIR=str(tmp_path))
    filled = run_python(READ_ONLY + ONE_KERNEL, MONITOR_CACHE_DIR=str(tmp_path))
    assert filled.stderr == ""
    assert lacking.stdout == filled.stdout == "7.0\n"


KERNELS_LEFT_OUT = """
import importlib, inspect, pkgutil, runpy
from numba.core.dispatcher import Dispatcher
import monitor

runpy.run_module("monitor.precompile", run_name="__main__")
names = [found.name for found in pkgutil.walk_packages(monitor.__path__, "monitor.") if "__main__" not in found.name]
kernels = {
    value.py_func: value
    for name in names
    for value in vars(importlib.import_module(name)).values()
    if isinstance(value, Dispatcher)
}
# A kernel's machine code includes that of the kernels that it calls.
waiting = [function for function, kernel in kernels.items() if kernel.signatures]
reached = set()
while waiting:
    if (function := waiting.pop()) not in reached:
        reached.add(function)
        called = [function.__globals__.get(name) for name in function.__code__.co_names]
        waiting += filter(inspect.isfunction, (getattr(value, "py_func", value) for value in called))
print(*(f"{function.__module__}.{function.__name__}" for function in kernels.keys() - reached))
"""


def test_precompiling_leaves_out_no_kernel_that_the_service_uses():
    left_out = run_python(KERNELS_LEFT_OUT).stdout.split()
    assert "monitor.fitting.likelihood._log_densities" in left_out
    only_for_fits = (
        "monitor.fitting.",
        "monitor.intake.normal.judging.judge_all",
        "monitor.risks.hazard.span_likelihood.",
    )
    served = [name for name in left_out if not name.startswith(only_for_fits)]
    assert served == []
