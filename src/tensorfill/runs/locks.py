"""Keep a second run off a target, with a lock that a killed run does not hold on to."""

from __future__ import annotations

import errno
import hashlib
import json
import os
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from tensorfill.errors import InputError
from tensorfill.formats.paths import filesystem, is_url

_RENEWAL, _LEASE = 15.0, 60.0  # seconds


@contextmanager
def locked(location: str) -> Iterator[None]:
    """Hold a local path or a URL for this run."""
    if is_url(location):
        name = f"tensorfill-{hashlib.sha256(location.encode()).hexdigest()[:32]}.lock"
        with _file_lock(Path(tempfile.gettempdir(), name), location), _lease(location):
            yield
    else:
        given = Path(location)
        with ExitStack() as stack:  # A link is locked under both of its names.
            for path in {given.parent.resolve() / given.name, given.resolve()}:
                stack.enter_context(_file_lock(path.with_name(f".{path.name}.lock"), location))
            yield


def _busy(location: str, remedy: str = "Wait for it, or stop it.") -> InputError:
    return InputError(f"Another run is writing to {location}. {remedy}")


@contextmanager
def _file_lock(path: Path, location: str) -> Iterator[None]:
    while True:
        with path.open("ab") as file:
            if not _try_lock(file.fileno()):
                raise _busy(location)
            if _is_at(file.fileno(), path):  # The last holder may have removed the file meanwhile.
                try:
                    yield
                finally:
                    if sys.platform == "win32":  # An open file cannot be removed there.
                        file.close()
                    with suppress(OSError):
                        path.unlink()
                return


def _is_at(descriptor: int, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except FileNotFoundError:
        return False


def _try_lock(descriptor: int) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        # A file system that has no locks must not stop the run.
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True


@contextmanager
def _lease(location: str) -> Iterator[None]:
    """An object store has no locks, so other machines are told by a note that is kept fresh."""
    system, root = filesystem(location)
    note, host, done = f"{root}.lock", socket.gethostname(), threading.Event()
    try:
        held = json.loads(system.cat_file(note))
        taken = held["host"] != host and time.time() < held["renewed"] + _LEASE
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        taken = False
    if taken:
        raise _busy(location, "If it has died, run again in a minute.")

    def renew() -> None:
        system.pipe_file(note, json.dumps({"host": host, "renewed": time.time()}).encode())

    def keep_fresh() -> None:
        while not done.wait(_RENEWAL):
            with suppress(Exception):  # The run's own writes report an outage.
                renew()

    renew()
    keeper = threading.Thread(target=keep_fresh, name="tensorfill-lease", daemon=True)
    keeper.start()
    try:
        yield
    finally:
        done.set()
        keeper.join()
        with suppress(Exception):
            system.rm_file(note)
