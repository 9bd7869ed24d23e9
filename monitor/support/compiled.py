"""This module compiles kernels with Numba, and caches their machine code."""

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
"""A record is one element of a structured array. Kernels read and write its fields as attributes."""
Records: TypeAlias = Any

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_LONGEST_WAIT = 120
"""A process that has held a kernel's lock for more than this many seconds is probably stopped."""
_Function = TypeVar("_Function", bound=Callable[..., Any])
_log = logging.getLogger(__name__)


def record_type(floats: str = "", integers: str = "") -> np.dtype[np.void]:
    """Return a structured type with these space-separated fields."""
    return with_attributes(
        np.dtype([(name, "f8") for name in floats.split()] + [(name, "i8") for name in integers.split()])
    )


def with_attributes(fields: np.dtype[np.void]) -> np.dtype[np.void]:
    """Return a type whose fields are attributes, even under NUMBA_DISABLE_JIT=1, where kernels run as Python."""
    return np.dtype((np.record, fields)) if numba.config.DISABLE_JIT else fields


def kernel(function: _Function) -> _Function:
    """Compile and cache a function that Python calls. The function may allocate."""
    return _compiled(function, releases_gil=False)


def long_kernel(function: _Function) -> _Function:
    """Compile a `kernel` that releases the GIL. A short kernel would take longer to win the GIL back than to work."""
    return _compiled(function, releases_gil=True)


def _compiled(function: _Function, releases_gil: bool) -> _Function:
    if numba.config.DISABLE_JIT:  # Compiled code lets numbers overflow and divide by zero in silence.
        return np.errstate(all="ignore")(function)
    previous = numba.config.CACHE_LOCATOR_CLASSES
    numba.config.CACHE_LOCATOR_CLASSES = f"{__name__}.{Locator.__name__}"  # Numba reads this while decorating.
    try:
        folder = cache_folder(function.__module__)
        dispatcher: Any = numba.njit(function, cache=bool(folder), nogil=releases_gil, **_OPTIONS)
    finally:
        numba.config.CACHE_LOCATOR_CLASSES = previous
    if folder:
        dispatcher.compile = partial(_compile_in_turn, dispatcher.compile, Path(folder), function.__name__)
    return dispatcher


def _compile_in_turn(compile_or_load: Callable[[Any], Any], folder: Path, name: str, signature: Any) -> Any:
    """Compile a kernel, or wait for another process that is compiling it and then load it from the cache."""
    if any(folder.glob(f"*.{name}-*.nbi")):
        return compile_or_load(signature)
    from filelock import FileLock

    # The compiler's lock is taken before the file's lock. Otherwise two threads could wait for each other.
    with global_compiler_lock, ExitStack() as held:
        with suppress(OSError, NotImplementedError):  # The wait may time out, or the file system may have no locks.
            held.enter_context(FileLock(folder / f"{name}.lock", timeout=_LONGEST_WAIT))
        return compile_or_load(signature)


def inline_kernel(function: _Function) -> _Function:
    """Compile a function that kernels call in their loops. When Python calls the function, it runs as Python.

    The function must not allocate, because reference counts are off. On a named tuple of arrays, counting references
    would cost more than the arithmetic.
    """
    return register_jitable(**_OPTIONS, _nrt=False, forceinline=True, pipeline_class=inline_pipeline())(function)


def available_cores() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def cache_folder(module: str) -> str | None:
    """Return a writable folder for a module's kernels, or None if there is nowhere to write.

    Numba refuses a read-only cache, such as a container image's. A temporary copy then takes its place.
    """
    folder = _lasting_folder(module)
    return str(folder) if cache_is_writable(module) else _temporary_copy(folder)


@cache
def cache_is_writable(module: str) -> bool:
    """Return whether the kernels that this process compiles for a module are kept for the next process."""
    folder = _lasting_folder(module)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@cache
def _lasting_folder(module: str) -> Path:
    """Return the folder that is named after all the compiled source that a module can call.

    Numba's own check watches only a kernel's own file, and would miss a change in a function that the kernel calls.
    """
    digest = hashlib.sha256(numba.__version__.encode())
    digest.update(Path(__file__).read_bytes())
    reached = set()
    waiting = [module]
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
    return Path(root, digest.hexdigest()[:16])


def _temporary_copy(folder: Path) -> str | None:
    """Copy a folder, which may be empty or missing, to a temporary folder that lasts until this process ends."""
    try:
        copy = tempfile.mkdtemp(prefix="monitor-kernels-")
        atexit.register(shutil.rmtree, copy, ignore_errors=True)
        for file in folder.glob("*"):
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
    """Return the modules of this package that a module imports from, each with the names that it imports."""
    statements = re.findall(r"^from (monitor[\w.]*) import (\([^)]*\)|.*)", _source(module).decode(), re.MULTILINE)
    return [(origin, re.findall(r"\w+", names)) for origin, names in statements]


def _imports(module: str) -> list[str]:
    """Return the modules that a module imports from, and each imported name, since that may be a module too."""
    return [path for origin, names in _imported(module) for path in (origin, *(f"{origin}.{name}" for name in names))]


class Locator(caching._CacheLocator):  # type: ignore[misc]
    """A locator finds a kernel's machine code by the content of its source, wherever and whenever it was installed."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._py_file = function.__code__.co_filename
        self._module = function.__module__

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> Locator:
        return cls(function)

    def get_cache_path(self) -> str | None:
        return cache_folder(self._module)

    def get_source_stamp(self) -> int:
        return 0  # The folder's name already changes with the source.

    def get_disambiguator(self) -> str:
        return self._module


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """This listener explains the pause when the first kernel is compiled.

    Loading a kernel from the cache does not call the listener.
    """

    given = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__
        if self.given or not module.startswith("monitor."):
            return
        self.given = True
        if cache_is_writable(module):
            _log.info("Compiling the numerical kernels. This takes up to a minute, once.")
        else:
            _log.warning(
                "The cache %s is read-only and lacks some kernels, so they are compiled on every start."
                " Set MONITOR_CACHE_DIR to a writable folder.",
                _lasting_folder(module).parent,
            )

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
