"""Compiled code on disk, safe for read-only installs and for many processes that start at once.

numba's own cache writes beside the source, notices changes to one file only, and takes no lock. This one
lives in the user's cache folder, in a directory named for all the kernel sources, and every read or write
of an entry holds that entry's file lock: of many workers on a cold cache one compiles it, and the others
wait and load.
"""

import atexit
import hashlib
import os
import shutil
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs
from filelock import FileLock
from numba.core import caching, sigutils
from numba.core.ccallback import CFunc
from numba.core.compiler_lock import global_compiler_lock

# Division by zero gives inf or NaN, which the integrator reports as a lane's status.
_OPTIONS = {"error_model": "numpy"}
# Code from these files is inlined into other files' kernels, so a change to any of them outdates the whole cache.
_SHARED_SOURCES = ("*.py", "generation/*.py", "integration/*.py")


def digest(*parts: bytes) -> str:
    """Hash some bytes to a short name that is fit for a file."""
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:16]


@cache
def directory() -> Path:
    """Where this version's code is cached: under `TORUSWEEP_CACHE`, or else the user's cache folder."""
    root = Path(__file__).parent
    sources = [path.read_bytes() for pattern in _SHARED_SOURCES for path in sorted(root.glob(pattern))]
    name = f"{sys.implementation.cache_tag}-numba-{numba.__version__}-{digest(*sources)}"
    path = Path(os.environ.get("TORUSWEEP_CACHE") or platformdirs.user_cache_dir("torusweep")) / name
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError as error:
        warnings.warn(
            f"cannot write the kernel cache {path.parent} ({error.strerror}), so every process will compile "
            "for itself; set TORUSWEEP_CACHE to a writable folder",
            stacklevel=2,
        )
        path = Path(tempfile.mkdtemp(prefix="torusweep-"))
        atexit.register(shutil.rmtree, path, ignore_errors=True)
    return path


@cache
def _file_lock(process: int, entry: str) -> FileLock:
    # One for each process, because a forked child must not share its parent's.
    return FileLock(directory() / f"{entry}.lock")


@contextmanager
def locked(entry: str) -> Iterator[None]:
    """Hold sole use of one entry of the cache. It is re-entrant.

    Nothing can deadlock: numba's lock always comes first, and a caller's entry before its callee's.
    """
    with global_compiler_lock, _file_lock(os.getpid(), entry):
        yield


def _entry(function: Callable[..., Any]) -> str:
    return f"{Path(function.__code__.co_filename).stem}.{function.__name__}"


class _Locator(caching._CacheLocator):
    """Tells numba where a function's compiled code is kept, and when it is out of date."""

    def __init__(self, function: Callable[..., Any], source: str) -> None:
        self._py_file = source
        self._line = function.__code__.co_firstlineno

    @classmethod
    def from_function(cls, function: Callable[..., Any], source: str) -> "_Locator":
        """Make the locator of a function."""
        return cls(function, source)

    def get_cache_path(self) -> str:
        """Give the folder of the compiled code."""
        return str(directory())

    def get_source_stamp(self) -> str:
        """Give a value that changes with the function's source file."""
        # Contents, not times: installs of one version on different nodes share the cache.
        return digest(Path(self._py_file).read_bytes())

    def get_disambiguator(self) -> str:
        """Tell apart two functions of one name."""
        return str(self._line)


class _CacheImplementation(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):
    _impl_class = _CacheImplementation

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Load compiled code, or give None if there is none that can be read."""
        try:
            return super().load_overload(signature, context)
        except Exception:
            # A file cut short by a crash or a full disk: forget it, and compile again.
            self.flush()
            return None


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a helper into the kernels that call it."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


def called(function: Callable[..., Any]) -> Any:
    """Compile a helper that is too long to copy into each stage of a step."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile, on first use and through the cache, a function that Python calls."""
    dispatcher = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    dispatcher._cache = _Cache(function)
    compile_unlocked = dispatcher.compile

    def compile_locked(signature: Any) -> Any:
        with locked(_entry(function)):
            return compile_unlocked(signature)

    dispatcher.compile = compile_locked
    return dispatcher


def callback(function: Callable[..., Any], signature: Any) -> CFunc:
    """Compile, now and through the cache, a function that kernels call by its address."""
    compiled: Any = CFunc(
        function, sigutils.normalize_signature(signature), locals={}, options=dict(_OPTIONS)
    )
    compiled._cache = _Cache(function)
    with locked(_entry(function)):
        compiled.compile()
    return compiled
