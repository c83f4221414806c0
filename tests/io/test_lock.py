import errno
import fcntl
import os
import time
from pathlib import Path

import pytest
from ranks import script, started, wait_until

from fe2fft import InputError, InputWarning
from fe2fft.io import lock


def hold(folder):
    with lock.locked(Path(folder)):
        Path(folder, "held").touch()
        time.sleep(600)


def test_a_second_writer_is_refused_until_the_first_is_killed(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "PATIENCE_SECONDS", 0)
    with started(None, *script(hold, tmp_path)) as first:
        wait_until((tmp_path / "held").exists, first)
        with (
            pytest.raises(InputError, match=f"in use .*process {first.pid}"),
            lock.locked(tmp_path),
        ):
            pass
    with lock.locked(tmp_path):
        assert str(os.getpid()) in (tmp_path / lock.NAME).read_text()


def test_a_file_system_without_locks_gets_a_warning(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    with pytest.warns(InputWarning, match="has no locks"), lock.locked(tmp_path):
        pass
