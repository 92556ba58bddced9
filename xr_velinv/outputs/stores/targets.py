"""Where a result goes, and what must not be overwritten."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..._errors import VelinvError
from ..._privacy import public
from ...inputs.files.fetching import file_system
from ...inputs.files.repositories import is_repository
from .batches import writing

PROGRESS = "velinv-progress.json"
ROOT = "zarr.json"
SUCCESSOR, RETIRED = "velinv-new", "velinv-old"  # Suffixes of what lies beside an output meanwhile.


@dataclass(frozen=True, slots=True)
class Target:
    """A file or a folder, local or not, and the name that messages know it by.

    Only calls on single files are used, since fsspec's others take `run[1]` for a pattern.
    """

    name: str
    files: Any
    path: str

    @classmethod
    def of(cls, name: str) -> "Target":
        remote = "://" in name and not name.startswith("file://")
        local = os.path.realpath(os.path.expanduser(name.removeprefix("file://")))
        files, path = file_system(name if remote else local)
        return cls(public(name), files, path.rstrip("/") or "/")

    @property
    def is_local(self) -> bool:
        return "file" in self.files.protocol

    @property
    def is_repository(self) -> bool:
        return is_repository(self.url)

    @property
    def is_zarr(self) -> bool:
        return self.name.rstrip("/\\").endswith(".zarr") or not self.is_local

    @property
    def url(self) -> str:
        return self.path if self.is_local else str(self.files.unstrip_protocol(self.path))

    def __truediv__(self, key: str) -> "Target":
        return Target(self.name, self.files, f"{self.path}/{key}")

    def beside(self, suffix: str) -> "Target":
        return Target(self.name, self.files, f"{self.path}.{suffix}")

    def exists(self) -> bool:
        return bool(self.files.exists(self.path))

    def holds(self, other: "Target") -> bool:
        """Whether the other is this, or lies inside it, however each is spelt."""
        if self.is_local and other.is_local and self.exists():
            paths = (Path(other.path), *Path(other.path).parents)
            return any(os.path.exists(k) and os.path.samefile(k, self.path) for k in paths)
        return f"{other.url}/".startswith(f"{self.url}/")

    def read(self) -> bytes:
        return bytes(self.files.cat_file(self.path))

    def write(self, content: bytes) -> None:
        """All at once, or not at all."""
        if not self.is_local:
            return self.files.pipe_file(self.path, content)
        Path(self.path).parent.mkdir(parents=True, exist_ok=True)
        Path(f"{self.path}.new").write_bytes(content)
        os.replace(f"{self.path}.new", self.path)

    def create(self, content: bytes) -> None:
        """Raise FileExistsError if the file is there. Of two that try at once, one fails."""
        if not self.is_local:
            return self.files.pipe_file(self.path, content, mode="create")
        with open(self.path, "xb") as file:
            file.write(content)

    def take(self, source: "Target", content: str | bytes) -> None:
        """Become a copy of the `source`'s key that `content` names, or else hold those bytes."""
        return (
            self.write(content) if isinstance(content, bytes) else (source / content).copy_to(self)
        )

    def copy_to(self, other: "Target") -> None:
        """A local file is linked where the disk allows, which takes neither time nor space."""
        if self.is_local:
            with suppress(OSError):  # Nearly always its folder is there, and its name is free.
                return os.link(self.path, other.path)
            os.makedirs(os.path.dirname(other.path), exist_ok=True)
            Path(other.path).unlink(missing_ok=True)
            with suppress(OSError):
                return os.link(self.path, other.path)
        self.files.cp_file(self.path, other.path)

    def keys(self) -> list[str]:
        """The files inside, with those that make a store open last."""
        walked = (
            f"{top}/{k}".replace(os.sep, "/") for top, _, names in os.walk(self.path) for k in names
        )
        paths = walked if self.is_local else self.files.find(self.path)  # fsspec's is far slower.
        keys = [path[len(self.path) + 1 :] for path in paths]
        return sorted(filter(None, keys), key=lambda key: key in (ROOT, ".zgroup", ".zmetadata"))

    def is_blank(self) -> bool:
        """Whether it holds nothing but what a run writes first. A finished store is not listed."""
        return not (self / ROOT).exists() and set(self.keys()) <= {f"{PROGRESS}.new"}

    def remove(self) -> None:
        if self.is_local and self.exists():
            return self.files.rm(self.path, recursive=True)
        for key in reversed(self.keys()):
            self.files.rm_file(f"{self.path}/{key}")


@contextmanager
def replacing(target: Target) -> Iterator[Path]:
    """A path to write a local file to. It takes the target's place only once it is whole."""
    partial = Path(target.beside(SUCCESSOR).path)
    try:
        yield partial
        with writing(target.name):
            partial.replace(target.path)
    finally:
        partial.unlink(missing_ok=True)


def check_target(target: Target, overwrite: bool, inputs: list[str]) -> None:
    """Refuse, before any work, what could not be written or would destroy something."""
    _check_apart(target, inputs)
    if target.is_local and not Path(target.path).parent.is_dir():
        raise VelinvError(f"The folder of {target.name} does not exist. Create it first.")
    if not target.exists() or target.is_repository:
        return
    folder = target.files.isdir(target.path)
    if folder and not target.is_zarr:
        raise VelinvError(f"{target.name} is a folder. Name a file, or a store that ends in .zarr.")
    if folder and ((target / PROGRESS).exists() or target.is_blank()):
        return
    if not overwrite:
        raise VelinvError(f"{target.name} exists. Choose another name, or pass --overwrite.")
    if folder and not any((target / mark).exists() for mark in (ROOT, ".zgroup")):
        raise VelinvError(f"{target.name} is a folder but not a zarr store. Choose another name.")


def _check_apart(target: Target, inputs: list[str]) -> None:
    """Refuse a target that is an input, holds one, or lies in one that is a store.

    A local input counts with the folders that its path runs through, and with whatever its own
    links point to. A feed's many files share their folders, which are checked once.
    """
    beside = target, target.beside(SUCCESSOR), target.beside(RETIRED)
    written = [each for each in beside if not each.is_local or each.exists()]
    checked: set[str] = set()
    for source in inputs if written else ():
        if source.startswith(("http:", "https:", "dap2:", "dap4:")):  # Nothing is written there.
            continue
        given, path, others = Target.of(source), os.path.abspath(source), list[Path]()
        if given.is_local and (folder := os.path.dirname(path)) not in checked:
            checked.add(folder)
            others += Path(path).parents
        if given.is_local and os.path.isdir(path):
            others += [each for each in Path(path).iterdir() if each.is_symlink()]
        reached = [given, *(Target.of(str(each)) for each in others)]
        is_store = any((given / mark).exists() for mark in (ROOT, ".zgroup"))
        inside = is_store and target.exists() and given.holds(target)
        if inside or any(each.holds(place) for each in written for place in reached):
            raise VelinvError(
                f"{target.name} is also an input, or holds one: {source}. Choose another name."
            )
