"""Replacing a file in one step, so that no failed, killed or rival write can lose a good one.

A write to `name` is staged in the hidden folder `.name.partial`, whose lock makes writers take
turns. The file's rename commits the write, and its checksum record follows. If the writer is killed
between the two, the record waits in that folder, and the next reader or writer moves it into place.
"""

import errno
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock

from imfg.errors import ImfgError

RECORD_SUFFIX = ".checksum.json"

# The names in a staging folder.
_FILE = "file"
_RECORD = "record"
_LOCK = "lock"

# A file system that has no locks answers with one of these.
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)


def record_path(path: Path) -> Path:
    return path.with_name(path.name + RECORD_SUFFIX)


def staging_folder(path: Path) -> Path:
    return path.with_name(f".{path.name}.partial")


def staged_record(path: Path) -> Path:
    """Returns where to write the record, inside `replacing(path)` and after the file itself."""
    return staging_folder(path) / _RECORD


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a path to write. It takes the place of `path` only once it is whole and on disk."""
    staged_file = staging_folder(path) / _FILE
    outcome = "nothing was replaced"
    try:
        with _turn_at(path):
            yield staged_file
            for staged in (staged_file, staged_record(path)):
                if staged.exists():
                    with staged.open("rb+") as file:
                        os.fsync(file.fileno())
            staged_file.replace(path)
            outcome = "the file is in place, but not its checksum record"
    except OSError as error:
        cause = error.strerror or error
        raise ImfgError(f"{path}: cannot be written ({cause}); {outcome}") from None


def settle(path: Path) -> None:
    """Waits for a write to `path` that is under way, or clears up after one that was killed."""
    # A reader who may not write here goes on, and the checksum judges what is there.
    with suppress(OSError):
        if path.name and staging_folder(path).is_dir():
            with _turn_at(path):
                pass


@contextmanager
def _turn_at(path: Path) -> Iterator[None]:
    """Holds the lock of the staging folder, and removes both afterwards."""
    folder = staging_folder(path)
    lock = _locked(folder)
    try:
        _finish_or_discard(path)
        try:
            yield
        finally:
            _finish_or_discard(path)
            with suppress(OSError):
                (folder / _LOCK).unlink()
    finally:
        lock.release()
        with suppress(OSError):  # the next writer may be in it already
            folder.rmdir()


def _finish_or_discard(path: Path) -> None:
    """A staged record with no staged file belongs to a file that is in place."""
    staged_file = staging_folder(path) / _FILE
    record = staged_record(path)
    if staged_file.exists():
        record.unlink(missing_ok=True)
        staged_file.unlink()
    elif record.exists():
        record.replace(record_path(path))


def _locked(folder: Path) -> BaseFileLock:
    """Makes the folder and returns its lock, held until it is released or this process dies."""
    if folder.is_symlink():
        raise OSError(errno.ENOTDIR, f"{folder.name} is a link")
    folder.parent.mkdir(parents=True, exist_ok=True)
    # A soft lock would outlive a killed writer, and block its file for good.
    lock = FileLock(folder / _LOCK, fallback_to_soft=False)
    while not lock.is_locked:
        try:
            lock.acquire()
        except (FileNotFoundError, FileExistsError):
            # The last writer has just removed the folder, unless something else has its name.
            if folder.is_file():
                raise
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
            advice = "so never let two commands write one file"
            warnings.warn(f"files cannot be locked here ({error}), {advice}", stacklevel=1)
            break
    return lock
