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

import filelock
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
        return True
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
    lock = filelock.FileLock(place.path, timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise busy from None
    except OSError as error:
        raise VelinvError(
            f"{place.name} cannot be written ({error.strerror}). Choose another folder."
        ) from error
    try:
        yield
    finally:
        with suppress(OSError):  # Windows keeps a file that is open.
            Path(place.path).unlink()
        lock.release()


@contextmanager
def _leased(place: Target, busy: VelinvError) -> Iterator[None]:
    own = {"run": uuid.uuid4().hex, "host": socket.gethostname(), "pid": os.getpid()}

    def lease() -> bytes:
        return json.dumps(own | {"until": time.time() + _LEASE}).encode()

    def renew() -> None:
        while not finished.wait(_LEASE / 4):
            with suppress(OSError):
                place.write(lease())

    with suppress(FileNotFoundError):
        try:
            held = json.loads(place.read())
            held = {key: held[key] for key in ("until", "host", "pid")}
        except (ValueError, KeyError, TypeError):  # Half written, or another kind of lock's file.
            held = {"until": place.files.modified(place.path).timestamp() + _LEASE, "host": None}
        if held["until"] > time.time() and (
            held["host"] != own["host"] or psutil.pid_exists(held["pid"])
        ):
            raise busy
        place.files.rm_file(place.path)
    try:
        place.files.pipe_file(place.path, lease(), mode="create")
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
