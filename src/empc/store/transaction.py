"""Replaces some files of a folder, all or none, and leaves the user's own files alone.

Swapping the whole folder would be simpler, but it may be the working directory, a mount point or
home to the user's files. So the hidden folder `.empc` keeps a *ledger* of the files that empc
wrote. An update copies the new files to `.empc/update/new`, writes a *journal* of the names
involved, moves the old files to `.empc/update/old` and the new ones into place, and deletes the
journal. While a journal exists the update can be undone: at once on an exception, and by the next
command after a kill.
"""

import hashlib
import json
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePath

from empc.base.errors import InputError

_STATE = ".empc"
_LEDGER = f"{_STATE}/files.json"
_UPDATE = f"{_STATE}/update"
_JOURNAL = f"{_UPDATE}/journal.json"
_FORMAT = 1


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Wait for any other update of `folder`, and undo one that was killed."""
    from filelock import FileLock

    (folder / _STATE).mkdir(parents=True, exist_ok=True)
    with FileLock(folder / _STATE / "lock"):
        _undo(folder)
        yield


def recover(folder: Path) -> None:
    """Make `folder` whole for reading. Writes nothing unless an update is unfinished."""
    if (folder / _JOURNAL).exists():
        with locked(folder):
            pass


def check_free(folder: Path, names: Iterable[str]) -> None:
    """Refuse if writing these files would replace anything that empc did not write."""
    ledger = _read_index(folder / _LEDGER)
    for name in names:
        path = folder / name
        blocking = [p for p in path.parents if os.path.lexists(p) and not p.is_dir()]
        if path.is_dir() or (os.path.lexists(path) and name not in ledger):
            blocking.append(path)
        if blocking:
            raise InputError(
                "this is in the way, and empc has no record of writing it",
                "Move it away, or choose another output folder.",
                file=str(blocking[0]),
            )


def written_hashes(folder: Path) -> dict[str, str]:
    """The SHA-256 that each file had when empc wrote it."""
    return _read_index(folder / _LEDGER)


def unchanged_files(folder: Path, prefixes: tuple[str, ...]) -> dict[str, bool]:
    """For each file that empc wrote under one of `prefixes`, whether it still has its hash."""
    ledger = written_hashes(folder)
    return {n: _hash(folder / n) == h for n, h in ledger.items() if n.startswith(prefixes)}


def install(source: Path, folder: Path, *, keep_earlier: bool) -> None:
    """Copy the files below `source` into `folder`, which the caller has `locked`.

    Unless `keep_earlier`, the other files that empc wrote go, except those edited since.
    """
    files = sorted(path for path in source.rglob("*") if path.is_file())
    new = {path.relative_to(source).as_posix(): _hash(path) for path in files}
    check_free(folder, new)
    earlier = {n: h for n, h in _read_index(folder / _LEDGER).items() if n not in new}
    kept = earlier if keep_earlier else {}
    stale = [n for n, h in earlier.items() if n not in kept and _hash(folder / n) == h]
    staged = folder / _UPDATE / "new"
    try:
        for name in new:
            _write(staged / name, (source / name).read_bytes())
        _write_index(staged / _LEDGER, kept | new)
        _swap(folder, [*stale, *new, _LEDGER])
    except OSError as error:
        error.filename = error.filename or str(folder)  # a failed write names no file
        raise
    finally:
        _undo(folder)
    _prune(folder, stale)


def _swap(folder: Path, names: list[str]) -> None:
    update = folder / _UPDATE
    journal = {name: "old" if os.path.lexists(folder / name) else "none" for name in names}
    _write_index(update / "draft.json", journal)
    _move(update / "draft.json", folder / _JOURNAL)
    for name, before in journal.items():
        if before == "old":
            _move(folder / name, update / "old" / name)
        if (update / "new" / name).exists():
            _move(update / "new" / name, folder / name)
    (folder / _JOURNAL).unlink()


def _undo(folder: Path) -> None:
    """Put back what the journal names, if there is one. Safe to interrupt and to repeat."""
    update = folder / _UPDATE
    journal = _read_index(folder / _JOURNAL)
    for name, before in journal.items():
        if os.path.lexists(update / "old" / name):
            _move(update / "old" / name, folder / name)
        elif before == "none" and not (update / "new" / name).exists():
            (folder / name).unlink(missing_ok=True)
    (folder / _JOURNAL).unlink(missing_ok=True)
    if update.exists():
        shutil.rmtree(update)
    _prune(folder, [name for name, before in journal.items() if before == "none"])


def _prune(folder: Path, removed: list[str]) -> None:
    """Delete the subfolders that held nothing but the `removed` files."""
    for name in removed:
        for parent in PurePath(name).parents[:-1]:
            with suppress(OSError):
                (folder / parent).rmdir()


def _read_index(path: Path) -> dict[str, str]:
    """The ledger (file name to hash) or the journal (file name to "old" or "none")."""
    if not path.is_file():
        return {}
    with suppress(ValueError, LookupError, TypeError, RecursionError):
        index = json.loads(path.read_bytes())
        files: dict[str, str] = dict(index["files"])
        inside = all(not name.anchor and ".." not in name.parts for name in map(PurePath, files))
        if index["format"] == _FORMAT and inside:
            return files
    raise InputError(
        "the list of generated files is damaged, or comes from a newer empc",
        "Build into an empty folder.",
        file=str(path),
    )


def _write_index(path: Path, files: dict[str, str]) -> None:
    _write(path, json.dumps({"format": _FORMAT, "files": files}, indent=1).encode())


def _write(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())  # a full disk must show before any old file is touched


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.replace(target)


def _hash(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else ""
