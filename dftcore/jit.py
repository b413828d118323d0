"""Compiles hot loops with numba, and keeps the machine code in the user's cache folder.

numba's own cache sits beside the source and misses a change in a callee in another file. This one is
keyed on the text of a kernel's module and of every module of ours that it imports.

Compiled code here counts no references and so cannot allocate: callers pass in all scratch arrays.
"""

from __future__ import annotations

import hashlib
import pickle
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite
import numba
from numba.core import compiler, serialize, types
from numba.core.caching import NullCache
from numba.core.registry import CPUDispatcher
from numba.core.types.misc import unliteral

from dftcore.errors import DftError
from dftcore.files import atomic_path
from dftcore.progress import Progress, silent
from dftcore.tools import cache_dir

Function = TypeVar("Function", bound=Callable[..., Any])

COMPILING = "Compiling the engines for this machine (once, up to a minute)"

_OPTIONS = {"nopython": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_listener: ContextVar[Progress] = ContextVar("listener", default=silent)


@contextmanager
def announce_compiling(progress: Progress) -> Iterator[None]:
    """Within the block, tell `progress` when a kernel is not in the cache."""
    token = _listener.set(_listener.get() if progress is silent else progress)
    try:
        yield
    finally:
        _listener.reset(token)


@cache
def _sources(module: str) -> frozenset[bytes]:
    text = Path(sys.modules[module].__file__ or "").read_bytes()
    package = module.partition(".")[0].encode()
    imports = re.findall(rb"^from (%s\.[\w.]+) import" % package, text, re.MULTILINE)
    names = [] if module == __name__ else [name.decode() for name in imports]
    return frozenset({text}.union(*map(_sources, names)))


class _KernelCache(NullCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def _path(self, signature: Any, codegen: Any) -> Path:
        versions = (sys.version, numba.__version__, llvmlite.__version__, numba.config.BOUNDSCHECK)
        digest = hashlib.sha256(repr((self.function.__module__, signature, versions)).encode())
        digest.update(repr(codegen.magic_tuple()).encode())
        for text in sorted(_sources(self.function.__module__)):
            digest.update(text)
        return _folder() / f"{self.function.__name__}-{digest.hexdigest()[:32]}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            stored = self._path(signature, context.codegen()).read_bytes()
        except OSError:
            stored = b""
        checksum, payload = stored[:32], stored[32:]
        if hashlib.sha256(payload).digest() == checksum:
            return compiler.CompileResult._rebuild(context, *pickle.loads(payload))
        _listener.get()(COMPILING, 0, 0)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        payload = serialize.dumps(result._reduce())
        # A full disk costs only the next start's time.
        with suppress(DftError), atomic_path(self._path(signature, result.codegen)) as scratch:
            scratch.write_bytes(hashlib.sha256(payload).digest() + payload)


@cache
def _folder() -> Path:
    return cache_dir("kernels")


class _Helper(CPUDispatcher):
    """Compiled once, where numba would compile again for each integer width and each literal."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        widened = [types.int64 if isinstance(arg, types.Integer) else unliteral(arg) for arg in args]
        return super().get_call_template(tuple(widened), kws)


def kernel(function: Function) -> Function:
    """A function that Python calls. It is cached, and runs without the global interpreter lock."""
    dispatcher = CPUDispatcher(function, targetoptions={**_OPTIONS, "nogil": True})
    dispatcher._cache = _KernelCache(function)
    return cast(Function, dispatcher)


def helper(function: Function) -> Function:
    """A function that only compiled code calls."""
    return cast(Function, _Helper(function, targetoptions={**_OPTIONS, "no_cpython_wrapper": True}))


def inline(function: Function) -> Function:
    """A small helper that is always inlined."""
    options = {**_OPTIONS, "no_cpython_wrapper": True, "forceinline": True}
    return cast(Function, _Helper(function, targetoptions=options))
