"""How kernels are compiled and cached."""

import os
import stat
import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

# NaN and infinity stay meaningful in a sum that leaves a kernel; no kernel branches on them.
_OPTIONS: dict[str, Any] = {"fastmath": True, "error_model": "numpy", "nogil": True, "_nrt": False}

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
    compiled = numba.njit(**options)(function)
    if compiled is not function:  # as it is under NUMBA_DISABLE_JIT
        _keep_on_disk(compiled)
    return compiled


def helper(function: Callable[..., Any]) -> Any:
    """Compile `function` into the kernels that call it."""
    import numba

    flags = ("no_cpython_wrapper", "no_cfunc_wrapper", "forceinline")
    options: dict[str, Any] = _OPTIONS | dict.fromkeys(flags, True)
    return numba.njit(**options)(function)


def _keep_on_disk(compiled: Any) -> None:
    """Cache where numba would, or else in a temporary folder, or else not at all."""
    import numba

    config: Any = numba.config
    try:
        compiled.enable_caching()
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        chosen = config.CACHE_DIR
        with suppress(OSError, RuntimeError):
            config.CACHE_DIR = str(_private_folder())
            compiled.enable_caching()
        config.CACHE_DIR = chosen


def _private_folder() -> Path:
    """A lasting temporary folder. Cached kernels are code, so no other user may write to it."""
    if not hasattr(os, "geteuid"):
        raise PermissionError("who may write to a folder is unknown on this system")
    user = os.geteuid()
    folder = Path(tempfile.gettempdir()).resolve() / f"fe2fft-kernels-{user}"
    for parent in map(Path.stat, folder.parents):
        others_can_rename = parent.st_mode & 0o022 and not parent.st_mode & stat.S_ISVTX
        if others_can_rename or parent.st_uid not in (0, user):
            raise PermissionError(f"another user could replace {folder}")
    with suppress(FileExistsError):
        folder.mkdir(mode=0o700)
    found = folder.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != user or found.st_mode & 0o077:
        raise PermissionError(f"{folder} is not private")
    return folder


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
