"""How kernels are compiled with Numba, and where the machine code is cached."""

from __future__ import annotations

import atexit
import hashlib
import logging
import os
import re
import shutil
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numba
import numpy as np
from numba.core import caching, event
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import register_jitable
from numpy.typing import NDArray

from monitor.support.inline_compiler import inline_pipeline

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Record: TypeAlias = Any
"""One element of a structured array. Kernels read and write its fields as attributes."""
Records: TypeAlias = Any

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_LONGEST_WAIT = 120
"""Seconds. A process that has held a kernel's lock for longer is probably stopped."""
_Function = TypeVar("_Function", bound=Callable[..., Any])
_log = logging.getLogger(__name__)


def record_type(floats: str = "", integers: str = "") -> np.dtype[np.void]:
    """A structured type with these space-separated fields."""
    return with_attributes(
        np.dtype([(name, "f8") for name in floats.split()] + [(name, "i8") for name in integers.split()])
    )


def with_attributes(fields: np.dtype[np.void]) -> np.dtype[np.void]:
    """Under NUMBA_DISABLE_JIT=1 kernels run as Python, where only NumPy's own records have fields as attributes."""
    return np.dtype((np.record, fields)) if numba.config.DISABLE_JIT else fields


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls. It may allocate, and is cached."""
    return _compiled(function, releases_gil=False)


def long_kernel(function: _Function) -> _Function:
    """A `kernel` that releases the GIL. For a short one, winning the GIL back would take longer than the work."""
    return _compiled(function, releases_gil=True)


def _compiled(function: _Function, releases_gil: bool) -> _Function:
    if numba.config.DISABLE_JIT:  # compiled code lets numbers overflow and divide by zero in silence
        return np.errstate(all="ignore")(function)
    previous = numba.config.CACHE_LOCATOR_CLASSES
    numba.config.CACHE_LOCATOR_CLASSES = f"{__name__}.{Locator.__name__}"  # read once, while decorating
    try:
        folder = cache_folder(function.__module__)
        dispatcher: Any = numba.njit(function, cache=bool(folder), nogil=releases_gil, **_OPTIONS)
    finally:
        numba.config.CACHE_LOCATOR_CLASSES = previous
    if folder:
        dispatcher.compile = partial(_compile_in_turn, dispatcher.compile, Path(folder), function.__name__)
    return dispatcher


def _compile_in_turn(compile_or_load: Callable[[Any], Any], folder: Path, name: str, signature: Any) -> Any:
    """While another process compiles a kernel, wait and then load it from the cache."""
    if any(folder.glob(f"*.{name}-*.nbi")):
        return compile_or_load(signature)
    from filelock import FileLock

    with global_compiler_lock, ExitStack() as held:  # in this order, or two threads could wait for each other
        with suppress(OSError, NotImplementedError):  # a timeout, or a file system with no locks
            held.enter_context(FileLock(folder / f"{name}.lock", timeout=_LONGEST_WAIT))
        return compile_or_load(signature)


def inline_kernel(function: _Function) -> _Function:
    """Compile a function that kernels call in their loops. It must not allocate. From Python it runs as Python.

    Reference counts are off: on a named tuple of arrays they would cost more than the arithmetic.
    """
    return register_jitable(**_OPTIONS, _nrt=False, forceinline=True, pipeline_class=inline_pipeline())(function)


def available_cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def cache_folder(module: str) -> str | None:
    """A writable folder named after all the compiled source that a module can call, or None.

    Numba's own check watches only the file of the function called, and would miss a change in one that it calls.
    """
    digest = hashlib.sha256(numba.__version__.encode())
    digest.update(Path(__file__).read_bytes())
    reached, waiting = set(), [module]
    while waiting:
        if (name := waiting.pop()) not in reached:
            reached.add(name)
            waiting += _imports(name)
    compiled = {name for name in reached if re.search(rb"@\w*kernel|record_type|ArrayGroup", _source(name))}
    # Numba freezes the constants that a kernel reads, wherever they are defined.
    constants = {origin for name in compiled for origin, names in _imported(name) if any(map(str.isupper, names))}
    for name in sorted(compiled | constants):
        digest.update(_source(name))
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    root = os.environ.get("MONITOR_CACHE_DIR") or Path(user_cache, "condition-monitor")
    folder = Path(root, digest.hexdigest()[:16])
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        if any(folder.glob("*.nbi")):  # an image's, filled when it was built
            return _writable_copy(folder)
        _log.warning("Cannot write to %s, so kernels compile on every start. Set MONITOR_CACHE_DIR.", root)
        return None
    return str(folder)


def _writable_copy(folder: Path) -> str | None:
    """Numba adds to its cache whatever it lacks, so it cannot use a read-only one."""
    try:
        copy = tempfile.mkdtemp(prefix="monitor-kernels-")
        atexit.register(shutil.rmtree, copy, ignore_errors=True)
        for file in folder.iterdir():
            shutil.copyfile(file, Path(copy, file.name))
    except OSError:
        return None
    return copy


@cache
def _source(module: str) -> bytes:
    stem = Path(__file__).parents[2].joinpath(*module.split("."))
    return b"".join(path.read_bytes() for path in (stem.with_suffix(".py"), stem / "__init__.py") if path.is_file())


@cache
def _imported(module: str) -> list[tuple[str, list[str]]]:
    """The modules of this package that one imports from, each with the names."""
    found = re.findall(r"^from (monitor[\w.]*) import (\([^)]*\)|.*)", _source(module).decode(), re.MULTILINE)
    return [(origin, re.findall(r"\w+", names)) for origin, names in found]


def _imports(module: str) -> list[str]:
    """Those modules, and any of the names that are modules themselves."""
    return [name for origin, names in _imported(module) for name in (origin, *(f"{origin}.{own}" for own in names))]


class Locator(caching._CacheLocator):  # type: ignore[misc]
    """Finds a kernel's machine code by the content of its source, wherever and whenever that was installed."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._py_file, self._module = function.__code__.co_filename, function.__module__

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> Locator:
        return cls(function)

    def get_cache_path(self) -> str | None:
        return cache_folder(self._module)

    def get_source_stamp(self) -> int:
        return 0  # the folder's name says it all

    def get_disambiguator(self) -> str:
        return self._module


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Explains the pause of a first run, once."""

    given = False

    def on_start(self, compilation: Any) -> None:
        if not self.given and compilation.data["dispatcher"].py_func.__module__.startswith("monitor."):
            self.given = True
            _log.info("Compiling the numerical kernels. This takes up to a minute, once.")

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
