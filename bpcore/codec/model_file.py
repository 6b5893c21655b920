"""The model file: a zip of `format.json`, `model.json` and NumPy arrays."""

import io
import json
import os
import uuid
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bpcore.codec.packing import Packed, pack, unpack
from bpcore.errors import InputError

FORMAT = "bounded-outcomes model"
FORMAT_VERSION = 5


def check_version(version: int) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"It has format version {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade bounded-outcomes."
        )


def write_model(value: Any, path: str | os.PathLike[str]) -> None:
    """Write atomically. One model always gives the same bytes."""
    packed, target = pack(value), Path(path)
    header = {"format": FORMAT, "format_version": FORMAT_VERSION, "arrays": len(packed.arrays)}
    members = {"format.json": json.dumps(header).encode(), "model.json": packed.document.encode()}
    for index, array in enumerate(packed.arrays):
        buffer = io.BytesIO()
        np.save(buffer, array, allow_pickle=False)
        members[f"arrays/{index}.npy"] = buffer.getvalue()
    if target.is_dir():
        raise InputError(f"{target} is a folder. Give a file name, such as {target / 'model.bp'}.")
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with zipfile.ZipFile(partial, "w") as archive:
            for name, content in members.items():
                archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def read_model(path: str | os.PathLike[str], trusted: Sequence[str] = ()) -> Any:
    if not Path(path).is_file():
        raise InputError(f"There is no model file at {path}. Give the path that `save` wrote.")
    try:
        with zipfile.ZipFile(path) as archive:
            header = json.loads(archive.read("format.json"))
            check_version(header["format_version"])
            arrays = tuple(
                np.load(io.BytesIO(archive.read(f"arrays/{index}.npy")), allow_pickle=False)
                for index in range(header["arrays"])
            )
            return unpack(Packed(archive.read("model.json").decode(), arrays), trusted)
    except InputError as error:
        raise InputError(f"Cannot load the model {path}. {error}") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is not a bounded-outcomes model, or is damaged ({error}). "
            "Restore it from a copy, or fit and save the model again."
        ) from None
