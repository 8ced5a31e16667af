"""Reads parameter values from CSV, and writes the controller's answers as CSV."""

import csv
import io
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TextIO

import numpy as np

from empc.synth.arrays import Floats, Ints
from empc.synth.errors import InputError
from empc.synth.fixed.words import Status

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def read_points(path: Path, names: Sequence[str]) -> Floats:
    """One row per line, (points, parameters), with the columns in the order of `names`.

    A header's columns are matched by name, and those that name no parameter are ignored.
    """
    try:
        return _parse(list(_rows(path.read_bytes())), names)
    except InputError as error:
        error.file = str(path)
        raise


def write_results(stream: TextIO, names: Sequence[str], values: Floats, status: Ints) -> None:
    """A header, then the outputs with the digits that read back exactly, and the status."""
    writer = csv.writer(stream, lineterminator="\n")
    # The apostrophe keeps a spreadsheet from running a name as a formula.
    writer.writerow([*(f"'{n}" if n.startswith(_FORMULA_STARTS) else n for n in names), "status"])
    writer.writerows(
        [*row, Status(code)] for row, code in zip(values.tolist(), status.tolist(), strict=True)
    )


def _rows(data: bytes) -> Iterator[tuple[int, list[str]]]:
    """The line number and the cells of each line that is not blank."""
    try:
        text = data.decode("utf-8-sig")
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InputError("not UTF-8 text", "Save it as CSV in UTF-8.", key=f"line {line}") from None
    reader = csv.reader(io.StringIO(text, newline=""), skipinitialspace=True, strict=True)
    try:
        for cells in reader:
            if len(cells) > 1 or "".join(cells).strip():
                yield reader.line_num, [cell.strip() for cell in cells]
    except csv.Error as error:
        raise InputError(
            f"not CSV ({error})", "Check the quotes and commas.", key=f"line {reader.line_num}"
        ) from None


def _parse(rows: list[tuple[int, list[str]]], names: Sequence[str]) -> Floats:
    remedy = f"Give one point per line, with commas between the values of: {', '.join(names)}."
    columns, width = list(range(len(names))), len(names)
    if rows and _is_header(rows[0][1], names):
        line, header = rows.pop(0)
        columns, width = [_column(header, name, line, names) for name in names], len(header)
    if not rows:
        raise InputError("there are no points", remedy)
    points = np.empty((len(rows), len(names)))
    for point, (line, cells) in zip(points, rows, strict=True):
        if len(cells) != width:
            cause = f"expected {width} cells, found {len(cells)}"
            raise InputError(cause, remedy, key=f"line {line}")
        for i, column in enumerate(columns):
            value = _number(cells[column])
            if value is None:
                raise InputError(
                    f"{cells[column][:40]!r} is not a number",
                    "Write it like -1.5 or 2e-3, or write nan for a missing value.",
                    key=f"line {line}, cell {column + 1} ({names[i]})",
                )
            point[i] = value
    return points


def _is_header(cells: list[str], names: Sequence[str]) -> bool:
    return set(names) <= set(cells) or all(_number(cell) is None for cell in cells)


def _column(header: list[str], name: str, line: int, names: Sequence[str]) -> int:
    count = header.count(name)
    if count != 1:
        raise InputError(
            f"the header has {count or 'no'} column{'s' if count else ''} named {name!r}",
            f"Name each of these once, in any order and with commas between: {', '.join(names)}. "
            "Or leave the header out and keep to that order.",
            key=f"line {line}",
        )
    return header.index(name)


def _number(cell: str) -> float | None:
    try:
        return None if "_" in cell else float(cell)  # float() would read 1_5 as 15
    except ValueError:
        return None
