"""Writes the controller's answers as CSV."""

import csv
from collections.abc import Sequence
from typing import TextIO

from empc.synth.arrays import Floats, Ints
from empc.synth.fixed.words import Status

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def as_text(cell: str) -> str:
    """The apostrophe keeps a spreadsheet from running a user's text as a formula."""
    return f"'{cell}" if cell.startswith(_FORMULA_STARTS) else cell


def write_results(stream: TextIO, names: Sequence[str], values: Floats, status: Ints) -> None:
    """A header, then the outputs with the digits that read back exactly, and the status."""
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow([*map(as_text, names), "status"])
    writer.writerows(
        [*row, Status(code)] for row, code in zip(values.tolist(), status.tolist(), strict=True)
    )
