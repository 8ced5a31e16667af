"""A dataclass as a ZIP file of JSON and `.npy` arrays, without pickle.

`format.json` holds the version and a SHA-256 of the other members. `contents.json` mirrors the
dataclass, field by field, with a member's name in place of each array. The field names are thus
part of the format: a field added later needs a default, so that older files still load.
"""

import dataclasses
import hashlib
import io
import json
import lzma
import zipfile
import zlib
from pathlib import Path
from types import UnionType
from typing import Any, TypeVar, cast, get_args, get_origin, get_type_hints

import numpy as np
from pydantic import BaseModel, TypeAdapter

from empc.synth.arrays import Bools, Floats, Ints

T = TypeVar("T")
Members = dict[str, bytes]

_FORMAT, _CONTENTS = "format.json", "contents.json"
_DTYPES: dict[Any, str] = {Floats: "<f8", Ints: "<i8", Bools: "|b1"}
_MAX_UNPACKED_BYTES = 2**32
# All that zipfile, json, numpy and pydantic raise on bytes that are not what they should be.
_MALFORMED = (
    *(zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError),
    *(ValueError, TypeError, LookupError, AttributeError, OverflowError),
)


class DamagedError(ValueError):
    """The file is not what was written. The message says what gives it away."""


class NewerError(ValueError):
    """The file has a later format version, which is the argument."""


def write_archive(path: Path, value: object, version: int) -> None:
    members: Members = {}
    contents = _encode(type(value), value, "", members)
    members[_CONTENTS] = json.dumps(contents, indent=1).encode()
    header = json.dumps({"format": version, "sha256": _checksum(members)}).encode()
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in [(_FORMAT, header), *sorted(members.items())]:
            # A bare ZipInfo has a fixed date, so equal values give equal files.
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED, compresslevel=1)


def read_archive(path: Path, kind: type[T], version: int) -> T:
    """The `kind` in a file of this `version` or an earlier one."""
    data = io.BytesIO(path.read_bytes())
    try:
        members = _unpack(data, version)
        return cast(T, _decode(kind, json.loads(members[_CONTENTS]), members))
    except (DamagedError, NewerError):
        raise
    except _MALFORMED as error:
        raise DamagedError("its contents cannot be read") from error


def _unpack(data: io.BytesIO, version: int) -> Members:
    with zipfile.ZipFile(data) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_BYTES:
            raise DamagedError("it would unpack to more than 4 GiB")
        header = json.loads(archive.read(_FORMAT))
        if header["format"] > version:
            raise NewerError(header["format"])
        members = {name: archive.read(name) for name in archive.namelist() if name != _FORMAT}
    if _checksum(members) != header["sha256"]:
        raise DamagedError("its checksum does not match")
    return members


def _checksum(members: Members) -> str:
    digest = hashlib.sha256()
    for name, data in sorted(members.items()):
        digest.update(name.encode() + b"\0" + hashlib.sha256(data).digest())
    return digest.hexdigest()


def _encode(kind: Any, value: Any, name: str, members: Members) -> Any:
    if value is None:
        return None
    kind = _required(kind)
    if kind in _DTYPES:
        stream = io.BytesIO()
        np.save(stream, value.astype(_DTYPES[kind], order="C", casting="safe"), allow_pickle=False)
        member = f"{name.lstrip('/')}.npy"
        members[member] = stream.getvalue()
        return member
    if dataclasses.is_dataclass(kind):
        return {
            field: _encode(hint, getattr(value, field), f"{name}/{field}", members)
            for field, hint in _field_types(kind).items()
        }
    if get_origin(kind) is tuple:
        entry = get_args(kind)[0]
        return [_encode(entry, item, f"{name}/{i}", members) for i, item in enumerate(value)]
    if isinstance(value, BaseModel):
        return json.loads(value.model_dump_json())
    return value.item() if isinstance(value, np.generic) else value


def _decode(kind: Any, stored: Any, members: Members) -> Any:
    if stored is None and _required(kind) is not kind:
        return None
    kind = _required(kind)
    if kind in _DTYPES:
        array = np.lib.format.read_array(io.BytesIO(members[stored]), allow_pickle=False)
        if array.dtype != _DTYPES[kind]:
            raise DamagedError(f"{stored} holds the wrong type of number")
        return np.require(array, array.dtype.newbyteorder("="), ["C", "W"])
    if dataclasses.is_dataclass(kind):
        hints = _field_types(kind)
        fields = {field: _decode(hints[field], item, members) for field, item in stored.items()}
        return cast(type, kind)(**fields)
    if get_origin(kind) is tuple:
        return tuple(_decode(get_args(kind)[0], item, members) for item in stored)
    return TypeAdapter(kind).validate_json(json.dumps(stored))


def _required(kind: Any) -> Any:
    """X for `X | None`."""
    options = get_args(kind) if isinstance(kind, UnionType) else ()
    return options[0] if options[1:] == (type(None),) else kind


def _field_types(kind: Any) -> dict[str, Any]:
    hints = get_type_hints(kind)
    return {field.name: hints[field.name] for field in dataclasses.fields(kind)}
