"""One run at a time for each output. A run that was killed holds no lock."""

import json
import os
import socket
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

_LEASE = 60.0  # Seconds after which a lock in the cloud lapses, unless its run renews it.


@contextmanager
def locked(target: Target) -> Iterator[None]:
    busy = VelinvError(
        f"Another run is writing {target.name}. Wait for it, or choose another name."
    )
    with (_on_disk if target.is_local else _leased)(target.beside("velinv-lock"), busy):
        yield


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
        held = json.loads(place.read())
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
