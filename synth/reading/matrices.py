"""Matrices that a problem file gives as text.

That is a file ("A.csv", "model.mat", "model.npz:Ad") or MATLAB code ("[1 1; 0 1]", "diag([10 1])").
"""

import io
import re
import reprlib
import sys
import warnings
import zipfile
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from empc.base.arrays import Floats
from empc.base.errors import InputError, ToolError, blaming
from empc.synth.reading.numbers import as_number
from empc.synth.reading.table import read_table
from empc.synth.reading.text import MIB, read_bytes

_REFERENCE = re.compile(r"(.+\.(?:csv|tsv|txt|npy))|(.+\.(?:mat|npz))(?::([^:]+))?", re.IGNORECASE)
_LONGEST_REFERENCE = 1000
_MOST_ENTRIES = 250_000
_LARGEST_FILE, _LARGEST_MATRIX = 64 * MIB, 4 * MIB
_MAT_SECONDS = 30
_SAVE_MAT = "Save the matrices with: save('model.mat', 'A', 'B', '-v7')"
_LONGEST_DIAGONAL = 500
_PLAIN_NUMBERS = 'Write plain numbers, as in "[1 0.5; 0 -2e-3]". Expressions are not evaluated.'


def names_a_file(text: str) -> bool:
    return len(text) <= _LONGEST_REFERENCE and bool(_REFERENCE.fullmatch(text.strip()))


class MatrixFiles:
    """The files that paths relative to `folder` lead to."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._archives: dict[Path, bytes] = {}

    def read(self, reference: str, variable: str, columns: Sequence[str] = ()) -> Floats:
        """`variable` holds unless the `reference` names another. A CSV file may name `columns`."""
        match = _REFERENCE.fullmatch(reference.strip())
        if not match or not reference.isprintable():
            raise InputError(f"{reference!r} is not a valid file name", "Write / between folders.")
        path = self._folder / (match[1] or match[2]).replace("\\", "/")
        with blaming(path):
            if match[2]:
                matrix = self._variable(path, (match[3] or variable).strip())
            elif path.suffix.lower() == ".npy":
                matrix = _array(read_bytes(path, _LARGEST_MATRIX))
            else:
                matrix = read_table(path, columns, limit=_LARGEST_MATRIX)
            if matrix.size > _MOST_ENTRIES:
                raise InputError(f"has over {_MOST_ENTRIES:,} entries", "Use a smaller model.")
        return matrix

    def _variable(self, path: Path, name: str) -> Floats:
        is_mat = path.suffix.lower() == ".mat"
        if path not in self._archives:
            data = read_bytes(path, _LARGEST_FILE)
            self._archives[path] = _mat_as_npz(data) if is_mat else data
        try:
            with zipfile.ZipFile(io.BytesIO(self._archives[path])) as archive:
                members = {
                    member.filename.lstrip("/").removesuffix(".npy"): member
                    for member in archive.infolist()
                    if member.file_size <= _LARGEST_MATRIX
                }
                found = (
                    archive.open(members[name]).read(_LARGEST_MATRIX) if name in members else b""
                )
        except Exception:  # zipfile and its decompressors raise a dozen kinds
            raise InputError(
                "is damaged, or not an .npz file", "Write it with numpy.savez."
            ) from None
        if name not in members:
            remedy = f"Its matrices are: {', '.join(list(members)[:20]) or 'none'}. "
            remedy += f'Choose one as in "{path.name}:NAME".'
            if is_mat:
                remedy += " For a model object, save the matrices from ssdata."
            raise InputError(f"has no matrix {name!r} of at most {_MOST_ENTRIES:,} entries", remedy)
        return _array(found)


def _array(data: bytes) -> Floats:
    remedy = "Store a real matrix, a vector or a number."
    try:
        with warnings.catch_warnings(action="ignore"):
            array = np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)
    except Exception:  # the header is parsed as Python, so nearly any error can come of it
        raise InputError("is damaged, or contains Python objects", remedy) from None
    if array.dtype.kind not in "iuf" or array.ndim > 2 or array.size == 0:
        raise InputError(f"contains {array.dtype.name} values of shape {array.shape}", remedy)
    return array.astype(np.float64)


def _mat_as_npz(data: bytes) -> bytes:
    from empc.base.tools import run_tool

    if data[124:128] in (b"\0\2IM", b"\2\0MI"):  # the version, in either byte order
        raise InputError("is a MAT-file of version 7.3, which empc does not read", _SAVE_MAT)
    with TemporaryDirectory(prefix="empc-") as scratch:
        source, target = Path(scratch, "in.mat"), Path(scratch, "out.npz")
        source.write_bytes(data)
        # -P keeps this folder's modules from hiding those of the standard library.
        program = [sys.executable, "-P", str(Path(__file__).with_name("mat_to_npz.py"))]
        try:
            run_tool([*program, source, target, str(_MOST_ENTRIES)], timeout=_MAT_SECONDS)
        except ToolError as error:
            raise InputError("is damaged, or not a binary MAT-file", _SAVE_MAT) from error
        return target.read_bytes()


def is_matlab(text: str) -> bool:
    return text.lstrip().startswith(("[", "diag("))


def parse_matlab(text: str) -> Floats:
    """Two-dimensional, with the shape that MATLAB gives it."""
    code = re.sub(r"%.*|\.\.\..*\n?", " ", text).strip().removesuffix(";").strip()
    if not (code.startswith("diag(") and code.endswith(")")):
        return _literal(code)
    diagonal = _literal(code[len("diag(") : -1].strip())
    if min(diagonal.shape) > 1 or diagonal.size > _LONGEST_DIAGONAL:
        raise InputError(
            f"diag takes one row of at most {_LONGEST_DIAGONAL} numbers", _PLAIN_NUMBERS
        )
    return np.diag(diagonal.ravel())


def _literal(code: str) -> Floats:
    match = re.fullmatch(r"\[([^\[\]]*)\](\.?')?", code)
    if not match:
        raise InputError(
            f"{reprlib.repr(code)} is not a matrix in one pair of brackets", _PLAIN_NUMBERS
        )
    rows = [_row(row) for row in re.split(r"[;\n]", match[1]) if row.strip()]
    if not rows:
        raise InputError("is empty", "Fill it in, or leave out an optional key.")
    for index, row in enumerate(rows, start=1):
        if len(row) != len(rows[0]):
            raise InputError(
                f"row {index} has length {len(row)}, but row 1 has length {len(rows[0])}",
                "Make all rows equally long.",
            )
    return np.array(rows).T if match[2] else np.array(rows)


def _row(text: str) -> list[float]:
    if re.search(r"\d,\d", text) and re.search(r"\d\s+[^\s,]", text):
        raise InputError(
            f"the commas in {reprlib.repr(text.strip())} could be decimal marks or separators",
            "Use decimal points, and either spaces or commas between the numbers.",
        )
    parts = text.strip().removesuffix(",").split(",")
    numbers = []
    for word in (word for part in parts for word in part.split() or [""]):
        if (number := as_number(word)) is None:
            raise InputError(f"{reprlib.repr(word)} is not a number", _PLAIN_NUMBERS)
        numbers.append(number)
    return numbers
