"""Whatever names some data, as files on this disk: a URL, an archive, or a file that is open.

The copies last as long as the process.
"""

import atexit
import bz2
import glob
import gzip
import os
import re
import shutil
import tarfile
import tempfile
import urllib.parse
import zipfile
from pathlib import Path
from typing import Any

import fsspec

from ..._errors import VelinvError

_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open}
_PATIENCE = 120  # Seconds for which a server may stay silent.


def file_system(url: str) -> tuple[Any, str]:
    """fsspec's, and the path in it. A local name is never taken for a chain of URLs (a::b)."""
    if "://" in url:
        return fsspec.core.url_to_fs(url, use_listings_cache=False)
    return fsspec.filesystem("file"), Path(url).absolute().as_posix()


def expanded(sources: Any) -> list[str]:
    """Absolute paths, which a worker in another folder can open too, with wildcards filled in."""
    paths: list[str] = []
    lone = isinstance(sources, str | os.PathLike) or hasattr(sources, "read")
    for each in [sources] if lone or not hasattr(sources, "__iter__") else sources:
        source = _as_path(each).removeprefix("file://")
        if "://" not in source:
            path = os.path.expanduser(source)
            matches = [path] if os.path.exists(path) else sorted(glob.glob(path))
            if not matches:
                raise VelinvError(f"{source} does not exist. Check the path.")
            paths += map(os.path.abspath, matches)
        elif "*" in source and not source.startswith("http"):
            files, pattern = file_system(source)
            paths += sorted(map(files.unstrip_protocol, files.glob(pattern))) or [source]
        else:
            paths.append(source.replace(" ", "%20") if source.startswith("http") else source)
    return list(dict.fromkeys(paths))


def downloaded(url: str) -> str:
    """A login comes from ~/.netrc. A query is sent as it is, and is no pattern."""
    path = _new_file(url.split("?")[0])
    if not url.startswith("http"):
        files, remote = file_system(url)
        files.get_file(remote, path)
        return path
    import requests

    address = urllib.parse.quote(url, safe="%/:?&=,@+;$!*'()~")
    with requests.get(address, stream=True, timeout=_PATIENCE) as reply, open(path, "wb") as file:
        if reply.status_code in (401, 403):
            raise VelinvError(f"{url} needs a login. Put yours for that host in ~/.netrc.")
        reply.raise_for_status()
        file.writelines(reply.iter_content(2**20))
    return path


def unpacked(path: str) -> list[str]:
    """What a zip, tar, gzip or bzip2 file holds, whatever it is named. Any other file is itself."""
    with open(path, "rb") as file:
        start = file.read(262)
    for mark, reader in _COMPRESSED.items():
        if start.startswith(mark):
            plain = _new_file(re.sub(r"\.(gz|bz2)$", "", path))
            with reader(path) as packed, open(plain, "wb") as file:
                while block := packed.read(2**24):
                    _check_room(path, plain, len(block))
                    file.write(block)
            return unpacked(plain)
    if not (start.startswith(b"PK\x03\x04") or start.endswith(b"ustar")):
        return [path]
    folder = Path(_new_file(path))
    if start.startswith(b"PK"):
        with zipfile.ZipFile(path) as archive:
            _check_room(path, folder, sum(each.file_size for each in archive.infolist()))
            archive.extractall(folder)
    else:
        with tarfile.open(path) as tape:
            _check_room(path, folder, sum(each.size for each in tape))
            tape.extractall(folder, filter="data")
    return _members(folder)


def _members(path: Path) -> list[str]:
    """The files in a folder, but for macOS's own. A zarr store or a Sentinel product is one."""
    marks = "zarr.json", ".zgroup", "xfdumanifest.xml"
    if path.is_file() or path.suffix == ".SEN3" or any((path / m).exists() for m in marks):
        return [str(path)]
    inside = (each for each in sorted(path.iterdir()) if not each.name.startswith((".", "__")))
    return [member for each in inside for member in _members(each)]


def _as_path(source: Any) -> str:
    if isinstance(source, str | os.PathLike):
        return str(os.fspath(source))
    if not hasattr(source, "read") or not isinstance(source.read(0), bytes):
        raise VelinvError(
            f"A {type(source).__name__} names no file. Pass paths, URLs, or files that are open "
            "for reading bytes."
        )
    path = _new_file(str(getattr(source, "path", None) or getattr(source, "name", "")))
    if source.seekable():
        source.seek(0)
    with open(path, "wb") as file:
        shutil.copyfileobj(source, file)
    return path


def _new_file(like: str) -> str:
    """A path in a folder of its own. It keeps a file's name, which may hold the image's time."""
    folder = tempfile.mkdtemp(prefix="xr-velinv-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    name = re.sub(r"[^\w.-]", "_", re.split(r"[/\\]", like)[-1])[-200:]
    return os.path.join(folder, name.strip(".") or "file")


def _check_room(source: str, path: str | Path, size: int) -> None:
    if size > shutil.disk_usage(Path(path).parent).free:
        raise VelinvError(
            f"{source} unpacks to more than {tempfile.gettempdir()} has room for. Unpack it "
            "yourself, or set TMPDIR to a larger disk."
        )
