"""One run at a time for each output. A run that was killed holds no lock."""

import errno
import json
import os
import socket
import tempfile
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from ..._errors import VelinvError
from .targets import Target

_LEASE = 60.0  # Seconds after which a lock that is only a file lapses, unless it is renewed.


@contextmanager
def locked(target: Target) -> Iterator[None]:
    busy = VelinvError(
        f"Another run is writing {target.name}. Wait for it, or choose another name. If it was "
        "killed, its lock lapses within a minute."
    )
    lock = _on_disk if target.is_local and _has_locks(Path(target.path).parent) else _leased
    with lock(target.beside("velinv-lock"), busy):
        yield


def _has_locks(folder: Path) -> bool:
    """Whether the file system gives them. Lustre and NFS may be mounted without."""
    if os.name != "posix":
        return False
    import fcntl

    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL)
    return True


@contextmanager
def _on_disk(place: Target, busy: VelinvError) -> Iterator[None]:
    """The operating system frees this lock when its process ends."""
    import fcntl

    try:
        file = open(place.path, "a+b")
    except OSError as error:
        raise VelinvError(
            f"{place.name} cannot be written ({error.strerror}). Choose another folder."
        ) from error
    with file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            still_there = os.path.samestat(os.fstat(file.fileno()), os.stat(place.path))
        except (BlockingIOError, FileNotFoundError):
            raise busy from None
        file.seek(0)
        lease = file.read()  # From a node that has no such locks.
        if not still_there or (lease and _holds(place, lease)):
            raise busy
        try:
            yield
        finally:
            Path(place.path).unlink(missing_ok=True)


@contextmanager
def _leased(place: Target, busy: VelinvError) -> Iterator[None]:
    """A file that says who holds it, and until when."""
    holder = {"run": uuid.uuid4().hex, "host": socket.gethostname(), "pid": os.getpid()}

    def lease() -> bytes:
        return json.dumps(holder | {"until": time.time() + _LEASE}).encode()

    def renew() -> None:
        while not finished.wait(_LEASE / 4):
            with suppress(OSError):
                place.write(lease())

    try:
        with suppress(FileNotFoundError):
            _clear_if_lapsed(place, lease())
        place.create(lease())
    except FileExistsError:
        raise busy from None
    finished, thread = threading.Event(), threading.Thread(target=renew, daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()
        place.files.rm_file(place.path)


def _clear_if_lapsed(place: Target, lease: bytes) -> None:
    """Remove a lapsed lease, under a second lock, so that no run removes a rival's new one."""
    if _holds(place, place.read()):
        return
    guard = place.beside("clearing")
    with suppress(FileNotFoundError):
        if not _holds(guard, guard.read()):
            guard.files.rm_file(guard.path)
    guard.create(lease)
    try:
        if not _holds(place, place.read()):
            place.files.rm_file(place.path)
    finally:
        guard.files.rm_file(guard.path)


def _holds(place: Target, lease: bytes) -> bool:
    try:
        until, host, pid = (json.loads(lease)[key] for key in ("until", "host", "pid"))
    except (ValueError, KeyError, TypeError):  # Half written, or the other kind of lock's file.
        return bool(place.files.modified(place.path).timestamp() + _LEASE > time.time())
    return bool(until > time.time() and (host != socket.gethostname() or psutil.pid_exists(pid)))
