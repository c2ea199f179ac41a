"""Rival and killed writers leave a file that agrees with its record, and nothing else."""

import errno
import fcntl
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from imfg.errors import ImfgError
from imfg.io.checksums import check, write_checked

BOTH_FILES = ["out", "out.checksum.json"]

# It dies, as by SIGKILL, just before the given step that changes the disk.
DYING_WRITER = """
import os, sys
from pathlib import Path
from imfg.io.checksums import write_checked

steps_left = int(sys.argv[2])

def count_down(event, arguments):
    global steps_left
    if event in ("open", "os.mkdir", "os.rename", "os.remove", "os.rmdir"):
        if str(arguments[0]).startswith(str(Path(sys.argv[1]).parent)):
            steps_left -= 1
            if steps_left < 0:
                os._exit(9)

sys.addaudithook(count_down)
write_checked(Path(sys.argv[1]), lambda path: path.write_text("new"), {"text": "new"})
"""


def write(path, text):
    write_checked(path, lambda partial: partial.write_text(text), {"text": text})


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def killed_writes(root):
    """The output of a writer killed at each step in turn, over an old file."""
    for step in range(100):
        path = root / str(step) / "out"
        write(path, "old")
        status = subprocess.run([sys.executable, "-c", DYING_WRITER, path, str(step)]).returncode
        if status == 0:
            return
        assert status == 9
        yield path


def test_a_kill_at_each_step_leaves_the_old_file_or_the_new(tmp_path):
    seen = set()
    for path in killed_writes(tmp_path):
        record_was_new = '"new"' in path.with_name(BOTH_FILES[1]).read_text()
        seen.add((path.read_text(), record_was_new))
        assert check(path)["text"] == path.read_text()
        assert names(path.parent) == BOTH_FILES
    assert seen == {("old", False), ("new", False), ("new", True)}


def test_a_write_that_fails_after_a_kill_loses_nothing_and_clears_up(tmp_path):
    def fail(partial):
        partial.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    for path in killed_writes(tmp_path):
        before = path.read_text()
        with pytest.raises(ImfgError, match=r"No space left on device\); nothing was replaced"):
            write_checked(path, fail, {})
        assert names(path.parent) == BOTH_FILES
        assert check(path)["text"] == path.read_text() == before


def test_rival_writers_take_turns_and_readers_see_no_fault(tmp_path):
    path = tmp_path / "out"
    write(path, "first")

    def write_and_read(text):
        write(path, text)
        return check(path)["text"]

    texts = [str(number) * 1000 for number in range(200)]
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(write_and_read, texts)) <= set(texts)
    assert names(tmp_path) == BOTH_FILES
    assert check(path)["text"] == path.read_text()


def test_a_file_with_the_staging_folders_name_is_kept(tmp_path):
    (tmp_path / ".out.partial").write_text("mine")
    with pytest.raises(ImfgError, match="cannot be written"):
        write(tmp_path / "out", "new")
    assert (tmp_path / ".out.partial").read_text() == "mine"


def test_a_file_system_without_locks_is_a_warning(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", refuse)
    with pytest.warns(UserWarning, match="cannot be locked"):
        write(tmp_path / "out", "new")
    assert check(tmp_path / "out")["text"] == "new"
