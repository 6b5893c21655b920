"""Keep each stage's output under a key made of its inputs, its settings and the code's version.

An entry is a folder `<stage>/<key>/` of Parquet files and a manifest. A file's name holds its
digest, so two runs that build one entry at once never spoil each other's files. The manifest is
written last, so an entry that was cut short is simply absent.
"""

import hashlib
import json
import os
import uuid
import zlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import fsspec
import pandas as pd
from fsspec.implementations.local import LocalFileSystem

from bpcore.errors import InputError
from bpcore.numerics.cores import for_each
from tasks.io.store import parquet
from tasks.ops.runtime.code_version import check_code, code_version
from tasks.ops.runtime.faults import RunError
from tasks.ops.runtime.home import open_home

MANIFEST = "manifest.json"
KEY_LENGTH = 32
_HASHED_BYTES = 2**21
# The checksum of each file whose digest this process has taken. It finds damage far more quickly.
_checksums: dict[str, int] = {}
# Each is told the folder of every entry that this process builds or reuses.
listeners: list[Callable[[str], None]] = []


@dataclass(frozen=True)
class Output:
    """What a stage makes: tables for people, objects for later stages, and a few JSON facts."""

    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    states: Mapping[str, Any] = field(default_factory=dict)
    facts: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Store:
    uri: str
    # Of the process that opened it; a worker that is handed the store must match.
    code: str = field(default_factory=lambda: code_version())

    def open(self) -> tuple[fsspec.AbstractFileSystem, str]:
        try:
            return fsspec.url_to_fs(self.uri, use_listings_cache=False)
        except (ImportError, ValueError) as error:
            raise InputError(
                f"Cannot use the store in BP_STORE: {error}. For s3://, install the `s3` extra."
            ) from error

    def cached(self, stage: str, inputs: Any, build: Callable[[], Output]) -> "Entry":
        """The entry for these inputs, which must be JSON; built where it is absent or damaged."""
        check_code(self.code)
        folder = folder_of(stage, inputs)
        with parquet.leaving_no_garbage():
            entry = self.find(folder) or self._keep(folder, build())
        # Written on reuse as well: pruning reads the manifest's age as the time since last use.
        self._write_manifest(entry)
        for listener in listeners:
            listener(folder)
        return entry

    def put(self, stage: str, inputs: Any, output: Output) -> None:
        """In place of any entry for these inputs."""
        self._write_manifest(self._keep(folder_of(stage, inputs), output))

    def holds(self, stage: str, inputs: Any) -> bool:
        return self.find(folder_of(stage, inputs)) is not None

    def read(self, path: str) -> bytes:
        filesystem, root = self.open()
        return filesystem.cat_file(f"{root}/{path}")

    def find(self, folder: str) -> "Entry | None":
        try:
            digest, manifest = json.loads(self.read(f"{folder}/{MANIFEST}"))
            if digest != _digest(json.dumps(manifest).encode()):
                return None
            entry = Entry(self, folder, manifest["files"], manifest["facts"], reused=True)
            for name in entry.files:
                entry.read(name)
        except (FileNotFoundError, RunError, ValueError, TypeError):
            return None
        return entry

    def _keep(self, folder: str, output: Output) -> "Entry":
        files = {}
        for values, encode, suffix in (
            (output.tables, parquet.table_to_parquet, ""),
            (output.states, parquet.state_to_parquet, ".state"),
        ):
            for name, value in values.items():
                data = encode(value)
                files[name + suffix] = digest = _file_digest(data)
                self._write(_path(folder, name + suffix, digest), data)
        # Through JSON, so that facts look the same whether they were built or reused.
        return Entry(self, folder, files, json.loads(json.dumps(output.facts)), reused=False)

    def _write_manifest(self, entry: "Entry") -> None:
        manifest = {"format": parquet.STAGE_FORMAT, "files": entry.files, "facts": entry.facts}
        body = json.dumps(manifest).encode()
        self._write(f"{entry.folder}/{MANIFEST}", json.dumps([_digest(body), manifest]).encode())

    def _write(self, path: str, data: bytes | memoryview) -> None:
        filesystem, root = self.open()
        target = f"{root}/{path}"
        if not isinstance(filesystem, LocalFileSystem):
            self._upload(filesystem, target, bytes(data))
            return
        # It holds the user's rows, wherever BP_STORE puts it.
        os.makedirs(root, mode=0o700, exist_ok=True)
        os.makedirs(target.rpartition("/")[0], exist_ok=True)
        partial = f"{target}.{uuid.uuid4().hex}.partial"
        try:
            with open(partial, "wb") as file:
                file.write(data)
            os.replace(partial, target)
        except OSError as error:
            raise OSError(error.errno, error.strerror, target) from error
        finally:
            with suppress(FileNotFoundError):
                os.remove(partial)

    def _upload(self, filesystem: fsspec.AbstractFileSystem, target: str, data: bytes) -> None:
        # The stores with buckets are the asynchronous ones. They need no folders, and asking for
        # one would create a misspelt bucket.
        if not filesystem.async_impl:
            filesystem.makedirs(target.rpartition("/")[0], exist_ok=True)
        try:
            # An object store shows an object only once it is whole.
            filesystem.pipe_file(target, data)
        except FileNotFoundError as error:
            raise InputError(
                f"There is no bucket {target.partition('/')[0]!r}. Check its spelling in BP_STORE, "
                "or create it yourself, with the access that patients' rows need."
            ) from error


@dataclass(frozen=True)
class Entry:
    """A stage's stored output. It is small, and any worker that can reach the store can read it."""

    store: Store
    folder: str
    # The digest of each file, by name.
    files: dict[str, str]
    facts: dict[str, Any]
    reused: bool = field(compare=False)

    def __hash__(self) -> int:
        return hash(self.folder)

    @property
    def table_names(self) -> list[str]:
        return [name for name in self.files if not name.endswith(".state")]

    @property
    def state_names(self) -> list[str]:
        return [name.removesuffix(".state") for name in self.files if name.endswith(".state")]

    @property
    def content(self) -> str:
        """A digest of everything in the entry, for the keys of later stages."""
        return _digest(json.dumps([self.files, self.facts], sort_keys=True).encode())

    def read(self, name: str) -> bytes:
        path = _path(self.folder, name, digest := self.files[name])
        with suppress(FileNotFoundError):
            data = self.store.read(path)
            if _checksums.get(digest) == zlib.crc32(data) or _file_digest(data) == digest:
                return data
        raise RunError(
            f"The store's file {path} is missing or damaged. Run the command again to rebuild it. "
            "Dask workers on other machines need BP_STORE to be a place that all of them reach."
        )

    def table(self, name: str, columns: list[str] | None = None) -> pd.DataFrame:
        return parquet.table_from_parquet(self.read(name), columns)

    def state(self, name: str) -> Any:
        return parquet.state_from_parquet(self.read(f"{name}.state"))


def open_store() -> Store:
    uri = os.environ.get("BP_STORE") or str(open_home().store)
    # Workers start in other folders, so a local path has to be absolute.
    return Store(uri if "://" in uri else os.path.abspath(os.path.expanduser(uri)))


def folder_of(stage: str, inputs: Any) -> str:
    recipe = json.dumps([code_version(), stage, inputs], sort_keys=True)
    return f"{stage}/{_digest(recipe.encode())}"


def _path(folder: str, name: str, digest: str) -> str:
    return f"{folder}/{name}-{digest}.parquet"


def _file_digest(data: bytes | memoryview) -> str:
    """Taken in pieces, so that the cores can share a large file."""
    whole = memoryview(data)
    pieces = (whole[start:][:_HASHED_BYTES] for start in range(0, len(whole), _HASHED_BYTES))
    digest = _digest("".join(for_each(_digest, pieces)).encode())
    _checksums[digest] = zlib.crc32(data)
    return digest


def _digest(data: bytes | memoryview) -> str:
    return hashlib.sha256(data).hexdigest()[:KEY_LENGTH]
