import errno
import os

import filelock
import pytest

from ris_xp.compiled import cache
from ris_xp.compiled.cache import open_cache


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(cache, "_QUIET_WAIT", 0.01)
    monkeypatch.setattr(cache, "_LONGEST_WAIT", 0.01)


def compile_once(folder):
    """Miss an entry, keep it, and return what the next process finds."""
    with open_cache(folder) as first:
        assert first.fetch("a") is None
        first.keep("a", b"machine code")
    with open_cache(folder) as second:
        return second.fetch("a")


def test_a_change_to_any_byte_or_to_the_name_makes_an_entry_missing(tmp_path):
    assert compile_once(tmp_path) == b"machine code"
    whole = (tmp_path / "a").read_bytes()
    with open_cache(tmp_path) as opened:
        (tmp_path / "b").write_bytes(whole)
        assert opened.fetch("b") is None
        for at in range(len(whole)):
            flipped = whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]
            for damaged in (flipped, whole[:at]):
                (tmp_path / "a").write_bytes(damaged)
                assert opened.fetch("a") is None


def test_a_lock_that_is_never_released_delays_only_a_process_that_must_compile(tmp_path, caplog):
    with filelock.FileLock(tmp_path / "lock"):
        assert compile_once(tmp_path) == b"machine code"
    assert caplog.text.count("Waiting") == 1


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_still_keeps_the_code(tmp_path, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    assert compile_once(tmp_path) == b"machine code"


def test_a_failed_write_is_told_once_and_leaves_no_draft(tmp_path, caplog):
    (tmp_path / "a").mkdir()
    with open_cache(tmp_path) as opened:
        opened.keep("a", b"machine code")
        opened.keep("a", b"machine code")
    assert caplog.text.count("cannot be kept") == 1
    assert [path.name for path in tmp_path.iterdir()] == ["a"]
