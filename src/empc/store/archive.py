"""A dataclass as a ZIP file of JSON and `.npy` arrays, without pickle.

`format.json` holds the version and a SHA-256 of the other members. `contents.json` mirrors the
dataclass, field by field, with a member's name in place of each array. The field names are thus
part of the format: a field added later needs a default, so that older files still load.
"""

import dataclasses
import hashlib
import io
import json
import tokenize
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, BinaryIO, TypeVar, cast, get_args, get_origin, get_type_hints

import numpy as np
from pydantic import BaseModel, TypeAdapter

from empc.synth.arrays import Bools, Floats, Ints

T = TypeVar("T")
Members = dict[str, bytes]

_FORMAT, _CONTENTS = "format.json", "contents.json"
_DTYPES: dict[Any, str] = {Floats: "<f8", Ints: "<i8", Bools: "|b1"}
# A file may unpack to this much, plus so many times its size. Real tables shrink far less.
_FREE_BYTES, _MOST_SHRINKAGE = 2**26, 100
# All that zipfile, json, numpy and pydantic raise on bytes that are not what they should be.
_MALFORMED = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError),
    *(ValueError, TypeError, LookupError, AttributeError, OverflowError),
    *(SyntaxError, tokenize.TokenError),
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
    with path.open("rb") as file:
        try:
            members = _unpack(file, version)
            return cast(T, _decode(kind, json.loads(members[_CONTENTS]), members))
        except (DamagedError, NewerError):
            raise
        except _MALFORMED as error:
            raise DamagedError("its contents cannot be read") from error


def _unpack(file: BinaryIO, version: int) -> Members:
    allowed = _FREE_BYTES + _MOST_SHRINKAGE * file.seek(0, io.SEEK_END)
    with zipfile.ZipFile(file) as archive:
        if sum(member.file_size for member in archive.infolist()) > allowed:
            raise DamagedError("it would unpack to far more than its size")
        header = json.loads(_member(archive, _FORMAT))
        if header["format"] > version:
            raise NewerError(header["format"])
        members = {name: _member(archive, name) for name in archive.namelist() if name != _FORMAT}
    if _checksum(members) != header["sha256"]:
        raise DamagedError("its checksum does not match")
    return members


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    """Unpacks no more than the member's stated size, which zipfile can do only for these two."""
    member = archive.getinfo(name)
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise DamagedError("it is packed by an unknown method")
    with archive.open(member) as stream:
        return stream.read(member.file_size)


def _checksum(members: Members) -> str:
    digest = hashlib.sha256()
    for name, data in sorted(members.items()):
        digest.update(name.encode() + b"\0" + hashlib.sha256(data).digest())
    return digest.hexdigest()


def _encode(kind: Any, value: Any, name: str, members: Members) -> Any:
    if value is None:
        return None
    kind = _option(kind, lambda option: isinstance(value, option))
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
    if stored is None and isinstance(kind, UnionType) and NoneType in get_args(kind):
        return None
    kind = _option(kind, lambda option: stored.keys() <= _field_types(option).keys())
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


def _option(kind: Any, fits: Callable[[Any], bool]) -> Any:
    """X for `X | None`, and of a union of dataclasses the first that `fits`."""
    options = get_args(kind) if isinstance(kind, UnionType) else ()
    if options[1:] == (NoneType,):
        return options[0]
    if options and all(map(dataclasses.is_dataclass, options)):
        return next(filter(fits, options), options[0])
    return kind


def _field_types(kind: Any) -> dict[str, Any]:
    hints = get_type_hints(kind)
    return {field.name: hints[field.name] for field in dataclasses.fields(kind)}
