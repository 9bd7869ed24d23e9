"""Compiling and caching kernels."""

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
    source, folder_of = compiled._source, compiled.cache_folder.__wrapped__
    before = folder_of("monitor.forecast.by_hazard")
    monkeypatch.setattr(compiled, "_source", lambda name: source(name) + b"#" * (name == "monitor.model.hazard"))
    assert folder_of("monitor.forecast.by_hazard") != before
