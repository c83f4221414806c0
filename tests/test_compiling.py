"""Where kernels are cached when the usual folders cannot be written."""

import os
import runpy
import tempfile
from pathlib import Path

import numba
import pytest

from fe2fft.compiling import _files_called, kernel
from fe2fft.errors import InputError


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Gives how often a kernel was found in the cache. Files block the folders, even for root."""
    script = tmp_path / "doubling.py"
    script.write_text("def double(x):\n    return 2 * x\n")
    for blocked in ("__pycache__", "home"):
        (tmp_path / blocked).touch()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    numba.config.reload_config()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.syspath_prepend(tmp_path)

    def hits():
        double = kernel(runpy.run_module("doubling")["double"])
        assert double(21) == 42
        return double.stats.cache_hits.total()

    return hits


@pytest.fixture
def folder(tmp_path):
    return tmp_path / f"fe2fft-kernels-{os.geteuid()}"


def test_kernels_are_kept_in_a_private_temporary_folder(start, folder):
    assert (start(), start()) == (0, 1)
    assert folder.stat().st_mode & 0o777 == 0o700
    assert not numba.config.CACHE_DIR


@pytest.mark.parametrize("flaw", ["open", "in an open folder", "a link", "another user's"])
def test_a_folder_that_others_could_fill_is_not_used(start, folder, flaw, monkeypatch):
    if flaw == "another user's":
        other = os.geteuid() + 1
        monkeypatch.setattr(os, "geteuid", lambda: other)
    elif flaw == "a link":
        folder.symlink_to(tempfile.mkdtemp())
    elif flaw == "open":
        folder.mkdir()
        folder.chmod(0o777)
    else:
        folder.parent.chmod(0o777)
    assert (start(), start()) == (0, 0)
    assert not list(folder.parent.rglob("*.nbi"))


def test_the_cache_follows_every_file_that_goes_into_a_kernel():
    from fe2fft.micro import step

    files = {Path(file).name for file in _files_called(vars(step), set())}
    assert {"compiling.py", "portable.py", "state.py", "modes.py", "sixes.py"} <= files


def test_a_disabled_compiler_is_named(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", True)
    with pytest.raises(InputError, match="NUMBA_DISABLE_JIT"):
        kernel(lambda x: x)
