"""One run at a time for each output. A run that was killed holds no lock."""

import errno
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import filelock
import psutil

from ..._errors import VelinvError
from .targets import Target

_LEASE = 60.0  # Seconds after which a lock that is only a file lapses, unless it is renewed.
# Lustre and NFS may be mounted without locks. They then get a lease, as the cloud does.
_NO_LOCKS = errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL


@contextmanager
def locked(target: Target) -> Iterator[None]:
    busy = VelinvError(
        f"Another run is writing {target.name}. Wait for it, or choose another name. If it was "
        "killed, its lock lapses within a minute."
    )
    with ExitStack() as held:
        try:
            on_disk = target.is_local and held.enter_context(_on_disk(target))
        except filelock.Timeout:
            raise busy from None
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise VelinvError(
                    f"{target.name} cannot be written ({error.strerror}). Choose another folder."
                ) from error
            on_disk = False
        if not on_disk:
            held.enter_context(_leased(target.beside("velinv-lock"), busy))
        yield


@contextmanager
def _on_disk(target: Target) -> Iterator[bool]:
    """The operating system frees this lock when its process ends."""
    path = Path(target.beside("velinv-flock").path)
    with filelock.FileLock(path, blocking=False, fallback_to_soft=False):
        try:
            yield True
        finally:
            with suppress(OSError):  # Windows removes it only once it is closed.
                path.unlink()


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
    except (ValueError, KeyError, TypeError):  # Half written.
        return bool(place.files.modified(place.path).timestamp() + _LEASE > time.time())
    return bool(until > time.time() and (host != socket.gethostname() or psutil.pid_exists(pid)))
