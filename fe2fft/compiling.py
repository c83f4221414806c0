"""How kernels are compiled and cached."""

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

# NaN and infinity stay meaningful in a sum that leaves a kernel; no kernel branches on them.
_OPTIONS = {"fastmath": True, "error_model": "numpy", "nogil": True, "_nrt": False}

_listeners: list[Callable[[], None]] = []
_listening = False


def on_first_compile(callback: Callable[[], None]) -> None:
    """Call `callback` once, when a kernel is first missing from the cache."""
    _listeners.append(callback)


def kernel(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """Compile `function` on its first call, and cache it on disk where a folder is writable.

    A kernel cannot allocate.
    """
    if function is None:
        return lambda function: kernel(function, **options)
    import numba

    _listen()
    options = _OPTIONS | options
    # numba's cache sees edits to the kernel's own file only; its name must tell of the others.
    if others := _files_called(function, set()) - {function.__code__.co_filename}:
        function.__qualname__ += f"_{_checksum(frozenset(others)):x}"
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        return numba.njit(**options)(function)


def helper(function: Callable[..., Any]) -> Any:
    """Compile `function` into the kernels that call it."""
    import numba

    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return numba.njit(**_OPTIONS, **options)(function)


def _files_called(function: Any, files: set[str]) -> set[str]:
    """Add the file of `function`, and those of the compiled functions that its module imports."""
    files.add(function.__code__.co_filename)
    for value in list(function.__globals__.values()):
        callee = getattr(value, "py_func", None) if callable(value) else None
        if callee is not None and callee.__code__.co_filename not in files:
            _files_called(callee, files)
    return files


@cache
def _checksum(files: frozenset[str]) -> int:
    paths = map(Path, sorted(files))
    return zlib.crc32(b"".join(path.read_bytes() for path in paths if path.is_file()))


def _listen() -> None:
    global _listening
    if _listening:
        return
    _listening = True
    from numba.core import event

    class Listener(event.Listener):
        def on_start(self, _: object) -> None:
            while _listeners:
                _listeners.pop(0)()

        def on_end(self, _: object) -> None:
            pass

    event.register("numba:compile", Listener())
